"""What a tile costs the one process that holds the dask scheduler and the client.

    python -m benchmarks.scheduler [--quick]

The pipeline's own cluster and dispatcher, over TLS, hand out tasks that only sleep and return a
real tile's record. The figures are CPU time, so other load on the machine matters little.
"""

from __future__ import annotations

import argparse
import logging
import math
import pickle
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bifatlas.atlas import build_atlas
from bifatlas.cube.store import Record, WorkStore
from bifatlas.cube.tiling import Tiling
from bifatlas.sweep import tile
from bifatlas.sweep.clusters import open_pool
from bifatlas.sweep.dispatch import dispatch
from bifatlas.sweep.settings import ClusterSettings

#: Workers, and the tiles that they share. The last has as many tiles as 10^9 cells do.
_TRIALS = ((2, 1000), (64, 15_376))
_QUICK_TRIALS = ((2, 20),)
#: Tiles a second over all workers. Any faster and dask would batch its messages, which flatters it.
_RATE = 200

_CORES = 1000
_SHAPE = (31_623, 31_623)
_SECONDS_PER_CELL = (20e-6, 200e-6, 2e-3)


def _real_record(folder: Path) -> Record:
    axes = {"k": {"start": 1, "stop": 6, "num": 16}, "h0": {"start": 0, "stop": 1, "num": 16}}
    atlas = build_atlas("sample", {"model": "holling_harvest", "axes": axes})
    store = WorkStore.beside(folder / "cube.zarr", atlas)
    store.create()
    return store.write_tile(0, *tile.analyse(atlas, store.tiling.region(0)))


def _pretend(number: int, path: str, seconds: float, guarded: bool) -> Record:
    time.sleep(seconds)
    return pickle.loads(Path(path).read_bytes())


def _trial(workers: int, tiles: int, record: Path) -> dict[str, float]:
    arguments = {"path": str(record), "seconds": workers / _RATE}
    with open_pool(ClusterSettings(), workers, tiles, record.parent) as pool:
        pool.client.wait_for_workers(workers)
        start = time.process_time()
        done = sum(
            result is not None for result in dispatch(pool, _pretend, range(tiles), arguments)
        )
        seconds = time.process_time() - start
    return {"workers": workers, "tiles": done, "cpu_seconds_per_tile": seconds / done}


def measure(quick: bool = False) -> dict[str, Any]:
    """The cost per tile in each trial. With `quick` there is one, too small to mean much."""
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        record = Path(scratch, "record")
        record.write_bytes(pickle.dumps(_real_record(Path(scratch))))
        return {"trials": [_trial(*size, record) for size in (_QUICK_TRIALS if quick else _TRIALS)]}


def report(figures: Mapping[str, Any]) -> str:
    """The measurements, and what the dearest of them implies for a large run, in Markdown."""
    lines = ["| Workers | Tiles | CPU time per tile |", "|---|---|---|"]
    lines += [
        f"| {trial['workers']} | {trial['tiles']:,} "
        f"| {1e3 * trial['cpu_seconds_per_tile']:.1f} ms |"
        for trial in figures["trials"]
    ]
    per_tile = max(trial["cpu_seconds_per_tile"] for trial in figures["trials"])
    tiling = Tiling.of(_SHAPE)
    lines += [
        "",
        f"Projected, not measured: 10⁹ cells in {tiling.size:,} tiles on {_CORES:,} cores.",
        "",
        "| Cost of a cell | Workers' time | Scheduler's time | Cores that it can keep busy |",
        "|---|---|---|---|",
    ]
    for per_cell in _SECONDS_PER_CELL:
        seconds = math.prod(tiling.tile) * per_cell
        lines.append(
            f"| {1e6 * per_cell:,.0f} µs | {-(-tiling.size // _CORES) * seconds:,.0f} s "
            f"| {tiling.size * per_tile:,.0f} s | {float(f'{seconds / per_tile:.2g}'):,.0f} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="a few tiles, only to try it out")
    print(report(measure(parser.parse_args().quick)))
