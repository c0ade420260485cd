"""Checks the results against the cube's attractors, which were found in an independent way."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bifatlas.curves.arrays import Array
from bifatlas.curves.continuation import distance_to_polyline
from bifatlas.curves.records import Branch, Curve
from bifatlas.curves.window import BETWEEN_CELLS, Window
from bifatlas.fields import AttractorKind, Regime

#: The most cells along an axis that are looked at, for one axis and for two.
_SAMPLES = {1: 256, 2: 48}

#: Chords miss a branch or a curve by this much, in windows, and its period by this share.
_CHORD_ERROR, _PERIOD_ERROR = 1e-3, 0.01


class UnexplainedCell(NamedTuple):
    """A cell with a stable cycle that nothing accounts for, and the axis along which to look."""

    unit: Array
    axis: int


class CycleCells:
    """A sample of the cells of a cube that has the attractor layer."""

    def __init__(self, window: Window, cube: xr.Dataset) -> None:
        picks = {}
        for axis in window.axes:
            order = np.argsort(axis.values)
            spread = np.linspace(0, order.size - 1, min(order.size, _SAMPLES[len(window.axes)]))
            picks[axis.dimension] = order[np.round(spread).astype(int)]
        sample = cube[["attractor_kind", "attractor_period", "regime"]].isel(picks)
        values = [axis.values[picks[axis.dimension]] for axis in window.axes]
        kinds = sample["attractor_kind"].to_numpy()
        self.window = window
        self.units = window.to_unit(np.stack(np.meshgrid(*values, indexing="ij"), axis=-1))
        self.cycles = kinds == AttractorKind.cycle
        self.periods = sample["attractor_period"].to_numpy()
        #: Cycles also give way to tori and chaos, and there no curve of ours marks the change.
        self.simple = np.asarray((kinds <= AttractorKind.cycle).all(axis=-1))
        self.simple &= sample["regime"].to_numpy() != Regime.unresolved

    def off_branches(self, branches: list[Branch]) -> list[UnexplainedCell]:
        """One axis: the cells with a cycle whose period no branch has there."""
        cell, slot = np.nonzero(self.cycles)
        p, period = self.units[cell], self.periods[cell, slot, None]
        explained = np.zeros(cell.size, bool)
        for branch in branches:
            places, periods = self.window.to_unit(branch.coordinates)[:, 0], branch.values["period"]
            places, periods = (np.sort([x[:-1], x[1:]], axis=0) for x in (places, periods))
            inside = (places[0] - _CHORD_ERROR <= p) & (p <= places[1] + _CHORD_ERROR)
            alike = np.abs(period / period.clip(*periods) - 1) <= _PERIOD_ERROR
            explained |= np.any(inside & alike, axis=1)
        return [UnexplainedCell(self.units[k], 0) for k in np.unique(cell[~explained])]

    def between_curves(self, curves: list[Curve]) -> list[UnexplainedCell]:
        """Two axes: the cells with more cycles than a neighbour, though no curve runs between."""
        lines = [self.window.to_unit(curve.coordinates) for curve in curves]
        count, unexplained = self.cycles.sum(axis=-1), []
        for axis, shift in enumerate(np.eye(2, dtype=int)):
            for index in np.argwhere(np.diff(count, axis=axis) != 0):
                pair = sorted([tuple(index), tuple(index + shift)], key=count.__getitem__)
                first, second = (self.units[cell] for cell in pair)
                reach = BETWEEN_CELLS * np.linalg.norm(second - first) + _CHORD_ERROR
                gaps = (distance_to_polyline((first + second) / 2, line) for line in lines)
                if all(self.simple[cell] for cell in pair) and all(gap > reach for gap in gaps):
                    unexplained.append(UnexplainedCell(second, axis))
        return unexplained
