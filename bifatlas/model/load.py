"""From a model file to a `Model`."""

from __future__ import annotations

import logging
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from bifatlas.model import algebra
from bifatlas.model.document import Document, Fault, Place, as_document, read_document
from bifatlas.model.domain import check_domain, read_constraints
from bifatlas.model.names import NAME, check_name, require_name, suggest
from bifatlas.model.schema import validate
from bifatlas.model.spec import Model, Variable, parameter_symbol
from bifatlas.model.structure import recognise
from bifatlas.model.translate import Definition, Scope, constant
from bifatlas.resources import data_path

log = logging.getLogger(__name__)

_DERIVATIVE = re.compile(rf"d ?({NAME})(?:\(t\))? ?/ ?dt|({NAME})['′’](?:\(t\))?")
_INFINITY = re.compile(r"([-−+]?)(?:\.?inf|infinity|∞)", re.IGNORECASE)


def bundled_models() -> dict[str, Path]:
    """The files of the models that come with bifatlas, by name."""
    return {path.stem: path for path in sorted((data_path("config") / "models").glob("*.yaml"))}


def find_model(name_or_path: str | PathLike[str], base: Path = Path()) -> Path:
    """The file of a bundled model, or of a path relative to `base`."""
    bundled = bundled_models()
    written = str(name_or_path)
    if written in bundled:
        return bundled[written]
    for spelling in (written, written.replace("\\", "/")):
        try:
            path = base / Path(spelling).expanduser()
            if path.is_file():
                return path
        except (OSError, RuntimeError):
            continue
    nearby = [str(p.relative_to(base)) for glob in ("*.y*ml", "*/*.y*ml") for p in base.glob(glob)]
    raise Fault(
        f"{written[:200]!r} is neither a bundled model nor a file in {base.resolve()}"
        + suggest(written, [*bundled, *sorted(nearby)[:200]])
    )


def load_model(name_or_path: str | PathLike[str]) -> Model:
    """Read a bundled model by its name, or a model file by its path."""
    path = find_model(name_or_path)
    model = model_from(read_document(path), path.stem)
    for note in model.notes:
        log.warning(note)
    return model


def build_model(mapping: Mapping[str, Any], name: str = "model") -> Model:
    """A model from the content of a model file."""
    return model_from(as_document(f"model {name!r}", mapping), name)


def model_from(document: Document, name: str) -> Model:
    data = document.data
    if isinstance(data, dict) and "atlases" in data:
        raise document.error((), "this is an atlas file, and a model file is needed here")
    validate(document, "model")
    variables = _variables(document)
    scope = scope_of(document)
    parameters = {
        key: constant(document, ("parameters", key), value)
        for key, value in (data.get("parameters") or {}).items()
    }
    equations = tuple(
        scope.expression(data["equations"][key], ("equations", key))
        for key in equation_keys(document, scope.variables)
    )
    constraints = read_constraints(document, scope)
    delays, delayed = tuple(scope.delays), tuple(scope.delayed)
    defaults = {parameter_symbol(k): value for k, value in enumerate(parameters.values())}
    for delay, place in zip(delays, scope.delay_places, strict=True):
        if not 0 <= (value := algebra.evaluate(delay, defaults)) < math.inf:
            raise document.error(place, _bad_delay(delay, value, parameters))
    for unused in reversed(scope.definitions):
        if unused not in scope.used:
            scope.definition(unused)
    title = _words(data.get("title") or name)
    model = Model(name, title, variables, parameters, equations, delays, delayed, data)
    model = replace(model, constraints=constraints)
    check_domain(document, model)
    model, notes = recognise(model)
    where = document.locate(("equations",))
    return replace(model, notes=tuple(f"{where}: {note}" for note in notes))


def _words(text: object) -> str:
    """One line, with accents joined to their letters, which text from macOS keeps apart."""
    return unicodedata.normalize("NFC", " ".join(str(text).split()))


def _bad_delay(delay: Any, value: float, parameters: Mapping[str, float]) -> str:
    settings = ", ".join(
        f"{name} = {parameters[name]:g}"
        for k, name in enumerate(parameters)
        if delay.has(parameter_symbol(k))
    )
    return (
        f"a delay is {value:g}{f' with {settings}' if settings else ''}, but must be finite and "
        "not negative; x(t - tau) looks back by tau"
    )


def scope_of(document: Document) -> Scope:
    """The names that a valid model document declares."""
    data = document.data
    declared: dict[str, str] = {}

    def declare(name: str, place: Place) -> str:
        with document.at(*place):
            check_name(name)
            if name in declared:
                raise Fault(f"{name!r} is already declared under `{declared[name]}`")
        declared[name] = str(place[0])
        return name

    variables = [
        declare(name, ("variables", name if isinstance(data["variables"], dict) else k))
        for k, name in enumerate(data["variables"])
    ]
    symbols = {
        declare(name, ("parameters", name)): parameter_symbol(k)
        for k, name in enumerate(data.get("parameters") or {})
    }
    definitions = {}
    for key, text in (data.get("definitions") or {}).items():
        place = ("definitions", key)
        with document.at(*place):
            name, arguments = _signature(key)
        definitions[declare(name, place)] = Definition(text, place, arguments)
    return Scope(document, symbols, variables, definitions)


def _signature(key: str) -> tuple[str, tuple[str, ...]]:
    """The name and arguments of a definition: `rate`, `rate(t)` or `hill(x, n)`."""
    match = re.fullmatch(r"([^()]*)\((.*)\)", key)
    if match is None:
        return key, ()
    arguments = tuple(argument.strip() for argument in match[2].split(","))
    for argument in arguments:
        check_name(argument)
    if len(set(arguments)) < len(arguments):
        raise Fault("two arguments have the same name")
    return match[1].strip(), () if arguments == ("t",) else arguments


def equation_keys(document: Document, variables: list[str]) -> list[str]:
    """The key of each variable's equation, which is `x`, `x'` or `dx/dt`."""
    keys: dict[str, str] = {}
    for key in document.data["equations"]:
        match = _DERIVATIVE.fullmatch(key)
        with document.at("equations", key):
            name = require_name((match[1] or match[2]) if match else key, variables, "a variable")
            if name in keys:
                raise Fault(f"{name!r} already has an equation")
        keys[name] = key
    for name in variables:
        if name not in keys:
            raise document.error(("equations",), f"the equation for {name!r} is missing")
    return [keys[name] for name in variables]


def _variables(document: Document) -> tuple[Variable, ...]:
    entries = document.data["variables"]
    if isinstance(entries, list):
        return tuple(map(Variable, entries))
    return tuple(_variable(document, name, entry or {}) for name, entry in entries.items())


def _variable(document: Document, name: str, entry: Mapping[str, Any]) -> Variable:
    place = ("variables", name)
    period = entry.get("period")
    if period is not None and not (period := constant(document, (*place, "period"), period)) > 0:
        raise document.error((*place, "period"), "an angle's period must be positive")
    usual = (-period / 2, period / 2) if period else (0.0, math.inf)
    low, high = (
        _range_end(document, (*place, "range", k), end)
        for k, end in enumerate(entry.get("range", usual))
    )
    if not low < high:
        raise document.error((*place, "range"), f"{low:g} must be less than {high:g}")
    if period and not math.isclose(high - low, period):
        raise document.error((*place, "range"), f"an angle's range must be one period, {period:g}")
    initial = entry.get("initial")
    if initial is not None:
        initial = constant(document, (*place, "initial"), initial)
        if low == 0 and initial < 0 and not period:
            raise document.error(
                (*place, "initial"),
                f"{name!r} cannot be negative, since its range starts at 0; "
                "for a signed variable give `range: [-.inf, .inf]`",
            )
    label = _words(entry.get("label") or "")
    return Variable(name, label, initial, (low, high), "range" in entry or bool(period), period)


def _range_end(document: Document, place: Place, end: Any) -> float:
    if match := _INFINITY.fullmatch(str(end)):
        return math.inf if match[1] in ("", "+") else -math.inf
    return constant(document, place, end)
