"""The formulas that the equations need, without the terms in t that are switched off.

Published files often hold a stimulus such as amp*heav(t-100) with amp=0. That term can go, as long
as amp stays 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from bifatlas.model import limits
from bifatlas.model.document import Document, Fault, Place
from bifatlas.model.syntax import Call, Name, Node, Number, Power, Product, Sum, children, rebuilt
from bifatlas.xpp.formulas import DELAY, TIME, minus, parse_formula
from bifatlas.xpp.statements import Declaration

_ZERO = Number("0")
_SECTIONS = {"variable": "equations", "parameter": "parameters", "definition": "definitions"}


def place_of(declaration: Declaration) -> Place:
    return _SECTIONS[declaration.kind], declaration.name


class Formulas:
    """Formulas are parsed only when an equation needs them, so an `aux` may use anything.

    Attributes:
        frozen: the parameters whose being 0 has removed a term in t.
    """

    def __init__(self, document: Document, declared: Mapping[str, Declaration]) -> None:
        self.document = document
        self.declared = {declaration.name: declaration for declaration in declared.values()}
        self.spellings = {key: declaration.name for key, declaration in declared.items()}
        self.frozen: set[str] = set()
        self._trees: dict[str, Node] = {}
        #: For each formula that depends on time, the declaration where t is written.
        self._timed: dict[str, Declaration] = {}
        self._open: list[str] = []
        self._steps = self._depth = 0

    def arguments(self, name: str) -> dict[str, str]:
        """How to spell a function's arguments.

        None is t or a declared name, so writing one function out within another is safe.
        """
        spellings: dict[str, str] = {}
        taken = {"t", "pi", *self.spellings}
        for written in self.declared[name].arguments:
            spelling = written
            while spelling.lower() in taken:
                spelling += "_"
            taken.add(spelling.lower())
            spellings[written.lower()] = spelling
        return spellings

    def as_written(self, name: str, tree: Node) -> tuple[list[str], Node]:
        """A function's arguments and tree, in its author's spelling wherever that is safe."""
        taken = {"t", "pi", *_names(tree)}
        pairs = zip(self.arguments(name).values(), self.declared[name].arguments, strict=False)
        names = {ours: ours if theirs in taken else theirs for ours, theirs in pairs}
        return list(names.values()), _substituted(tree, {k: Name(v) for k, v in names.items()})

    def needed(self) -> dict[str, Node]:
        """The tree of each equation, and of each definition and parameter that they use."""
        found: dict[str, Node] = {}
        waiting = [name for name, item in self.declared.items() if item.kind == "variable"]
        for name in waiting:
            tree = self.tree(name)
            if source := self._timed.get(name):
                raise self.document.error(
                    place_of(source),
                    "bifatlas cannot represent explicit time, and this term in t does not vanish "
                    "at the given parameters; set its amplitude to 0, or replace it by a constant",
                )
            found[name] = _with_our_delays(tree)
            used = dict.fromkeys(_names(tree))
            waiting += [n for n in used if n in self.declared and n not in waiting]
        return found

    def tree(self, name: str) -> Node:
        if name not in self._trees:
            declaration = self.declared[name]
            if name in self._open:
                loop = " -> ".join([*self._open[self._open.index(name) :], name])
                raise Fault(f"these refer to each other: {loop}")
            self._open.append(name)
            with self.document.at(*place_of(declaration)):
                tree = parse_formula(declaration.formula, self.spellings | self.arguments(name))
                self._trees[name], source = self._prune(tree)
            if source:
                self._timed[name] = source
            self._open.pop()
        return self._trees[name]

    @contextmanager
    def _step(self) -> Iterator[None]:
        self._steps += 1
        self._depth += 1
        if self._steps > 10 * limits.MODEL_SIZE or self._depth > limits.EXPRESSION_NESTING:
            raise Fault("with its functions written out, this is over the limit of size or nesting")
        yield
        self._depth -= 1

    def _is_definition(self, name: str) -> bool:
        return name in self.declared and self.declared[name].kind == "definition"

    def _prune(self, node: Node) -> tuple[Node, Declaration | None]:
        """The tree without its vanishing terms in t, and where any t that is left was written."""
        if node == TIME:
            return node, self.declared[self._open[-1]]
        sources = []

        def prune(child: Node) -> Node:
            child, source = self._prune(child)
            sources.append(source)
            return child

        with self._step():
            node = rebuilt(node, prune)
            source = next(filter(None, sources), None)
            match node:
                case Name(name) | Call(name) if self._is_definition(name):
                    body, spellings = self.tree(name), self.arguments(name).values()
                    source = source or self._timed.get(name)
                    if source and spellings and len(spellings) == len(sources):
                        # The amplitude may be an argument, or time may be.
                        values = dict(zip(spellings, children(node), strict=True))
                        node, left = self._prune(_substituted(body, values))
                        return node, left and source
                case Product() if source and (zeros := self._zeros(node)) is not None:
                    self.frozen |= zeros
                    return _ZERO, None
                case Sum(terms) if kept := tuple(term for term in terms if term[1] is not _ZERO):
                    node = kept[0][1] if [sign for sign, _ in kept] == ["+"] else Sum(kept)
                case Sum():
                    node = _ZERO
            return node, source

    def _zeros(self, node: Node) -> set[str] | None:
        """The parameters that make a tree zero by being zero, or None if it need not be zero."""
        with self._step():
            match node:
                case Number(text):
                    return None if float(text) else set()
                case Name(name) if self._is_definition(name):
                    return self._zeros(self.tree(name))
                case Name(name) if name in self.declared:
                    item = self.declared[name]
                    return {name} if item.kind == "parameter" and not float(item.formula) else None
                case Power(base, Number(text)) if float(text):
                    return self._zeros(base)
                case Product(factors):
                    found = (self._zeros(factor) for sign, factor in factors if sign == "*")
                    return next((zeros for zeros in found if zeros is not None), None)
                case Sum(terms):
                    each = [self._zeros(term) for _, term in terms]
                    return None if None in each else set().union(*filter(None, each))
            return None


def _names(node: Node) -> Iterator[str]:
    match node:
        case Name(name) | Call(name):
            yield name
    for child in children(node):
        yield from _names(child)


def _substituted(node: Node, values: Mapping[str, Node]) -> Node:
    if isinstance(node, Name):
        return values.get(node.text, node)
    return rebuilt(node, lambda child: _substituted(child, values))


def _with_our_delays(node: Node) -> Node:
    node = rebuilt(node, _with_our_delays)
    match node:
        case Call(name, (Name(variable), delay)) if name == DELAY:
            return Call(variable, (minus(TIME, delay),))
    return node
