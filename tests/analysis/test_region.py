"""Constraints, starts that follow from other variables, and the equilibria of angles."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import beta, kstest

from bifatlas.analysis import analyse_points, region
from bifatlas.analysis.attractors.orbits import Follower
from bifatlas.analysis.variables import to_states
from bifatlas.fields import Status
from bifatlas.model import build_model
from bifatlas_kernels.observe.figures import STATE

#: Kribs-Zaleta and Velasco-Hernández's SIS model with vaccination, where it is bistable.
VACCINATION = {
    "variables": {"I": {"initial": 0.1, "range": [0, 1]}, "V": {"initial": 0.9, "range": [0, 1]}},
    "parameters": {"b": 1.209, "total": 1},
    "definitions": {"S": "total - I - V"},
    "equations": {"I": "b*(S + 0.04*V)*I - 0.1*I", "V": "0.3*S - 0.04*b*V*I - 0.012*V"},
    "constraints": ["I + V <= total"],
}


@pytest.fixture
def starts(monkeypatch):
    """Every start that is followed, as a cell and a state."""
    seen, follow = [], Follower.follow

    def spy(self, orbits, length=0):
        seen.append((orbits.cell.copy(), to_states(self.model, orbits.figures[:, STATE])))
        return follow(self, orbits, length)

    monkeypatch.setattr(Follower, "follow", spy)
    return lambda: map(np.concatenate, zip(*seen, strict=True))


def test_basins_are_shares_of_the_allowed_region():
    def rates(_, y):
        i, v = y.reshape(2, -1)
        s = 1 - i - v
        return np.r_[1.209 * (s + 0.04 * v) * i - 0.1 * i, 0.3 * s - (0.04836 * i + 0.012) * v]

    grid = np.array(np.meshgrid((np.arange(100) + 0.5) / 100, (np.arange(61) + 0.5) / 61))
    grid = grid[:, grid.sum(axis=0) < 1]
    infected = solve_ivp(rates, (0, 3000), grid.ravel(), rtol=1e-6, t_eval=[3000]).y[: len(grid.T)]
    found = analyse_points(build_model(VACCINATION), [1.209, 1], basin_samples=2000)
    assert found["basin_share"][0, 0] == pytest.approx(np.mean(infected > 1e-3), abs=0.01)


def test_every_start_meets_its_own_cells_constraints(starts):
    totals = np.array([0.2, 1, 1.5])
    found = analyse_points(build_model(VACCINATION), np.c_[[1.2] * 3, totals], basin_samples=20)
    cell, x = starts()
    assert (found["status"] == Status.ok).all()
    assert (x.sum(axis=1) <= totals[cell] * (1 + 1e-14)).all()


def test_a_start_that_follows_from_the_others_does(starts):
    model = build_model(VACCINATION)
    (i, _), (b, _) = model.state_symbols, model.parameter_symbols
    analyse_points(replace(model, starts={1: b * i}), [[1.0, 1], [2.0, 1]], basin_samples=20)
    cell, x = starts()
    np.testing.assert_allclose(x[:, 1], (1 + cell) * x[:, 0], rtol=1e-12)
    assert (x.sum(axis=1) <= 1 + 1e-14).all()


@pytest.mark.parametrize("n", [3, 12])
def test_samples_are_uniform_on_a_simplex_however_thin(n):
    """There, each variable has a beta distribution, and so has their sum."""
    names = [f"x{i}" for i in range(n)]
    model = build_model(
        {
            "variables": {x: {"initial": 0.01} for x in names},
            "parameters": {"total": 50},
            "equations": {x: f"-{x}/total" for x in names},
            "constraints": [" + ".join(names) + " <= total"],
        }
    )
    with np.errstate(all="ignore"):
        x = region.spread(model, np.array([[50.0]]), 500)[0] / 50
    assert kstest(x[:, 0], beta(1, n).cdf).pvalue > 0.01
    assert kstest(x.sum(axis=1), beta(n, 1).cdf).pvalue > 0.01


def test_only_equilibria_within_the_constraints_are_listed():
    model = build_model(
        {
            "variables": ["x"],
            "parameters": {"most": 4},
            "equations": {"x": "x*(x - 0.1)*(0.3 - x)"},
            "constraints": ["x <= most"],
        }
    )
    found = analyse_points(model, [[4], [0.3], [0.2], [0.05], [-1]], attractors=False)
    assert found["equilibrium_count"].tolist() == [3, 3, 2, 1, -1]
    assert found["status"][-1] == Status.invalid_parameters


@pytest.mark.parametrize("lower", [-np.pi, 0, 1])
def test_an_angles_equilibria_are_listed_once_a_period(lower):
    variables = {"x": {"period": "2*pi", "range": [lower, lower + 2 * np.pi]}}
    equations = {"x": "r - sin(x)"}
    model = build_model({"variables": variables, "parameters": {"r": 0}, "equations": equations})
    r = np.array([-0.9, -1e-7, 0, 1e-7, 0.5])
    found = analyse_points(model, r[:, None], attractors=False)
    expected = np.sort(lower + (np.c_[np.arcsin(r), np.pi - np.arcsin(r)] - lower) % (2 * np.pi))
    np.testing.assert_allclose(found["equilibrium_state"][..., 0], expected, rtol=0, atol=1e-10)
