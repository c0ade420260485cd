"""Fetching the results of dask's futures in batches, which spares the scheduler much work."""

from __future__ import annotations

import contextlib
import functools
import queue
import time
from concurrent.futures import CancelledError
from typing import Any

from distributed import Client, Future, KilledWorker

#: Seconds for which futures are collected, and then allowed for their results to arrive.
_COLLECTING, _FETCHING = 1.0, 3.0
_LARGEST_BATCH = 512


class Results:
    """Watches futures, and hands each back once."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._running = 0
        # A result that dies with its worker is computed again, and its future waits here meanwhile.
        self._unfetched: list[Future] = []
        self._batch, self._behind = _LARGEST_BATCH, False

    def watch(self, future: Future) -> None:
        self._running += 1
        future.add_done_callback(self._ended.put)

    def take(self) -> tuple[dict[Future, Any], list[Future]]:
        """Some results, and the futures that have failed. Returns within a few seconds."""
        self._collect(0.0 if self._behind else _COLLECTING)
        failed = [future for future in self._unfetched if future.status in ("error", "cancelled")]
        finished = [future for future in self._unfetched if future.status == "finished"]
        batch, self._behind = finished[: self._batch], len(finished) > self._batch
        results = self._fetch(batch) if batch else {}
        # A silent worker holds up its whole batch, so that goes last, and the next ones are small.
        missed = [future for future in batch if future not in results]
        self._batch = 1 if missed else min(2 * self._batch, _LARGEST_BATCH)
        seen = {*failed, *batch}
        self._unfetched = [future for future in self._unfetched if future not in seen] + missed
        return results, failed

    def _collect(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        with contextlib.suppress(queue.Empty):
            while True:
                self._unfetched.append(self._ended.get(timeout=max(deadline - time.monotonic(), 0)))
                self._running -= 1
                if not self._running:
                    return

    def _fetch(self, futures: list[Future]) -> dict[Future, Any]:
        gather = functools.partial(self._client.gather, futures, asynchronous=True)
        try:
            values = self._client.sync(gather, callback_timeout=_FETCHING)
        except (TimeoutError, KilledWorker, CancelledError):
            return {}
        return dict(zip(futures, values, strict=True))
