"""Which orbits to follow, so that every attractor of a block is found at little cost.

A coarse lattice of cells is *explored*: every start is tried. The lattice is then halved until no
cell is left. A *quiet* cell, between two that agree with it in their equilibria and with each other
in their attractors, only follows their cycle. Any other cell tries the attractors of both, and
starts beside its equilibria if those have changed. Last, every attractor is tried in the cells next
to it that lack it, until none spreads further.
"""

import numpy as np

from bifatlas.analysis.census import STRETCHES, Census
from bifatlas.analysis.grid import Block, Flags, Floats, Indices
from bifatlas.analysis.orbits import Orbits
from bifatlas.fields import Status
from bifatlas_kernels.attractors.families import KINDRED
from bifatlas_kernels.attractors.state import Outcome

#: The lattice has at least this many cells along each axis, and at most this many between them.
LATTICE_CELLS, WIDEST_STRIDE = 64, 16
#: Scattered starts in a block, and at least in each seventh cell of its lattice.
SCOUTS = 32
_SAMPLES_AT_ONCE = 1 << 16


def strides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The lattice's spacing along each axis of a whole grid."""
    if np.prod(shape) <= LATTICE_CELLS**2:
        return (1,) * len(shape)
    return tuple(int(np.clip(size // LATTICE_CELLS, 1, WIDEST_STRIDE)) for size in shape)


class Exploration:
    """Fills a census. `shares` then counts basin samples by cell and place, as in `Census.add`."""

    def __init__(self, census: Census) -> None:
        self.census, self.block, self.land = census, census.block, census.landscape
        steady, cells = census.steady, len(census.block)
        code = (steady.type + 8 * steady.interior + 16 * steady.unstable) * (1 + 97.0 * steady.slot)
        self.signature = np.bincount(steady.cell, (code + 1) * (1 + self.land.attracting), cells)
        self.settles = steady.count(steady.interior & self.land.attracting) > 0
        self.quiet, self.doubtful = np.zeros((2, cells), bool)
        #: Per cell, the two rows of the census that it has tried already.
        self.tried = np.full((2, cells), -1)
        self.shares: list[tuple[Indices, Indices]] = []

    def run(self, spacing: tuple[int, ...], basin_samples: int) -> None:
        census, cells = self.census, np.arange(len(self.block))
        grid = cells.reshape(self.block.shape or -1)
        self._widen_reach(spacing)
        known = [
            np.unique([*range(0, size, step), size - 1])
            for size, step in zip(grid.shape, spacing or (1,), strict=True)
        ]
        lattice = grid[np.ix_(*known)]
        self._explore_lattice(lattice.ravel())
        if lattice.size < len(cells):
            coarse = Block(self.block.parameters[lattice.ravel()], lattice.shape)
            self._spread(coarse, lattice.ravel(), 0)
        while any(len(k) < size for k, size in zip(known, grid.shape, strict=True)):
            for axis in range(grid.ndim):
                known[axis] = self._halve(grid, known, axis)
        census.add(self._starts(np.flatnonzero(self.doubtful)))
        self._conclude(0)
        if basin_samples:
            done = census.size
            self._sample_basins(basin_samples)
            self._conclude(done)

    def _conclude(self, done: int) -> None:
        """Spread the attractors from row `done` on, and measure those that do not close."""
        while done < self.census.size:
            self._spread(self.block, np.arange(len(self.block)), done)
            done = self.census.size
            self.census.measure_pending()

    def _widen_reach(self, spacing: tuple[int, ...]) -> None:
        """Save enough history for the cells that a cell may seed."""
        follower = self.census.follower
        if self.block.shape:
            grid = follower.reach.reshape(self.block.shape)
            slopes = [np.abs(np.diff(grid, axis=k)).max(initial=0) for k in range(grid.ndim)]
            follower.reach = follower.reach + np.nan_to_num(np.dot(slopes, spacing), posinf=0)

    def _open(self, cells: Indices) -> Indices:
        return cells[self.census.status[cells] == Status.ok]

    def _starts(self, cells: Indices) -> Orbits:
        cells = self._open(cells)
        return Orbits.join([self.land.beside_equilibria(cells), self.land.initial(cells)])

    def _explore_lattice(self, cells: Indices) -> None:
        starts, cells = self._starts(cells), self._open(cells)
        each = max(SCOUTS // max(len(cells), 1), 1) if self.block.shape else SCOUTS
        sparse = self.block.shape and len(cells) > 7 * SCOUTS
        scouts = self.land.scouts(cells[::7] if sparse else cells, each)
        optional = np.arange(len(starts) + len(scouts)) >= len(starts)
        self.census.add(Orbits.join([starts, scouts]), optional)

    def _halve(self, grid: Indices, known: list[Indices], axis: int) -> Indices:
        """Fill the middle of each gap along an axis. Returns the positions then known."""
        along = known[axis]
        gap = np.flatnonzero(np.diff(along) > 1)
        middle = (along[gap] + along[gap + 1]) // 2

        def cells_at(positions: Indices) -> Indices:
            return grid[np.ix_(*known[:axis], positions, *known[axis + 1 :])].ravel()

        if gap.size:
            # At the ends of the line, the second cell beyond stands in for the one that is missing.
            nearest = np.clip(gap + np.array([[0], [1], [-1], [2]]), 0, len(along) - 1)
            nearest[2] = np.where(gap == 0, min(3, len(along) - 1), nearest[2])
            nearest[3] = np.where(gap + 2 == len(along), max(len(along) - 4, 0), nearest[3])
            line = np.array([cells_at(along[k]) for k in nearest])
            line[2:] = line[2:] if len(along) >= 4 else -1
            cells = cells_at(middle)
            self._fill_between(cells, line, (line - cells).astype(float))
        return np.union1d(along, middle)

    def _fill_between(self, cells: Indices, line: Indices, offsets: Floats) -> None:
        """`line` has the known cells either side of each cell, then two further off or -1."""
        census, (a, b) = self.census, line[:2]
        count, sound = census.count, (census.status == Status.ok) & ~self.doubtful
        signature = self.signature[cells]
        steady = (self.signature[a] == signature) & (self.signature[b] == signature)
        steady &= sound[a] & sound[b]
        quiet = steady & sound[cells] & (count[a] == count[b]) & (count[a] <= 1)
        quiet &= (census.escapes[a] == census.escapes[b]) | self.settles[cells] | (count[a] > 0)

        k = np.flatnonzero(quiet & (count[a] == 1))
        rows = np.where(
            (line[:, k] >= 0) & (count[line[:, k]] == 1), census.held[line[:, k], 0], -1
        )
        quiet[k] = census.table.outcome[rows[0]] == Outcome.cycle
        quiet[k] &= census.resemble(rows[0], census.table, rows[1], KINDRED)
        k, rows = k[quiet[k]], rows.compress(quiet[k], axis=1)
        followers = census.interpolate(rows, offsets.take(k, axis=1), cells[k])
        self.quiet[cells] = quiet
        for fate in (census.collapses, census.escapes):
            fate[cells[quiet]] = fate[a[quiet]]

        loud = ~quiet & sound[cells]
        self.tried[:, cells[loud]] = census.held[line[:2, loud], 0]
        # The long orbits go first, so that the short ones fill the lanes as those end.
        starts = [*self._loud_starts(cells[loud], line[:2, loud], steady[loud]), followers]
        ends = census.follow(Orbits.join(starts))
        followed = np.arange(len(ends) - len(k), len(ends))
        self.doubtful[cells[k]] = ~census.resemble(rows[0], ends, followed, 2 * KINDRED)
        census.absorb(ends)
        # Whatever has no attractor yet owes an account of where its orbits go.
        bare = loud & (census.count[cells] == 0) & ~self.settles[cells]
        self.doubtful[cells[bare & steady & (count[a] + count[b] > 0)]] = True

    def _loud_starts(self, cells: Indices, parents: Indices, steady: Flags) -> list[Orbits]:
        census = self.census
        if not cells.size:
            return []
        cycling = (census.count[parents] > 0).all(axis=0)
        unsure = (census.status[parents] != Status.ok).any(axis=0) | self.doubtful[parents].any(
            axis=0
        )
        starts = [
            self.land.beside_equilibria(cells[unsure]),
            self.land.beside_equilibria(cells[~steady & ~unsure], centres_only=True),
            self.land.initial(cells[unsure | ~(cycling | self.settles[parents].any(axis=0))]),
        ]
        for parent in parents:
            position, slot = np.nonzero(census.held[parent] >= 0)
            starts.append(census.transplant(census.held[parent[position], slot], cells[position]))
        return starts

    def _spread(self, block: Block, cells: Indices, done: int) -> None:
        """Try each attractor from row `done` on in the cells next to it, as `block` has `cells`."""
        census = self.census
        position = np.full(len(self.block), -1)
        position[cells] = np.arange(len(cells))
        while done < census.size:
            rows, done = np.arange(done, census.size), census.size
            rows = rows[
                ~np.isin(census.table.outcome[rows], (Outcome.aperiodic, Outcome.unsettled))
            ]
            origin = census.table.cell[rows]

            source, target = block.neighbours(position[origin])
            rows, origin, target = rows[source], origin[source], cells[target]
            differs = census.count[origin] != census.count[target]
            k = np.flatnonzero(differs | ~self.quiet[origin] | ~self.quiet[target])
            fresh = (self.tried[:, target[k]] != rows[k]).all(axis=0)
            k = k[fresh & (census.status[target[k]] == Status.ok)]
            k = k[census.find(target[k], census.table, rows[k], KINDRED) < 0]
            # Of several neighbours with the same attractor, one is enough.
            _, first, group = np.unique(target[k], return_index=True, return_inverse=True)
            repeated = census.resemble(rows[k], census.table, rows[k[first[group]]], KINDRED)
            repeated[first] = False
            k = k[~repeated]
            self.quiet[target[k]] = False
            census.add(census.transplant(rows[k], target[k]))

    def _sample_basins(self, samples: int) -> None:
        census, cells = self.census, self._open(np.arange(len(self.block)))
        step = max(_SAMPLES_AT_ONCE // samples, 1)
        for first in range(0, len(cells), step):
            starts = self.land.basin_samples(cells[first : first + step], samples)
            ends = census.follow(starts)
            place = census.absorb(ends)
            for crossings in (*STRETCHES, 0):
                # A sample that was taken for another's passing chaos must find its own end.
                successor = census.measure_pending()
                rows = np.flatnonzero(place >= 0)
                rows = rows[successor[place[rows]] != place[rows]]
                place[rows] = successor[place[rows]]
                passing = place[rows] < 0
                passing[~passing] = census.table.outcome[place[rows[~passing]]] < Outcome.aperiodic
                rows = rows[passing]
                if not (rows.size and crossings):
                    census.blame(ends.cell[rows], Status.no_convergence)
                    break
                ends[rows] = census.follower.follow(ends[rows])
                rest = rows[ends.outcome[rows] == Outcome.aperiodic]
                ends[rest] = census.stretch(ends[rest], crossings)

                place[rows] = census.absorb(ends[rows])
            keys = np.stack([starts.cell, place], axis=1)
            self.shares.append(np.unique(keys, axis=0, return_counts=True))
