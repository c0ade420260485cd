"""Whole grids, where cells take their starts from their neighbours."""

import numpy as np
import pytest
import xarray as xr

THOROUGH = {"thorough": True}


def test_every_cell_has_the_attractors_of_the_closed_form(grid):
    cube = grid("bautin", {"parameters": {"c": 1}}, a=(-0.301, 0.2, 256), b=(-0.5, 1, 256))
    with np.errstate(invalid="ignore"):
        radius = np.sqrt(0.5 * (np.sqrt(4 * cube.a + cube.b**2) + cube.b))
    expected = xr.where(radius > 0, xr.where(cube.a < 0, "multistable", "cycle"), "steady")
    np.testing.assert_array_equal(cube.regime, expected)
    np.testing.assert_allclose(cube.amplitude[..., 0], 2 * radius.fillna(0), rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "axes"),
    [
        ("migration_delay", {"m": (0.26, 0.45, 256), "tau": (0, 8, 24)}),
        ("leslie_gower_delays", {"tau1": (0, 8, 18), "tau2": (0, 3.2, 256)}),
        ("fear_harvest", {"r": (10, 16, 12), "h0": (1, 1.9, 1024)}),
        ("holling_harvest", {"k": (1, 6, 128), "h0": (0, 1, 256)}),
    ],
)
def test_the_shortcuts_change_no_answer(grid, name, axes):
    quick, thorough = grid(name, **axes), grid(name, THOROUGH, **axes)
    assert (quick.regime == "cycle").sum() > 100
    np.testing.assert_array_equal(quick.regime, thorough.regime)
    for fact in ("period", "amplitude", "maximum", "mean"):
        np.testing.assert_allclose(quick[fact], thorough[fact], rtol=1e-4)


def test_the_proved_facts_of_sparse_stocking(grid):
    cube = grid("sparse_stocking", a0=(0.1, 6, 128), a1=(0.1, 10, 128))
    x = np.sqrt((cube.a0 - cube.a1) ** 2 + 2 * cube.a0) + cube.a1 - cube.a0
    repels = (x * (cube.a1 - x) - (x - 1) > 0) & (cube.a1 > 0.5)
    cycles = (cube.attractor_kind == "cycle").any("attractor")
    assert cube.regime.isin(["steady", "cycle", "multistable", "partial_extinction"]).all()
    assert (cycles | ~repels).all()
    assert not (cycles & (cube.a0 < 1)).any()
    assert repels.sum() > 1000


def test_basin_shares_do_not_depend_on_the_tiles(grid):
    options, axes = {"basin_samples": 32}, {"y": (0.07, 0.09, 12), "z": (0.09, 0.11, 6)}
    whole, cut = (grid("morris_lecar", options, tile, **axes) for tile in ((12, 6), (5, 2)))
    assert whole.attractor_count.max() == 3
    np.testing.assert_array_equal(whole.basin_share, cut.basin_share)
