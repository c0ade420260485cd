"""Symbolic derivatives of a model's equations, as numeric functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

Array = NDArray[np.float64]


class select(sp.Function):
    """`select(u, a, b)` is a where u >= 0 and b elsewhere. Its derivative ignores the switch."""

    @classmethod
    def eval(cls, switch: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr | None:
        return above if above == below else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        switch, above, below = self.args
        return select(switch, above.diff(symbol), below.diff(symbol))


class log_power(sp.Function):
    """`log_power(b, e, k)` is b**e * log(b)**k.

    sympy differentiates b**e to e * b**e / b, which is 0/0 at an extinct population. The name must
    not be one of mpmath's, which sympy would call to evaluate it.
    """

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent, logs = self.args
        if argindex == 2:
            return log_power(base, exponent, logs + 1)
        return exponent * log_power(base, exponent - 1, logs) + logs * log_power(
            base, exponent - 1, logs - 1
        )


def differentiable(expression: sp.Expr) -> sp.Expr:
    """The same function, written so that its derivatives can be evaluated wherever they exist."""
    if expression.is_Atom:
        return sp.nan if expression in (sp.zoo, sp.I) else expression
    args = [differentiable(arg) for arg in expression.args]
    if isinstance(expression, sp.Abs):
        return select(args[0], args[0], -args[0])
    if isinstance(expression, sp.Heaviside):
        return select(args[0], 1, 0)
    if isinstance(expression, sp.Max | sp.Min):
        sign = 1 if isinstance(expression, sp.Max) else -1
        result = args[0]
        for arg in args[1:]:
            result = select(sign * (result - arg), result, arg)
        return result
    if expression.is_Pow and not args[1].is_Integer and not args[0].is_number:
        return log_power(*args, 0)
    return expression.func(*args)


def _power_of_arrays(base: Any, exponent: Any, logs: int) -> Any:
    value = np.power(base, exponent)
    return value if logs == 0 else np.where(value == 0, 0.0, value * np.log(base) ** logs)


_SCALAR_FUNCTIONS = {
    "select": lambda switch, above, below: above if switch >= 0 else below,
    "log_power": lambda b, e, k: math.pow(b, e) * math.log(b) ** k if k else math.pow(b, e),
}
_ARRAY_FUNCTIONS = {
    "select": lambda switch, above, below: np.where(switch >= 0, above, below),
    "log_power": _power_of_arrays,
}


class Evaluator:
    """Expressions as one function from (..., symbols) to (..., expressions). It never raises.

    A single point takes a path through `math`, which is ten times quicker than numpy's.
    """

    def __init__(self, symbols: Sequence[sp.Symbol], expressions: Sequence[sp.Expr]) -> None:
        self._symbols = list(symbols)
        self._expressions = [sp.sympify(expression) for expression in expressions]

    @cached_property
    def _shared(self) -> Any:
        return sp.cse(self._expressions, sp.numbered_symbols("c"), order="none")

    def _compile(self, *modules: Any) -> Callable[..., list[Any]]:
        return sp.lambdify(
            self._symbols,
            self._expressions,
            list(modules),
            cse=lambda _: self._shared,
            docstring_limit=0,
        )

    @cached_property
    def _scalar(self) -> Callable[..., list[Any]]:
        return self._compile(_SCALAR_FUNCTIONS, "math")

    @cached_property
    def _array(self) -> Callable[..., list[Any]]:
        return self._compile(_ARRAY_FUNCTIONS, np)

    def __call__(self, arguments: Array) -> Array:
        if arguments.ndim == 1:
            try:
                return np.array(self._scalar(*arguments.tolist()), dtype=float)
            except (ArithmeticError, ValueError, TypeError):
                pass  # numpy says which entries are not finite
        values = np.empty((len(self._expressions), *arguments.shape[:-1]))
        with np.errstate(all="ignore"):
            for k, value in enumerate(self._array(*np.moveaxis(arguments, -1, 0))):
                values[k] = value
        return np.moveaxis(values, 0, -1)


class Derivatives:
    """All derivatives of one order of a vector function, stored without their zeros."""

    def __init__(
        self,
        symbols: Sequence[sp.Symbol],
        entries: dict[tuple[int, ...], sp.Expr],
        shape: tuple[int, ...],
    ) -> None:
        self.symbols, self.entries, self.shape = tuple(symbols), entries, shape
        self._evaluate = Evaluator(symbols, list(entries.values()))
        spread = [
            (source, row, *order)
            for source, (row, *columns) in enumerate(entries)
            for order in sorted(set(permutations(columns)))
        ]
        table = np.array(spread, dtype=np.intp).reshape(-1, len(shape) + 1)
        self._source, self._indices = table[:, 0], tuple(table[:, 1:].T)
        self._flat = np.ravel_multi_index(self._indices, shape)
        self._rows = np.eye(shape[0])[self._indices[0]]

    @classmethod
    def of(cls, symbols: Sequence[sp.Symbol], expressions: Sequence[sp.Expr]) -> Derivatives:
        """The derivatives of order 0: the function itself."""
        entries: dict[tuple[int, ...], sp.Expr] = {
            (row,): differentiable(expression) for row, expression in enumerate(expressions)
        }
        return cls(symbols, entries, (len(expressions),))

    def differentiate(self, count: int | None = None) -> Derivatives:
        """The next order, taken with respect to the first `count` symbols."""
        count = len(self.symbols) if count is None else count
        entries = {}
        for (row, *columns), expression in self.entries.items():
            present = expression.free_symbols
            for column in range(columns[-1] if columns else 0, count):
                if self.symbols[column] in present:
                    derivative = expression.diff(self.symbols[column])
                    if derivative != 0:
                        entries[(row, *columns, column)] = derivative
        return Derivatives(self.symbols, entries, (self.shape[0], *[count] * len(self.shape)))

    def __call__(self, arguments: Array) -> Array:
        """The dense tensor at (..., symbols), shaped (..., *shape)."""
        values = self._evaluate(arguments)
        if arguments.ndim == 1:
            dense = np.zeros(self.shape)
            dense.put(self._flat, values.take(self._source))
            return dense
        dense = np.zeros((*arguments.shape[:-1], math.prod(self.shape)))
        dense[..., self._flat] = values[..., self._source]
        return dense.reshape(*arguments.shape[:-1], *self.shape)

    def form(self, arguments: Array, *vectors: NDArray[Any]) -> NDArray[Any]:
        """The multilinear form at one point, applied to one vector for each order."""
        weights = math.prod(v[index] for v, index in zip(vectors, self._indices[1:], strict=True))
        # A derivative that is infinite across a face does not count for vectors within it.
        terms = np.where(weights == 0, 0.0, self._evaluate(arguments)[self._source])
        return (terms * weights) @ self._rows
