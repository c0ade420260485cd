"""YAML files as plain data, with the line of every value.

The data is built from the parser's events, so no tag can construct an object, every key is text
(`on` and `NO` stay names), and aliases are counted before anything is written out.
"""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from bifatlas.errors import InputError
from bifatlas.model import limits
from bifatlas.model.text import NOT_UTF8, UNDECODED, read_text

Place = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_TEXT_KEYS = ("title", "label", "model")
_DECIMAL_COMMA = "write decimals with a point, as in 0.5, and put a space after other commas"
_SPACED_LIST = (
    "is {!r} several numbers or one? Put commas between a list's numbers, or quotes round one "
    "that is an expression"
)


class Fault(InputError):
    """A cause whose file and place are still to be added, by `Document.at`."""


@dataclass(frozen=True)
class Document:
    """Plain data, and where it came from."""

    origin: str
    data: Any
    lines: Mapping[Place, int] = field(default_factory=dict)

    def locate(self, place: Place) -> str:
        """The file, line and keys of a place, as messages start."""
        known = (place[:n] for n in range(len(place), 0, -1) if place[:n] in self.lines)
        line = self.lines.get(next(known, ()))
        keys = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in place)
        parts = [self.origin, f"line {line}" if line else "", _printable(keys[1:])]
        return ", ".join(filter(None, parts))

    def error(self, place: Place, cause: str) -> InputError:
        return InputError(f"{self.locate(place)}: {cause}")

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Give any `Fault` raised within the block this place."""
        try:
            yield
        except Fault as fault:
            raise self.error(place, str(fault)) from None


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text[:200])


def read_document(path: Path) -> Document:
    """Read a YAML or JSON file."""
    text = _without_tabs(read_text(path), path)
    reader = _Reader(str(path), text)
    try:
        return reader.read()
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        # The last three are how the parser refuses a %YAML version or an escape out of range.
        raise _syntax_error(error, text, path) from None


def as_document(origin: str, data: Any) -> Document:
    """Python data as a document. Tuples, arrays and infinities become what JSON can hold."""
    blank = Document(origin, None)

    def convert(value: Any, place: Place) -> Any:
        if len(place) > limits.FILE_NESTING:
            raise blank.error(place[:3], f"nested deeper than the limit of {limits.FILE_NESTING}")
        if hasattr(value, "tolist"):
            value = value.tolist()
        if value is None or isinstance(value, str | bool):
            return value
        if isinstance(value, numbers.Integral):
            return int(value)
        if isinstance(value, numbers.Real):
            return float(value) if math.isfinite(value) else str(float(value))
        if isinstance(value, PurePath):
            return str(value)
        if isinstance(value, Mapping):
            return {str(k): convert(v, (*place, str(k))) for k, v in value.items()}
        if isinstance(value, list | tuple | range):
            return [convert(item, (*place, k)) for k, item in enumerate(value)]
        raise blank.error(place, f"expected text or a number, not {type(value).__name__}")

    return Document(origin, convert(data, ()))


def _without_tabs(text: str, path: Path) -> str:
    """YAML forbids tabs. They are safe to replace unless their width decides the nesting."""
    lines = text.split("\n")
    indents = {
        number: line[: len(line) - len(line.lstrip(" \t"))]
        for number, line in enumerate(lines, 1)
        if line.strip() and not line.lstrip().startswith("#")
    }
    tabbed = [number for number, indent in indents.items() if "\t" in indent]
    if tabbed and any(indent.startswith(" ") for indent in indents.values()):
        raise InputError(
            f"{path}, line {tabbed[0]}: this line is indented with a tab and others with spaces; "
            "use spaces throughout"
        )
    return re.sub(r"(?m)^\t+", lambda tabs: "    " * len(tabs[0]), text).replace("\t", " ")


def _syntax_error(error: Exception, text: str, path: Path) -> InputError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        if (position := getattr(error, "position", None)) is None:
            return InputError(f"{path}: this is not valid YAML: {error}")
        line = text.count("\n", 0, position) + 1
        return InputError(f"{path}, line {line}: remove the control character {text[position]!r}")
    shown = _printable(text.split("\n")[mark.line].strip())
    problem = getattr(error, "problem", "")
    start = getattr(error, "context_mark", None)
    if start is not None and start.line != mark.line:
        problem += f", {getattr(error, 'context', '')} from line {start.line + 1}"
    if shown.startswith("```"):
        advice = "Remove the lines of backticks, which came with text copied from a page."
    elif re.search(r":\s+([-?] |[|*&\[{!%@>])", shown) and not re.search(r": \{\w+:|\[$", shown):
        advice = "Put quotes round a value that starts with a sign or a bracket."
    elif "=" in shown and ":" not in shown:
        advice = "Write `name: value`, with a colon in place of the equals sign."
    else:
        advice = (
            "Check the indentation and the brackets, put a space after each key's colon, and "
            "quote text that holds a colon."
        )
    return InputError(
        f"{path}, line {mark.line + 1}: this is not valid YAML ({problem})\n    {shown}\n{advice}"
    )


def _scalar(text: str) -> Any:
    """An unquoted value. Whatever is not plainly a number stays text, for the expression parser."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if len(text) < 64 and _DECIMAL.fullmatch(text):
        return float(text)
    return {"": None, "~": None, "null": None, "true": True, "false": False}.get(text, text)


class _Reader:
    def __init__(self, origin: str, text: str) -> None:
        self.text = text
        self.events = YAML(typ="safe", pure=True).parse(text)
        self.lines: dict[Place, int] = {}
        self.blank = Document(origin, None, self.lines)
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.size = 0

    def read(self) -> Document:
        data = None
        for event in self.events:
            if isinstance(event, events.NodeEvent):
                value = self.value(event, ())
                if data is not None and value is not None:
                    raise self.error(event, (), "a second document starts here; remove the `---`")
                data = value if data is None else data
        if data is None:
            raise self.blank.error((), "the file is empty")
        return Document(self.blank.origin, data, self.lines)

    def error(self, event: Any, place: Place, cause: str) -> InputError:
        self.lines[place] = event.start_mark.line + 1
        return self.blank.error(place, cause)

    def value(self, event: Any, place: Place) -> Any:
        if len(place) > limits.FILE_NESTING:
            raise self.error(event, (), f"nested deeper than the limit of {limits.FILE_NESTING}")
        before = self.size
        self.size += 1
        if isinstance(event, events.AliasEvent):
            return self.alias(event, place)
        if event.tag is not None:
            raise self.error(event, place, "YAML tags are not read; quote text that starts with !")
        if isinstance(event, events.MappingStartEvent):
            value: Any = self.mapping(place)
        elif isinstance(event, events.SequenceStartEvent):
            value = self.sequence(event, place)
        else:
            value = self.scalar(event, place)
            if event.style is None and not (value and place and place[-1] in _TEXT_KEYS):
                value = _scalar(value)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.size - before)
        return value

    def scalar(self, event: Any, place: Place) -> Any:
        if re.search(f"[{UNDECODED}\ud800-\udfff]", event.value):
            raise self.error(event, place, NOT_UTF8)
        self.size += len(event.value) // 100
        return event.value

    def alias(self, event: Any, place: Place) -> Any:
        if event.anchor not in self.anchors:
            cause = f"*{event.anchor} is read as a YAML alias, but no such anchor ends before it"
            raise self.error(event, place, cause)
        value, size = self.anchors[event.anchor]
        self.size += size
        if self.size > limits.FILE_VALUES:
            cause = f"aliases expand to more than the limit of {limits.FILE_VALUES:,} values"
            raise self.error(event, place, cause)
        return value

    def sequence(self, start: Any, place: Place) -> list[Any]:
        items: list[Any] = []
        written = []
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            self.lines[*place, len(items)] = event.start_mark.line + 1
            items.append(self.value(event, (*place, len(items))))
            written.append(event)
        if _holds_numbers(place):
            for item, own in zip(items, written, strict=True):
                plain = isinstance(item, str) and getattr(own, "style", None) is None
                if plain and _lacks_commas(item, alone=len(items) == 1):
                    raise self.error(own, place, _SPACED_LIST.format(_printable(item[:60])))
        if start.flow_style and not any(isinstance(item, dict | list) for item in items):
            # [0,5, 1,5] would be four numbers, and [0,1,2] is three.
            text = re.sub(r" #.*", "", self.text[start.end_mark.index : event.start_mark.index])
            if re.search(r"(?<![\d.])\d+,\d+(?![\d.])", text) and re.search(r", +\S|;", text):
                raise self.error(start, place, f"these commas are ambiguous; {_DECIMAL_COMMA}")
        return items

    def mapping(self, place: Place) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        written: dict[str, int] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self.error(event, place, "a key must be a name")
            key = self.scalar(event, place)
            here = (*place, key)
            if key in written:
                raise self.error(event, here, f"{key!r} is already given on line {written[key]}")
            written[key] = self.lines[here] = event.start_mark.line + 1
            value = self.value(next(self.events), here)
            if value is None and (cause := _split_by_yaml(key)):
                raise self.error(event, place, cause)
            if key != "<<":
                entries[key] = value
                continue
            for merged in value if isinstance(value, list) else [value]:
                if not isinstance(merged, dict):
                    raise self.error(event, place, "`<<` needs the alias of a mapping")
                entries |= {k: v for k, v in merged.items() if k not in entries}
        return entries


def _holds_numbers(place: Place) -> bool:
    """Whether a list at this place is an axis's values or a range."""
    return place[-1:] in (("values",), ("range",)) or place[-2:-1] == ("axes",)


def _lacks_commas(item: str, alone: bool) -> bool:
    """Whether MATLAB would split an item of a list, which our parser reads as one expression.

    So it does in [1 -2] and [0 pi]. Where the list has commas too, `2 pi` is plainly a product.
    """
    while (shorter := re.sub(r"\([^()]*\)", "_", item)) != item:
        item = shorter
    signed = re.search(r"[\w.]\s+[-+−–—‐‑‒﹣－＋]\S", item)
    return bool(signed or (alone and re.search(r"[\w.]\s+[\w.√]", item)))


def _split_by_yaml(key: str) -> str | None:
    """Why a key without a value came about, if it is the remnant of something else."""
    if key.count(")") > key.count("("):
        return "inside { }, put quotes round an expression that holds a comma"
    if re.match(r"\d", key):
        return f"a comma splits a number before {key!r}; {_DECIMAL_COMMA}"
    if re.search("[:=]", key):
        return f"write {key!r} as `name: value`, with a colon and a space"
    return None
