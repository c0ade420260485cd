"""A build killed at each moment at which it changes what is on disk."""

import itertools
import os
import shutil
import signal
import sys

import pytest
import xarray as xr

from bifatlas.atlas import build_atlas
from bifatlas.cube import open_cube
from bifatlas.sweep.build import build_cube
from bifatlas.sweep.processes import CAN_FORK, fork

pytestmark = pytest.mark.skipif(not CAN_FORK, reason="kills forked builds")


def atlas_over(values):
    entry = {"model": "holling_harvest", "axes": {"k": values}, "layers": ["stability"]}
    return build_atlas("atlas", entry)


def killed_build(atlas, cube, step):
    """Build in a child that kills itself at its rename or removal of that number, if it has one."""

    def build():
        steps = itertools.count()

        def watch(event, arguments):
            if event in ("os.rename", "shutil.rmtree") and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(watch)
        build_cube(atlas, cube)

    code = os.waitstatus_to_exitcode(os.waitpid(fork(build), 0)[1])
    assert code in (0, -signal.SIGKILL)
    return bool(code)


def test_a_cube_is_old_absent_or_new_and_the_next_build_finishes_it(tmp_path):
    old, new = atlas_over([2, 3]), atlas_over([2, 3, 4])
    cubes = {}
    for name, atlas in {"old": old, "new": new}.items():
        build_cube(atlas, tmp_path / name / "cube.zarr")
        cubes[name] = open_cube(tmp_path / name).load()

    seen = set()
    for step in itertools.count():
        cube = shutil.copytree(tmp_path / "old", tmp_path / str(step)) / "cube.zarr"
        if not killed_build(new, cube, step):
            break
        if cube.exists():
            (found,) = (name for name in cubes if open_cube(cube).identical(cubes[name]))
            seen.add(found)
        else:
            seen.add("absent")
        build_cube(new, cube)
        xr.testing.assert_identical(open_cube(cube), cubes["new"])
        assert not (cube.parent / ".work").exists()
    assert seen == {"old", "absent", "new"}
