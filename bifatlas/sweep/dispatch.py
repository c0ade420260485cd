"""Feeding tiles to a dask scheduler."""

from __future__ import annotations

import contextlib
import logging
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, KilledWorker

from bifatlas.errors import BifatlasError
from bifatlas.sweep.results import Results

log = logging.getLogger(__name__)

#: Tasks that the scheduler holds at once: several for each of thousands of workers, and yet a
#: bound on its memory, however large the grid.
_IN_FLIGHT = 8192
_BATCH = 512
#: How often a tile may use up dask's allowance of dead workers.
_STRIKES = 3


@dataclass
class Pool:
    """Workers behind a client.

    Attributes:
        tend: called about once a second, with the number of tiles done. It replaces workers
            that have died, and raises if none will come.
    """

    client: Client
    tend: Callable[[int], None] = lambda done: None

    def count_workers(self) -> int:
        return sum(self.client.nthreads().values())


def dispatch(
    pool: Pool, task: Callable[..., Any], numbers: Sequence[int], arguments: Mapping[str, Any]
) -> Iterator[tuple[int, Any] | None]:
    """Run `task(number, **arguments)` for each number. Yield them with their results as they end.

    None is yielded after each second without one. A task whose workers keep dying is sent again
    with `guarded=True`, since one of its cells may be what kills them.
    """
    results = Results(pool.client)
    running: dict[Future, tuple[int, int]] = {}
    run = secrets.token_hex(4)

    def submit(batch: Sequence[int], strikes: int) -> None:
        keys: list[Any] = [(f"tile-{run}{strikes}", number) for number in batch]
        futures = pool.client.map(task, batch, key=keys, guarded=strikes > 0, **arguments)
        for number, future in zip(batch, futures, strict=True):
            running[future] = number, strikes
            results.watch(future)

    def send_again(future: Future) -> None:
        """Raises the error that a future ended with, unless that is the death of its workers."""
        if future.cancelled():
            raise BifatlasError(
                "the connection to the dask scheduler was lost. Run the same command again; "
                "finished tiles are kept"
            )
        number, strikes = running[future]
        with contextlib.suppress(KilledWorker):
            future.result()
        if strikes + 1 == _STRIKES:
            raise BifatlasError(
                f"every worker that takes tile {number} dies. Give the workers more memory "
                "or time, and run the same command again; finished tiles are kept"
            )
        log.warning("workers keep dying on tile %d; looking for a cell at fault", number)
        submit([number], strikes + 1)

    sent = done = 0
    try:
        while done < len(numbers):
            while sent < len(numbers) and len(running) + _BATCH <= _IN_FLIGHT:
                submit(numbers[sent : sent + _BATCH], 0)
                sent += _BATCH
            pool.tend(done)
            values, failed = results.take()
            for future, value in values.items():
                done += 1
                yield running[future][0], value
            for future in failed:
                send_again(future)
            for future in (*values, *failed):
                del running[future]
                future.release()
            if not values:
                yield None
    finally:
        for future in running:
            future.release()
