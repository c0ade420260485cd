"""The cube's job through kills, crashes and bad disks, with real processes and real kernels."""

import dataclasses
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Security

from bifatlas.atlas import build_atlas
from bifatlas.cube import layout, open_cube
from bifatlas.errors import InputError
from bifatlas.fields import ADVICE, Stability, Status
from bifatlas.sweep import sweep
from bifatlas.sweep.processes import available_cpus
from bifatlas.sweep.settings import ClusterSettings
from bifatlas.workflow import server
from bifatlas.workflow.folders import RUN

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="looks into /proc")

#: Four tiles, which start at these cells. Those on the far edges are not full.
TILES = [(0, 0), (0, 62), (63, 0), (63, 62)]
WORKERS = min(2, available_cpus())


def atlas_called(name, stop=6):
    axes = {"k": {"start": 1, "stop": stop, "num": 125}, "h0": {"start": 0, "stop": 1, "num": 123}}
    return build_atlas(name, {"model": "holling_harvest", "axes": axes, "layers": ["stability"]})


@pytest.fixture(scope="module")
def expected():
    return sweep(atlas_called("expected"))


class Jobs:
    """A run's job server, without the Snakemake around it. `small/` is a disk of 16 MB."""

    def __init__(self, rig, folder):
        self.rig, self.folder = rig, folder
        (folder / RUN).mkdir(parents=True)
        (folder / "small").mkdir()
        mount = 'mount -t tmpfs -o size=16m none small && exec "$@"'
        confine = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
        self.can_mount = bool(shutil.which("unshare")) and not subprocess.call(
            [*confine, "true"], cwd=folder, stderr=subprocess.DEVNULL
        )
        with socket.socket(socket.AF_UNIX) as listener, pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            listener.bind("socket")
            listener.listen()
            self.server = rig.start(
                *confine * self.can_mount,
                *(sys.executable, "-m", server.__name__, listener.fileno()),
                cwd=folder,
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
            )

    def start(self, atlas, cores=2, cluster=None, under="."):
        cluster = dataclasses.asdict(cluster or ClusterSettings())
        snapshot = {"atlas": layout.describe(atlas), "cluster": cluster}
        (self.folder / RUN / f"{atlas.name}.json").write_text(json.dumps(snapshot))
        return self.rig.start(
            *(sys.executable, "-m", "bifatlas.workflow", "cube", f"{atlas.name}.log"),
            *(f"{under}/{atlas.name}", cores),
            cwd=self.folder,
            environment={server.VARIABLE: "socket"},
        )

    def run(self, atlas, status=0, **options):
        self.rig.forget(atlas.name)
        return self.rig.finish(self.start(atlas, **options), status)

    def start_and_hold(self, atlas, **options):
        """A job that has finished its first two tiles, and whose workers all wait in others."""
        self.rig.plant(atlas.name, hold_from=1)
        job = self.start(atlas, **options)
        self.rig.wait_for(lambda: len(self.rig.calls(atlas.name)) == 2 + WORKERS, job)
        return job

    def interrupt(self, atlas, **options):
        """Leave an atlas half done, by kill -9 of the job and its workers."""
        job = self.start_and_hold(atlas, **options)
        processes = self.processes()
        os.kill(psutil.Process(self.server.pid).children()[0].pid, signal.SIGKILL)
        self.rig.finish(job, 128 + signal.SIGKILL)
        assert not self.rig.survivors(processes)
        self.rig.plant(atlas.name)

    def processes(self):
        return psutil.Process(self.server.pid).children(recursive=True)

    def computed(self, name):
        return sorted(start for _, start in self.rig.calls(name))

    def cube(self, name):
        return open_cube(self.folder / name).load()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()


@pytest.fixture(scope="module")
def jobs(rig, tmp_path_factory, expected):
    jobs = Jobs(rig, tmp_path_factory.mktemp("jobs"))
    yield jobs
    rig.finish(jobs.server)


def files_of(cube):
    files = filter(Path.is_file, cube.glob("*/**/*"))
    return {path.relative_to(cube): path.read_bytes() for path in files}


def test_one_worker_and_two_write_the_same_bytes(jobs, expected):
    jobs.run(atlas_called("one"), cores=1)
    jobs.run(atlas_called("many"), cores=32)
    assert files_of(jobs.folder / "one/cube.zarr") == files_of(jobs.folder / "many/cube.zarr")
    xr.testing.assert_equal(jobs.cube("many"), expected)
    assert jobs.computed("many") == TILES
    assert len({pid for pid, _ in jobs.rig.calls("many")}) <= available_cpus()
    assert not (jobs.folder / "many/.work").exists()


def test_a_killed_job_resumes_and_recomputes_what_is_damaged(jobs, expected):
    atlas = atlas_called("damaged")
    jobs.interrupt(atlas)
    assert not (jobs.folder / "damaged/cube.zarr").exists()
    (half_written,) = jobs.folder.glob("damaged/.work/*/chunks")
    with pytest.raises(InputError, match="not a finished"):
        open_cube(half_written)

    chunk = half_written / "growth_rate/c.0.1.0"
    chunk.write_bytes(chunk.read_bytes()[:-9])
    output = jobs.run(atlas)
    assert "1 of 4 tiles already done" in output
    assert jobs.computed("damaged") == TILES[1:]
    xr.testing.assert_equal(jobs.cube("damaged"), expected)


def test_a_chunk_cut_short_during_the_run_is_recomputed(jobs, expected):
    job = jobs.start_and_hold(atlas_called("cut"))
    (chunk,) = jobs.folder.glob("cut/.work/*/chunks/stability/c.0.0")
    chunk.write_bytes(b"")
    jobs.rig.plant("cut")
    jobs.rig.finish(job)
    assert jobs.computed("cut") == [TILES[0], *TILES]
    xr.testing.assert_equal(jobs.cube("cut"), expected)


def test_tiles_of_another_grid_are_dropped(jobs, expected):
    jobs.interrupt(atlas_called("regridded", stop=5))
    jobs.run(atlas_called("regridded"))
    assert jobs.computed("regridded") == TILES
    xr.testing.assert_equal(jobs.cube("regridded"), expected)
    assert not (jobs.folder / "regridded/.work").exists()


def test_a_killed_worker_costs_only_its_tile(jobs, expected):
    job = jobs.start_and_hold(atlas_called("bereaved"))
    listeners = jobs.rig.listeners(jobs.processes())
    assert listeners
    assert all(address.is_loopback for address, _ in listeners)

    victim, its_tile = next(call for call in jobs.rig.calls("bereaved") if call[1][0])
    os.kill(victim, signal.SIGKILL)
    jobs.rig.plant("bereaved")
    assert "a worker was killed by SIGKILL" in jobs.rig.finish(job)
    assert jobs.computed("bereaved") == sorted([*TILES, its_tile])
    xr.testing.assert_equal(jobs.cube("bereaved"), expected)


@pytest.mark.parametrize(
    ("fault", "cause"), [("raise_", "ZeroDivisionError: a planted fault"), ("crash", "SIGSEGV")]
)
def test_a_misbehaving_cell_gets_a_status(jobs, expected, fault, cause):
    jobs.rig.plant(fault, **{fault: [70, 20]})
    output = jobs.run(atlas_called(fault))
    cube = jobs.cube(fault)
    assert np.argwhere(cube.status.values == Status.internal_error).tolist() == [[70, 20]]
    assert cube.stability[70, 20] == Stability.unresolved
    assert cube.growth_rate[70, 20].isnull().all()
    sound = cube.status != Status.internal_error
    xr.testing.assert_allclose(cube.where(sound), expected.where(sound), atol=1e-8)
    assert f"1 internal_error: {ADVICE[Status.internal_error]}" in output
    assert f"k={float(cube.k[70])!r} h0={float(cube.h0[20])!r}" in jobs.log(fault)
    assert cause in jobs.log(fault)


def test_a_second_job_waits_and_computes_nothing(jobs, expected):
    atlas = atlas_called("twice")
    first = jobs.start_and_hold(atlas)
    second = jobs.start(atlas)
    jobs.rig.wait_for(lambda: "waiting for another run" in jobs.log("twice"), second)
    jobs.rig.plant("twice")
    jobs.rig.finish(first)
    jobs.rig.finish(second)
    assert jobs.computed("twice") == TILES
    xr.testing.assert_equal(jobs.cube("twice"), expected)


def test_a_killed_job_server_is_named(rig, tmp_path):
    jobs = Jobs(rig, tmp_path)
    job = jobs.start_and_hold(atlas_called("serverless"))
    processes = jobs.processes()
    jobs.server.kill()
    assert "job server has gone" in rig.finish(job, 1)
    assert not rig.survivors(processes)


def test_a_full_disk_is_named_and_the_job_resumes(jobs, expected, tmp_path):
    if not jobs.can_mount:
        pytest.skip("needs a mount namespace for its small disk")
    atlas = atlas_called("full")
    small = Path(f"/proc/{jobs.server.pid}/cwd/small")
    job = jobs.start_and_hold(atlas, under="small")
    with pytest.raises(OSError, match="No space"):
        (small / "ballast").write_bytes(bytes(17 << 20))
    jobs.rig.plant("full")
    output = jobs.rig.finish(job, 1)
    assert "the disk is full" in output
    assert "Traceback" not in output
    assert not (small / "full/cube.zarr").exists()

    (small / "ballast").unlink()
    jobs.run(atlas, under="small")
    assert jobs.computed("full") == TILES[2:]
    copy = shutil.copytree(small / "full/cube.zarr", tmp_path / "cube.zarr")
    xr.testing.assert_equal(open_cube(copy), expected)


def test_an_existing_scheduler_with_tls_gives_the_same_cube(jobs, expected, tmp_path):
    keys = Security.temporary()
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    cert.write_text(keys.tls_client_cert)
    key.write_text(keys.tls_client_key)
    card = tmp_path / "scheduler.json"
    common = (
        *("--host", "127.0.0.1", "--protocol", "tls", "--scheduler-file", card),
        *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        *("--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key),
    )
    dask = (sys.executable, "-m", "dask")
    scheduler = jobs.rig.start(*dask, "scheduler", "--port", 0, *common, cwd=tmp_path)
    worker = jobs.rig.start(*dask, "worker", "--no-nanny", "--nthreads", 2, *common, cwd=tmp_path)
    jobs.rig.wait_for(lambda: card.exists() and card.read_text().endswith("}"), scheduler)
    address = json.loads(card.read_text())["address"]
    cluster = ClusterSettings(
        "scheduler", address=address, tls_ca=str(cert), tls_cert=str(cert), tls_key=str(key)
    )

    jobs.run(atlas_called("remote"), cluster=cluster)
    assert {pid for pid, _ in jobs.rig.calls("remote")} == {worker.pid}
    xr.testing.assert_equal(jobs.cube("remote"), expected)

    bare = ClusterSettings("scheduler", address=address)
    assert "needs certificates" in jobs.run(atlas_called("keyless"), status=1, cluster=bare)

    jobs.rig.plant("orphan", hold_from=0)
    job = jobs.start(atlas_called("orphan"), cluster=cluster)
    jobs.rig.wait_for(lambda: jobs.rig.calls("orphan"), job)
    scheduler.kill()
    assert "connection to the dask scheduler was lost" in jobs.rig.finish(job, 1)
    worker.kill()
