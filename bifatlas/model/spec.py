"""A model as the later stages see it.

Equations are sympy expressions in numbered symbols, so no name that a user wrote can reach
generated code.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy as sp


def state_symbol(index: int) -> sp.Symbol:
    """The present value of `Model.variables[index]`."""
    return sp.Symbol(f"x{index}", real=True)


def delayed_symbol(index: int) -> sp.Symbol:
    """The value of `Model.delayed[index]`."""
    return sp.Symbol(f"d{index}", real=True)


def parameter_symbol(index: int) -> sp.Symbol:
    """The parameter at position `index` of `Model.parameters`."""
    return sp.Symbol(f"p{index}", real=True)


@dataclass(frozen=True)
class Variable:
    """One state variable. `range` is where equilibria are sought; it never clips an orbit.

    An angle has a `period`, and its range is one period long.
    """

    name: str
    label: str = ""
    initial: float | None = None
    range: tuple[float, float] = (0.0, math.inf)
    range_given: bool = False
    period: float | None = None

    @property
    def is_population(self) -> bool:
        """Whether the variable cannot be negative."""
        return self.range[0] == 0 and self.period is None


class Total(NamedTuple):
    """A conserved total: the sum of each variable times its weight stays at `value`.

    The weights and the value are expressions of parameters. The `dependent` variable has weight
    1 here, and 0 in every other total.
    """

    weights: tuple[sp.Expr, ...]
    value: sp.Expr
    dependent: int


class DelayedTerm(NamedTuple):
    """`variables[variable]` at time t - `delays[delay]`."""

    variable: int
    delay: int


@dataclass(frozen=True, eq=False)
class Model:
    """An autonomous system of ordinary or constant-delay differential equations.

    Attributes:
        parameters: default values. Their order is that of every parameter vector.
        equations: d(variable)/dt, with the definitions written out.
        delays: the distinct delays, as expressions of parameters.
        delayed: the distinct delayed values that the equations use.
        source: the model file's content as plain data, from which it can be built again.
        notes: warnings about the equations, for the user.
        constraints: expressions of the state and parameters that are not negative at any start
            or equilibrium.
        starts: by index, the variables that no start may choose freely, each as an expression of
            the parameters and of the variables that are free.
        totals: the linear conservation laws, with their values from `initial`.
        counters: the variables that only add up what others do. They settle nowhere, so the
            analysis leaves them out.
    """

    name: str
    title: str
    variables: tuple[Variable, ...]
    parameters: Mapping[str, float]
    equations: tuple[sp.Expr, ...] = field(repr=False)
    delays: tuple[sp.Expr, ...] = field(default=(), repr=False)
    delayed: tuple[DelayedTerm, ...] = field(default=(), repr=False)
    source: Mapping[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    constraints: tuple[sp.Expr, ...] = field(default=(), repr=False)
    starts: Mapping[int, sp.Expr] = field(default_factory=dict, repr=False)
    totals: tuple[Total, ...] = field(default=(), repr=False)
    counters: tuple[int, ...] = field(default=(), repr=False)

    @property
    def state_symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(state_symbol, range(len(self.variables))))

    @property
    def delayed_symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(delayed_symbol, range(len(self.delayed))))

    @property
    def parameter_symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(parameter_symbol, range(len(self.parameters))))
