"""Sobol indices of a quantity over a full grid, gathered block by block.

With every cell equally likely, the first-order index of an axis is Var(E[Y | that axis]) / Var(Y),
and its total index is 1 - Var(E[Y | all other axes]) / Var(Y). On a full grid these are finite
sums. Cells where Y is undefined are left out of every mean.
"""

from __future__ import annotations

import math

import numpy as np

from bifatlas.statistics.blocks import Block

#: A standard deviation below this share of the mean is rounding, and has no shares.
_ROUNDING = 1e-10


class _Groups:
    """Σ (a group's sum)² / (its size), over the groups of cells that differ only along `axes`."""

    def __init__(self, axes: tuple[int, ...], counts: tuple[int, ...]) -> None:
        self.squares = 0.0
        self._axes = axes
        self._counts = counts
        self._open: dict[Block, tuple[np.ndarray, np.ndarray]] = {}

    def add(self, block: Block, values: np.ndarray, defined: np.ndarray) -> None:
        key = tuple(position for k, position in enumerate(block) if k not in self._axes)
        sums, sizes = self._open.pop(key, (0, 0))
        sums, sizes = sums + values.sum(self._axes), sizes + defined.sum(self._axes)
        if all(block[k] == self._counts[k] - 1 for k in self._axes):
            self.squares += float((sums**2 / np.maximum(sizes, 1)).sum())
        else:
            self._open[key] = sums, sizes


class Shares:
    """The variance of one quantity, and each axis's part in it. Add the blocks in their order."""

    def __init__(self, counts: tuple[int, ...]) -> None:
        self.cells = 0
        # Values are taken from a typical one, so that the sums of squares do not cancel.
        self._origin = math.nan
        self._sum = self._squares = 0.0
        self._axes = range(len(counts))
        others = [tuple(j for j in self._axes if j != k) for k in self._axes]
        self._across, self._along = others, [(k,) for k in self._axes]
        self._groups = {axes: _Groups(axes, counts) for axes in {*self._across, *self._along}}

    def add(self, block: Block, values: np.ndarray) -> None:
        defined = np.isfinite(values)
        if not self.cells and defined.any():
            self._origin = float(values[defined].mean())
        values = np.where(defined, values - self._origin, 0)
        self.cells += int(np.count_nonzero(defined))
        self._sum += float(values.sum())
        self._squares += float(np.vdot(values, values))
        for groups in self._groups.values():
            groups.add(block, values, defined)

    @property
    def mean(self) -> float:
        return self._origin + self._sum / max(self.cells, 1)

    @property
    def variance(self) -> float:
        return max(self._about_mean(self._squares), 0) if self.cells else math.nan

    def indices(self, axis: int) -> tuple[float, float]:
        """The first-order and the total index. A quantity that does not vary has neither."""
        if not math.sqrt(self.variance) > _ROUNDING * abs(self.mean):
            return math.nan, math.nan
        alone, without = (
            min(max(self._about_mean(self._groups[axes].squares) / self.variance, 0), 1)
            for axes in (self._across[axis], self._along[axis])
        )
        return alone, 1 - without

    def _about_mean(self, squares: float) -> float:
        return squares / self.cells - (self._sum / self.cells) ** 2
