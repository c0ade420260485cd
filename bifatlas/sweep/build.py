"""Sweeping an atlas into a cube on disk, going on from wherever an earlier run stopped."""

from __future__ import annotations

import contextlib
import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from bifatlas import files, locks
from bifatlas.atlas import Atlas
from bifatlas.cube.contents import write_attributes
from bifatlas.cube.fingerprint import TILE_CODE
from bifatlas.cube.published import Published
from bifatlas.cube.store import LOCK, Record, WorkStore
from bifatlas.errors import BifatlasError
from bifatlas.sources import code_digest
from bifatlas.sweep import tile
from bifatlas.sweep.processes import available_cpus
from bifatlas.sweep.settings import ClusterSettings
from bifatlas.sweep.summary import Progress, log_outcome

log = logging.getLogger(__name__)

#: How often tiles are computed before chunks that keep going missing are blamed on the disk.
_ROUNDS = 3
#: Loading compiled kernels takes less than this many seconds.
_LOADING = 3.0

#: What a sweep cost, as in docs/outputs.md.
Timing = dict[str, float]


def build_cube(
    atlas: Atlas,
    cube: Path,
    cores: int = 1,
    cluster: ClusterSettings | None = None,
    *,
    afresh: bool = False,
    keep: bool = False,
    derived: Sequence[Path] = (),
) -> Timing:
    """Write an atlas's cube to `cube`, and return what it cost.

    A cube that is there stays until the new one is whole. If its numbers are those of this atlas
    and this code, only its damaged tiles are computed.

    Args:
        afresh: use none of its numbers.
        keep: use them even if they are those of other code.
        derived: files made from it, which are removed just before it changes.
    """
    start = time.perf_counter()
    timing: Timing = {"cells": 0, "tiles": 0}
    cube.parent.mkdir(parents=True, exist_ok=True)
    with locks.lock(cube.parent / LOCK, f"{atlas.name}: waiting for another run to finish it"):
        old = Published(cube, atlas)
        key = None if afresh else old.reusable_key(keep)
        store = WorkStore.beside(cube, atlas, key)
        store.remove_others()
        whole = key is not None and not old.faults
        if not (whole or store.is_finished):
            store.create()
            if key:
                old.require_our_layout()
                store.adopt(old.contents, old.faults)
            _fill(store, min(cores, available_cpus()), cluster or ClusterSettings(), timing)
        for path in () if whole and old.is_described_as_given else derived:
            files.remove(path)
        if whole:
            log.info("every cell is as it was last computed, so the cube keeps its numbers")
            write_attributes(cube, atlas, store.path.name)
            files.remove(store.path.parent)
        else:
            store.publish(cube)
    timing["wall_seconds"] = time.perf_counter() - start
    log.info("%s", ", ".join(f"{name} {amount:.6g}" for name, amount in timing.items()))
    return timing


def _fill(store: WorkStore, cores: int, cluster: ClusterSettings, timing: Timing) -> None:
    records, damaged = store.sound_tiles()
    name, tiles = store.atlas.name, store.tiling.size
    log.info("%s: %d tiles of %s cells", name, tiles, " × ".join(map(str, store.tiling.tile)))
    if records:
        log.warning("%s: resuming, with %d of %d tiles already done", name, len(records), tiles)
    for _ in range(_ROUNDS):
        if damaged:
            log.warning("%s: computing again %d tiles whose files are damaged", name, damaged)
        if pending := [number for number in range(tiles) if number not in records]:
            _compute(store, pending, records, cores, cluster, timing)
        lost = store.audit(records)
        if not lost:
            log_outcome(store.atlas, records.values())
            store.finish(records)
            return
        records = {number: record for number, record in records.items() if number not in lost}
        damaged = len(lost)
    raise BifatlasError(f"{store.path}: files keep being lost or cut short here; check the disk")


def _compute(
    store: WorkStore,
    pending: list[int],
    records: dict[int, Record],
    cores: int,
    cluster: ClusterSettings,
    timing: Timing,
) -> None:
    arguments = {"path": str(store.path), "code": code_digest(TILE_CODE)}
    with contextlib.ExitStack() as stack:
        results: Iterator[tuple[int, Record] | None]
        if cluster.kind == "local":
            start = time.perf_counter()
            with _if_slow(f"{store.atlas.name}: compiling, which later runs need not do"):
                tile.open_store(arguments["path"], arguments["code"])
            tile.add_cost(timing, {"prepare_seconds": time.perf_counter() - start})
        start = time.perf_counter()
        if cluster.kind == "local" and store.tiling.size == 1:
            # Nothing to share out, so spare dask's start. The guard stands in for a worker.
            pool = None
            results = iter([(0, tile.store_tile(0, arguments["path"], arguments["code"], True))])
        else:
            from bifatlas.sweep.clusters import open_pool
            from bifatlas.sweep.dispatch import dispatch

            pool = stack.enter_context(open_pool(cluster, cores, len(pending), store.path))
            results = dispatch(pool, tile.store_tile, pending, arguments)
        done = sum(record["cells"] for record in records.values())
        progress = Progress(store.atlas.name, math.prod(store.atlas.shape), done)
        stack.callback(progress.close)
        for result in results:
            if result is None:
                progress.advance(0)
                continue
            number, record = result
            records[number] = record
            progress.advance(record["cells"])
            tile.add_cost(timing, record.pop("cost") | {"tiles": 1, "cells": record["cells"]})
            peak = max(timing.get("peak_worker_bytes", 0), record.pop("peak_bytes", 0))
            timing["peak_worker_bytes"] = peak
        tile.add_cost(timing, {"sweep_seconds": time.perf_counter() - start})
        timing["workers"] = max(pool.count_workers(), 1) if pool else 1


@contextlib.contextmanager
def _if_slow(message: str) -> Iterator[None]:
    timer = threading.Timer(_LOADING, log.warning, ["%s", message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()  # No thread may be alive when the workers are forked.
