"""How far each steady cell lies from another regime, along each axis."""

from __future__ import annotations

import functools
import math

import numpy as np

from bifatlas.fields import Regime, Stability
from bifatlas.statistics.blocks import Block, Blocks

#: A mark is a cell's position along an axis, shifted past its category. So the least mark on a
#: line is its first cell of another regime, and tells which.
_SHIFT = 4
_NONE_BEFORE, _NONE_AFTER = np.int32(-1), np.int32(2**31 - 1)
#: The most memory for remembering the ends of blocks, which spares reading them again.
_CACHE_BYTES = 2**26


class Margins:
    """Distances on the grid, by `regime`, or by `stability` in a cube without attractors."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self.category = "regime" if "regime" in blocks.cube else "stability"
        self._steady = int(Regime.steady if self.category == "regime" else Stability.stable)
        cut = [side for side, count in zip(blocks.sides, blocks.counts, strict=True) if count > 1]
        face = math.prod(blocks.sides) // min(cut, default=1)
        self._ends = functools.lru_cache(_CACHE_BYTES // (8 * face + 500))(self._read_ends)
        # NaN at both ends, for the marks that mean none.
        self._values = [np.append(axis.values, np.nan) for axis in blocks.atlas.axes]

    def columns(self, block: Block, codes: np.ndarray, axis: int) -> dict[str, np.ndarray]:
        """`margin`, `rise`, `fall` and `beyond` over a block whose categories are `codes`."""
        before, after = self._marks(block, codes, axis)
        np.maximum.accumulate(before, axis, out=before)
        np.minimum.accumulate(np.flip(after, axis), axis, out=np.flip(after, axis))
        self._look_outside(block, axis, before, after)

        values, steady = self._values[axis], codes == self._steady
        here = np.where(
            steady, _along(values[self._blocks.region(block)[axis]], axis, codes), np.nan
        )
        last = len(values) - 1
        down, up = (after, before) if values[0] > values[last - 1] else (before, after)
        fall = here - values[np.minimum(down >> _SHIFT, last)]
        rise = values[np.minimum(up >> _SHIFT, last)] - here
        margin = np.fmin(rise, fall)
        beyond = (np.where(margin == rise, up, down) & (2**_SHIFT - 1)).astype(np.int8)
        beyond[np.isnan(margin)] = -1
        return {"margin": margin, "rise": rise, "fall": fall, "beyond": beyond}

    def _marks(self, block: Block, codes: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        part = self._blocks.region(block)[axis]
        positions = np.arange(part.start, part.stop, dtype=np.int32)
        marks = _along(positions << _SHIFT, axis, codes) | (codes & (2**_SHIFT - 1))
        steady = codes == self._steady
        return np.where(steady, _NONE_BEFORE, marks), np.where(steady, _NONE_AFTER, marks)

    def _read_ends(self, block: Block, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The last and the first mark on each line of a block."""
        before, after = self._marks(block, self._blocks.read(self.category, block), axis)
        return before.max(axis, keepdims=True), after.min(axis, keepdims=True)

    def _look_outside(self, block: Block, axis: int, before: np.ndarray, after: np.ndarray) -> None:
        """Complete the marks of the lines that stay steady up to the block's edges."""
        own, count = block[axis], self._blocks.counts[axis]
        searches = (
            (before, np.maximum, _NONE_BEFORE, range(own - 1, -1, -1)),
            (after, np.minimum, _NONE_AFTER, range(own + 1, count)),
        )
        for side, (marks, nearer, none, others) in enumerate(searches):
            edge = marks[(*[slice(None)] * axis, slice(-1, None) if side else slice(1))].copy()
            open_lines = edge == none
            for other in others:
                if not (edge == none).any():
                    break
                edge = nearer(
                    edge, self._ends((*block[:axis], other, *block[axis + 1 :]), axis)[side]
                )
            if others:
                nearer(marks, np.where(open_lines, edge, none), out=marks)


def _along(values: np.ndarray, axis: int, like: np.ndarray) -> np.ndarray:
    return values.reshape(-1, *[1] * (like.ndim - axis - 1))
