"""One run of the workflow in one folder: its lock, its job server, and the files for its jobs.

Snakemake's own lock outlives a killed run and would stop the next one, so the profile turns it
off, and this one takes its place.
"""

from __future__ import annotations

import atexit
import contextlib
import gc
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading

from bifatlas import locks
from bifatlas.errors import GO_ON, BifatlasError
from bifatlas.sweep.processes import CAN_FORK, ONE_THREAD, spare_housekeeping
from bifatlas.workflow import server
from bifatlas.workflow.folders import RESULTS, RUN

#: Seconds for which the processes of a run that has just been killed may keep its lock.
_DYING = 3.0

_held = contextlib.ExitStack()
_open = False
_interrupted = False


def hurry() -> None:
    """Spare Snakemake's process a second of collecting garbage, half of it on the way out."""
    spare_housekeeping()
    atexit.register(gc.freeze)


def watch_for_ctrl_c() -> None:
    """End with status 130 after Ctrl-C, and say how to go on. Snakemake would just fail."""

    def note(number: int, frame: object) -> None:
        global _interrupted
        _interrupted = True
        raise KeyboardInterrupt

    def report() -> None:
        if _interrupted:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            end()
            print(f"bifatlas: interrupted. {GO_ON}", file=sys.stderr, flush=True)
            sys.stdout.flush()
            os._exit(130)

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if usual and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, note)
        atexit.register(report)


def begin(*, wait: bool, serve: bool) -> None:
    """Take the working folder until this process ends. Later calls do nothing.

    Args:
        wait: for another run to end, instead of refusing. Only a run that has not yet decided
            what is out of date may wait.
        serve: start the job server, which is of use only to jobs on this machine.
    """
    global _open
    if _open:
        return
    RESULTS.mkdir(exist_ok=True)
    busy = f"another run is writing to {RESULTS.absolute()}"
    path = RESULTS / ".lock"
    lock = locks.lock(path, f"{busy}; waiting for it") if wait else locks.try_lock(path, _DYING)
    if lock is None:
        raise BifatlasError(f"{busy}; let it end, or use another folder")
    _open = True
    atexit.register(end)
    _held.enter_context(lock)
    run = RUN.absolute()
    shutil.rmtree(run, ignore_errors=True)
    run.mkdir(mode=0o700)
    _held.callback(shutil.rmtree, run, ignore_errors=True)
    os.environ.pop(server.VARIABLE, None)
    if serve and CAN_FORK:
        # Some network file systems hold no sockets. The jobs then do their own imports.
        with contextlib.suppress(OSError):
            _start_server()


def _start_server() -> None:
    address = os.fspath(RUN / "socket")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen(socket.SOMAXCONN)
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", server.__name__, str(listener.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            # A process that forks should have no threads, and Arrow's allocator would start one.
            env=os.environ | ONE_THREAD | {"JE_ARROW_MALLOC_CONF": "background_thread:false"},
        )
    _held.enter_context(process)
    os.environ[server.VARIABLE] = address


def end() -> None:
    """Stop the server and its jobs, and give up the folder."""
    global _open
    _open = False
    _held.close()
