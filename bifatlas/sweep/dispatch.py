"""Feeding tiles to a dask scheduler."""

from __future__ import annotations

import logging
import queue
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, KilledWorker

from bifatlas.errors import BifatlasError

log = logging.getLogger(__name__)

#: Tasks that the scheduler holds at once: several for each of thousands of workers, and yet a
#: bound on its memory, however large the grid.
_IN_FLIGHT = 8192
_BATCH = 512
#: How often a tile may use up dask's allowance of dead workers.
_STRIKES = 3
#: Seconds to wait for a finished task's result before turning to the others.
_FETCHING = 3.0


@dataclass
class Pool:
    """Workers behind a client.

    Attributes:
        tend: called at least once a second, with the number of tiles done. It replaces workers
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
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    running: dict[Future, tuple[int, int]] = {}
    run = secrets.token_hex(4)

    def submit(batch: Sequence[int], strikes: int) -> None:
        keys: list[Any] = [(f"tile-{run}{strikes}", number) for number in batch]
        futures = pool.client.map(task, batch, key=keys, guarded=strikes > 0, **arguments)
        for number, future in zip(batch, futures, strict=True):
            running[future] = number, strikes
            future.add_done_callback(ended.put)

    sent = done = 0
    try:
        while done < len(numbers):
            while sent < len(numbers) and len(running) + _BATCH <= _IN_FLIGHT:
                submit(numbers[sent : sent + _BATCH], 0)
                sent += _BATCH
            pool.tend(done)
            try:
                future = ended.get(timeout=1)
            except queue.Empty:
                yield None
                continue
            number, strikes = running[future]
            if future.cancelled():
                raise BifatlasError(
                    "the connection to the dask scheduler was lost. Run the same command again; "
                    "finished tiles are kept"
                )
            try:
                result = future.result(timeout=_FETCHING)
            except TimeoutError:
                # Its worker has died since, perhaps the last one, which only `tend` can replace.
                if future.status == "error":
                    raise
                ended.put(future)
                continue
            except KilledWorker:
                if strikes + 1 == _STRIKES:
                    raise BifatlasError(
                        f"every worker that takes tile {number} dies. Give the workers more memory "
                        "or time, and run the same command again; finished tiles are kept"
                    ) from None
                log.warning("workers keep dying on tile %d; looking for a cell at fault", number)
                submit([number], strikes + 1)
            else:
                done += 1
                yield number, result
            del running[future]
            future.release()
    finally:
        for future in running:
            future.release()
