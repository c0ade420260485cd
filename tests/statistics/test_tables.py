"""The three tables, against plain loops and pandas on the cube as xarray reads it."""

import errno
import math
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import xarray as xr

from bifatlas.cli import main
from bifatlas.cube import open_cube
from bifatlas.cube.tiling import Tiling
from bifatlas.errors import InputError
from bifatlas.fields import EquilibriumType, Regime, Stability
from bifatlas.statistics import write_tables
from bifatlas.statistics.quantiles import Sample

GRIDS = {
    "line": {"a": np.geomspace(1, 9, 70)},
    "plane": {"a": np.linspace(1, 0, 11), "b": np.geomspace(1, 5, 16)},
    "solid": {"a": [0, 1, 3, 4, 9], "period": [2], "b": [4, 3, 2, 1], "τ": np.arange(7)},
}


def tables(cube):
    write_tables(cube, cube.parent)
    return (
        pd.read_parquet(cube.parent / "cells.parquet"),
        pd.read_csv(cube.parent / "summary.csv", index_col=0),
        pd.read_csv(cube.parent / "sensitivity.csv", index_col=[0, 1]),
    )


def rows_by_cell(cells, cube):
    dims = cube["status"].dims
    rows = cells.set_index(list(dims), drop=False)
    assert len(rows) == cube["status"].size and rows.index.is_unique
    rows = {tuple(row[d] for d in dims): row for row in rows.to_dict("records")}
    lines = [cube[d].values for d in dims]
    return {
        index: rows[tuple(line[k] for line, k in zip(lines, index, strict=True))]
        for index in np.ndindex(cube["status"].shape)
    }


def same(found, expected):
    return pd.isna(found) if pd.isna(expected) else found == expected


def test_each_cell_has_a_row_with_its_values(make_cube):
    path = make_cube(GRIDS["plane"], basin_samples=4)
    cube = open_cube(path).load()
    at = {name: array.values for name, array in cube.items()}
    for index, row in rows_by_cell(tables(path)[0], cube).items():
        assert row["regime"] == Regime(at["regime"][index]).name
        assert row["status"] == "ok"
        assert same(row["amplitude_v"], at["amplitude"][index][1])
        assert same(row["peaks_v"], 2 if row["regime"] == "cycle" else None)
        assert row["basin_share"] == at["basin_share"][index][0]
        # v is signed, so only u decides what is interior.
        interior = np.flatnonzero(at["equilibrium_state"][index][:, 0] > 0)
        if not interior.size:
            assert pd.isna([row["growth_rate"], row["equilibrium_type"]]).all()
            continue
        best = (*index, min(interior, key=at["growth_rate"][index].__getitem__))
        assert row["equilibrium_type"] == EquilibriumType(at["equilibrium_type"][best]).name
        assert row["equilibrium_state_v"] == at["equilibrium_state"][best][1]
        for name in ("growth_rate", "frequency", "unstable_roots"):
            assert row[name] == at[name][best]
    stored = pyarrow.parquet.read_table(path.parent / "cells.parquet")
    assert stored["period"].null_count == np.isnan(at["period"]).sum()
    assert stored.schema.metadata[b"atlas_name"] == b"made_up"


@pytest.mark.parametrize(
    ("grid", "layer"), [*((grid, "attractors") for grid in GRIDS), ("plane", "stability")]
)
def test_distances_to_another_regime(make_cube, grid, layer):
    path = make_cube(GRIDS[grid], layers=[layer])
    cube = open_cube(path)
    name, steady = (
        ("stability", Stability.stable) if layer == "stability" else ("regime", Regime(0))
    )
    codes, rows = cube[name].values, rows_by_cell(tables(path)[0], cube)
    for k, axis in enumerate(GRIDS[grid]):
        values = cube[cube[name].dims[k]].values
        for index, row in rows.items():
            line = codes[(*index[:k], slice(None), *index[k + 1 :])]
            others = (line != steady) & (codes[index] == steady)
            steps = values[others] - values[index[k]]
            assert same(row[f"rise_{axis}"], min(steps[steps > 0], default=None))
            assert same(row[f"fall_{axis}"], min(-steps[steps < 0], default=None))
            assert same(row[f"margin_{axis}"], min(abs(steps), default=None))
            nearest = min(zip(abs(steps), -steps, line[others], strict=True), default=None)
            assert same(row[f"beyond_{axis}"], nearest and type(steady)(nearest[2]).name)


def test_summary(make_cube):
    cells, summary, _ = tables(make_cube(GRIDS["plane"]))
    assert list(summary.index) == [regime.name for regime in Regime]
    shares = cells["regime"].value_counts(normalize=True)
    assert summary["share"].to_dict() == pytest.approx(shares.to_dict())
    for name in ("amplitude_u", "amplitude_v", "period"):
        for word, level in {"min": 0, "q05": 0.05, "q50": 0.5, "q75": 0.75, "max": 1}.items():
            expected = cells.groupby("regime", observed=False)[name].quantile(level)
            np.testing.assert_allclose(summary[f"{name}_{word}"], expected, rtol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_quantiles_are_exact_however_little_is_held(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr("bifatlas.statistics.quantiles.HELD_VALUES", 4**seed)
    parts = [rng.lognormal(0, 100, 300), 1 + 2**-52 * rng.integers(0, 3, 300), np.zeros(seed * 50)]
    levels = [0, *rng.random(5), 1]
    with (tmp_path / "scratch").open("w+b") as file:
        sample = Sample(file)
        for part in parts:
            sample.add(part)
        expected = np.quantile(np.concatenate(parts), levels)
        np.testing.assert_allclose(sample.quantiles(levels), expected, rtol=1e-12)


def test_sobol_indices_of_the_ishigami_function(make_cube, monkeypatch):
    """On a periodic grid the sines' moments are exact, and the third axis's are plain sums."""
    monkeypatch.setattr(Tiling, "of", lambda shape: Tiling(shape, (5, 5, 5)))

    def ishigami(arrays, a, b, c):
        arrays["amplitude"][..., 0] = 1e6 + np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2
        arrays["amplitude"][..., 1] = 0.1

    angles = np.linspace(-math.pi, math.pi, 8, endpoint=False)
    sensitivity = tables(make_cube(dict.fromkeys("abc", angles), ishigami))[2]
    factor = 1 + 0.1 * angles**4
    first, second, joint = factor.mean() ** 2 / 2, 49 / 8, factor.var() / 2
    expected = np.array([[first, first + joint], [second, second], [0, joint]])
    np.testing.assert_allclose(
        sensitivity.loc["amplitude_u", ["first_order", "total"]],
        expected / (first + second + joint),
        atol=1e-9,
    )
    assert sensitivity.loc["amplitude_v", ["first_order", "total"]].isna().all(axis=None)


@pytest.mark.parametrize("grid", GRIDS)
def test_sobol_indices_leave_out_undefined_cells(make_cube, grid):
    cells, _, sensitivity = tables(make_cube(GRIDS[grid]))
    axes = list(cells.columns[: len(GRIDS[grid])])
    for (name, axis), row in sensitivity.iterrows():
        defined = cells.dropna(subset=name).assign(all=0)
        y = defined[name]
        alone = defined.groupby(axis)[name].transform("mean")
        without = defined.groupby(["all", *set(axes) - {axis}])[name].transform("mean")
        assert row.to_dict() == pytest.approx(
            {
                "first_order": alone.var(ddof=0) / y.var(ddof=0),
                "total": ((y - without) ** 2).mean() / y.var(ddof=0),
                "mean": y.mean(),
                "variance": y.var(ddof=0),
                "defined_share": len(y) / len(cells),
            },
            rel=1e-10,
        )


def test_a_single_cell_where_nothing_is_defined(make_cube):
    def unresolved(arrays, a):
        for array in arrays.values():
            array[...] = np.nan if array.dtype.kind == "f" else -1
        arrays["regime"][...] = Regime.unresolved

    cells, summary, sensitivity = tables(make_cube({"a": [0]}, unresolved))
    assert cells.dropna(axis=1).to_dict("records") == [{"a": 0, "regime": "unresolved"}]
    assert summary.loc["unresolved", "share"] == 1
    assert (sensitivity["defined_share"] == 0).all() and sensitivity["total"].isna().all()


def test_memory_does_not_grow_with_the_grid(make_cube, monkeypatch):
    monkeypatch.setattr(Tiling, "of", lambda shape: Tiling(shape, (64, 64)))
    monkeypatch.setattr("bifatlas.statistics.quantiles.HELD_VALUES", 2**13)
    peaks = []
    for side in (64, 128, 320):
        path = make_cube(dict.fromkeys("ab", range(side)))
        tracemalloc.start()
        write_tables(path, path.parent)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_a_cube_saved_again_by_xarray_gives_the_same_tables(make_cube, tmp_path):
    path = make_cube({"a": np.arange(4), "b": np.arange(5)})
    with warnings.catch_warnings(action="ignore"):
        open_cube(path).drop_encoding().to_zarr(tmp_path / "copy" / "cube.zarr")
    (ours, *_), (theirs, *_) = tables(path), tables(tmp_path / "copy" / "cube.zarr")
    pd.testing.assert_frame_equal(
        *(t.sort_values(["a", "b"], ignore_index=True) for t in (ours, theirs))
    )


def test_a_damaged_chunk_leaves_no_table(make_cube):
    path = make_cube(GRIDS["plane"])
    chunk = path / "amplitude" / "c.3.3.0"
    chunk.write_bytes(chunk.read_bytes()[:-1])
    with pytest.raises(InputError, match=r"c\.3\.3\.0: this file is damaged"):
        write_tables(path, path.parent)
    assert [entry.name for entry in path.parent.iterdir()] == ["cube.zarr"]


def test_export_to_netcdf(make_cube, tmp_path):
    path = make_cube({"τ": range(4), "period": range(7)})
    assert main(["export", str(path), str(tmp_path / "out é.nc")]) == 0
    with xr.open_dataset(tmp_path / "out é.nc", engine="h5netcdf") as exported:
        cube = open_cube(path)
        xr.testing.assert_identical(exported, cube)
        assert exported.dtypes == cube.dtypes
        assert exported["regime"].attrs["flag_values"].dtype == np.int8


def test_export_to_csv(make_cube, tmp_path):
    path = make_cube(GRIDS["solid"])
    assert main(["export", str(path.parent), str(tmp_path / "out.csv")]) == 0
    exported = pd.read_csv(tmp_path / "out.csv")
    cells = tables(path)[0]
    assert list(exported) == list(cells)
    for name in cells:
        if cells[name].dtype == "category":
            assert all(map(same, exported[name], cells[name])), name
        else:
            np.testing.assert_allclose(exported[name], cells[name], rtol=1e-12)


def test_export_refuses_before_writing(make_cube, tmp_path, capsys):
    path = make_cube({"a": [1, 2]})
    (tmp_path / "mine.csv").write_text("mine")
    for name, cause in {"mine.csv": "--force", "a.xlsx": ".nc", "no/a.nc": "not exist"}.items():
        assert main(["export", str(path), str(tmp_path / name)]) == 2
        assert cause in capsys.readouterr().err
    assert (tmp_path / "mine.csv").read_text() == "mine"


def test_a_full_disk_keeps_the_earlier_export(make_cube, tmp_path, capsys, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = make_cube({"a": [1, 2]})
    (tmp_path / "out.csv").write_text("earlier")
    monkeypatch.setattr("pyarrow.csv.write_csv", full)
    assert main(["export", str(path), str(tmp_path / "out.csv"), "--force"]) == 1
    assert "out.csv: the disk is full" in capsys.readouterr().err
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["cube.zarr", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "earlier"
