"""The default atlases at low resolution, against their cubes and against closed forms."""

from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from ruamel.yaml import YAML
from scipy.optimize import brentq

ATLASES = YAML(typ="safe").load(Path(__file__).parents[2] / "config" / "config.yaml")["atlases"]

#: The curves and the special points of equilibria in each.
CONTENTS = {
    "migration_m_tau": (["hopf", "hopf"], ["hopf_hopf"]),
    "fear_r_h0": (["fold", "fold", "hopf"], ["bogdanov_takens", "generalized_hopf"]),
    "fear_bt_zoom": (["fold", "hopf"], []),
    "holling_k_h0": (["branch", "fold", "hopf"], ["degenerate"]),
    "leslie_tau1_tau2": (["hopf", "hopf"], []),
    "leslie_equal_delays": (["hopf", "hopf"], []),
    "sparse_a0_a1": (["branch", "hopf"], []),
}


@pytest.fixture(scope="module")
def default(study):
    @cache
    def build(name):
        entry = ATLASES[name]
        axes = {axis: values | {"num": 24} for axis, values in entry["axes"].items()}
        return study.of(entry["model"], parameters=entry.get("parameters"), **axes)

    return build


@pytest.mark.parametrize("name", ATLASES)
def test_a_curve_runs_between_cells_that_differ(default, name):
    found = default(name)
    found.audit()
    assert (found.curve_kinds(), sorted(found.points.kind)) == CONTENTS[name]
    assert found.notes == []


@pytest.mark.parametrize(
    ("name", "kind"),
    [("fear_bt_zoom", "fold"), ("sparse_a0_a1", "branch"), ("sparse_a0_a1", "hopf")],
)
def test_the_consistency_check_notices_a_missing_curve(default, monkeypatch, name, kind):
    found = default(name)
    monkeypatch.setattr(found, "curves", found.curves[found.curves.kind != kind])
    assert len(found.gaps()) > 3


def test_holling_curves_have_their_closed_forms(default):
    found, u, a = default("holling_k_h0"), 1.08, 1.8
    fold, branch, hopf = map(found.rows, ("fold", "branch", "hopf"))
    assert np.allclose(fold.k, 4 * fold.h0, rtol=0, atol=1e-10)
    assert np.allclose(branch.h0, u * (1 - u / branch.k), rtol=0, atol=1e-10)
    assert np.allclose(hopf.h0, u**2 * (a + 2 * u - hopf.k) / (a * hopf.k), rtol=0, atol=1e-10)
    # The trace also vanishes for k < 2.16, at a neutral saddle.
    assert (hopf.k.min(), hopf.k.max()) == approx((2.16, a + 2 * u), abs=1e-8)


def test_the_hopf_curve_is_subcritical_just_between_its_two_special_points(default):
    hopf = default("fear_r_h0").rows("hopf").dropna(subset="l1")
    assert (np.sign(hopf.l1) == np.sign((10.44091254 - hopf.r).round(6))).all()
    assert hopf.r.min() < 2.42


def test_the_published_unfolding_of_the_bogdanov_takens_point(default):
    point = default("fear_r_h0").point("bogdanov_takens")
    beta1 = point.bt_beta1_r * 0.079 + point.bt_beta1_h0 * 0.01
    assert point.bt_b**4 / point.bt_a**3 * beta1 == approx(-0.00088446, abs=2e-8)


def test_a_hopf_curve_within_one_cell_of_its_fold_is_found(study):
    # No cell lies between the two, which are 1e-4 of this window apart at most.
    found = study.of("fear_harvest", cells=2, r=(2.3, 2.42), h0=(0.1, 0.2))
    assert found.curve_kinds() == ["fold", "hopf"]
    assert found.point("bogdanov_takens").r == approx(2.414799684, abs=1e-8)


def crossing(m, side):
    """The frequency and first delay of migration_delay's faster (1) or slower (-1) crossings."""
    eta = (m + 0.5) / (4 * m + 0.5)
    t1, t2, t3 = m + 0.5 - eta, eta / 2, eta * (3 * m - 0.5)
    p, q = t1**2 - 2 * t3 - t2**2, t3**2 - t2**2
    omega = np.sqrt((-p + side * np.sqrt(np.maximum(p**2 - 4 * q, 0))) / 2)
    root = 1j * omega
    return omega, -np.angle(-(root**2 + t1 * root + t3) / (t2 * (1 - root))) % (2 * np.pi) / omega


def test_every_critical_delay_and_hopf_hopf_point_up_to_a_delay_of_40(study):
    found = study.of("migration_delay", m=(0.26, 0.45), tau=(0, 40))
    assert found.gaps() == []
    rows = found.rows("hopf").query("abs(crossing_tau) > 1e-4")
    omega, first = crossing(rows.m.to_numpy(), np.sign(rows.crossing_tau.to_numpy()))
    turns = (rows.tau - first) * omega / (2 * np.pi)
    assert np.allclose(rows.frequency, omega, rtol=0, atol=1e-8)
    assert np.allclose(turns, turns.round(), rtol=0, atol=1e-8)
    assert set(turns.round()) == {0, 1, 2, 3}

    def delay(m, side, turn):
        omega, first = crossing(m, side)
        return first + 2 * np.pi * turn / omega

    expected = []
    for fast, slow in product(range(4), repeat=2):
        if fast > slow:
            m = brentq(
                lambda m, j, k: delay(m, 1, j) - delay(m, -1, k), 0.334, 0.4014, (fast, slow)
            )
            expected.append((m, delay(m, 1, fast)))
    assert found.points[["m", "tau"]].to_numpy() == approx(np.array(sorted(expected)), abs=1e-8)
