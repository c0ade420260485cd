"""The layer as its users meet it: tables and files."""

import logging

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bifatlas
from bifatlas.curves import write_curves
from bifatlas.curves.equilibria import cells

CUSP = {
    "variables": {"x": {"range": [-10, 10]}},
    "parameters": {"a": 0, "b": 1, "c": 1},
    "equations": {"x": "a + b*x - c*x^3"},
}
SPAN = {"start": -1, "stop": 1, "num": 9}


def cube_of(axes, model=CUSP, layers=("stability", "curves")):
    return bifatlas.compute_cube(bifatlas.build_model(model), axes, layers=list(layers))


@pytest.fixture
def write(tmp_path, monkeypatch):
    def files(cube):
        monkeypatch.setattr("bifatlas.cube.open_cube", lambda _: cube)
        write_curves("cube.zarr", tmp_path)
        return {path.name: pd.read_csv(path) for path in tmp_path.iterdir()}

    return files


def test_a_line_has_its_branches_in_order_with_their_stability():
    branches, points = bifatlas.compute_branches(cube_of({"a": SPAN}))
    assert list(points.kind) == ["fold", "fold"]
    assert list(points.a) == approx([-2 / 27**0.5, 2 / 27**0.5], abs=1e-12)
    assert set(branches.branch) == set(points.branch) == {0}
    assert len(set(np.sign(np.diff(branches.x)))) == 1
    assert np.allclose(branches.a, branches.x**3 - branches.x, rtol=0, atol=1e-12)
    assert (branches.stable == (3 * branches.x**2 > 1 - 1e-9)).all()


def test_files_keep_every_digit_and_leave_nothing_stale(write):
    assert set(write(cube_of({"a": SPAN}))) == {"curves.csv", "points.csv", "branches.csv"}
    cube = cube_of({"a": SPAN, "b": SPAN})
    files = write(cube)
    assert set(files) == {"curves.csv", "points.csv"}
    columns = ["a", "b", "x", "frequency"]
    for name, table in zip(
        ("curves.csv", "points.csv"), bifatlas.compute_curves(cube), strict=True
    ):
        assert files[name][columns].to_numpy() == approx(table[columns].to_numpy(), rel=1e-12)


@pytest.mark.parametrize(
    ("axes", "layers"),
    [
        ({"a": SPAN, "b": SPAN}, ["stability"]),
        ({"a": SPAN, "b": SPAN, "c": [1, 2]}, ["stability", "curves"]),
        ({"a": [0], "b": [1]}, ["stability", "curves"]),
        ({"a": [2000, 3000], "b": SPAN}, ["stability", "curves"]),
    ],
    ids=["not asked for", "three axes", "one cell", "no equilibria"],
)
def test_without_curves_the_files_have_their_headers(write, axes, layers):
    for table in write(cube_of(axes, layers=layers)).values():
        assert table.empty
        assert {"kind", *axes, "x", "frequency", "l1"} <= set(table)


def test_the_users_names_never_overwrite_ours():
    model = {
        "variables": {"kind": {"range": [-10, 10]}},
        "parameters": {"frequency": 0, "fold_coefficient": 1},
        "equations": {"kind": "frequency + fold_coefficient*kind - kind^3"},
    }
    theirs, _ = bifatlas.compute_curves(
        cube_of({"frequency": SPAN, "fold_coefficient": SPAN}, model)
    )
    plain, _ = bifatlas.compute_curves(cube_of({"a": SPAN, "b": SPAN}))
    assert theirs.columns.is_unique and set(theirs.kind) == {"fold"}
    assert theirs.iloc[:, 1:].to_numpy(float) == approx(
        plain.iloc[:, 1:].to_numpy(float), nan_ok=True
    )


def test_a_cube_read_in_pieces_gives_the_same_curves(monkeypatch):
    cube = cube_of({"a": SPAN | {"num": 21}, "b": SPAN | {"num": 17}})
    whole = bifatlas.compute_curves(cube)
    monkeypatch.setattr(cells, "PIECE_VALUES", 200)
    for table, expected in zip(bifatlas.compute_curves(cube), whole, strict=True):
        pd.testing.assert_frame_equal(table, expected)


def test_a_change_that_no_curve_explains_is_logged(caplog):
    cube = cube_of({"a": SPAN, "b": SPAN})
    cube["unstable_roots"][2, 1, 0] = 1
    with caplog.at_level(logging.WARNING):
        bifatlas.compute_curves(cube)
    assert "no bifurcation was found between two cells whose equilibria differ" in caplog.text
