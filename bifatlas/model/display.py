"""A model's definitions and equations as they were understood, for a terminal or a web page.

They are printed from the parsed trees and not from sympy, so terms keep their author's order.
"""

import re
from collections.abc import Iterator
from html import escape

from bifatlas.model.document import Document
from bifatlas.model.load import equation_keys, scope_of
from bifatlas.model.names import find_name
from bifatlas.model.spec import Model
from bifatlas.model.symbols import split_name
from bifatlas.model.syntax import Call, Name, Node, Number, Power, Product, Sum, rebuilt


def as_text(model: Model) -> list[str]:
    """A line for each equation and then each definition, with every multiplication written."""
    return [
        f"d{write_out(left)}/dt = {write_out(right)}"
        if rate
        else f"{write_out(left)} = {write_out(right)}"
        for rate, left, right in _statements(model)
    ]


def as_mathml(model: Model) -> list[str]:
    """The same, each as a <math> element."""
    d = '<mi mathvariant="normal">d</mi>'
    lines = []
    for rate, left, right in _statements(model):
        head = _math(left)
        if rate:
            head = f"<mfrac><mrow>{d}{head}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>"
        lines.append(f'<math displaystyle="true">{head}<mo>=</mo>{_math(right)}</math>')
    return lines


def _statements(model: Model) -> Iterator[tuple[bool, Name | Call, Node]]:
    """Whether each is a rate of change, what it defines, and its right-hand side."""
    document = Document(model.name, model.source)
    scope = scope_of(document)

    def understood(text: str | float, arguments: tuple[str, ...] = ()) -> Node:
        return _respell(scope.tree(text, arguments), [*arguments, *scope.names])

    for name, key in zip(scope.variables, equation_keys(document, scope.variables), strict=True):
        yield True, Name(name), understood(model.source["equations"][key])
    for name, definition in scope.definitions.items():
        arguments = definition.arguments
        left = Call(name, tuple(map(Name, arguments))) if arguments else Name(name)
        yield False, left, understood(definition.text, arguments)


def _respell(node: Node, names: list[str]) -> Node:
    """The tree with each name as it was declared."""
    if isinstance(node, Name):
        return Name(find_name(node.text, names) or node.text)
    if isinstance(node, Call):
        node = Call(find_name(node.name, names) or node.name, node.arguments)
    return rebuilt(node, lambda child: _respell(child, names))


def write_out(node: Node, bracketed: tuple[type, ...] = ()) -> str:
    """A tree as text that parses to the same tree, in brackets if it is of a `bracketed` type."""
    if isinstance(node, bracketed):
        return f"({write_out(node)})"
    match node:
        case Number(text) | Name(text):
            return text
        case Call(name, arguments):
            return f"{name}({', '.join(map(write_out, arguments))})"
        case Sum(terms):
            text = " ".join(f"{sign} {write_out(term, (Sum,))}" for sign, term in terms)
            return text[0].strip("+") + text[2:]
        case Product(factors):
            return "".join(sign + write_out(factor, (Sum, Product)) for sign, factor in factors)[1:]
        case Power(base, exponent):
            return "^".join(write_out(part, (Sum, Product, Power)) for part in (base, exponent))


def _math(node: Node, bracketed: tuple[type, ...] = ()) -> str:
    """One MathML element."""
    if isinstance(node, bracketed):
        return _fenced(_math(node))
    match node:
        case Number(text):
            return f"<mn>{text}</mn>"
        case Name(text):
            stem, subscript = (
                f"<mn>{part}</mn>" if part.isdigit() else part and f"<mi>{escape(part)}</mi>"
                for part in split_name(text)
            )
            return f"<msub>{stem}{subscript}</msub>" if subscript else stem
        case Call("sqrt", (argument,)):
            return f"<msqrt>{_math(argument)}</msqrt>"
        case Call(name, arguments):
            listed = "<mo>,</mo>".join(map(_math, arguments))
            return f"<mrow>{_math(Name(name))}{_fenced(listed)}</mrow>"
        case Sum(terms):
            signs = {"+": "<mo>+</mo>", "-": "<mo>−</mo>"}
            parts = "".join(signs[sign] + _math(term, (Sum,)) for sign, term in terms)
            return f"<mrow>{parts.removeprefix(signs['+'])}</mrow>"
        case Product(factors):
            above, below = ([f for sign, f in factors if sign == wanted] for wanted in "*/")
            if below:
                return f"<mfrac>{_math_product(above)}{_math_product(below)}</mfrac>"
            return _math_product(above)
        case Power(base, exponent):
            return f"<msup>{_math(base, (Sum, Product, Power))}{_math(exponent)}</msup>"


def _math_product(factors: list[Node]) -> str:
    """Factors side by side, with a dot before one that starts with a digit."""
    if len(factors) == 1:
        return _math(factors[0])
    first, *others = (_math(factor, (Sum,)) for factor in factors)
    space, dot = '<mspace width="0.17em"></mspace>', "<mo>·</mo>"
    rest = ((dot if re.match(r"(<\w+>)*<mn>", part) else space) + part for part in others)
    return f"<mrow>{first}{''.join(rest)}</mrow>"


def _fenced(content: str) -> str:
    # Brackets stretch to the tallest letter, and then look too large, unless told not to.
    fence = "<mo>" if "<mfrac>" in content else '<mo stretchy="false">'
    return f"<mrow>{fence}(</mo>{content}{fence})</mo></mrow>"
