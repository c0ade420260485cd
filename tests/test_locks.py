"""Locks on the file systems of clusters, each imitated by what its calls do."""

import errno
import fcntl
import subprocess
import sys

import pytest

from bifatlas import locks, usercache

TRY = """
import fcntl, pathlib, sys
from bifatlas import locks
{}
print(locks.try_lock(pathlib.Path(sys.argv[1])) is not None)
"""
SYSTEMS = {
    "local": "",
    # flock holds within a node only, so to another node it is always free.
    "gpfs": "fcntl.flock = lambda *arguments: None",
    # flock is a lock on the whole file that has another owner than the process's lockf.
    "nfs": """
import struct
def flock(file, how):
    kind = fcntl.F_UNLCK if how == fcntl.LOCK_UN else fcntl.F_WRLCK
    fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack("hhqqq", kind, 0, 0, 0, 0))
fcntl.flock = flock
""",
}


@pytest.mark.skipif(sys.platform != "linux", reason="imitates NFS by Linux's own locks")
@pytest.mark.parametrize("system", SYSTEMS)
def test_a_second_process_is_kept_out(tmp_path, monkeypatch, system):
    def is_free():
        command = [sys.executable, "-c", TRY.format(SYSTEMS[system]), tmp_path / "lock"]
        return subprocess.check_output(command, text=True) == "True\n"

    monkeypatch.setattr(fcntl, "flock", fcntl.flock)
    exec(SYSTEMS[system], {"fcntl": fcntl})
    with locks.try_lock(tmp_path / "lock"):
        assert not is_free()
    assert is_free()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_without_locks_a_run_warns_and_the_cache_just_works(tmp_path, monkeypatch, caplog, number):
    def refuse(*arguments):
        raise OSError(number, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(fcntl, "lockf", refuse)
    with usercache.making(tmp_path / "code"):
        usercache.save(tmp_path / "code", b"compiled")
    assert usercache.load(tmp_path / "code") == b"compiled"
    assert not caplog.text
    with locks.lock(tmp_path / "lock", "waiting"):
        assert "has no file locks" in caplog.text
