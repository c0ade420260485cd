"""Which orbits to follow, so that every attractor of a block is found at little cost.

A coarse lattice of cells is *explored*: every start is tried. The lattice is then halved until no
cell is left. A *quiet* cell, between two that agree with it in their equilibria and with each other
in their attractors, only follows their cycle. Any other cell tries the attractors of both, and
starts beside its equilibria if those have changed. Last, every attractor is tried in the cells next
to it that lack it, until none spreads further.
"""

import math

import numpy as np

from bifatlas.analysis.census import STRETCHES, Census
from bifatlas.analysis.grid import Flags, Indices
from bifatlas.analysis.orbits import Orbits
from bifatlas.compile import cache
from bifatlas.fields import Status
from bifatlas_kernels.attractors import neighbours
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
    return tuple(min(max(size // LATTICE_CELLS, 1), WIDEST_STRIDE) for size in shape)


class Exploration:
    """Fills a census. `shares` then counts basin samples by cell and place, as in `Census.add`."""

    def __init__(self, census: Census) -> None:
        self.census, self.block, self.land = census, census.block, census.landscape
        cells = len(census.block)
        self.notes = neighbours.Notes(
            quiet=np.zeros(cells, bool),
            doubtful=np.zeros(cells, bool),
            tried=np.full((cells, 2), -1),
            offered=np.full(cells, -1),
        )
        self.shares: list[tuple[Indices, Indices]] = []

    def run(self, spacing: tuple[int, ...], basin_samples: int) -> None:
        census, cells = self.census, np.arange(len(self.block))
        grid = cells.reshape(self.block.shape or -1)
        self._widen_reach(spacing)
        known = [
            np.array([*range(0, size - 1, step), size - 1])
            for size, step in zip(grid.shape, spacing or (1,), strict=True)
        ]
        lattice = grid[np.ix_(*known)]
        self._explore_lattice(lattice.ravel())
        if lattice.size < len(cells):
            self._spread(lattice.shape, lattice.ravel(), 0)
        while any(len(k) < size for k, size in zip(known, grid.shape, strict=True)):
            for axis in range(grid.ndim):
                known[axis] = self._halve(grid, known, axis)
        if self.notes.doubtful.any():
            census.add(self._starts(np.flatnonzero(self.notes.doubtful)))
        self._conclude(0)
        if basin_samples:
            done = census.size
            self._sample_basins(basin_samples)
            self._conclude(done)

    def load_kernels(self) -> None:
        """Call each kernel with nothing to do, so that it is compiled or read from the cache."""
        census, none = self.census, np.zeros(0, np.int64)
        # An orbit that starts nowhere ends at once.
        nowhere = Orbits.cold(np.zeros(1, int), np.full((1, self.land.n), np.inf), 1.0)
        self.land.keep_off_marginal(census.follower.follow(nowhere))
        self._fill_between(none.reshape(0, 0, 0), none.reshape(0, 4))
        self._spread((), none, 0)
        census.withdraw(none)

    def _conclude(self, done: int) -> None:
        """Spread the attractors from row `done` on, and measure those that do not close."""
        while done < self.census.size:
            self._spread(self.block.shape, np.arange(len(self.block)), done)
            done = self.census.size
            self.census.measure_pending()

    def _widen_reach(self, spacing: tuple[int, ...]) -> None:
        """Save enough history for the cells that a cell may seed."""
        follower = self.census.follower
        if self.block.shape and self.census.model.delays:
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
        if gap.size:
            # At the ends of the line, the second cell beyond stands in for the one that is missing.
            nearest = gap[:, None] + np.array([0, 1, -1, 2])
            nearest[gap == 0, 2], nearest[gap + 2 == len(along), 3] = 3, len(along) - 4
            steps = along.take(nearest, mode="clip") - middle[:, None]
            steps[:, 2:] *= len(along) >= 4
            cells = grid
            for other, positions in enumerate(known):
                cells = cells.take(middle if other == axis else positions, other)
            cells = cells.reshape(math.prod(cells.shape[:axis]), gap.size, -1)
            self._fill_between(cells, steps * math.prod(grid.shape[axis + 1 :]))
        return np.sort(np.concatenate([along, middle]))

    def _fill_between(self, cells: Indices, steps: Indices) -> None:
        """Find the attractors of a `neighbours.Level`."""
        census, terrain, notes = self.census, self.land.terrain, self.notes
        seeds, sources = Orbits.empty(cells.size, self.land.n), np.empty(cells.size, np.int64)
        level = neighbours.Level(
            cells, steps, seeds.arrays, sources, np.empty((cells.size, 4), int)
        )
        delayed = bool(census.model.delayed)
        seeded, louds = cache.run(neighbours.plan, census.register, terrain, notes, level, delayed)
        loud, a, b, same = level.loud[:louds].T
        # The long orbits go first, so that the short ones fill the lanes as those end.
        starts = seeds.head(seeded)
        if louds:
            starts = Orbits.join([*self._loud_starts(loud, np.array([a, b]), same > 0), starts])
        ends = census.follow(starts)
        cache.run(neighbours.doubt_strays, census.register, notes, sources[:seeded], ends.arrays)
        census.absorb(ends)
        if louds:
            # Whatever has no attractor yet owes an account of where its orbits go.
            held = census.register.held
            bare = (held[loud] == 0) & ~terrain.settles[loud]
            notes.doubtful[loud[bare & (same > 0) & (held[a] + held[b] > 0)]] = True

    def _loud_starts(self, cells: Indices, parents: Indices, same: Flags) -> list[Orbits]:
        """`same` is where the equilibria are like those of the two `parents`."""
        census, land = self.census, self.land
        cycling = (census.register.held[parents] > 0).all(axis=0)
        settling = land.terrain.settles[parents].any(axis=0)
        unsure = ((census.status[parents] != Status.ok) | self.notes.doubtful[parents]).any(axis=0)
        position, rows = census.attractors_of(parents.ravel())
        return [
            *([land.beside_equilibria(cells[unsure])] if unsure.any() else []),
            land.beside_equilibria(cells[~same & ~unsure], centres_only=True),
            land.initial(cells[unsure | ~(cycling | settling)]),
            census.transplant(rows, cells[position % len(cells)]),
        ]

    def _spread(self, shape: tuple[int, ...], cells: Indices, done: int) -> None:
        """Try each attractor from row `done` on in the cells next to it, in a grid of `cells`."""
        census, position = self.census, np.empty(len(self.block), np.int64)
        position[cells] = np.arange(len(cells))
        lattice = neighbours.Lattice(np.array(shape, np.int64), cells, position)
        while True:
            rows, done = np.arange(done, census.size), census.size
            pairs = np.empty((2, 2 * len(shape) * len(rows)), np.int64)
            count = cache.run(neighbours.offer, census.register, self.notes, lattice, rows, pairs)
            if not count:
                return
            census.add(census.transplant(*pairs[:, :count]))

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
