"""The user's cache folder, whose files may be missing, damaged or read-only at any time."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from bifatlas import locks
from bifatlas.files import write_atomically

log = logging.getLogger(__name__)

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def root() -> Path:
    chosen = os.environ.get("BIFATLAS_CACHE")
    return Path(chosen or platformdirs.user_cache_dir("bifatlas")).absolute()


def load(path: Path) -> bytes | None:
    """What `save` wrote, or None if that is not there whole."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == stored[:_CHECKSUM_BYTES] else None


def save(path: Path, content: bytes) -> None:
    """Keep something for later runs, if the folder allows it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, hashlib.sha256(content).digest() + content)
    except OSError as error:
        log.info("%s is not kept for later runs: %s", path, error.strerror)


@contextlib.contextmanager
def making(path: Path) -> Iterator[None]:
    """Wait for any other process that is making this file. Without a lock, both make it."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locks.lock(path.with_suffix(".lock"), needed=False))
        yield
