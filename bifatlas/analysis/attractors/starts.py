"""Where orbits start."""

import functools

import numpy as np

from bifatlas.analysis.attractors.orbits import Orbits
from bifatlas.analysis.grid import Floats, Indices, quasi_random
from bifatlas.analysis.variables import ranges, to_coordinates, to_states, typical_sizes
from bifatlas.compile import cache
from bifatlas.model.spec import Model
from bifatlas_kernels.observe.figures import STATE
from bifatlas_kernels.recurrence.closure import LOOSEST
from bifatlas_kernels.stability import surroundings
from bifatlas_kernels.stability.surroundings import ABOVE_THRESHOLD, Surroundings

#: Without an upper end to its range, a variable's basin is sampled up to this many typical sizes.
SAMPLED_SIZES = 4.0
#: Scattered starts reach from this share of the least equilibrium to so many times the largest.
_BELOW, _BEYOND = 0.03, 3
#: Beside an equilibrium, the tolerance is this share of the offset, which errors must not swamp.
_OF_OFFSET = 1e-3
#: The model's own start is moved by up to this share. Without one, it is this far up its range,
#: since the very middle is often a point of symmetry.
_NUDGE, _OFF_MIDDLE = 1e-4, 0.45


class StartingPoints:
    """Each kind of start in the cells of one block."""

    def __init__(self, model: Model, around: Surroundings) -> None:
        self.model, self.around, self.steady = model, around, around.steady
        self.n, self.typical = len(model.variables), around.coordinates.typical

    def _equilibria(self, cells: Indices) -> tuple[Indices, Indices]:
        """The rows of these cells' equilibria, and how many each cell has."""
        last = self.steady.first[cells + 1]
        counts = last - self.steady.first[cells]
        return np.arange(counts.sum()) + np.repeat(last - counts.cumsum(), counts), counts

    def largest(self, cells: Indices) -> Floats:
        """Per cell and variable, its typical size or its largest equilibrium value."""
        largest, (rows, counts) = np.tile(self.typical, (len(cells), 1)), self._equilibria(cells)
        np.maximum.at(largest, np.arange(len(cells)).repeat(counts), abs(self.steady.state[rows]))
        return largest

    def _cold(self, cell: Indices, x: Floats) -> Orbits:
        return Orbits.cold(cell, to_coordinates(self.model, x), LOOSEST)

    def initial(self, cells: Indices) -> Orbits:
        """The model's own start, moved off any invariant set that it may lie on."""
        return Orbits.cold(cells, _initial(self.model)[None], LOOSEST)

    def beside_equilibria(self, cells: Indices, centres_only: bool = False) -> Orbits:
        """On both sides of what repels, and inside from the boundary."""
        steady, rows = self.steady, self._equilibria(cells)[0]
        rows = rows[~self.around.attracting[rows]]
        if centres_only:
            rows = rows[steady.interior[rows] | (steady.rightmost.imag[rows] != 0)]
        two_sided = steady.interior[rows] & ((steady.rightmost.imag[rows] == 0) | (self.n > 2))
        side = np.concatenate([np.ones(len(rows)), -np.ones(two_sided.sum())])
        return self.beside(np.concatenate([rows, rows[two_sided]]), side)

    def beside(self, rows: Indices, side: Floats | None = None) -> Orbits:
        """A start near each of these equilibria."""
        side = np.ones(len(rows)) if side is None else side
        y, offset = np.empty((len(rows), self.n)), np.empty(len(rows))
        cache.run(surroundings.beside, self.around, rows, side, y, offset)
        return Orbits.cold(self.steady.cell[rows], y, np.minimum(_OF_OFFSET * offset, LOOSEST))

    def keep_off_marginal(self, starts: Orbits) -> None:
        """Move away the starts at a marginal equilibrium, where to stay would prove nothing."""
        x, rows = to_states(self.model, starts.figures[:, STATE]), np.empty(len(starts), int)
        cache.run(surroundings.too_near, self.around, starts.cell.copy(), x, rows)
        near = np.flatnonzero(rows >= 0)
        starts[near] = self.beside(rows[near])

    def scattered(self, cells: Indices, each: int) -> Orbits:
        """Starts that differ from cell to cell, on the scale of its largest equilibrium."""
        cell, c = np.repeat(cells, each), self.around.coordinates
        u = quasi_random(np.arange(len(cell)), self.n)
        low, high = _BELOW * self.around.usual[cell], _BEYOND * self.largest(cell)
        x = np.where(c.population, low * (high / low) ** u, (2 * u - 1) * high)
        lower, upper = ranges(self.model)
        x = np.where((x < lower) | (x > upper), self._box(u), x)
        alive = np.maximum(x, ABOVE_THRESHOLD * c.threshold)
        return self._cold(cell, np.where(c.population, alive, x))

    def basin_samples(self, cells: Indices, each: int) -> Orbits:
        """The same evenly spread starts in every cell."""
        x = self._box(quasi_random(np.arange(each), self.n))
        return self._cold(np.repeat(cells, each), np.tile(x, (len(cells), 1)))

    def _box(self, u: Floats) -> Floats:
        """Points of the unit cube (points, n), spread over the variables' ranges."""
        lower, upper = ranges(self.model)
        width = SAMPLED_SIZES * self.typical
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - width)
        high = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + width)
        return low + u * (high - low)


@functools.lru_cache(maxsize=8)
def _initial(model: Model) -> Floats:
    """The model's own start in the integrated coordinates."""
    lower, upper = ranges(model)
    bounded = np.isfinite(upper - lower)
    within = lower + _OFF_MIDDLE * (upper - lower)
    guess = np.where(bounded, within, np.clip(1.0, lower + 1, upper - 1))
    given = np.array([variable.initial for variable in model.variables], float)
    x = np.where(np.isnan(given), guess, given)
    size = np.where(x == 0, typical_sizes(model), x)
    return to_coordinates(model, x + _NUDGE * size * quasi_random(np.arange(1), len(x))[0])
