"""From an .ode file to the text of a model file."""

from __future__ import annotations

import json
import re
import textwrap
from pathlib import Path
from typing import Any

from bifatlas.model import Model, algebra
from bifatlas.model.display import write_out
from bifatlas.model.document import Document, Place
from bifatlas.model.load import model_from
from bifatlas.model.names import suggest
from bifatlas.model.translate import Scope
from bifatlas.xpp.autonomy import Formulas, place_of
from bifatlas.xpp.formulas import parse_formula
from bifatlas.xpp.statements import Declaration, Statements, read_statements

_RANGES = (
    "XPPAUT has no ranges, so every variable may be negative. Give a population the range "
    "[0, .inf]. Narrower ranges also speed the search for equilibria."
)
_BRANCHES = (
    "if-then-else became a sum of both branches, weighted with heaviside. Each branch has to be "
    "finite even where it is not chosen."
)


def convert(path: Path) -> tuple[str, list[str]]:
    """The model file for an .ode file, and notes on how the two differ.

    Raises:
        InputError: the file holds what a model cannot represent, or a mistake.
    """
    statements = read_statements(path)
    lines: dict[Place, int] = {place_of(item): item.line for item in statements.declared.values()}
    data: dict[str, Any] = {"title": "".join(filter(str.isprintable, path.stem))}
    document = Document(str(path), data, lines)
    formulas = Formulas(document, statements.declared)
    trees = formulas.needed()
    if not trees:
        raise document.error((), "there is no differential equation, such as x'=-x")

    data |= {"variables": {}, "parameters": {}, "definitions": {}, "equations": {}}
    for name, item in formulas.declared.items():
        if name in trees:
            arguments, tree = formulas.as_written(name, trees[name])
            section = "definitions" if name in formulas.frozen else str(place_of(item)[0])
            key = f"{name}({', '.join(arguments)})" if arguments else name
            data[section][key], lines[section, key] = write_out(tree), item.line
    for name, start in _starts(document, statements, data["equations"]).items():
        data["variables"][name] = {"initial": start, "range": ["-.inf", ".inf"]}
    model = model_from(document, path.stem)

    notes = [_RANGES, *_history_notes(model, statements)]
    if formulas.frozen:
        frozen = " = ".join(sorted(formulas.frozen))
        notes.append(
            f"Terms in t were left out, since they vanish with {frozen} = 0. That can no longer "
            "be varied."
        )
    if any(re.search(r"\bif\(", formulas.declared[name].formula.lower()) for name in trees):
        notes.append(_BRANCHES)
    unused = [name for name in formulas.declared if name not in {*trees, *formulas.frozen}]
    left_out = statements.skipped | {"names that no equation uses": unused}
    notes += [f"Left out: the {what} ({', '.join(n)})." for what, n in left_out.items() if n]
    return _as_yaml(data, notes), [*notes, *model.notes]


def _starts(document: Document, statements: Statements, names: list[str]) -> dict[str, float]:
    """Where each variable starts: as `init` says, or else as its history ends, or else at 0."""
    declared = statements.declared
    values = {"t": algebra.number(0)}

    def value_of(item: Declaration) -> Any:
        where = Document(f"{document.origin}, line {item.line}", None)
        with where.at():
            text = write_out(parse_formula(item.formula, {name: name for name in values}))
        return Scope(where, values).expression(text, ())

    values |= {key: value_of(item) for key, item in declared.items() if item.kind == "parameter"}
    starts = dict.fromkeys(names, 0.0)
    for key, item in (statements.histories | statements.starts).items():
        if key not in declared or declared[key].name not in starts:
            where = Document(f"{document.origin}, line {item.line}", None)
            raise where.error((), f"{item.name!r} is not a variable{suggest(item.name, names)}")
        starts[declared[key].name] = algebra.evaluate(value_of(item), {})
    return starts


def _history_notes(model: Model, statements: Statements) -> list[str]:
    notes = []
    for index in sorted({term.variable for term in model.delayed}):
        name, start = model.variables[index].name, model.variables[index].initial
        given = statements.histories.get(name.lower())
        history = given.formula if given else "0"
        if (given and statements.starts.get(name.lower()) is not given) or (start and not given):
            notes.append(
                f"In XPPAUT the history of {name} is {history}. Here it is constant, and equal to "
                f"the start, {start:g}."
            )
    return notes


def _as_yaml(data: dict[str, Any], notes: list[str]) -> str:
    lines = ["# Converted from XPPAUT."]
    lines += [textwrap.fill(n, 100, initial_indent="# - ", subsequent_indent="#   ") for n in notes]
    lines += [f"title: {json.dumps(data['title'], ensure_ascii=False)}", "variables:"]
    lines += [
        f"  {name}: {{initial: {entry['initial']!r}, range: [-.inf, .inf]}}"
        for name, entry in data["variables"].items()
    ]
    for section in ("parameters", "definitions", "equations"):
        lines += [f"{section}:"] * bool(data[section])
        lines += [
            f"  {key}: {json.dumps(text) if text in ('true', 'false', 'null') else text}"
            for key, text in data[section].items()
        ]
    return "\n".join(lines) + "\n"
