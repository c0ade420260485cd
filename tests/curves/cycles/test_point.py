"""Cycles and connections at one point, against values recomputed with scipy and JiTCDDE."""

import numpy as np
import pytest

from bifatlas.curves.cycles import find_connections, find_cycles

SUBCRITICAL = {"a": 1.9, "b": 2.3, "c": 0.5, "k": 1.5}

# Model and parameters; period and multiplier; the minimum and maximum of each variable.
# fmt: off
CYCLES = [
    ("fear_harvest", {"r": 12, "h0": 1.29}, 2.5622049, 0.987056,
     [0.543853, 1.414441, 0.701174, 0.999543]),
    ("fear_harvest", {"r": 3, "h0": 0.23}, 10.324581, 2.011878,
     [0.156026, 0.275214, 0.159465, 0.256446]),
    ("fear_harvest", {"r": 2.493799684, "h0": 0.1690754631}, 27.773031, 1.323964,
     [0.148113, 0.160979, 0.148195, 0.160698]),
    ("holling_harvest", {"k": 3.6, "h0": 0.066}, 9.0968593, 0.993708,
     [0.953568, 1.217141, 1.603408, 2.089398]),
    ("holling_harvest", SUBCRITICAL | {"h0": 0.14}, 17.598924, 1.074355,
     [0.316674, 0.817057, 0.470707, 1.319363]),
    ("rosenzweig_macarthur", {"K": 0.1, "mu": 0.0251562}, 70.1547327, 0.6117426,
     [0.00232293113, 0.0341162123, 0.0752663502, 0.133509231]),
    ("sparse_stocking", {"a0": 4, "a1": 5}, 3.0169656, None,
     [0.413443, 9.376593, 0.267067, 3.818350]),
    ("sparse_stocking", {"a0": 5, "a1": 2}, 7.6741956, None,
     [0.237181, 3.791785, 0.0154694, 0.666357]),
    ("sparse_stocking", {"a0": 5, "a1": 6}, 87.807792, None,
     [2.274043e-3, 12.000000, 4.5302e-35, 4.437916]),
    ("sparse_stocking", {"a0": 6, "a1": 7}, 947.46336, None, []),
    ("hutchinson", {"a": 1.8}, 4.183534, None, [0.197254, 2.298534]),
    ("migration_delay", {"m": 0.3, "tau": 0.6}, 10.794760, None,
     [0.694947, 3.157751, 0.479823, 1.493392]),
    ("migration_delay", {"m": 0.26, "tau": 5}, 31.897393, None,
     [7.9978e-7, 10.397466, 7.73795e-4, 3.437439]),
    ("leslie_gower_delays", {"tau1": 1.62, "tau2": 1.62}, 6.712930, None,
     [0.789267, 0.800038, 0.359015, 0.436992]),
    ("leslie_gower_delays", {"tau1": 1.2, "tau2": 2.8}, 17.710486, None,
     [0.568505, 0.886109, 3.72416e-5, 1.918553]),
]
# fmt: on


@pytest.mark.parametrize(("name", "values", "period", "multiplier", "extremes"), CYCLES)
def test_reference_cycles(model_at, name, values, period, multiplier, extremes):
    cycles = find_cycles(*model_at(name, **values), attractors=[])
    (cycle,) = (c for c in cycles if c.period == pytest.approx(period, rel=1e-6))
    found = np.column_stack([cycle.minimum, cycle.maximum]).ravel()
    assert found[: len(extremes)] == pytest.approx(extremes, rel=2e-5, abs=0)
    assert cycle.stable == (multiplier is None or multiplier < 1)
    if multiplier:
        assert cycle.multipliers == pytest.approx([multiplier], rel=2e-6)


def test_nested_cycles_are_both_found(model_at):
    inner, outer = find_cycles(*model_at("morris_lecar", y=0.08))
    assert (inner.stable, outer.stable) == (False, True)
    assert outer.period == pytest.approx(5.726155, rel=1e-6)
    assert [outer.minimum[0], outer.maximum[0]] == pytest.approx([-0.139264, 0.135603], abs=1e-6)


@pytest.mark.parametrize("r", [2.464799684, 2.492799684, 2.514799684])
def test_three_regions_round_the_bogdanov_takens_point_have_no_cycle(model_at, r):
    assert find_cycles(*model_at("fear_harvest", r=r, h0=0.1690754631)) == []


def test_a_cycle_whose_minimum_underflows_raises_no_warning(model_at, caplog):
    cycles = find_cycles(*model_at("hutchinson", a=8), attractors=[])
    assert cycles[-1].minimum == [0]
    # While the history is negligible, x grows by e^a in one delay.
    assert cycles[-1].maximum == pytest.approx([np.exp(7)], rel=1e-2)
    assert caplog.text == ""


def test_orbits_round_a_centre_are_no_cycles(model_at, caplog):
    orbit = (np.zeros(1), np.array([[0.5, 0.5]]))
    assert find_cycles(*model_at("lotka_volterra"), equilibria=[[1, 1]], attractors=[orbit]) == []
    assert "one of a continuum" in caplog.text


@pytest.mark.parametrize(
    ("name", "values", "kind", "ends"),
    [
        ("fear_harvest", {"r": 2.494334757, "h0": 0.1690754631}, "homoclinic", [0.14427275] * 2),
        # The roots of u² - k u + k h0.
        ("holling_harvest", {"k": 3.6, "h0": 0.1473857}, "heteroclinic", [3.446029, 0.153971]),
    ],
)
def test_a_connection_is_found_on_its_curve_alone(model_at, name, values, kind, ends):
    (found,) = find_connections(*model_at(name, **values))
    assert found.kind == kind
    assert found.states[[0, -1], 0] == pytest.approx(ends, rel=1e-4)
    assert find_connections(*model_at(name, **values | {"h0": values["h0"] + 2e-5})) == []
