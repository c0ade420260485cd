"""The cache of machine code when it is damaged or read-only, and the check of each type of CPU."""

import os
import shutil
import subprocess
import sys

import numpy as np
import psutil
import pytest

from bifatlas import BifatlasError, analysis, known_case, load_model, usercache
from bifatlas.compile import cache, processor

SCRIPT = """
import bifatlas
cube = bifatlas.compute_cube("holling_harvest", {"k": [2, 5]}, layers=["stability"])
print("rates", cube.growth_rate.values.tolist())
"""
READ_ONLY = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && exec "$@"'


def run(folder, *before, script=SCRIPT):
    """The last line that a new process prints, and the number of functions that it compiles."""
    environment = os.environ | {"BIFATLAS_CACHE": str(folder), "NUMBA_DEBUG_CACHE": "1"}
    output = subprocess.check_output([*before, sys.executable, "-c", script], env=environment)
    return output.splitlines()[-1], output.count(b"data saved")


@pytest.fixture
def warm(tmp_path):
    analysis.prepare(load_model("holling_harvest"), attractors=False)
    shutil.copytree(cache._folder(), tmp_path / cache._folder().name)
    shutil.copy(processor._record(), tmp_path)
    return tmp_path


def test_a_truncated_file_is_compiled_again(warm):
    rates, _ = run(warm)
    kernel = next(warm.glob("*/classify-*.bin"))
    for file in (kernel, *warm.glob("*/bifatlas_model_*.bin"), *warm.glob("sources-*")):
        file.write_bytes(file.read_bytes()[:100])
    assert run(warm) == (rates, 3)
    assert run(warm) == (rates, 0)


def test_a_warm_read_only_cache_is_used_and_new_models_still_compile(warm):
    confined = ("unshare", "--map-root-user", "--mount", "sh", "-c", READ_ONLY, warm)
    if not shutil.which("unshare") or subprocess.call([*confined, "true"]):
        pytest.skip("needs a mount namespace for its read-only folder")
    rates, _ = run(warm)
    assert run(warm, *confined) == (rates, 0)
    for file in warm.glob("*/bifatlas_model_*"):
        file.unlink()
    assert run(warm, *confined) == (rates, 2)


@pytest.mark.parametrize("name", ["period", "maximum", "growth_rate", "regime"])
def test_the_known_case_notices_a_wrong_lane(monkeypatch, name):
    def one_lane_off(*arguments):
        arrays = analysis.analyse_points(*arguments)
        arrays[name][17] += 1 if name == "regime" else 1e-3
        return arrays

    assert known_case.is_right()
    monkeypatch.setattr(known_case, "analyse_points", one_lane_off)
    assert not known_case.is_right()


FALLBACK = """
import logging, sys
from bifatlas.compile import processor
logging.basicConfig(stream=sys.stdout)
processor._FEATURES = "+avx2,+avx512f,+avx512dq"
tried = []
processor._passes = lambda name, features: tried.append(name) or "+avx512" not in features
processor.choose()
from bifatlas.compile.cache import FEATURES, cpu_target
print(len(tried), FEATURES, cpu_target.target_context.codegen().magic_tuple()[2])
"""


def test_wrong_wide_vectors_give_way_to_narrower_ones_for_good(tmp_path):
    narrow = b" +avx2,-avx512f,-avx512dq" * 2
    assert run(tmp_path, script=FALLBACK)[0] == b"2" + narrow
    assert run(tmp_path, script=FALLBACK)[0] == b"0" + narrow
    said = subprocess.check_output(
        [sys.executable, "-c", FALLBACK], env=os.environ | {"BIFATLAS_CACHE": str(tmp_path)}
    )
    assert b"they use 256-bit vectors" in said


def test_a_crash_counts_as_wrong_and_no_cube_is_computed_if_all_fail(tmp_path, monkeypatch):
    monkeypatch.setenv("BIFATLAS_CACHE", str(tmp_path))
    crash = "import os, resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); os.abort()"
    monkeypatch.setattr(processor, "_CHECK", crash)
    with pytest.raises(BifatlasError, match="whatever their vectors"):
        processor.choose.__wrapped__()
    monkeypatch.setattr(processor, "_CHECK", "raise MemoryError")
    with pytest.raises(BifatlasError, match=r"could not be compiled.*MemoryError"):
        processor.choose.__wrapped__()
    assert not processor.is_checked()


def test_the_check_does_not_outlive_its_parent(tmp_path, rig):
    command = (sys.executable, "-c", "import bifatlas.analysis")
    parent = rig.start(*command, cwd=tmp_path, environment={"BIFATLAS_CACHE": str(tmp_path)})
    children = rig.wait_for(psutil.Process(parent.pid).children, parent)
    parent.kill()
    assert not rig.survivors(children)


def test_any_altered_byte_is_a_miss(tmp_path):
    usercache.save(tmp_path / "file", b"machine code")
    stored = np.fromfile(tmp_path / "file", np.uint8)
    for k in range(stored.size):
        (stored ^ (np.arange(stored.size) == k)).tofile(tmp_path / "file")
        assert usercache.load(tmp_path / "file") is None
