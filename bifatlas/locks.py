"""Locks that the system releases when their holders die, so that a killed run leaves none.

Each is taken in two ways. `lockf` holds across the nodes of a cluster, where `flock` may hold only
within one, as on GPFS. `flock` is shared with forked children, so workers that outlive a run keep
the next run out until they have stopped writing. A process must not take one lock twice, since
closing either file would release its `lockf`.
"""

from __future__ import annotations

import errno
import fcntl
import functools
import logging
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO

log = logging.getLogger(__name__)

#: How file systems say that they have no locks.
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
#: Seconds between attempts.
_RETRY = 0.05


def _take(method: Callable[[IO[bytes], int], object], file: IO[bytes]) -> bool | None:
    """Whether the lock was free. None if the file system has no such locks."""
    try:
        method(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        return None
    return True


def _take_both(file: IO[bytes]) -> bool | None:
    within_node = _take(fcntl.flock, file)
    if within_node is False:
        return False
    across_nodes = _take(fcntl.lockf, file)
    if within_node and across_nodes is False:
        # On NFS the two are one kind of lock, so the obstacle may be our own.
        fcntl.flock(file, fcntl.LOCK_UN)
        return _take(fcntl.lockf, file)
    return within_node or across_nodes


@functools.cache
def _warn_unguarded(folder: Path) -> None:
    log.warning("%s has no file locks: start only one run at a time here", folder)


def try_lock(path: Path, patience: float = 0.0, *, needed: bool = True) -> IO[bytes] | None:
    """Lock a file until the result is closed. None if it stays taken for `patience` seconds.

    Where there are no locks this goes on without one, and warns if the lock is `needed`.
    """
    file = path.open("ab")
    deadline = time.monotonic() + patience
    while (taken := _take_both(file)) is False:
        if time.monotonic() >= deadline:
            file.close()
            return None
        time.sleep(_RETRY)
    if needed and not taken:
        _warn_unguarded(path.parent)
    return file


def lock(path: Path, waiting: str = "", *, needed: bool = True) -> IO[bytes]:
    """Lock a file until the result is closed. If that takes over a second, say `waiting`."""
    file = try_lock(path, 1.0 if waiting else math.inf, needed=needed)
    if file is None:
        log.warning("%s", waiting)
        file = try_lock(path, math.inf, needed=needed)
    assert file
    return file
