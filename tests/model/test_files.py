"""Model files as people save them."""

import codecs
import contextlib
import math
import random
import re
import unicodedata
from xml.etree import ElementTree

import pytest

from bifatlas.errors import InputError
from bifatlas.model import build_model, bundled_models, load_model
from bifatlas.model.display import as_mathml, as_text

CLEAN = """\
title: Räuber und Beute
variables:
  u: {label: Größe, initial: 0.2}
  v:
    range: [-1, .inf]
parameters: {a: 4, tau: 0.001}
equations:
  u: u * (1 - a*v)
  v: u(t - tau) - v
"""


def meaning(model):
    return model.title, model.variables, dict(model.parameters), model.equations, model.delays


def test_a_clean_file(load):
    model = load(CLEAN)
    (u, v), (a, tau), (past,) = model.state_symbols, model.parameter_symbols, model.delayed_symbols
    assert model.equations == (u * (1 - a * v), past - v)
    assert (model.delays, model.delayed) == ((tau,), ((0, 0),))
    assert [(w.label, w.initial, w.range, w.is_population) for w in model.variables] == [
        ("Größe", 0.2, (0, math.inf), True),
        ("", None, (-1, math.inf), False),
    ]
    assert meaning(build_model(model.source)) == meaning(model)


SAME = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page in a comment": "# Größe\n".encode("cp1252") + CLEAN.encode(),
    "accents apart": unicodedata.normalize("NFD", CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace("  ", "\t").replace(": ", ":\t"),
    "no-break and zero-width spaces": CLEAN.replace(" ", "\u00a0").replace("*", "*\u200b"),
    "document marks": f"---\n{CLEAN}...\n",
    "1e-3": CLEAN.replace("0.001", "1e-3"),
    "fractions": CLEAN.replace("0.001", "1/1000").replace("0.2", "1/5"),
    "quoted numbers": CLEAN.replace("a: 4", 'a: "4"'),
    "typeset range": CLEAN.replace("[-1, .inf]", "[−1, ∞]"),
    "derivatives as keys": CLEAN.replace("u: u *", "du(t)/dt: u *").replace("v: u(", "v': u("),
    "equations in another order": CLEAN.replace("  u: u * (1 - a*v)\n", "") + "  u: u(1 - a v)",
}


@pytest.mark.parametrize("form", SAME)
def test_other_forms_mean_the_same(load, form):
    assert meaning(load(SAME[form], "my modèles/τ model.yaml")) == meaning(load(CLEAN))


@pytest.mark.parametrize(
    "name", ["NO", "on", "y", "n", "Off", "S", "I", "N", "E", "gamma", "lambda", "τ", "e", "model"]
)
def test_every_name_is_the_users_own(load, name):
    as_variable = load(f"variables: [{name}]\nequations:\n  {name}: {name}")
    assert as_variable.variables[0].name == name
    assert as_variable.equations == as_variable.state_symbols
    as_parameter = load(f"variables: [q]\nparameters: {{{name}: 2}}\nequations: {{q: {name}}}")
    assert as_parameter.parameters == {name: 2}
    assert as_parameter.equations == as_parameter.parameter_symbols


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- v\n", "- V\n", "line 9, equations.v: unknown name 'V'; did you mean 'v'?"),
        ("  v: u(t - tau) - v\n", "", "line 7, equations: the equation for 'v' is missing"),
        ("v: u(", "V: u(", "line 9, equations.V: 'V' is not a variable; did you mean 'v'?"),
        ("0.001", "-1", "line 9, equations.v: a delay is -1 with tau = -1"),
        ("equations", "equation", "line 7, equation: unknown key 'equation'; did you mean 'equat"),
        ("initial", "intial", "line 3, variables.u.intial: unknown key 'intial'; did you mean 'in"),
        ("tau: 0.001", "a: 5", "line 6, parameters.a: 'a' is already given on line 6"),
        ("a: 4", "u: 4", "line 6, parameters.u: 'u' is already declared under `variables`"),
        ("0.001", "0,001", "line 6, parameters: a comma splits a number"),
        ("a: 4", "a:4", "line 6, parameters: write 'a:4' as `name: value`"),
        ("a: 4", "a: .nan", "line 6, parameters.a: unexpected"),
        ("a: 4", "a: true", "line 6, parameters.a: expected a number, but found true"),
        ("a: 4", "a: 2*tau", "line 6, parameters.a: expected a number"),
        ("0.2}", "-0.2}", "line 3, variables.u.initial: 'u' cannot be negative"),
        ("[-1, .inf]", "[1, 1]", "line 5, variables.v.range: 1 must be less than 1"),
        ("[-1, .inf]", "[0,5, 2]", "line 5, variables.v.range: these commas are ambiguous"),
        ("  u: u *", "\tu: u *", "line 8: this line is indented with a tab"),
        ("u: u *", "u: - u *", "line 8: this is not valid YAML"),
        ("equations:", "---\nequations:", "line 8: a second document"),
        ("Räuber", "R\x07uber", "line 1: remove the control character"),
        ("Räuber und Beute", "!!python/object/apply:print [1]", "line 1, title: YAML tags are not"),
    ],
)
def test_a_mistake_names_the_file_the_place_and_the_cause(load, old, new, message):
    with pytest.raises(InputError, match=re.escape(f"model.yaml, {message}")):
        load(CLEAN.replace(old, new))


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60))
REFUSED = {
    "line 1, title: this is not UTF-8 text": CLEAN.encode("cp1252"),
    "(?s:.*)Remove the lines of backticks": f"```yaml\n{CLEAN}```",
    "the file is empty": "# nothing\n",
    "this is not a text file": b"PK\x03\x04\x00\x00\x08\x01\x02",
    "this is an atlas file": "atlases: {}",
    "limit of 1,000,000 bytes": "#" * 1_000_001,
    "aliases expand to more than the limit": LAUGHS,
    "no such anchor": "a: &a [*a]",
    "nested deeper than the limit": "[" * 100_000,
    "65 entries are more than the limit of 64": "equations: {}\nvariables:\n"
    + "".join(f"  x{k}:\n" for k in range(65)),
    "list of 65 is more than the limit of 64": f"equations: {{}}\nvariables: [{'x, ' * 65}]",
    "is not a name": "variables: [../x]\nequations: {../x: 1}",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_files_that_are_refused(load, cause):
    with pytest.raises(InputError, match=f"model.yaml.*{cause}"):
        load(REFUSED[cause])


def damaged_file(rng, text):
    pieces = [*":-{}[],&*!|>#'\"\n\t ?%@0a", "<<: ", "&a ", "*a", "---", "null", "\\U9", "\n  "]
    text = list(text)
    for _ in range(rng.randrange(1, 4)):
        start = rng.randrange(len(text))
        text[start : start + rng.choice([0, 1, 1, 6])] = rng.choices(pieces, k=rng.randrange(3))
    return "".join(text)


def test_damaged_files_give_a_model_or_a_message(load):
    rng, accepted = random.Random(3), 0
    for _ in range(400):
        with contextlib.suppress(InputError):
            accepted += bool(load(damaged_file(rng, CLEAN)))
    assert 10 < accepted < 200


def test_a_misspelt_bundled_model():
    with pytest.raises(InputError, match="did you mean 'mackey_glass'"):
        load_model("mackey-glas")


@pytest.mark.parametrize("name", bundled_models())
def test_bundled_models_draw_no_warning_and_can_be_typeset(name):
    model = load_model(name)
    assert not model.notes
    tags = [ElementTree.fromstring(line).tag for line in as_mathml(model)]
    assert tags == ["math"] * len(as_text(model))


def test_equations_are_shown_with_declared_names_and_every_sign(model_of):
    model = model_of("−β x(1 − x(t−τ)/g)² + 2 e₁", g="1/(a b)")
    assert as_text(model) == [
        "dx/dt = -beta*x*(1 - x(t - tau)/g)^2 + 2*e1",
        "dy/dt = 1 - y",
        "g = 1/(a*b)",
    ]
    typeset = [ElementTree.fromstring(line) for line in as_mathml(model)]
    assert "".join(typeset[0].itertext()) == "dxdt=−βx(1−x(t−τ)g)2+2e1"
    assert ["".join(part.itertext()) for part in typeset[2].find("mfrac")] == ["1", "ab"]
