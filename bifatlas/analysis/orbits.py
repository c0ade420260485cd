"""Batches of orbits, and following each to its outcome with the method that suits it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bifatlas.analysis.grid import Block, Floats, Indices, across, populations, typical_sizes
from bifatlas.analysis.integrator import RING_SLOTS, Lanes, empty_pool, to_coordinates
from bifatlas.compile.functions import logarithmic
from bifatlas.model.spec import Model
from bifatlas_kernels.attractors import driver
from bifatlas_kernels.attractors.families import Table
from bifatlas_kernels.attractors.state import (
    FIGURES,
    PROGRESS,
    RUN,
    SAMPLES,
    WATCH,
    Cells,
    Figure,
    Outcome,
)
from bifatlas_kernels.jit import Array, zeros
from bifatlas_kernels.simd import LANES

#: Steps for one orbit, and for each crossing of a stretch that gives a Lyapunov exponent.
STEP_BUDGET, STEPS_PER_CROSSING = 400_000, 2000
#: An orbit beyond this many typical sizes is unbounded.
BOUND = 1e15
_POOL_BYTES = 200e6
_BYTES = np.dtype((np.void, RUN.itemsize))


@dataclass(frozen=True)
class Orbits:
    """Records of `state.RUN`, with figures (orbits, `state.Figure`, variables)."""

    runs: Array
    figures: Floats

    @classmethod
    def cold(cls, cell: Indices, y: Floats, tolerance: Floats | float) -> "Orbits":
        """Orbits of which only the start is known, in integrated coordinates."""
        runs, figures = np.zeros(len(cell), RUN), np.zeros((len(cell), FIGURES, y.shape[1]))
        runs["cell"], runs["tolerance"], figures[:, Figure.state] = cell, tolerance, y
        runs["h"], runs["lag"], runs["patience"] = 0.02, 1, 100
        return cls(runs, figures)

    @classmethod
    def empty(cls, count: int, variables: int) -> "Orbits":
        return cls(np.empty(count, RUN), np.empty((count, FIGURES, variables)))

    @classmethod
    def join(cls, parts: Sequence["Orbits"]) -> "Orbits":
        # As plain bytes, since numpy copies records field by field.
        runs = np.concatenate([_raw(part.runs) for part in parts]).view(RUN)
        return cls(runs, np.concatenate([part.figures for part in parts]))

    def __len__(self) -> int:
        return len(self.runs)

    def __getitem__(self, rows: Indices) -> "Orbits":
        return Orbits(_raw(self.runs).take(rows).view(RUN), self.figures.take(rows, axis=0))

    def __setitem__(self, rows: Indices | slice, part: "Orbits") -> None:
        _raw(self.runs)[rows], self.figures[rows] = _raw(part.runs), part.figures

    def head(self, count: int) -> "Orbits":
        return Orbits(self.runs[:count], self.figures[:count])

    @property
    def arrays(self) -> Table:
        return Table(self.runs, self.figures)

    @property
    def cell(self) -> Indices:
        return self.runs["cell"]

    @property
    def outcome(self) -> Indices:
        return self.runs["outcome"]

    def absent(self) -> NDArray[np.bool_]:
        """Per orbit and variable, whether it dies out."""
        return (self.runs["absent"][:, None] >> np.arange(self.figures.shape[2])) & 1 > 0


def _raw(runs: Array) -> Array:
    return runs.view(_BYTES)


class Follower:
    """Follows orbits in the cells of one block, and keeps the histories on which they end."""

    def __init__(self, model: Model, block: Block, cells: Cells, threshold: float | None) -> None:
        self.model, self.block, self.cells, self.threshold = model, block, cells, threshold
        n = len(model.variables)
        self.pool = empty_pool(model, int(_POOL_BYTES / 64 / (1 + n)) if model.delayed else 0)
        self.reach = across(np.maximum, cells.delays) if model.delays else np.zeros(len(block))
        self.lanes: dict[tuple[bool, int, bool], tuple[Lanes, Cells]] = {}
        self.progress, self.watch = zeros((LANES,), PROGRESS), zeros((1,), WATCH)
        w, mortal = self.watch[0], populations(model)
        w["n"], w["logarithmic"][:n], w["population"][:n] = n, logarithmic(model), mortal
        w["bound"][:n] = to_coordinates(model, BOUND * typical_sizes(model))
        w["threshold"] = -np.inf
        if threshold is not None:
            w["threshold"][:n] = to_coordinates(model, np.where(mortal, threshold, -np.inf))
            w["mortal"] = True

    def follow(self, orbits: Orbits, crossings: int = 0) -> Orbits:
        """Each orbit's end. With `crossings`, that of a stretch with a Lyapunov exponent."""
        if not len(orbits):
            return orbits
        orbits.runs["reach"], orbits.runs["crossings"] = self.reach[orbits.cell], crossings
        ends, todo = self._follow_once(orbits, crossings), np.arange(len(orbits))
        while ends.outcome.max() >= Outcome.stiff:
            last = ends[todo] if len(todo) < len(ends) else ends
            cramped = (last.outcome == Outcome.overflow) & (last.runs["room"] + 1 < len(RING_SLOTS))
            stiff = (last.outcome == Outcome.stiff) & (last.runs["implicit"] == 0)
            if self.model.delayed:
                stiff &= self.cells.delays[last.cell].max(axis=1) <= 1e-6 * last.runs["h"]
            rows = np.flatnonzero(cramped | stiff)
            if not rows.size:
                break
            todo, again = todo[rows], orbits[todo[rows]]
            again.runs["room"] = last.runs["room"][rows] + cramped[rows]
            # What is stiff goes on from where it is, and what was cramped starts over.
            handed_over = np.flatnonzero(stiff[rows])
            again[handed_over] = last[rows[handed_over]]
            for field, value in (("implicit", 1), ("margin", 0), ("lag", 1), ("room", 0)):
                again.runs[field][handed_over] = value
            ends[todo] = self._follow_once(again, crossings)
        return ends

    def _follow_once(self, orbits: Orbits, crossings: int) -> Orbits:
        methods = 2 * orbits.runs["room"] + orbits.runs["implicit"]
        ends = Orbits.join([orbits])
        for method in np.flatnonzero(np.bincount(methods)):
            rows = np.flatnonzero(methods == method)
            part = ends if len(rows) == len(ends) else ends[rows]
            lanes, cells = self._lanes(bool(method % 2), int(method // 2), crossings > 0)
            w, ordinary = self.watch[0], not lanes.flow.delayed
            w["samples"], w["planar"] = 1 if ordinary else SAMPLES, ordinary and w["n"] <= 2
            w["budget"] = STEP_BUDGET + STEPS_PER_CROSSING * crossings
            arguments = self.watch, self.progress, self.pool, cells, part.runs, part.figures
            lanes.run(driver.settle, *arguments)
            if part is not ends:
                ends[rows] = part
        return ends

    def _lanes(self, implicit: bool, room: int, tangent: bool) -> tuple[Lanes, Cells]:
        key = implicit, room, tangent
        if key not in self.lanes:
            mortal = self.threshold is not None
            lanes = Lanes(self.model, implicit=implicit, room=room, tangent=tangent, mortal=mortal)
            coefficients = lanes.flow.rates.coefficients(self.block.parameters)
            self.lanes[key] = lanes, self.cells._replace(coefficients=coefficients)
        return self.lanes[key]
