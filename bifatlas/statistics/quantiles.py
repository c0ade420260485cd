"""Exact quantiles of more values than fit in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

#: The most values that are held in memory.
HELD_VALUES = 2**22
#: Few enough at a time to stay in the processor's cache.
_READ_VALUES = 2**17
_DIGIT_BITS = 16


class Sample:
    """Values that are not negative, kept in a scratch file.

    The bits of such doubles sort as the doubles do. So a count of their leading digits tells which
    few values can have a given rank, and only those need be held.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._size = 0

    def add(self, values: np.ndarray) -> None:
        self._file.write(np.abs(values, dtype=np.float64).data)
        self._size += values.size

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """As `numpy.quantile` gives them, interpolating between neighbouring ranks."""
        positions = np.asarray(levels) * (self._size - 1)
        ranks = np.concatenate([np.floor(positions), np.ceil(positions)]).astype(np.int64)
        low, high = self._select(ranks, self._size, 0, 63).view(np.float64).reshape(2, -1)
        return low + (positions % 1) * (high - low)

    def _select(self, ranks: np.ndarray, size: int, prefix: int, rest: int) -> np.ndarray:
        """The bits at these ranks, among the `size` values of `prefix` and `rest` more bits."""
        if rest == 0:
            return np.full(len(ranks), prefix)
        if size <= HELD_VALUES:
            held = np.concatenate(list(self._matching(prefix, rest)))
            held.sort()
            return held[ranks]
        width = min(_DIGIT_BITS, rest)
        counts = np.zeros(2**width, np.int64)
        for bits in self._matching(prefix, rest):
            counts += np.bincount((bits >> (rest - width)) & (2**width - 1), minlength=2**width)
        ends = np.cumsum(counts)
        digits = np.searchsorted(ends, ranks, side="right")
        found = np.empty_like(ranks)
        for digit in set(digits.tolist()):
            within = ranks[digits == digit] - (ends[digit] - counts[digit])
            found[digits == digit] = self._select(
                within, counts[digit], prefix << width | digit, rest - width
            )
        return found

    def _matching(self, prefix: int, rest: int) -> Iterator[np.ndarray]:
        self._file.seek(0)
        while content := self._file.read(8 * min(HELD_VALUES, _READ_VALUES)):
            bits = np.frombuffer(content, np.int64)
            yield bits if rest == 63 else bits[bits >> rest == prefix]
