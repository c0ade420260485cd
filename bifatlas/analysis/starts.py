"""Where orbits start, and the equilibria that guide them."""

import functools

import numpy as np

from bifatlas.analysis.grid import (
    Floats,
    Indices,
    populations,
    quasi_random,
    ranges,
    typical_sizes,
)
from bifatlas.analysis.integrator import to_coordinates, to_states
from bifatlas.analysis.orbits import Orbits
from bifatlas.compile import cache
from bifatlas.compile.functions import logarithmic
from bifatlas.model.spec import Model
from bifatlas_kernels.attractors import landscape
from bifatlas_kernels.attractors.state import LOOSEST, Cells, Figure
from bifatlas_kernels.stability.verdicts import Steady

#: Without an upper end to its range, a variable's basin is sampled up to this many typical sizes.
SAMPLED_SIZES = 4.0


class Landscape:
    """The `terrain` of a block, and the `cells` that tell it to the orbits."""

    def __init__(self, model: Model, steady: Steady, threshold: float | None) -> None:
        self.model, self.steady, self.threshold = model, steady, float(threshold or 0)
        self.n, self.typical = len(model.variables), typical_sizes(model)
        self.populations = populations(model)
        of_term = np.array([term.variable for term in model.delayed], np.int64)
        variables = landscape.Variables(
            self.populations, logarithmic(model), self.typical, of_term, self.threshold
        )
        cells, rows, n = len(steady.status), len(steady.cell), self.n
        self.terrain = landscape.Terrain(
            usual=np.empty((cells, n)),
            sinks=np.empty(cells, np.int64),
            settles=np.empty(cells, bool),
            signature=np.empty(cells, np.int64),
            size=np.empty((rows, n)),
            clearance=np.empty(rows),
            attracting=np.empty(rows, bool),
            marginal=np.empty(rows, bool),
        )
        self.cells = Cells(
            coefficients=np.empty((0, 0)),
            delays=steady.delays,
            trace=np.empty((cells, n)),
            first=steady.first,
            is_centre=np.empty(rows, bool),
            is_weak=np.empty(rows, bool),
            landmarks=np.empty((rows, 3, n)),
        )
        self.land = landscape.Land(variables, steady, self.terrain)
        cache.run(landscape.survey, self.land, self.cells)
        self.has_marginal = bool(self.terrain.marginal.any())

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
        rows = rows[~self.terrain.attracting[rows]]
        if centres_only:
            rows = rows[steady.interior[rows] | (steady.root.imag[rows] != 0)]
        two_sided = steady.interior[rows] & ((steady.root.imag[rows] == 0) | (self.n > 2))
        side = np.concatenate([np.ones(len(rows)), -np.ones(two_sided.sum())])
        return self.beside(np.concatenate([rows, rows[two_sided]]), side)

    def beside(self, rows: Indices, side: Floats | None = None) -> Orbits:
        """A start near each of these equilibria."""
        side = np.ones(len(rows)) if side is None else side
        y, tolerance = np.empty((len(rows), self.n)), np.empty(len(rows))
        cache.run(landscape.beside, self.land, rows, side, y, tolerance)
        return Orbits.cold(self.steady.cell[rows], y, tolerance)

    def keep_off_marginal(self, starts: Orbits) -> None:
        """Move away the starts at a marginal equilibrium, where to stay would prove nothing."""
        x, rows = to_states(self.model, starts.figures[:, Figure.state]), np.empty(len(starts), int)
        cache.run(landscape.too_near, self.land, starts.cell.copy(), x, rows)
        near = np.flatnonzero(rows >= 0)
        starts[near] = self.beside(rows[near])

    def scouts(self, cells: Indices, each: int) -> Orbits:
        """Starts that differ from cell to cell, on the scale of its largest equilibrium."""
        cell = np.repeat(cells, each)
        u = quasi_random(np.arange(len(cell)), self.n)
        low, high = 0.03 * self.terrain.usual[cell], 3 * self.largest(cell)
        x = np.where(self.populations, low * (high / low) ** u, (2 * u - 1) * high)
        lower, upper = ranges(self.model)
        x = np.where((x < lower) | (x > upper), self._box(u), x)
        # Starts of our own choosing are not extinct already.
        return self._cold(cell, np.where(self.populations, np.maximum(x, 2 * self.threshold), x))

    def basin_samples(self, cells: Indices, each: int) -> Orbits:
        """The same evenly spread starts in every cell."""
        x = self._box(quasi_random(np.arange(each), self.n))
        return self._cold(np.repeat(cells, each), np.tile(x, (len(cells), 1)))

    def _box(self, u: Floats) -> Floats:
        lower, upper = ranges(self.model)
        width = SAMPLED_SIZES * self.typical
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - width)
        high = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + width)
        return low + u * (high - low)


@functools.lru_cache(maxsize=8)
def _initial(model: Model) -> Floats:
    lower, upper = ranges(model)
    bounded = np.isfinite(upper - lower)
    guess = np.where(bounded, lower + 0.45 * (upper - lower), np.clip(1.0, lower + 1, upper - 1))
    given = np.array([variable.initial for variable in model.variables], float)
    x = np.where(np.isnan(given), guess, given)
    nudge = 1e-4 * np.where(x == 0, typical_sizes(model), x) * quasi_random(np.arange(1), len(x))[0]
    return to_coordinates(model, x + nudge)
