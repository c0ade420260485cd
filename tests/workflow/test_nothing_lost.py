"""Finished results through failed edits, damage and upgrades. The tests build on each other."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import bifatlas
import bifatlas_kernels

ROOT = Path(__file__).parents[2]
ENTRY = {
    "model": "holling_harvest",
    "axes": {"k": {"start": 1, "stop": 6, "num": 9000}},
    "layers": ["stability"],
    "portraits": [{"k": 2}],
}
EDITED = ENTRY | {"axes": {"k": [2, 3]}, "portraits": [{"k": 3}]}


@pytest.fixture(scope="module")
def project(new_project):
    project = new_project()
    project.write("atlas.yaml", {"atlases": {"kept": ENTRY}})
    project.run("bifatlas")
    return project


@pytest.fixture(autouse=True)
def no_calls_yet(project):
    project.rig.forget("kept")


def results(project):
    """When each finished file was written."""
    stamps = project.stamps("kept").items()
    return {path: time for path, time in stamps if not {"logs", ".work"} & set(path.parts)}


def test_a_failed_edit_leaves_every_result_and_its_undoing_costs_nothing(project, monkeypatch):
    before, page = results(project), (project.results / "index.html").read_bytes()
    sbatch = project.folder / "sbatch"
    sbatch.write_text("#!/bin/sh\necho 'no such account' >&2; exit 1\n")
    sbatch.chmod(0o755)
    monkeypatch.setitem(project.rig.environment, "PATH", f"{project.folder}:/usr/bin:/bin")
    cluster = {"kind": "slurm", "host": "127.0.0.1"}
    project.write("atlas.yaml", {"atlases": {"kept": EDITED}, "cluster": cluster})
    assert "no such account" in project.run("bifatlas", status=1)
    assert results(project) == before

    project.write("atlas.yaml", {"atlases": {"kept": ENTRY}})
    assert "Nothing to be done" in project.run("snakemake")
    assert results(project) == before
    assert (project.results / "index.html").read_bytes() == page


def test_a_run_repairs_a_lost_chunk_and_what_follows_from_it(project):
    chunks, summary = project.chunks("kept"), project.results / "kept/summary.csv"
    written = summary.stat().st_mtime_ns
    (project.results / "kept/cube.zarr/growth_rate/c.1.0").unlink()
    assert "growth_rate/c.1.0 is missing; repairing" in project.run("bifatlas")
    assert [start for _, start in project.rig.calls("kept")] == [(4500,)]
    assert project.chunks("kept") == chunks
    assert summary.stat().st_mtime_ns > written


def test_an_upgrade_is_announced_and_the_cubes_can_be_kept(project, tmp_path, monkeypatch):
    for package in (bifatlas, bifatlas_kernels):
        shutil.copytree(Path(package.__file__).parent, tmp_path / package.__name__)
    for name in ("workflow", "config", "profiles"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "environment.yml", tmp_path)
    environment = project.rig.environment
    monkeypatch.setitem(environment, "PYTHONPATH", f"{tmp_path}:{environment['PYTHONPATH']}")
    spec = tmp_path / "bifatlas/model/spec.py"

    spec.write_text(spec.read_text().replace('"""', '"""Reworded. ', 1) + "# A comment.\n")
    assert "Nothing to be done" in project.run("bifatlas", "--dry-run")

    spec.write_text(spec.read_text() + "CHANGED = True\n")
    output = project.run("bifatlas", "--dry-run")
    assert output.index("only bifatlas has changed") < output.index("rule cube")
    assert "--keep-cubes" in output
    assert "rule cube" not in project.run("snakemake", "-n", "--config", "keep_cubes=true")
    output = project.run("bifatlas", "--keep-cubes")
    assert "maps done" in output
    assert "cube done" not in output
    assert not project.rig.calls("kept")


@pytest.mark.parametrize("how", [["--forcerun", "cube"], ["--force"]], ids=["rule", "file"])
def test_forcing_computes_every_tile_again(project, how):
    program = Path(sys.executable).with_name("snakemake")
    common = ("--snakefile", ROOT / "Snakefile", "--configfile", "atlas.yaml")
    command = (program, "results/kept/cube.zarr", *common, *how)
    project.rig.finish(project.rig.start(*command, cwd=project.folder))
    assert len(project.rig.calls("kept")) == 2
    # No table or figure of the old cube stands beside the new one.
    assert {path.name for path in project.results.glob("kept/[!.]*")} == {"cube.zarr", "logs"}


def test_as_a_module_beside_the_users_own_rules_and_handlers(project):
    shutil.rmtree(project.results / "kept/cube.zarr")
    project.write("atlas.yaml", {"atlases": {"kept": EDITED}})
    project.write("own.yaml", {"word": "mine"})
    (project.folder / "Snakefile").write_text(f"""
configfile: "own.yaml"
configfile: "atlas.yaml"

module atlases:
    snakefile: {json.dumps(str(ROOT / "workflow/Snakefile"))}
    config: config

use rule * from atlases as atlas_*

shell.prefix("")

onstart:
    print("the user's own handler")

rule own:
    default_target: True
    input: "results/kept/cube.zarr", rules.atlas_all.input
    output: "own.txt"
    params: word=config["word"]
    shell: "echo {{params.word}} > {{output}}"
""")
    program = Path(sys.executable).with_name("snakemake")
    output = project.rig.finish(project.rig.start(program, "--cores", 2, cwd=project.folder))
    assert "the user's own handler" in output
    assert (project.folder / "own.txt").read_text() == "mine\n"
    assert bifatlas.open_cube(project.results / "kept").k.values.tolist() == [2, 3]
    assert (project.results / "kept/maps/stability.png").is_file()
