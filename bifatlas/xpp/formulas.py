"""XPPAUT's formulas, parsed into the trees of our own expressions.

XPPAUT has three levels of operator, each taken from left to right. So a^b^c is (a^b)^c, and since
comparisons bind as tightly as powers, x>a+b is (x>a)+b.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

from bifatlas.model import limits
from bifatlas.model.document import Fault
from bifatlas.model.names import suggest
from bifatlas.model.syntax import Call, Name, Node, Number, Power, Product, Sum
from bifatlas.xpp.statements import NAME, NUMBER, refusal

TIME = Name("t")
#: The call that stands for `delay(x, tau)`, which no name of a user's can be.
DELAY = "delay()"

_TOKEN = re.compile(rf"{NUMBER}|{NAME}|\*\*|[<>=!]=|.")
_LEVELS = (("+", "-", "|"), ("*", "/", "&"), ("^", "**", "<", ">", "<=", ">=", "==", "!="))
_SAME = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "abs")
_FUNCTIONS = {name: name for name in (*_SAME, "min", "max")} | {"ln": "log", "heav": "heaviside"}
_REFUSED = (
    dict.fromkeys(("ran", "normal", "poisson"), "noise")
    | dict.fromkeys(("sum", "shift", "ishift", "del_shft"), "arrays")
    | dict.fromkeys(("asin", "acos", "atan2", "flr", "mod", "erf", "erfc"), "this function")
    | dict.fromkeys(("lgamma", "besselj", "bessely", "besseli", "set"), "this function")
)
_ONE = Number("1")


def parse_formula(formula: str, names: Mapping[str, str]) -> Node:
    """The tree of a formula without spaces. `names` spells each lower-case name as we should."""
    if len(formula) > limits.EXPRESSION_LENGTH:
        raise Fault(f"the formula is over the limit of {limits.EXPRESSION_LENGTH:,} characters")
    parser = _FormulaParser(formula, names)
    tree = parser.operations()
    parser.expect("")
    return tree


def minus(left: Node, right: Node) -> Node:
    return Sum((("+", left), ("-", right)))


def _negated(node: Node) -> Node:
    return Sum((("-", node),))


def _times(left: Node, right: Node) -> Node:
    return Product((("*", left), ("*", right)))


def _step(node: Node) -> Node:
    return Call("heaviside", (node,))


def _is_zero(node: Node) -> Node:
    return _step(_negated(Call("abs", (node,))))


class _FormulaParser:
    def __init__(self, formula: str, names: Mapping[str, str]) -> None:
        self.tokens = ["", *reversed(_TOKEN.findall(formula))]
        self.names = names
        self.depth = 0
        #: The results of comparisons and logic, which are 0 or 1 already.
        self.truths: list[Node] = []

    def expect(self, token: str) -> None:
        if self.tokens[-1].lower() != token:
            found, wanted = (
                repr(t) if t else "nothing more" for t in (self.tokens[-1][:60], token)
            )
            raise Fault(f"expected {wanted} in the formula, but found {found}")
        self.tokens.pop()

    def deeper(self) -> None:
        self.depth += 1
        if self.depth > limits.EXPRESSION_NESTING:
            raise Fault(f"nested deeper than the limit of {limits.EXPRESSION_NESTING}")

    def operations(self, level: int = 0) -> Node:
        if level == len(_LEVELS):
            return self.operand()
        depth = self.depth
        node = self.operations(level + 1)
        while self.tokens[-1] in _LEVELS[level]:
            operator = self.tokens.pop()
            node = self.combine(node, operator, self.operations(level + 1))
        self.depth = depth
        return node

    def combine(self, left: Node, operator: str, right: Node) -> Node:
        if operator in ("+", "-"):
            terms = left.terms if isinstance(left, Sum) else (("+", left),)
            return Sum((*terms, (operator, right)))
        if operator in ("*", "/"):
            match left:
                case Sum((("-", positive),)):
                    return _negated(self.combine(positive, operator, right))
            factors = left.factors if isinstance(left, Product) else (("*", left),)
            return Product((*factors, (operator, right)))
        self.deeper()
        if operator in ("^", "**"):
            return Power(left, right)
        if operator == "&":
            return self.truth(_times(self.as_truth(left), self.as_truth(right)))
        if operator == "|":
            return self.truth(Call("max", (self.as_truth(left), self.as_truth(right))))
        if operator in ("==", "!="):
            holds = _is_zero(minus(left, right))
        else:
            holds = _step(minus(left, right) if operator in (">=", "<") else minus(right, left))
        return self.truth(holds if operator in ("==", ">=", "<=") else minus(_ONE, holds))

    def truth(self, node: Node) -> Node:
        self.truths.append(node)
        return node

    def as_truth(self, node: Node) -> Node:
        known = any(node is truth for truth in self.truths)
        return node if known else minus(_ONE, _is_zero(node))

    def operand(self) -> Node:
        self.deeper()
        token = self.tokens[-1]
        word = token.lower()
        if not (token in ("+", "-", "(") or re.fullmatch(f"{NUMBER}|{NAME}", token)):
            raise Fault(f"unexpected {token!r}" if token else "the formula ends too soon")
        self.tokens.pop()
        if token == "(":
            node = self.operations()
            self.expect(")")
            return node
        if token in ("+", "-") or word == "not":
            node = self.operations(2)
            if word == "not":
                return self.truth(minus(_ONE, self.as_truth(node)))
            return _negated(node) if token == "-" else node
        if not token[0].isalpha():
            return Number(token)
        if self.tokens[-1] == "(":
            return self.call(token)
        if word not in self.names and word not in ("t", "pi"):
            raise Fault(f"unknown name {token[:60]!r}{suggest(token, list(self.names.values()))}")
        return Name(self.names.get(word, word))

    def call(self, token: str) -> Node:
        word = token.lower()
        if word in self.names:
            return Call(self.names[word], self.arguments(token))
        if word in _REFUSED:
            raise refusal(_REFUSED[word], token)
        if word == "if":
            condition = self.as_truth(self.arguments(token, 1)[0])
            branches = []
            for keyword, weight in (("then", condition), ("else", minus(_ONE, condition))):
                self.expect(keyword)
                branches.append(("+", _times(weight, self.arguments(keyword, 1)[0])))
            return Sum(tuple(branches))
        if word == "sign":
            (value,) = self.arguments(token, 1)
            return minus(_step(value), _step(_negated(value)))
        if word == "delay":
            arguments = self.arguments(token, 2)
            if not isinstance(arguments[0], Name):
                raise Fault("the first argument of delay must be a variable")
            return Call(DELAY, arguments)
        if word not in _FUNCTIONS:
            known = [*_FUNCTIONS, "delay", "sign", *self.names.values()]
            raise Fault(f"unknown function {token[:60]!r}{suggest(token, known)}")
        return Call(_FUNCTIONS[word], self.arguments(token))

    def arguments(self, name: str, count: int | None = None) -> tuple[Node, ...]:
        self.expect("(")
        found = [self.operations()]
        while self.tokens[-1] == ",":
            self.tokens.pop()
            found.append(self.operations())
        self.expect(")")
        if count not in (None, len(found)):
            raise Fault(f"{name} is given {len(found)} arguments, and takes {count}")
        return tuple(found)
