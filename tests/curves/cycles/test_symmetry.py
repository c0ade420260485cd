"""Cycles of symmetric models, against shooting with scipy and closed forms."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from bifatlas import build_model, compute_cube
from bifatlas.cube import atlas_of
from bifatlas.cube.fingerprint import atlas_key
from bifatlas.curves.cycles import find_cycles
from bifatlas.errors import InputError


def asymmetry_multiplier(flow, state, period, mirror):
    """The multiplier nearest 1, besides the trivial one, of the cycle with x(T/2) = mirror·x(0)."""

    def mismatch(z):
        return np.append(flow.lap(z[:-1], z[-1] / 2)[0] - mirror * z[:-1], z[1] - state[1])

    *start, period = fsolve(mismatch, np.append(state, period), xtol=1e-11)
    multipliers = flow.lap(np.array(start), period)[1]
    # Their product is well conditioned, though two of them all but coincide.
    return multipliers[np.argsort(np.abs(multipliers - 1))[:2]].prod().real


@pytest.mark.parametrize(
    ("name", "axis", "mirror"),
    [("tor", {"nu": (-0.6, -0.58)}, [-1, -1, -1]), ("lorenz", {"rho": (220, 330)}, [-1, -1, 1])],
)
def test_a_symmetry_breaking_point_is_located(orbits, name, axis, mirror):
    found = orbits(name, **axis)
    row = found.point("cycle_branch")
    state, mirror = row[found.variables].to_numpy(float), np.array(mirror)
    shift = 1e-6 * max(1, abs(row[found.axes[0]]) / 100)
    below, above = (
        asymmetry_multiplier(found.flow(row, s), state, row.period, mirror) for s in (-shift, shift)
    )
    assert (below - 1) * (above - 1) < 0
    assert not [note for note in found.notes if "not located" in note]
    assert not found.points.duplicated(["kind", "period"]).any()
    assert found.point("torus" if name == "tor" else "period_doubling").mirror_images == 1


def test_a_ring_loses_synchrony_at_a_double_multiplier(orbits):
    """For z' = (a + i)z − (1 + 2i)|z|²z + d(1 − i)Δz the threshold is Benjamin and Feir's, 3d."""
    found = orbits("ring", a=(0.2, 0.4))
    assert found.point("cycle_branch").a == pytest.approx(0.3, abs=1e-6)


def test_the_work_limit_can_be_changed_without_changing_the_cube(orbits):
    short = orbits("bautin", {"b": -1}, settings={"work_limit": 1e-3}, a=(-0.5, 1))
    usual = orbits("bautin", {"b": -1}, a=(-0.5, 1))
    assert any("`work_limit`" in note for note in short.notes) and not usual.notes
    assert atlas_key(short.atlas) == atlas_key(usual.atlas)
    assert atlas_of(short.cube).work_limit == 1e-3
    with pytest.raises(InputError, match="must be positive"):
        compute_cube(usual.atlas.model, {"a": [1]}, work_limit=0)


@pytest.mark.parametrize("power", [7.41, 7.45, 7.6])
def test_a_cycle_that_has_just_doubled_is_found_with_a_delay(power):
    """Mackey and Glass's cycle doubles near n = 7.40. Fixed steps of Heun's method show it."""
    model = build_model(
        {
            "variables": {"x": {"initial": 0.5}},
            "parameters": {"n": power},
            "equations": {"x": "2*x(t - 2)/(1 + x(t - 2)^n) - x"},
        }
    )
    lag, step = 200, 0.01
    x = [0.5] * (lag + 1)
    for k in range(lag, lag + 600_000):
        old, new = (2 * x[j] / (1 + x[j] ** power) for j in (k - lag, k - lag + 1))
        x.append(x[k] + step / 2 * (old - x[k] + new - x[k] - step * (old - x[k])))
    tail = np.array(x[-6000:])
    found = find_cycles(model, [power], attractors=[(step * np.arange(6000), tail[:, None])])
    (stable,) = (cycle for cycle in found if cycle.stable)
    single = min(cycle.period for cycle in found)
    assert stable.period == pytest.approx(2 * single, rel=0.01)
    assert [*stable.minimum, *stable.maximum] == pytest.approx([tail.min(), tail.max()], abs=2e-3)
    (again,) = (cycle for cycle in find_cycles(model, [power]) if cycle.stable)
    assert again.period == pytest.approx(stable.period, rel=1e-6)
