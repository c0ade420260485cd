"""Whole runs, stopped or doubled while their workers are busy."""

import os
import signal
import sys
import time

import psutil
import pytest
import xarray as xr

import bifatlas
from bifatlas.sweep.processes import available_cpus

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="counts forked workers")

ENTRY = {
    "model": "holling_harvest",
    "axes": {"k": {"start": 1, "stop": 6, "num": 126}, "h0": {"start": 0, "stop": 1, "num": 126}},
    "layers": ["stability"],
}
TILES = [(0, 0), (0, 63), (63, 0), (63, 63)]


@pytest.fixture(scope="module")
def expected():
    return bifatlas.compute_cube(ENTRY["model"], ENTRY["axes"], layers=ENTRY["layers"])


def start_and_hold(project, name, *command):
    """A run that has finished two of its four tiles, and whose workers wait in the others."""
    project.write("atlas.yaml", {"atlases": {name: ENTRY}})
    project.rig.plant(name, hold_from=1)
    run = project.start(*command)
    project.rig.wait_for(lambda: len(project.rig.calls(name)) == 2 + min(2, available_cpus()), run)
    return run


@pytest.mark.parametrize(
    ("command", "send", "number"),
    [
        (("snakemake", "--until", "cube"), os.killpg, signal.SIGKILL),
        (("snakemake", "--until", "cube"), os.killpg, signal.SIGINT),
        (("snakemake", "--until", "cube"), os.kill, signal.SIGTERM),
        (("bifatlas",), os.killpg, signal.SIGINT),
    ],
    ids=["kill", "ctrl-c", "terminate", "ctrl-c-run"],
)
def test_the_same_command_finishes_an_interrupted_atlas(
    new_project, expected, command, send, number
):
    project, name = new_project(), f"{command[0]}_{number.name}"
    run = start_and_hold(project, name, *command)
    processes = psutil.Process(run.pid).children(recursive=True)
    send(run.pid, number)
    output = project.rig.finish(run, status=130 if number == signal.SIGINT else None)
    assert "Traceback" not in output
    assert ("interrupted. Run the same command again" in output) == (number == signal.SIGINT)
    assert not project.rig.survivors(processes)
    assert not (project.results / name / "cube.zarr").exists()

    project.rig.plant(name)
    project.rig.forget(name)
    assert "2 of 4 tiles already done" in project.run(*command)
    assert sorted(start for _, start in project.rig.calls(name)) == TILES[2:]
    xr.testing.assert_equal(bifatlas.open_cube(project.results / name), expected)
    assert not (project.results / name / ".work").exists()


def test_a_second_run_in_the_folder_is_refused(new_project, expected):
    project = new_project()
    first = start_and_hold(project, "shared", "snakemake", "--until", "cube")
    assert "another run is writing" in project.run("snakemake", status=1)
    project.rig.plant("shared")
    project.rig.finish(first)
    assert sorted(start for _, start in project.rig.calls("shared")) == TILES
    xr.testing.assert_equal(bifatlas.open_cube(project.results / "shared"), expected)


def test_abandoned_work_is_removed_and_recent_work_of_another_file_is_kept(new_project):
    project = new_project()
    project.write("atlas.yaml", {"atlases": {"new": ENTRY | {"axes": {"k": [3]}}}})
    origins = {"renamed": "atlas.yaml", "paused": "other.yaml", "forgotten": "other.yaml"}
    for name, origin in origins.items():
        work = project.results / name / ".work"
        work.mkdir(parents=True)
        (work / "origin").write_text(str((project.folder / origin).resolve()))
    long_ago = time.time() - 40 * 86400
    os.utime(project.results / "forgotten/.work", (long_ago, long_ago))
    project.run("snakemake", "--until", "cube")
    assert [path.parent.name for path in project.results.glob("*/.work")] == ["paused"]
