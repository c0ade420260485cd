"""An atlas does not depend on the units of time and of the variables, nor on their order."""

import functools
import re

import numpy as np
import pytest
from scipy.special import lambertw

from bifatlas.analysis import analyse_points
from bifatlas.fields import EquilibriumType, Status
from bifatlas.model import build_model

#: Equations with a parameter p, its values, and the variables that may be negative.
SYSTEMS = {
    "delayed predator": (
        {"x": "x*(1 - x/p) - x*y/(1 + x)", "y": "-0.3*y + x[1]*y[1]/(1 + x[1])"},
        (0.35, 0.8, 2.4),
        "",
    ),
    "food chain": (
        {
            "x": "x*(1 - x) - 5*x*y/(1 + p*x)",
            "y": "5*x*y/(1 + p*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
            "z": "0.1*y*z/(1 + 2*y) - 0.01*z",
        },
        (2.0, 2.2),
        "",
    ),
    "budworm": ({"x": "p*x*(1 - x/10) - x^2/(1 + x^2)"}, (0.2, 0.5, 0.7), ""),
    "neuron": ({"x": "x - x^3/3 - y + p", "y": "0.08*(x + 0.7 - 0.8*y)"}, (0.1, 0.8), "xy"),
    "reactor": ({"x": "p*(1 - x)*exp(y) - x", "y": "14*p*(1 - x)*exp(y) - 3*y"}, (0.1, 0.125), ""),
}
CLASSES = ("status", "stability", "regime", "equilibrium_count", "attractor_count")


@functools.cache
def in_units(name, order, initial):
    """The system with a parameter for each unit. `initial` is by variable, or None."""
    equations, _, signed = SYSTEMS[name]

    def scaled(match):
        lag = f"(t - {match[3]}*T)" if match[3] else ""
        return f"({match[1]}{lag}/u{match[1]})"

    variables = {x: {"range": [-np.inf, np.inf]} if x in signed else {} for x in order}
    for x, value in zip(equations, initial or (), strict=False):
        variables[x]["initial"] = value
    rates = {x: re.sub(r"\b([xyz])\b(\[(\d)\])?", scaled, f) for x, f in equations.items()}
    return build_model(
        {
            "variables": variables,
            "parameters": {"p": SYSTEMS[name][1][0], "T": 1} | {f"u{x}": 1 for x in equations},
            "equations": {x: f"u{x}/T*({rates[x]})" for x in order},
        }
    )


def atlas(name, time, units, order, with_initial):
    """The classes, and the figures in the system's own units and order."""
    equations, values, _ = SYSTEMS[name]
    model = in_units(name, order, tuple(0.5 * float(u) for u in units) if with_initial else None)
    found = analyse_points(model, [[p, time, *units] for p in values])
    back = [order.index(x) for x in equations]
    states = found["equilibrium_state"][..., back] / units
    keys = np.round(states, 6).transpose(2, 0, 1)
    rank = np.lexsort(keys)
    facts = {key: found[key] for key in CLASSES}
    facts["states"] = np.take_along_axis(states, rank[..., None], 1)
    facts["types"] = np.take_along_axis(found["equilibrium_type"], rank, 1)
    facts["roots"] = np.take_along_axis(found["growth_rate"] + 1j * found["frequency"], rank, 1)
    facts["roots"] *= time
    facts["period"] = found["period"] / time
    facts["maximum"] = found["maximum"][..., back] / units
    return facts


@pytest.mark.parametrize("with_initial", [False, True])
@pytest.mark.parametrize("name", SYSTEMS)
def test_units_and_order_change_nothing(name, with_initial):
    names, random = tuple(SYSTEMS[name][0]), np.random.default_rng(len(name))
    n = len(names)
    expected = atlas(name, 1.0, np.ones(n), names, with_initial)
    assert (expected["status"] == Status.ok).all()
    extremes = 12 * random.choice([-1, 1], n + 1)
    for k, decades in enumerate([extremes, -extremes, *random.uniform(-12, 12, (3, n + 1))]):
        time, *units = 10.0**decades
        found = atlas(name, time, np.array(units), names[:: (-1) ** k], with_initial)
        for key, values in expected.items():
            error = 2e-4 if key in ("period", "maximum") else 1e-8
            np.testing.assert_allclose(found[key], values, error, 1e-10, err_msg=f"{key} {decades}")


@pytest.mark.parametrize("r", [1e-12, 5e-9])
def test_a_slow_rate_is_not_a_zero_root(r):
    equations = {"x": "r*x*(1 - x(t - 1))"}
    variables = {"x": {"initial": 0.5}}
    model = build_model({"variables": variables, "parameters": {"r": r}, "equations": equations})
    found = analyse_points(model, [r])
    np.testing.assert_allclose(found["growth_rate"][0], [r, lambertw(-r).real], rtol=1e-8)
    assert found["equilibrium_type"][0, 1] == EquilibriumType.stable_node
    assert found["unstable_roots"].tolist() == [[1, 0]]


@pytest.mark.parametrize("rate", [1e-12, 1, 1e12])
def test_a_bifurcation_missed_by_rounding_is_nonhyperbolic(rate):
    equations, parameters = {"x": "r*x*(a - x)"}, {"r": rate, "a": 1}
    variables = {"x": {"initial": 0.5}}
    model = build_model({"variables": variables, "parameters": parameters, "equations": equations})
    found = analyse_points(
        model, [[rate, a] for a in (0.3 - 3 * 0.1, 0.5, -1e-6)], attractors=False
    )
    assert found["equilibrium_type"][0, 0] == EquilibriumType.nonhyperbolic
    assert found["equilibrium_type"][2, 0] == EquilibriumType.stable_node
