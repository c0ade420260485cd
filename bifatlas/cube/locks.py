"""Locks that the kernel releases when their holders die, so that a killed run leaves none.

A forked child shares its parent's lock. Workers that outlive a run therefore keep the next run
out until they have stopped writing.
"""

from __future__ import annotations

import errno
import fcntl
import logging
import time
from pathlib import Path
from typing import IO

log = logging.getLogger(__name__)


def try_lock(path: Path, patience: float = 0.0) -> IO[bytes] | None:
    """Lock a file until the result is closed. None if it stays taken for `patience` seconds."""
    file = path.open("ab")
    deadline = time.monotonic() + patience
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                file.close()
                return None
            time.sleep(0.05)
            continue
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                file.close()
                raise
            log.warning("%s has no file locks: start only one run at a time here", path.parent)
        return file


def lock(path: Path, waiting: str) -> IO[bytes]:
    """Lock a file until the result is closed. If that takes a while, say `waiting`."""
    file = try_lock(path, patience=1.0)
    if file is None:
        log.warning("%s", waiting)
        file = try_lock(path, patience=float("inf"))
    assert file
    return file
