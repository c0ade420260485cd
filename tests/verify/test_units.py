"""The check holds in any units, and is not deceived by huge terms or slow rates."""

import json
import math
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

from bifatlas import build_model, compute_cube
from bifatlas.fields import EquilibriumType, Stability
from bifatlas.verify import verify_cube
from bifatlas.verify.equations import Equations
from bifatlas.verify.equilibria import EquilibriumSolver

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SIGNED = {"range": [-math.inf, math.inf]}
#: With x in units of 1/a, y of 1/b and time of 1/s: the variables, the equations and values of k.
MODELS = {
    "predator": (
        ["x", "y"],
        {"x": "x*(1 - x/(k*a)) - x*(y/b)/(1 + x/a)", "y": "y*(x/(a + x) - 0.3)"},
        [0.35, 1, 2.5],
    ),
    "delay": (
        ["x", "y"],
        {"x": "k*x*(1 - x(t - s)/a)", "y": "b*x/a - y"},
        [1, 1.8],
    ),
    "signed": (
        {"x": SIGNED, "y": SIGNED},
        {"x": "a*(y/b - (x/a)^3/3) + x", "y": "0.2*b*(k - x/a)"},
        [0, 0.5, 1.5],
    ),
}
UNITS = [
    (1, 1, 1),
    (1e-12, 1e-12, 1e-12),
    (1e12, 1e12, 1e12),
    (1e-12, 1e12, 1e9),
    (1e9, 1e-12, 1e-9),
]


@cache
def ordinary_cube(name):
    variables, equations, values = MODELS[name]
    model = {
        "variables": variables,
        "parameters": {"k": 1, "a": 1, "b": 1, "s": 1},
        "equations": {x: f"({rate})/s" for x, rate in equations.items()},
    }
    return compute_cube(build_model(model), {"k": values})


def converted(name, a, b, s):
    """The cube in other units, by arithmetic alone."""
    cube, sizes = ordinary_cube(name).copy(deep=True), np.array([a, b])
    for prefix in ("", "attractor_"):
        for figure in ("minimum", "maximum", "mean", "amplitude"):
            cube[prefix + figure].values[:] *= sizes
        cube[prefix + "log10_minimum"].values[:] += np.log10(sizes)
        cube[prefix + "period"].values[:] *= s
    for array in ("equilibrium_state", "attractor_state"):
        cube[array].values[:] *= sizes
    for array in ("growth_rate", "frequency"):
        cube[array].values[:] /= s
    model = json.loads(cube.attrs["model"])
    model["parameters"] |= {"a": a, "b": b, "s": s}
    return cube.assign_attrs(model=json.dumps(model))


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("name", MODELS)
def test_a_sound_cube_agrees_in_any_units(name, units):
    report = verify_cube(converted(name, *units))
    assert len(report.having("agree")) == len(report.cells), report


@pytest.mark.parametrize("units", UNITS[1:])
@pytest.mark.parametrize(
    ("array", "factor", "message"),
    [
        ("equilibrium_state", 1 + 1e-6, "should be"),
        ("growth_rate", 1 + 1e-6, "growth_rate at"),
        ("attractor_mean", 1.001, "mean of x on the"),
    ],
)
def test_an_error_is_caught_in_any_units(units, array, factor, message):
    cube = converted("predator", *units).sel(k=[1])
    cube[array].values[:] *= factor
    assert message in str(verify_cube(cube))


@pytest.mark.parametrize("units", UNITS[1:])
def test_a_missing_equilibrium_is_found_in_any_units(units):
    cube = converted("predator", *units).sel(k=[1])
    cube["equilibrium_count"].values[:] = 1
    cube["equilibrium_state"].values[:, 1:] = math.nan
    assert str(verify_cube(cube)).count("lacks the equilibrium") == 2


def test_slow_rates_are_not_taken_for_roots_on_the_axis():
    cube = converted("delay", 1, 1, 2e8).sel(k=[1])
    cube["equilibrium_type"].values[:] = EquilibriumType.nonhyperbolic
    cube["unstable_roots"].values[:] = 0
    cube["stability"].values[:] = Stability.marginal
    report = str(verify_cube(cube))
    assert "is nonhyperbolic in the cube, but should be stable_focus" in report
    assert "unstable_roots at (0, 0) is 0 in the cube, but should be 1" in report


def test_a_root_on_the_axis_must_be_called_so():
    model = {"variables": ["x"], "parameters": {"k": 1}, "equations": {"x": "x*(k - 1 - x)"}}
    cube = compute_cube(build_model(model), {"k": [1]}, layers=["stability"])
    assert verify_cube(cube).having("agree")
    cube["equilibrium_type"].values[:] = EquilibriumType.stable_node
    assert "should be nonhyperbolic" in str(verify_cube(cube))


def solver_of(model):
    model = build_model(model)
    return EquilibriumSolver(Equations(model), np.array(list(model.parameters.values()), float))


def test_huge_terms_hide_no_false_equilibrium():
    """In the stirred reactor of Uppal, Ray and Poore, burnt' is −1 wherever burnt is 1."""
    solver = solver_of(
        {
            "variables": {"burnt": {"initial": 0.4}, "heat": {"initial": 0.4, "range": [0, 100]}},
            "parameters": {"k": 0.1},
            "definitions": {"reaction": "k*(1 - burnt)*exp(heat)"},
            "equations": {"burnt": "reaction - burnt", "heat": "6*reaction - 2*heat"},
        }
    )
    burnt = brentq(lambda b: b * math.exp(-3 * b) / (1 - b) - 0.1, 0, 0.9, xtol=1e-15)
    false = [np.array([1.0, heat]) for heat in (40, 71, 84)]
    for state in false:
        polished = solver.polish(state)
        assert polished is None or polished == pytest.approx([burnt, 3 * burnt])
    found = solver.search(np.random.default_rng(0), false)
    np.testing.assert_allclose(found, [[burnt, 3 * burnt]] * len(found), rtol=1e-10)


@pytest.mark.parametrize(
    "rate", ["(x - k)^2", "x^2 - 2*k*x + k^2", "x^3 - 3*k*x^2 + 3*k^2*x - k^3"]
)
def test_a_multiple_root_is_still_a_root(rate):
    solver = solver_of({"variables": ["x"], "parameters": {"k": 0.3}, "equations": {"x": rate}})
    assert solver.polish(np.array([0.3 + 1e-9])) == pytest.approx([0.3], abs=1e-5)


def test_a_search_may_lose_every_start():
    solver = solver_of({"variables": ["x"], "parameters": {"k": 1}, "equations": {"x": "-k - x"}})
    assert solver.polish(np.ones(1)) is None
