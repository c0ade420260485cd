"""The lines of an .ode file, sorted by what they declare. Formulas are left as text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from bifatlas.errors import InputError
from bifatlas.model.document import Fault
from bifatlas.model.text import read_text

NAME = r"[A-Za-z][A-Za-z0-9_]*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

Kind = Literal["variable", "parameter", "definition"]

#: Keywords are known by their first letters, and the first match counts.
_REFUSED = {
    "w": "noise",
    "g": "events",
    "m": "Markov chains",
    "t": "tables",
    "v": "Volterra terms",
    "sp": "networks",
    "so": "algebraic equations",
    "ex": "external code",
}
#: Boundary conditions, and options for output.
_IGNORED = ("b", "o")
_SHOWN_FAULTS = 20


class Declaration(NamedTuple):
    kind: Kind
    name: str
    formula: str
    line: int
    arguments: tuple[str, ...] = ()


@dataclass
class Statements:
    """What a file declares. Every key is a name in lower case, since XPPAUT ignores case.

    Attributes:
        starts: each variable's last `init`, or `x(0)=` with a number.
        histories: each variable's `x(0)=`, which alone sets the past of a delayed variable.
        skipped: the names of the `aux` outputs and of the parameter sets.
    """

    declared: dict[str, Declaration] = field(default_factory=dict)
    starts: dict[str, Declaration] = field(default_factory=dict)
    histories: dict[str, Declaration] = field(default_factory=dict)
    skipped: dict[str, list[str]] = field(default_factory=dict)

    def declare(self, declaration: Declaration) -> None:
        key = declaration.name.lower()
        if key in ("t", "pi"):
            raise Fault(f"{declaration.name!r} is XPPAUT's own name, and cannot be declared")
        if key in self.declared:
            raise Fault(
                f"{declaration.name!r} is already declared on line {self.declared[key].line}; "
                "XPPAUT ignores letter case"
            )
        self.declared[key] = declaration


def read_statements(path: Path) -> Statements:
    """Read a file. The error lists every line that cannot be converted, so that one try tells."""
    statements, faults = Statements(), []
    for number, line in _lines(read_text(path)):
        if "done".startswith(line.partition(" ")[0].lower()) and "=" not in line:
            break
        try:
            _read_line(statements, line, number)
        except Fault as fault:
            faults.append(f"{path}, line {number}: {fault}")
    if len(faults) > _SHOWN_FAULTS:
        faults[_SHOWN_FAULTS:] = [f"and {len(faults) - _SHOWN_FAULTS} more"]
    if faults:
        raise InputError("\n".join(faults))
    return statements


def refusal(what: str, found: str) -> Fault:
    return Fault(f"bifatlas cannot represent {what}: {found[:60]!r}")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each statement and its first line's number, without comments and with continuations."""
    first = 0
    parts: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], 1):
        line = " ".join(line.split())
        if line.startswith('"') or (line.startswith("%") and not re.match(r"% ?\[", line)):
            continue
        if not line.lower().startswith("#include"):
            line = line.partition("#")[0].strip()
        first = first if parts else number
        parts.append(line.removesuffix("\\"))
        if not line.endswith("\\"):
            if statement := "".join(parts).strip():
                yield first, statement
            parts = []


def _read_line(statements: Statements, line: str, number: int) -> None:
    packed = line.replace(" ", "")
    if line.startswith("@"):
        if re.search(r"\bmeth\w* ?= ?d", line, re.IGNORECASE):
            raise refusal("maps", line)
    elif line.startswith("#"):
        raise Fault("`#include` is not followed; paste that file's lines here")
    elif re.search(r"\bint ?[\[{]", line, re.IGNORECASE):
        raise refusal("Volterra terms", line)
    elif "[" in line:
        raise refusal("arrays", line)
    elif packed.startswith("0="):
        raise refusal("algebraic equations", line)
    elif match := re.fullmatch(r"([A-Za-z]+) ([^=('/].*)", line):
        _read_command(statements, match[1].lower(), match[2], number)
    elif match := re.fullmatch(rf"(?:[dD]({NAME})/[dD][tT]|({NAME})')=(.*)", packed):
        statements.declare(Declaration("variable", match[1] or match[2], match[3], number))
    elif match := re.fullmatch(rf"({NAME})\(0\)=(.*)", packed):
        start = Declaration("variable", match[1], match[2], number)
        statements.histories[match[1].lower()] = start
        if re.fullmatch(f"[-+]?{NUMBER}", match[2]):
            statements.starts[match[1].lower()] = start
    elif re.match(rf"{NAME}\([tT]\+1\)=", packed):
        raise refusal("maps", line)
    elif match := re.fullmatch(rf"!?({NAME})(?:\(({NAME}(?:,{NAME})*)\))?=(.*)", packed):
        arguments = tuple(match[2].split(",")) if match[2] else ()
        if len({argument.lower() for argument in arguments}) < len(arguments):
            raise Fault("two arguments have the same name")
        statements.declare(Declaration("definition", match[1], match[3], number, arguments))
    elif not line.startswith("{"):  # A row of a Markov chain, which has been refused already.
        raise Fault(f"this is no XPPAUT statement: {line[:60]!r}")


def _read_command(statements: Statements, keyword: str, rest: str, number: int) -> None:
    for start, what in _REFUSED.items():
        if keyword.startswith(start):
            raise refusal(what, f"{keyword} {rest}")
    if keyword.startswith(("a", "se")):
        what = "`aux` outputs" if keyword[0] == "a" else "parameter sets"
        statements.skipped.setdefault(what, []).extend(re.findall(NAME, rest)[:1])
    elif keyword.startswith("i"):
        for name, value in _pairs(rest):
            statements.starts[name.lower()] = Declaration("variable", name, value, number)
    elif keyword.startswith(("p", "n")):
        kind: Kind = "parameter" if keyword[0] == "p" else "definition"
        for name, value in _pairs(rest):
            statements.declare(Declaration(kind, name, value, number))
    elif not keyword.startswith(_IGNORED):
        raise Fault(f"{keyword[:60]!r} is no XPPAUT keyword")


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """`a=1, b = 2 c`, where a name alone is 0."""
    for pair in re.sub(r" ?= ?", "=", text).replace(",", " ").split():
        match = re.fullmatch(rf"({NAME})(?:=([-+]?{NUMBER}))?;?", pair)
        if match is None:
            # XPPAUT would read a=1/3 as 1, which is seldom what its author meant.
            raise Fault(f"expected name=number, such as a=0.5, but found {pair[:60]!r}")
        yield match[1], match[2] or "0"
