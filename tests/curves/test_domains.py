"""Curves of models with constraints, angles or symmetries, against closed forms."""

import math

import numpy as np
import pytest

from bifatlas import build_model, compute_branches, compute_cube
from bifatlas.curves.cycles import find_cycles

SIGNED = {"range": [-5, 5]}


def angle(low):
    return {"period": "2*pi", "range": [low, low + 2 * math.pi]}


def constrained(cube, limit):
    """The cube without its equilibria beyond a limit of the first variable."""
    cube = cube.copy(deep=True)
    states = cube["equilibrium_state"].values
    states[states[..., 0] > limit] = np.nan
    cube["equilibrium_count"].values[:] = np.isfinite(states[..., 0]).sum(axis=-1)
    return cube


def test_a_branch_stops_at_a_constraint():
    """The equilibria a = (x − 1)² fold at x = 1, which lies beyond it."""
    model = {
        "variables": {"x": SIGNED},
        "parameters": {"a": 1},
        "constraints": ["2*x <= 1"],
        "equations": {"x": "a - (x - 1)^2"},
    }
    cube = compute_cube(build_model(model), {"a": np.linspace(-1, 2, 9)}, layers=["stability"])
    branches, points = compute_branches(constrained(cube, 0.5))
    assert points.empty
    assert (branches.x.max(), branches.a.min()) == pytest.approx((0.5, 0.25), abs=1e-7)


def test_a_cycle_outside_the_constraints_is_left_out():
    """The circles have the radii 1 and 2."""
    growth = "(1 - x^2 - y^2)*(4 - x^2 - y^2)"
    model = {
        "variables": {"x": SIGNED, "y": SIGNED},
        "parameters": {"limit": 1},
        "constraints": ["x^2 + y^2 <= limit"],
        "equations": {"x": f"0.1*x*{growth} - y", "y": f"0.1*y*{growth} + x"},
    }
    for limit, radii in ((0.5, []), (1, [1]), (2, [1])):
        cycles = find_cycles(build_model(model), [limit], equilibria=[[0, 0]])
        assert [cycle.maximum[0] for cycle in cycles] == pytest.approx(radii)


@pytest.mark.parametrize("low", [-math.pi, 0, 1])
def test_folds_of_an_angle_are_found_once_wherever_its_range_begins(study, low):
    model = {
        "variables": {"x": angle(low)},
        "parameters": {"a": 0},
        "equations": {"x": "a - cos(x)"},
    }
    found = study.of(model, a=(-1.5, 1.6))
    assert list(found.points.kind) == ["fold", "fold"]
    assert list(found.points.a) == pytest.approx([-1, 1], abs=1e-8)
    assert found.points.x.between(low - 1e-9, low + 2 * math.pi + 1e-9).all()
    assert found.branches.branch.nunique() == 1
    assert found.notes == []


@pytest.mark.parametrize("low", [-math.pi, 0])
def test_a_bead_on_a_hoop_has_its_pitchforks_at_both_poles(study, low):
    model = {
        "variables": {"x": angle(low)},
        "parameters": {"a": 0},
        "equations": {"x": "sin(x)*(a*cos(x) - 1)"},
    }
    found = study.of(model, a=(-2.1, 2))
    assert list(found.points.kind) == ["branch", "branch"]
    assert list(found.points.a) == pytest.approx([-1, 1], abs=1e-8)
    assert list(np.cos(found.points.x)) == pytest.approx([-1, 1])


def test_a_ring_of_three_brusselators_has_one_curve_of_double_zeros(study):
    """The waves of the ring meet the uniform state where b = 1 + 3d + (1 + 3d)/(3D)."""
    equations = {}
    for k in range(3):
        u, v = (f"({x}{(k + 1) % 3} + {x}{(k + 2) % 3} - 2*{x}{k})" for x in "uv")
        equations[f"u{k}"] = f"1 - (b + 1)*u{k} + u{k}^2*v{k} + 0.01*{u}"
        equations[f"v{k}"] = f"b*u{k} - u{k}^2*v{k} + D*{v}"
    model = {"variables": list(equations), "parameters": {"b": 2, "D": 1}, "equations": equations}
    found = study.of(model, cells=6, b=(1.5, 1.95), D=(0.3, 1))
    rows = found.rows("branch").query("multiplicity == 2")
    assert rows.curve.nunique() == 1
    np.testing.assert_allclose(rows.b, 1.03 + 1.03 / (3 * rows.D), rtol=1e-8)
    assert (rows.b.min(), rows.b.max()) == pytest.approx((1.5, 1.95))
    assert found.notes == []
