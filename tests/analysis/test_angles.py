"""Variables on a circle, against closed forms and scipy."""

import functools
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from bifatlas.analysis import analyse_point_with_orbits, analyse_points, analyse_tile
from bifatlas.atlas import build_atlas
from bifatlas.fields import AttractorKind, Regime
from bifatlas.model import build_model

TURN = 2 * math.pi
ANGLE, SIGNED = {"period": TURN}, {"range": [-math.inf, math.inf]}

#: Variables, equations and parameters.
MODELS = {
    "adler": ({"x": ANGLE}, {"x": "r - sin(x)"}, {"r": 1}),
    "degrees": (
        {"x": {"period": 360, "range": [0, 360]}},
        {"x": "(r - sin(x*pi/180))*180/pi"},
        {"r": 1},
    ),
    "junction": (
        {"x": ANGLE, "y": SIGNED},
        {"x": "y", "y": "i - g*y - sin(x)"},
        {"i": 0.5, "g": 0.2},
    ),
    "pair": (
        {"a": ANGLE, "b": ANGLE},
        {"a": "1 + k*sin(n*(b - a))", "b": "w + k*sin(n*(a - b))"},
        {"w": 1.3, "k": 0.2, "n": 1},
    ),
    "forced": (
        {"x": ANGLE, "y": SIGNED, "phase": ANGLE},
        {"x": "y", "y": "-y/2 - sin(x) + g*cos(phase)", "phase": "2/3"},
        {"g": 1},
    ),
    "seasonal": (
        {"n": {}, "phase": ANGLE},
        {"n": "n*(1 + cos(phase) - d - n)", "phase": "1"},
        {"d": 0},
    ),
    "own_past": ({"x": ANGLE}, {"x": "1 - sin(x - x(t - tau))"}, {"tau": 5}),
    "locked_loop": ({"x": ANGLE}, {"x": "w - sin(x(t - tau))"}, {"w": 0.5, "tau": 1}),
}


@functools.cache
def _model(name):
    variables, equations, parameters = MODELS[name]
    return build_model({"variables": variables, "parameters": parameters, "equations": equations})


def point(name, samples=0, **values):
    model = _model(name)
    parameters = list((dict(model.parameters) | values).values())
    return {k: v[0] for k, v in analyse_points(model, parameters, basin_samples=samples).items()}


def tile(name, **axes):
    spans = {k: dict(zip(("start", "stop", "num"), v, strict=True)) for k, v in axes.items()}
    atlas = build_atlas(name, {"axes": spans}, _model(name))
    return analyse_tile(atlas, tuple(map(slice, atlas.shape)))


@pytest.mark.parametrize(("name", "ends"), [("adler", (-np.pi, np.pi)), ("degrees", (0, 360))])
@pytest.mark.parametrize("r", [1.5, -1.5, 1.0001, -1.0001, 1e3])
def test_a_rotation_is_a_cycle_that_covers_the_range(name, ends, r):
    found = point(name, r=r)
    assert (found["regime"], found["attractor_count"]) == (Regime.cycle, 1)
    assert found["period"] == pytest.approx(TURN / math.sqrt(r * r - 1), rel=1e-4)
    np.testing.assert_allclose([found["minimum"][0], found["maximum"][0]], ends)
    assert found["amplitude"][0] == pytest.approx(ends[1] - ends[0])
    assert ends[0] <= found["attractor_state"][0, 0] <= ends[1]
    assert np.isnan(found["mean"][0])
    assert found["peaks"][0] == 0


@pytest.mark.parametrize("r", [0.5, -0.999, 1])
def test_every_start_reaches_the_one_state_of_rest(r):
    found = point("adler", 32, r=r)
    assert (found["regime"], found["attractor_count"]) == (Regime.steady, 1)
    assert found["mean"][0] == pytest.approx(math.asin(r))
    assert found["basin_share"][0] == 1


def test_periods_hold_where_cells_start_from_their_neighbours():
    found, r = tile("adler", r=(-3, 3, 5000)), np.linspace(-3, 3, 5000)
    turning = abs(r) > 1
    np.testing.assert_array_equal(found["regime"], np.where(turning, Regime.cycle, Regime.steady))
    exact = TURN / np.sqrt(r[turning] ** 2 - 1)
    np.testing.assert_allclose(found["period"][turning], exact, rtol=1e-4)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_junction_both_rests_and_rotates(sense):
    def rates(_, z):
        return z[1], 0.5 - 0.2 * z[1] - np.sin(z[0])

    events = [lambda _, z: np.sin(z[0] / 2), lambda t, z: rates(t, z)[1]]
    exact = solve_ivp(rates, (0, 150), [0, 3], "DOP853", events=events, rtol=1e-11, atol=1e-11)
    period, speeds = np.diff(exact.t_events[0])[-1], sense * exact.y_events[1][-2:, 1]
    found = point("junction", 64, i=0.5 * sense)
    assert list(found["attractor_kind"]) == [AttractorKind.cycle, AttractorKind.steady]
    assert found["period"] == pytest.approx(period, rel=1e-4)
    np.testing.assert_allclose([found["minimum"][1], found["maximum"][1]], sorted(speeds), 1e-4)
    assert found["mean"][1] == pytest.approx(sense * TURN / period, rel=1e-4)
    assert found["basin_share"].sum() == pytest.approx(1)


def test_a_pendulum_comes_to_rest_after_many_turns():
    found = point("junction", 64, i=0, g=0.01)
    assert (found["regime"], found["basin_share"][0]) == (Regime.steady, 1)


def test_two_oscillators_lock_or_fill_a_torus():
    """They lock at the mean of their frequencies if those differ by less than 2k."""
    assert point("pair", k=0.2)["period"] == pytest.approx(TURN / 1.15, rel=1e-4)
    assert point("pair", k=0.1)["regime"] == Regime.quasiperiodic


def test_in_phase_and_anti_phase_are_two_cycles():
    found = point("pair", w=1, n=2)
    np.testing.assert_allclose(found["attractor_period"], [TURN, TURN], rtol=1e-4)
    lags = np.cos(np.diff(found["attractor_state"])[:, 0])
    np.testing.assert_allclose(sorted(lags), [-1, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("g", "periods", "turns"),
    [(0.9, [1], [0]), (1.07, [2, 2], [0, 0]), (1.35, [1, 1], [-1, 1]), (1.45, [2, 2], [-1, 1])],
)
def test_a_forced_pendulum_swings_and_rotates_either_way(g, periods, turns):
    """`turns` are per period of the forcing, and so give the mean speed."""
    found = point("forced", g=g)
    np.testing.assert_allclose(found["attractor_period"] / (3 * np.pi), periods, rtol=1e-4)
    np.testing.assert_allclose(sorted(1.5 * found["attractor_mean"][:, 1]), turns, atol=1e-4)


def test_a_swing_may_reach_beyond_the_range():
    found = point("forced", g=1.07)
    start, times = found["attractor_state"][0], np.linspace(0, 6 * np.pi, 20001)

    def rates(_, z):
        return z[1], -z[1] / 2 - np.sin(z[0]) + 1.07 * np.cos(z[2]), 2 / 3

    x = solve_ivp(rates, times[[0, -1]], start, "DOP853", times, rtol=1e-11, atol=1e-11).y[0, 1:]
    x -= TURN * np.rint(x.mean() / TURN)
    figures = [found[name][0] for name in ("minimum", "maximum", "mean")]
    np.testing.assert_allclose(figures, [x.min(), x.max(), x.mean()], atol=1e-4 * np.ptp(x))
    assert x.max() > np.pi


def test_chaos_that_wanders_over_many_turns_is_one_attractor():
    assert point("forced", g=1.5)["regime"] == Regime.chaos


def test_a_delay_locks_an_angle_at_several_speeds():
    """An even rotation has Ω = 1 - sin 5Ω, and is stable where 1 + 5 cos 5Ω > 0."""
    speeds = [brentq(lambda w: 1 - np.sin(5 * w) - w, *ends) for ends in [(0, 0.3), (1, 1.5)]]
    found = point("own_past")
    np.testing.assert_allclose(sorted(TURN / found["attractor_period"]), speeds, rtol=1e-4)


def test_delayed_rotations_hold_where_cells_start_from_their_neighbours():
    found, tau = tile("own_past", tau=(0.5, 6, 4200)), np.linspace(0.5, 6, 4200)[:, None]
    assert not found["status"].any()
    speed = TURN / found["attractor_period"]
    assert np.nanmax(abs(1 - np.sin(speed * tau) - speed) / speed) < 1e-4


def test_a_delayed_loop_rests_swings_and_slips():
    """Rest is stable up to a delay of π/(2 cos x), which is 1.81."""
    assert point("locked_loop", tau=1.8)["mean"][0] == pytest.approx(np.pi / 6)
    swinging = point("locked_loop", tau=1.82)
    assert swinging["period"] == pytest.approx(4 * 1.82, rel=5e-3)
    assert swinging["amplitude"][0] < 1
    assert point("locked_loop", w=1.5)["amplitude"][0] == pytest.approx(TURN)


def test_a_drawn_rotation_starts_at_its_state_and_makes_its_turn():
    arrays, [(_, states)] = analyse_point_with_orbits(_model("adler"), [-1.5])
    np.testing.assert_allclose(
        states[[0, -1], 0] - arrays["attractor_state"][0, 0], [0, -TURN], atol=1e-4
    )


@pytest.mark.parametrize(("d", "regime"), [(0.9, Regime.cycle), (1.1, Regime.collapse)])
def test_a_population_may_die_out_while_its_seasons_go_on(d, regime):
    """It grows from rarity at a mean rate of 1 - d, and that is its mean if it persists."""
    found = point("seasonal", d=d)
    assert found["regime"] == regime
    assert found["mean"][0] == pytest.approx(max(1 - d, 0), rel=1e-4)
