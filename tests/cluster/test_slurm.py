"""Atlases on the real SLURM that `make test-cluster` sets up."""

import collections
import contextlib
import os
import re
import shutil
import signal
import subprocess
import time
import urllib.error
import urllib.request
import uuid
from pathlib import Path

import psutil
import pytest
from distributed import Client

pytestmark = pytest.mark.cluster

PROFILE = Path(__file__).parents[2] / "profiles" / "slurm"
ENTRY = {
    "model": "holling_harvest",
    "axes": {"k": {"start": 1, "stop": 6, "num": 126}, "h0": {"start": 0, "stop": 1, "num": 126}},
    "layers": ["stability", "attractors"],
}
TILES = [(0, 0), (0, 63), (63, 0), (63, 63)]
CLUSTER = {"kind": "slurm", "jobs": 2, "cores": 1, "memory": "2GB", "host": "127.0.0.1"}
TO_CUBE = ("snakemake", "--until", "cube")


def queued():
    command = ["squeue", "--all", "--noheader", "--format=%i", "--states=pending,running"]
    return subprocess.check_output(command, text=True).split()


@pytest.fixture(scope="module")
def expected(new_project):
    assert "BIFATLAS_TEST_SLURM" in os.environ, "these tests cancel jobs; use `make test-cluster`"
    project = new_project()
    project.write("atlas.yaml", {"atlases": {"local": ENTRY}})
    project.run(*TO_CUBE)
    return project.chunks("local")


@pytest.fixture
def project(new_project, expected):
    project = new_project()
    yield project
    project.rig.stop_all()
    for job in queued():
        subprocess.run(["scancel", job], check=True)


def start_and_hold(project, name, **cluster):
    """A run that has finished two of its four tiles, and whose workers wait in the others."""
    project.write("atlas.yaml", {"atlases": {name: ENTRY}, "cluster": CLUSTER | cluster})
    project.rig.plant(name, hold_from=1)
    run = project.start(*TO_CUBE)
    project.rig.wait_for(lambda: len(project.rig.calls(name)) == 4, run)
    return run


def test_workers_in_jobs_write_the_local_cube_behind_tls(project, expected):
    run = start_and_hold(project, "jobs")
    workers = [psutil.Process(pid) for pid in {pid for pid, _ in project.rig.calls("jobs")}]
    assert {worker.environ()["SLURM_JOB_ID"] for worker in workers} == set(queued())

    log = (project.results / "jobs/logs/cube.log").read_text()
    port = int(re.search(r"scheduler at tls://127\.0\.0\.1:(\d+)", log)[1])
    with pytest.raises(OSError):
        Client(f"tcp://127.0.0.1:{port}", timeout=2, set_as_default=False)
    ours = psutil.Process(run.pid).children(recursive=True)
    nannies = [worker.parent() for worker in workers]
    assert all(host.is_loopback for host, _ in project.rig.listeners(ours + workers + nannies))
    (http,) = {number for _, number in project.rig.listeners(ours)} - {port}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="404"):
        direct.open(f"http://127.0.0.1:{http}/status", timeout=30)

    project.rig.plant("jobs")
    project.rig.finish(run)
    assert project.chunks("jobs") == expected
    assert not queued()
    assert not (project.results / "jobs/.work").exists()


def test_cancelled_jobs_are_replaced_and_cost_only_their_tiles(project, expected):
    run = start_and_hold(project, "cancelled")
    workers = [psutil.Process(pid) for pid, _ in project.rig.calls("cancelled")]
    subprocess.run(["scancel", *queued()], check=True)
    project.rig.wait_for(lambda: not project.rig.survivors(workers), run)
    project.rig.plant("cancelled")
    assert "submitting as many again" in project.rig.finish(run)
    assert sorted(start for _, start in project.rig.calls("cancelled")) == sorted(TILES + TILES[2:])
    assert project.chunks("cancelled") == expected


def test_one_job_of_several_cores_is_submitted_again_at_its_time_limit(project, expected):
    run = start_and_hold(project, "limited", jobs=1, cores=2, memory="4GB", walltime="00:01:00")
    (job,) = queued()
    project.rig.wait_for(lambda: job not in queued(), run)
    assert "JobState=TIMEOUT" in project.rig.wait_for(lambda: ended(job), run)
    project.rig.plant("limited")
    assert "submitting as many again" in project.rig.finish(run)
    assert project.chunks("limited") == expected


def ended(job):
    state = subprocess.check_output(["scontrol", "show", "job", job], text=True)
    return "JobState=COMPLETING" not in state and state


def test_a_job_in_a_hidden_partition_is_left_to_run(project, expected, monkeypatch):
    # SLURM hides nothing from root.
    squeue = project.folder / "squeue"
    as_nobody = "setpriv --reuid=65534 --regid=65534 --clear-groups"
    squeue.write_text(f'#!/bin/sh\nexec {as_nobody} {shutil.which("squeue")} "$@"\n')
    squeue.chmod(0o755)
    monkeypatch.setitem(project.rig.environment, "PATH", f"{project.folder}:{os.environ['PATH']}")
    run = start_and_hold(project, "hidden", queue="hidden")
    jobs = queued()
    assert not subprocess.check_output([squeue, "--noheader", "--user=root"])
    time.sleep(25)  # Two looks at the queue.
    assert queued() == jobs
    project.rig.plant("hidden")
    assert "submitting as many again" not in project.rig.finish(run)
    assert project.chunks("hidden") == expected


def processes_on(node):
    pids = subprocess.check_output(["ip", "netns", "pids", node], text=True).split()
    return set(map(int, pids))


def state_of(node):
    command = ["sinfo", "--noheader", "--format=%T", f"--nodes={node}", "--partition=far"]
    return subprocess.check_output(command, text=True).strip()


@pytest.mark.parametrize("mishap", ["power", "link"])
def test_a_node_lost_in_mid_sweep_costs_only_its_tile(project, expected, mishap):
    project.rig.wait_for(lambda: state_of("node1") == state_of("node2") == "idle")
    run = start_and_hold(project, mishap, queue="far", host="10.77.0.254")
    held = {pid: start for pid, start in project.rig.calls(mishap) if start[0]}
    ((victim,), (_,)) = (held.keys() & processes_on(node) for node in ("node1", "node2"))
    assert {str(host) for host, _ in project.rig.listeners([psutil.Process(victim)])} <= {
        "10.77.0.1",
        "127.0.0.1",
    }

    # The link goes first, so that nothing tells the scheduler or SLURM of the loss.
    subprocess.run(["ip", "link", "set", "to-node1", "down"], check=True)
    try:
        for pid in processes_on("node1") if mishap == "power" else ():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        project.rig.plant(mishap)
        project.rig.finish(run)
    finally:
        subprocess.run(["ip", "link", "set", "to-node1", "up"], check=True)
        if mishap == "power":
            subprocess.run([Path(__file__).with_name("with-slurm"), "--boot", "node1"], check=True)
    # A worker that is only cut off still has the disk, and may finish its tile.
    again = [[held[victim]], []] if mishap == "link" else [[held[victim]]]
    computed = sorted(start for _, start in project.rig.calls(mishap))
    assert computed in [sorted(TILES + extra) for extra in again]
    assert project.chunks(mishap) == expected


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_an_interrupted_run_leaves_no_job_and_resumes(project, expected, number):
    run = start_and_hold(project, number.name)
    os.killpg(run.pid, number)
    project.rig.finish(run, status=None)
    # After kill -9 nobody cancels the jobs. They end by themselves when their tiles do.
    if number == signal.SIGKILL:
        project.rig.plant(number.name)
    project.rig.wait_for(lambda: not queued())
    project.rig.plant(number.name)
    project.rig.forget(number.name)
    project.run(*TO_CUBE)
    assert {start for _, start in project.rig.calls(number.name)} <= set(TILES[2:])
    assert project.chunks(number.name) == expected


def test_the_workers_compile_a_new_model_once_between_them(project, monkeypatch):
    unseen = f"a - x*(1 + {uuid.uuid4().int % 10**9}e-9*x)"
    model = {"variables": {"x": {}}, "parameters": {"a": 1}, "equations": {"x": unseen}}
    project.write("model.yaml", model)
    entry = {"model": "model.yaml", "axes": {"a": {"start": 1, "stop": 2, "num": 20_000}}}
    project.write("atlas.yaml", {"atlases": {"new": entry}, "cluster": CLUSTER})
    monkeypatch.setitem(project.rig.environment, "NUMBA_DEBUG_CACHE", "1")
    monkeypatch.setitem(project.rig.environment, "PYTHONUNBUFFERED", "1")
    assert "data saved" not in project.run(*TO_CUBE)
    logs = "".join(path.read_text() for path in project.results.glob("new/logs/slurm/*.log"))
    assert set(collections.Counter(re.findall(r"data saved to (.*)", logs)).values()) == {1}


def test_slurms_refusal_is_passed_on(project):
    cluster = CLUSTER | {"queue": "absent"}
    project.write("atlas.yaml", {"atlases": {"refused": ENTRY}, "cluster": cluster})
    output = project.run("bifatlas", status=1)
    assert re.search("SLURM refused.*invalid partition", output, re.IGNORECASE)
    assert "Traceback" not in output


def test_jobs_that_keep_failing_end_the_run(project, monkeypatch):
    project.write("atlas.yaml", {"atlases": {"failing": ENTRY}, "cluster": CLUSTER})
    prologue = "DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE"
    monkeypatch.setitem(project.rig.environment, prologue, "['echo no such module', 'exit 1']")
    assert "keep ending with no tile done" in project.run("bifatlas", status=1)
    assert "no such module" in next(project.results.glob("failing/logs/slurm/*")).read_text()


def test_snakemakes_own_executor_writes_the_local_cube(project, expected):
    project.write("atlas.yaml", {"atlases": {"executor": ENTRY}})
    sized = ("--set-threads", "cube=2", "--set-resources", "cube:mem_mb=4000")
    output = project.run("snakemake", "--profile", PROFILE, *sized)
    assert output.count("has been submitted with SLURM jobid") == 5
    assert project.chunks("executor") == expected
    assert (project.results / "executor/maps/regime.png").is_file()
    assert (project.results / "index.html").is_file()
