"""The part of parameter space that an atlas covers, mapped onto the unit square."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bifatlas.atlas.spec import Axis
from bifatlas.curves.arrays import Array

#: A point that was solved for on the window's edge may miss it by this much.
EDGE_ROUNDING = 1e-9

#: A bifurcation explains a change between two cells within this share of their distance from the
#: middle. It is over a half, since it may lie right on a cell.
BETWEEN_CELLS = 0.55


class Window:
    """Unit coordinates run from 0 at an axis's least value to 1 at its greatest.

    They are linear in the logarithm on a log axis, so a step has the same length on the map
    wherever it is taken. Every axis needs two values or more. A single point has no axes.
    """

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.lower = np.array([axis.values.min() for axis in axes])
        self.upper = np.array([axis.values.max() for axis in axes])
        self.log = np.array([axis.log for axis in axes], dtype=bool)
        self._any_log = bool(self.log.any())
        self._span = self.upper - self.lower
        self._span[self.log] = np.log(self.upper[self.log] / self.lower[self.log])

    def to_unit(self, coordinates: ArrayLike) -> Array:
        """Unit coordinates of axis coordinates (..., k)."""
        with np.errstate(all="ignore"):
            logarithms = np.log(coordinates / self.lower)
        return np.where(self.log, logarithms, coordinates - self.lower) / self._span

    def from_unit(self, unit: ArrayLike) -> Array:
        """Axis coordinates of unit coordinates (..., k)."""
        offset = self._span * unit
        if self._any_log:
            with np.errstate(all="ignore"):
                return np.where(self.log, self.lower * np.exp(offset), self.lower + offset)
        return self.lower + offset

    def slope(self, coordinates: ArrayLike) -> Array:
        """d(axis coordinate) / d(unit coordinate) at axis coordinates (..., k)."""
        return self._span * np.where(self.log, coordinates, 1.0)

    def contains(self, coordinates: ArrayLike, margin: float = EDGE_ROUNDING) -> bool:
        """Whether one point lies in the window, widened by `margin` in unit coordinates."""
        return bool(np.all(np.abs(self.to_unit(coordinates) - 0.5) <= 0.5 + margin))

    def describe(self, coordinates: ArrayLike) -> str:
        """One point in words, for the log."""
        pairs = zip(self.axes, np.ravel(coordinates), strict=True)
        return ", ".join(f"{axis.name} = {value:.8g}" for axis, value in pairs)
