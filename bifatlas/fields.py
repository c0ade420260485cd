"""The arrays of a cube and the categories they hold. Stored codes never change their meaning."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple


class EquilibriumType(IntEnum):
    stable_node = 0
    stable_focus = 1
    unstable_node = 2
    unstable_focus = 3
    saddle = 4
    nonhyperbolic = 5
    unresolved = 6


class Stability(IntEnum):
    none = 0
    stable = 1
    multistable = 2
    unstable = 3
    marginal = 4
    unresolved = 5


class Regime(IntEnum):
    steady = 0
    cycle = 1
    quasiperiodic = 2
    chaos = 3
    multistable = 4
    partial_extinction = 5
    collapse = 6
    unbounded = 7
    unresolved = 8


class AttractorKind(IntEnum):
    steady = 0
    cycle = 1
    quasiperiodic = 2
    chaos = 3


class Status(IntEnum):
    ok = 0
    step_budget = 1
    singular_equations = 2
    no_convergence = 3
    stiff_delay = 4
    neutral_orbits = 5
    non_isolated_equilibria = 6
    too_many_equilibria = 7
    too_many_attractors = 8
    roots_unresolved = 9
    history_overflow = 10
    underflow = 11
    discontinuous = 12
    invalid_parameters = 13
    internal_error = 14
    heteroclinic_cycle = 15


#: What each status means, and what to try.
ADVICE = {
    Status.step_budget: "an orbit had not settled within the step budget; look at the cell with "
    "`bifatlas point`",
    Status.singular_equations: "an orbit reached a point where the equations are not finite; "
    "check denominators, roots and logarithms",
    Status.no_convergence: "an orbit neither closed nor gave a clear Lyapunov exponent, which is "
    "usual very near a bifurcation",
    Status.stiff_delay: "the delay equations are too stiff for the explicit integrator; replace "
    "the fastest variables by their quasi-steady values",
    Status.neutral_orbits: "orbits neither attract nor repel, so something is conserved and there "
    "is no attractor; add the damping that the real system has, such as a carrying capacity",
    Status.non_isolated_equilibria: "equilibria form a line or a surface; if a total is conserved, "
    "make it a parameter and drop one variable, or add turnover such as births and deaths",
    Status.too_many_equilibria: "there are more equilibria than a cell can store; narrow the "
    "variables' ranges",
    Status.too_many_attractors: "there are more attractors than a cell can store",
    Status.roots_unresolved: "the characteristic roots of an equilibrium could not be counted; "
    "the equations may have no derivative there, or a delay is extremely long",
    Status.history_overflow: "one delay spans more steps than the history can hold; shorten it or "
    "slow the fastest variables",
    Status.underflow: "a population whose rate is not proportional to itself fell below 1e-280; "
    "set `extinction_threshold` to count that as extinction",
    Status.discontinuous: "an orbit slid along a jump in the equations, or did not close, and "
    "jumps leave no way to tell chaos from a torus; replace heaviside by a steep tanh",
    Status.heteroclinic_cycle: "orbits linger ever longer at a ring of saddles while populations "
    "sink ever lower, so they have no period or mean; `extinction_threshold` shows who is left",
    Status.invalid_parameters: "a parameter is not finite here, or a delay is negative",
    Status.internal_error: "bifatlas failed on this cell; please report it with the model",
}


class Field(NamedTuple):
    """One array of the cube. Unused slots are NaN, or -1 where `dtype` is an integer type."""

    dims: tuple[str, ...]
    dtype: str
    long_name: str
    flags: type[IntEnum] | None = None


_E, _A, _V = "equilibrium", "attractor", "variable"

#: The most equilibria and attractors that one cell stores; a fuller cell gets a status.
SLOT_LIMITS = {_E: 256, _A: 32}

STABILITY_FIELDS = {
    "equilibrium_count": Field((), "int16", "equilibria in range"),
    "equilibrium_state": Field((_E, _V), "float64", "equilibrium"),
    "growth_rate": Field((_E,), "float64", "real part of the rightmost root"),
    "frequency": Field((_E,), "float64", "absolute imaginary part of the rightmost root"),
    "unstable_roots": Field((_E,), "int32", "roots with positive real part"),
    "equilibrium_type": Field((_E,), "int8", "type of equilibrium", EquilibriumType),
    "stability": Field((), "int8", "stability of the interior equilibria", Stability),
    "status": Field((), "int8", "why a cell is unresolved", Status),
}

#: Facts stored for every attractor as `attractor_<name>`, and for the main one as `<name>`.
ATTRACTOR_FACTS = {
    "minimum": Field((_V,), "float64", "minimum"),
    "maximum": Field((_V,), "float64", "maximum"),
    "mean": Field((_V,), "float64", "time average"),
    "amplitude": Field((_V,), "float64", "maximum minus minimum"),
    "log10_minimum": Field((_V,), "float64", "decimal logarithm of a population's minimum"),
    "peaks": Field((_V,), "int16", "local maxima per period"),
    "period": Field((), "float64", "period"),
    "lyapunov_exponent": Field((), "float64", "largest Lyapunov exponent"),
    "lyapunov_error": Field((), "float64", "standard error of the Lyapunov exponent"),
    "observed_time": Field((), "float64", "stretch of orbit behind the estimates"),
}

ATTRACTOR_FIELDS = {
    "regime": Field((), "int8", "long-term behaviour", Regime),
    **{
        name: fact._replace(long_name=f"{fact.long_name}, main attractor")
        for name, fact in ATTRACTOR_FACTS.items()
    },
    "attractor_count": Field((), "int16", "attractors found"),
    "attractor_kind": Field((_A,), "int8", "kind of attractor", AttractorKind),
    "attractor_persists": Field((_A,), "int8", "1 if every population persists, else 0"),
    "attractor_state": Field((_A, _V), "float64", "a point on the attractor"),
    **{
        f"attractor_{name}": fact._replace(dims=(_A, *fact.dims))
        for name, fact in ATTRACTOR_FACTS.items()
    },
    "basin_share": Field((_A,), "float64", "share of sampled starts that reach the attractor"),
    "collapse_share": Field((), "float64", "share of sampled starts that collapse"),
    "unbounded_share": Field((), "float64", "share of sampled starts that grow without limit"),
}

FIELDS = STABILITY_FIELDS | ATTRACTOR_FIELDS
