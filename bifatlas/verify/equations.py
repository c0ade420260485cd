"""A model as plain Python functions, made without the package's compiler or kernels."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from bifatlas.model import Model

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

#: Stands for 0 in a denominator.
TINY = 1e-300
#: The relative spacing of doubles.
EPSILON = 2.0**-52


class Undecided(Exception):
    """A check could not be carried through. The message says why."""


def _piecewise(expression: sp.Expr) -> sp.Expr:
    """Kinks and jumps as cases, which every printer knows and which have plain derivatives."""

    def fold(order: Any) -> Callable[..., sp.Expr]:
        def pick(best: sp.Expr, *others: sp.Expr) -> sp.Expr:
            for other in others:
                best = sp.Piecewise((best, order(best, other)), (other, True))
            return best

        return pick

    return (
        expression.replace(sp.Heaviside, lambda x, *_: sp.Piecewise((1, x >= 0), (0, True)))
        .replace(sp.Abs, lambda x: sp.Piecewise((x, x >= 0), (-x, True)))
        .replace(sp.Max, fold(sp.Ge))
        .replace(sp.Min, fold(sp.Le))
    )


def _without_cancelling(expression: sp.Expr) -> sp.Expr:
    """exp(z) − 1 as tanh(z/2)·(exp(z) + 1), which keeps its digits for a rare population.

    Ivlev's response per head is otherwise all rounding. JiTCDDE has no `expm1`.
    """

    def rewrite(total: sp.Expr) -> sp.Expr:
        for term in total.args:
            for power in (f for f in sp.Mul.make_args(term) if isinstance(f, sp.exp)):
                if -(factor := term / power) in total.args:
                    paired = factor * sp.tanh(power.args[0] / 2) * (power + 1)
                    return sp.Add(paired, *(t for t in total.args if t not in (term, -factor)))
        return total

    return expression.replace(lambda e: e.is_Add, rewrite)


def _merge_powers(expression: sp.Expr) -> sp.Expr:
    """x^n / x as x^(n-1), and products of exponentials as one, so that 0/0 does not arise."""
    return expression.replace(lambda e: e.is_Mul, lambda e: sp.powsimp(e, combine="exp"))


def _per_capita(rate: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """rate / x, cancelled term by term."""
    if rate.is_Add:
        return sp.Add(*(_per_capita(term, x) for term in rate.args))
    if rate.is_Mul and not any(factor.as_base_exp()[0] == x for factor in rate.args):
        for factor in rate.args:
            if factor.is_Add and factor.has(x):
                return rate / factor * _per_capita(factor, x)
    return _merge_powers(rate / x)


def _divides_by(expression: sp.Expr, x: sp.Symbol) -> bool:
    return any(p.base == x and p.exp.is_negative for p in expression.atoms(sp.Pow))


def _size(expression: sp.Expr) -> sp.Expr:
    """The expression with nothing cancelling, which bounds its rounding error."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(_size, expression.args))
    return sp.Abs(expression, evaluate=False)


class Equations:
    """Functions of (states, parameters), where states have the variables along the last axis.

    Attributes:
        rates: d/dt of the working coordinates, which are logarithms for populations. The model's
            own symbols stand for them.
        residual: the rates at rest, followed by the sizes of their terms.
        deflated: the rates at rest with a population's own factor divided out, then their Jacobian.
        margins: what the constraints keep from being negative, followed by the sizes of its terms.
        jacobians: by the present state, and by the state at each delay.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.populations = np.array([variable.is_population for variable in model.variables])
        self.lower, self.upper = np.array([variable.range for variable in model.variables]).T
        x, lagged, p = model.state_symbols, model.delayed_symbols, model.parameter_symbols
        f = [_piecewise(equation) for equation in model.equations]
        at_rest = {d: x[term.variable] for d, term in zip(lagged, model.delayed, strict=True)}

        logged = {s for s, population in zip(x, self.populations, strict=True) if population}
        exponentials = {s: sp.exp(s) for s in (*x, *lagged) if at_rest.get(s, s) in logged}
        pairs = zip(map(_without_cancelling, f), x, strict=True)
        relative = [_per_capita(e, s) if s in logged else e for e, s in pairs]
        self.rates = [_merge_powers(e.xreplace(exponentials)) for e in relative]
        self.rate_function = sp.lambdify([x, lagged, p], self.rates, "math")
        self.delays = sp.lambdify([p], list(model.delays), "math")

        steady = [e.xreplace(at_rest) for e in f]
        divided = [_per_capita(e, s) for e, s in zip(steady, x, strict=True)]
        deflated = [
            g if s in logged and not _divides_by(g, s) else e
            for e, g, s in zip(steady, divided, x, strict=True)
        ]
        by_term = {(term.delay, term.variable): d for d, term in zip(lagged, model.delayed)}  # noqa: B905
        columns = [x] + [
            [by_term.get((k, i), sp.Dummy()) for i in range(len(x))]
            for k in range(len(model.delays))
        ]

        def vectorised(entries: Iterable[sp.Expr], *shape: int) -> Callable[..., Floats]:
            function = sp.lambdify([x, p], list(entries), "numpy", cse=True)

            def call(states: Floats, parameters: Floats) -> Floats:
                values = function(np.moveaxis(states, -1, 0), parameters)
                out = np.empty((*states.shape[:-1], len(values)))
                for k, value in enumerate(values):
                    out[..., k] = value
                return out.reshape(*states.shape[:-1], *shape)

            return call

        def slopes(entries: list[sp.Expr], symbols: Iterable[sp.Symbol]) -> list[sp.Expr]:
            return [_merge_powers(e.diff(s)).xreplace(at_rest) for e in entries for s in symbols]

        n = len(x)
        self.residual = vectorised((e.xreplace(at_rest) for e in [*f, *map(_size, f)]), 2, n)
        self._deflated = deflated + slopes(deflated, x)
        self.deflated = vectorised(self._deflated, n + 1, n)
        margins = [_piecewise(constraint) for constraint in model.constraints]
        self.margins = vectorised([*margins, *map(_size, margins)], 2, len(margins))
        #: The state with each variable that no start may choose set from the others.
        self.completed = vectorised((model.starts.get(k, s) for k, s in enumerate(x)), n)
        self.jacobians = vectorised((e for c in columns for e in slopes(f, c)), len(columns), n, n)

    @functools.cached_property
    def precise(self) -> Callable[..., Any]:
        """The entries of `deflated` at one state, in mpmath's numbers."""
        arguments = [self.model.state_symbols, self.model.parameter_symbols]
        return sp.lambdify(arguments, self._deflated, "mpmath", cse=True)
