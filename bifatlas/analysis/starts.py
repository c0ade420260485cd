"""Where orbits start, and the equilibria that guide them."""

import numpy as np

from bifatlas.analysis.grid import (
    Flags,
    Floats,
    Indices,
    across,
    populations,
    quasi_random,
    ranges,
    typical_sizes,
)
from bifatlas.analysis.integrator import to_coordinates, to_states
from bifatlas.analysis.orbits import Orbits
from bifatlas.analysis.stability import Steady
from bifatlas.fields import EquilibriumType
from bifatlas.model.spec import Model
from bifatlas_kernels.attractors.state import LOOSEST, TRACE, Figure

#: Without an upper end to its range, a variable's basin is sampled up to this many typical sizes.
SAMPLED_SIZES = 4.0


class Landscape:
    """The scales of each cell and of each equilibrium's neighbourhood.

    Attributes:
        usual: per cell and variable, its typical size or its least positive equilibrium value.
        size: per equilibrium and variable, what distances from it are relative to.
        clearance: the relative distance to the nearest other equilibrium.
        attracting: the stable equilibria that no extinction threshold rules out.
        marginal: likewise, the nonhyperbolic ones without an unstable root.
    """

    def __init__(self, model: Model, steady: Steady, threshold: float | None) -> None:
        self.model, self.steady, self.threshold = model, steady, threshold or 0.0
        self.n, self.typical = len(model.variables), typical_sizes(model)
        self.populations = populations(model)
        x, cell = steady.state, steady.cell
        self.usual = np.tile(self.typical, (len(steady.status), 1))
        for i in np.flatnonzero(self.populations):
            np.minimum.at(self.usual[:, i], cell, np.where(x[:, i] > 0, x[:, i], np.inf))
        fallback = self.usual.take(cell, axis=0)
        own = np.where(x > 0, x, fallback)
        self.size = np.where(self.populations, own, np.abs(x) + 0.1 * fallback)
        self.clearance = np.ones(len(x))
        for step in range(1, steady.slot.max(initial=0) + 1):
            apart = np.abs(x[step:] - x[:-step])
            apart[cell[step:] != cell[:-step]] = np.inf
            for side in (slice(step, None), slice(-step)):
                nearest = across(np.maximum, apart / self.size[side])
                np.minimum(self.clearance[side], nearest, out=self.clearance[side])
        allowed = ~(((x > 0) & (x < self.threshold)) @ self.populations) if threshold else True
        self.attracting = steady.stable & allowed
        self.marginal = (steady.type == EquilibriumType.nonhyperbolic) & (steady.unstable == 0)
        self.marginal &= allowed

    def weak(self) -> Flags:
        """The marginal equilibria with a zero root."""
        return self.marginal & (self.steady.root.imag == 0)

    def largest(self, cells: Indices) -> Floats:
        """Per cell and variable, its typical size or its largest equilibrium value."""
        largest = np.tile(self.typical, (len(self.usual), 1))
        rows = np.flatnonzero(np.isin(self.steady.cell, cells))
        np.maximum.at(largest, self.steady.cell[rows], np.abs(self.steady.state[rows]))
        return largest[cells]

    def trace(self) -> Floats:
        return to_coordinates(self.model, np.where(self.populations, TRACE * self.usual, -np.inf))

    def centres(self) -> Flags:
        """The equilibria that a cycle may surround."""
        steady = self.steady
        planar_saddle = (steady.type == EquilibriumType.saddle) & (self.n == 2)
        return (steady.interior & ~planar_saddle) | (steady.root.imag != 0)

    def _coupling(self, rows: Indices) -> Floats:
        """The largest entry of the Jacobian in relative units, which sets its time scale."""
        n, size = self.n, self.size.take(rows, axis=0)
        jacobian = np.abs(self.steady.jacobian.take(rows, axis=0))
        columns = [jacobian[:, j : n * n : n] * size[:, [j]] for j in range(n)]
        for k, term in enumerate(self.model.delayed):
            columns.append(jacobian[:, (n + k) * n : (n + k + 1) * n] * size[:, [term.variable]])
        return across(np.maximum, np.max(columns, axis=0) / size)

    def landmarks(self) -> Floats:
        """Each equilibrium with the corners of its trap, a box in which the linear terms rule.

        A marginal one has a box that orbits enter only if the nonlinear terms draw them in.
        """
        x, rows = self.steady.state, np.flatnonzero(self.attracting | self.marginal)
        reach = -0.25 * self.steady.root.real[rows] / self._coupling(rows)
        inner = 0.05 * self._push(rows)
        reach = np.select([self.weak()[rows], self.marginal[rows]], [0.05, inner], reach)
        reach = np.clip(np.minimum(reach, 0.1 * self.clearance[rows]), 1e-7, 0.05)
        radius = reach[:, None] * self.size.take(rows, axis=0)
        marks = np.full((len(x), 3, self.n), np.nan)
        marks[:, 0] = to_coordinates(self.model, x)
        lower = np.where(self.populations, np.maximum(x[rows] - radius, 0), x[rows] - radius)
        marks[rows, 1] = to_coordinates(self.model, lower)
        marks[rows, 2] = to_coordinates(self.model, x[rows] + radius)
        return marks

    def _cold(self, cell: Indices, x: Floats, tolerance: Floats | float = LOOSEST) -> Orbits:
        return Orbits.cold(cell, to_coordinates(self.model, x), tolerance)

    def _alive(self, x: Floats) -> Floats:
        """Starts of our own choosing are not extinct already."""
        return np.where(self.populations, np.maximum(x, 2 * self.threshold), x)

    def initial(self, cells: Indices) -> Orbits:
        """The model's own start, moved off any invariant set that it may lie on."""
        lower, upper = ranges(self.model)
        bounded = np.isfinite(upper - lower)
        guess = np.where(
            bounded, lower + 0.45 * (upper - lower), np.clip(1.0, lower + 1, upper - 1)
        )
        given = np.array([variable.initial for variable in self.model.variables], float)
        x = np.where(np.isnan(given), guess, given)
        x = x + 1e-4 * np.where(x == 0, self.typical, x) * quasi_random(np.arange(1), self.n)[0]
        return self._cold(cells, np.tile(x, (len(cells), 1)))

    def beside_equilibria(self, cells: Indices, centres_only: bool = False) -> Orbits:
        """On both sides of what repels, and inside from the boundary."""
        steady = self.steady
        counts = steady.first[cells + 1] - steady.first[cells]
        rows = np.arange(counts.sum()) + np.repeat(
            steady.first[cells + 1] - counts.cumsum(), counts
        )
        rows = rows[~self.attracting[rows]]
        if centres_only:
            rows = rows[steady.interior[rows] | (steady.root.imag[rows] != 0)]
        two_sided = steady.interior[rows] & ((steady.root.imag[rows] == 0) | (self.n > 2))
        side = np.concatenate([np.ones(len(rows)), -np.ones(two_sided.sum())])
        return self.beside(np.concatenate([rows, rows[two_sided]]), side)

    def _push(self, rows: Indices) -> Floats:
        """The furthest from these equilibria that a start is still beside them."""
        return np.minimum(0.02, 0.1 * self.clearance[rows] + 1e-7)

    def keep_off_marginal(self, starts: Orbits) -> None:
        """Move away the starts at a marginal equilibrium, where to stay would prove nothing."""
        steady, marginal = self.steady, np.flatnonzero(self.marginal)
        for slot in np.unique(steady.slot[marginal]):
            row = np.full(len(self.usual), -1)
            rows = marginal[steady.slot[marginal] == slot]
            row[steady.cell[rows]] = rows
            k = np.flatnonzero(row[starts.cell] >= 0)
            rows, x = row[starts.cell[k]], to_states(self.model, starts.figures[k, Figure.state])
            apart = across(np.maximum, abs(x - steady.state[rows]) / self.size[rows])
            near = apart < 0.5 * self._push(rows)
            starts[k[near]] = self.beside(rows[near])

    def beside(self, rows: Indices, side: Floats | None = None) -> Orbits:
        """A start near each of these equilibria, in a direction of no special kind."""
        steady, side = self.steady, np.ones(len(rows)) if side is None else side

        # Well inside the cycle that a Hopf point sheds, whose radius goes as this square root.
        offset = 0.1 * np.sqrt(np.abs(steady.root.real[rows]) / self._coupling(rows))
        wide = (steady.root.imag[rows] == 0) | self.marginal[rows]
        offset = np.fmin(np.where(wide, np.inf, np.maximum(offset, 1e-5)), self._push(rows))
        x, direction = steady.state[rows], np.cos(0.3 + 2.1 * np.arange(self.n))
        direction = np.where(self.populations & (x == 0), abs(direction), side[:, None] * direction)
        x = x + offset[:, None] * direction * self.size[rows]
        return self._cold(steady.cell[rows], self._alive(x), np.minimum(1e-3 * offset, LOOSEST))

    def scouts(self, cells: Indices, each: int) -> Orbits:
        """Starts that differ from cell to cell, on the scale of its largest equilibrium."""
        cell = np.repeat(cells, each)
        u = quasi_random(np.arange(len(cell)), self.n)
        low, high = 0.03 * self.usual[cell], 3 * self.largest(cell)
        x = np.where(self.populations, low * (high / low) ** u, (2 * u - 1) * high)
        lower, upper = ranges(self.model)
        inside = self._box(u)
        return self._cold(cell, self._alive(np.where((x < lower) | (x > upper), inside, x)))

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
