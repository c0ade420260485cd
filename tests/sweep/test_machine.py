"""What a sweep learns from its machine: CPU quotas, and the answers of SLURM's queue."""

import dask.system
import pytest

from bifatlas.sweep import processes, slurm


@pytest.mark.parametrize(
    ("own", "above", "cpus"), [(64, "max", 64), (64, 250000, 3), (2, 400000, 2)]
)
def test_the_tightest_quota_holds(tmp_path, monkeypatch, own, above, cpus):
    (tmp_path / "slurm/job/step").mkdir(parents=True)
    (tmp_path / "slurm/cpu.max").write_text(f"{above} 100000\n")
    (tmp_path / "cgroup").write_text("0::/slurm/job/step\n")
    monkeypatch.setattr(dask.system, "cpu_count", lambda: own)
    monkeypatch.setattr(processes, "_GROUPS", tmp_path)
    monkeypatch.setattr(processes, "_OWN_GROUP", tmp_path / "cgroup")
    assert processes.available_cpus() == cpus


@pytest.mark.parametrize(
    ("answer", "alive"),
    [
        ("echo 7 RUNNING; echo 8 PENDING", {"7", "8"}),
        ("echo 7 COMPLETING; echo 8 SUSPENDED", {"8"}),
        ("echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1", set()),
        ("echo 'Unable to contact slurm controller' >&2; exit 1", None),
    ],
)
def test_jobs_are_asked_for_by_id_and_unfiltered(tmp_path, monkeypatch, answer, alive):
    guard = '[ -z "$SQUEUE_PARTITION" ] || exit 0; case "$*" in *--jobs=7,8*) ;; *) exit 0;; esac'
    (tmp_path / "squeue").write_text(f"#!/bin/sh\n{guard}\n{answer}\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    assert slurm._in_queue(["7", "8"]) == alive
