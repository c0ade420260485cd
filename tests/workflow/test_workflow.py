"""One project from its first run through its edits. The tests build on each other, in order."""

import copy
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bifatlas import open_cube
from bifatlas.fields import Stability

#: Its interior equilibrium, x = k, is stable while r tau < pi / 2.
HUTCHINSON = {
    "variables": {"x": {"initial": 0.5}},
    "parameters": {"r": 1, "k": 1, "tau": 1},
    "equations": {"x": "r*x*(1 - x(t - tau)/k)"},
}
ATLASES = {
    "own model": {
        "model": "model.yaml",
        "axes": {"r": {"start": 0.5, "stop": 2, "num": 7}, "tau": [0.9, 1.2, 1.7]},
        "layers": ["stability", "curves"],
    },
    "bundled": {
        "model": "holling_harvest",
        "axes": {"k": {"start": 1, "stop": 6, "num": 5}},
        "layers": ["stability"],
    },
}


@pytest.fixture(scope="module")
def project(new_project):
    project = new_project()
    project.write("model.yaml", HUTCHINSON)
    project.write("atlas.yaml", {"atlases": ATLASES})
    project.run("snakemake", "--cores", 32)
    return project


def test_the_files_atlases_are_built_and_no_others(project):
    assert {path.name for path in project.results.glob("*/")} == set(ATLASES)
    assert (project.results / "index.html").is_file()
    folder = project.results / "own model"
    cube = xr.open_zarr(folder / "cube.zarr")
    np.testing.assert_array_equal(cube.stability == Stability.stable, cube.r * cube.tau < np.pi / 2)
    hopf = pd.read_csv(folder / "curves.csv").query("kind == 'hopf'")
    assert len(hopf) > 2
    np.testing.assert_allclose(hopf.r * hopf.tau, np.pi / 2, atol=1e-8)
    assert len(pd.read_parquet(folder / "cells.parquet")) == 21
    for name in ("points.csv", "summary.csv", "maps/stability.png", "maps/stability.pdf"):
        assert (folder / name).stat().st_size
    assert "0 of 21 cells (0.00%) are unresolved" in (folder / "logs/cube.log").read_text()
    timing = json.loads((folder / "logs/cube.json").read_text())
    assert (timing["cells"], timing["tiles"], timing["workers"]) == (21, 1, 1)
    assert not list(project.results.glob("**/.work"))


def test_a_second_run_does_nothing_even_with_the_keys_reordered(project):
    before = project.stamps("own model") | project.stamps("bundled")
    reordered = {name: dict(reversed(entry.items())) for name, entry in ATLASES.items()}
    project.write("atlas.yaml", {"atlases": reordered})
    project.write("model.yaml", dict(reversed(HUTCHINSON.items())))
    assert "Nothing to be done" in project.run("snakemake")
    assert project.stamps("own model") | project.stamps("bundled") == before


def test_the_report_has_each_map_with_its_caption(project):
    project.run("bifatlas", "--cores", 1, "--", "--report", "report.html")
    report = (project.folder / "report.html").read_text()
    assert "Stability of the equilibria at which every population is positive" in report
    assert "Real part of the rightmost characteristic root" in report


def test_an_edited_model_reruns_only_its_atlas(project):
    before = project.stamps("bundled")
    model = copy.deepcopy(HUTCHINSON)
    model["parameters"]["k"] = 3
    project.write("model.yaml", model)
    output = project.run("bifatlas")
    assert "own model: 100%" in output
    assert "results/own model: maps done" in output
    assert "bundled" not in output
    assert project.stamps("bundled") == before
    state = open_cube(project.results / "own model").equilibrium_state
    np.testing.assert_allclose(state.max("equilibrium"), 3)


def test_edits_are_noticed_without_snakemakes_notes_and_words_cost_no_cells(project):
    shutil.rmtree(project.folder / ".snakemake")
    model = json.loads((project.folder / "model.yaml").read_text()) | {"title": "Blowflies"}
    project.write("model.yaml", model)
    atlases = copy.deepcopy(ATLASES)
    atlases["bundled"]["axes"]["k"]["num"] = 6
    project.write("atlas.yaml", {"atlases": atlases})
    for name in ATLASES:
        project.rig.forget(name)
    project.run("snakemake", "--until", "cube")
    assert open_cube(project.results / "bundled").sizes["k"] == 6
    assert open_cube(project.results / "own model").title == "Blowflies"
    assert not project.rig.calls("own model")


@pytest.mark.parametrize("command", ["snakemake", "bifatlas"])
def test_a_typo_stops_the_run_before_it_starts(new_project, command):
    project = new_project()
    project.write("model.yaml", HUTCHINSON | {"equations": {"x": "r*x*(1 - x(t - tua)/k)"}})
    project.write("atlas.yaml", {"atlases": ATLASES})
    output = project.run(command, status=2)
    assert all(words in output for words in ("model.yaml", "equations.x", "'tua'", "'tau'"))
    assert "Traceback" not in output
    assert not project.results.exists()
