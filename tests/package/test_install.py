"""bifatlas installed afresh, away from the checkout. Slow, so only `make test-package` runs it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bifatlas import open_cube
from bifatlas.fields import Regime

pytestmark = pytest.mark.package

ROOT = Path(__file__).parents[2]
UV = Path(sys.executable).with_name("uv")


def run(*command, **options):
    ended = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout + ended.stderr


@pytest.fixture(scope="module", params=["3.11", "3.13"])
def python(request):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = [*pyenv.glob(f"versions/{request.param}.*/bin/python")]
    found += filter(None, [shutil.which(f"python{request.param}")])
    assert found, f"Python {request.param} is neither on PATH nor in pyenv"
    return found[0]


@pytest.fixture(scope="module")
def cache(python, tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A wheel, built by way of the source archive, and the URL of the last commit."""
    folder = tmp_path_factory.mktemp("dist")
    run(UV, "build", "--python", sys.executable, "--out-dir", folder, ROOT)
    return {"wheel": next(folder.glob("*.whl")), "git": f"git+{ROOT.as_uri()}"}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_then_run_builds_an_atlas(python, cache, sources, source, tmp_path):
    venv, project = tmp_path / "virtual environment", tmp_path / "project"
    run(UV, "venv", "--python", python, venv)
    run(UV, "pip", "install", "--python", venv, sources[source], cwd=tmp_path)
    # The environment is not activated, and nothing leads back to the checkout.
    build_the_starter(venv, project, cache)


@pytest.mark.skipif(not shutil.which("micromamba"), reason="needs micromamba")
def test_the_conda_environment_builds_an_atlas(tmp_path):
    clone, prefix = tmp_path / "clone", tmp_path / "environment"
    run("git", "clone", ROOT, clone)
    run("micromamba", "create", "--yes", "--prefix", prefix, "-f", "environment.yml", cwd=clone)
    build_the_starter(prefix, tmp_path / "project", tmp_path / "cache")


def build_the_starter(prefix, project, cache):
    environment = {"PATH": os.defpath, "HOME": str(project.parent), "BIFATLAS_CACHE": str(cache)}
    bifatlas, tmp_path = prefix / "bin" / "bifatlas", project.parent
    assert "migration_delay" in run(bifatlas, "models", cwd=tmp_path, env=environment)
    run(bifatlas, "init", project, cwd=tmp_path, env=environment)
    output = run(bifatlas, "run", "atlas.yaml", cwd=project, env=environment)
    assert "semaphore" not in output
    assert "Warning" not in output

    cube = open_cube(project / "results" / "example")
    # The starter's prey settles at x = d/(0.6 - d), and cycles once K exceeds 1 + 2x.
    past_hopf = cube.K - (1 + 2 * cube.d / (0.6 - cube.d))
    assert ((cube.regime == Regime.cycle) == (past_hopf > 0)).where(abs(past_hopf) > 0.01).all()
    for name in ("curves.csv", "cells.parquet", "maps/regime.pdf", "portraits/portrait_a.png"):
        assert (project / "results" / "example" / name).stat().st_size
    assert (project / "results" / "index.html").stat().st_size
