"""Which orbits to follow, so that every attractor of a block is found at little cost.

A coarse lattice of cells is *explored*: every start is tried. The lattice is then halved until no
cell is left. A cell between two that agree with it in their equilibria, and with each other in their
attractors, only follows their cycle, from a blend of the two. Any other cell is explored. Last,
every attractor is tried in the cells next to it that lack it, until none spreads further.
"""

import numpy as np

from bifatlas.analysis.census import STRETCHES, Census, Shapes
from bifatlas.analysis.grid import Block, Indices, across
from bifatlas.analysis.orbits import Orbits
from bifatlas.fields import Status
from bifatlas_kernels.attractors.state import LOOSEST, Figure, Outcome

#: The lattice has at least this many cells along each axis, and at most this many between them.
LATTICE_CELLS, WIDEST_STRIDE = 64, 16
#: Scattered starts in a block, and at least in each of a ninth of its lattice's cells.
SCOUTS = 32
#: Cycles in neighbouring cells that differ by less than this share are taken for one family.
KINDRED = 0.1
#: A cell takes its neighbours' word for a cycle's stability if their gaps are at least this.
TRUSTED_GAP = 0.005
_SAMPLES_AT_ONCE = 1 << 16


def strides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The lattice's spacing along each axis of a whole grid."""
    if np.prod(shape) <= LATTICE_CELLS**2:
        return (1,) * len(shape)
    return tuple(int(np.clip(size // LATTICE_CELLS, 1, WIDEST_STRIDE)) for size in shape)


class Exploration:
    """Fills a census. `shares` then has rows of cell, place (as in `Census.add`) and share."""

    def __init__(self, census: Census) -> None:
        self.census, self.block, self.land = census, census.block, census.landscape
        steady, cells = census.steady, len(census.block)
        code = (steady.type + 8 * steady.interior + 16 * steady.unstable) * (1 + 97.0 * steady.slot)
        self.signature = np.bincount(steady.cell, (code + 1) * (1 + self.land.attracting), cells)
        self.signature = self.signature + 0.001 * np.diff(steady.first)
        self.settles = steady.count(steady.interior & self.land.attracting) > 0
        self.explored, self.doubtful = np.zeros((2, cells), bool)
        self.shares: list[tuple[Indices, Indices]] = []

    def run(self, spacing: tuple[int, ...], basin_samples: int) -> None:
        census, shape = self.census, self.block.shape
        cells = np.arange(len(self.block))
        grid = cells.reshape(shape or -1)
        self._widen_reach(spacing)
        known = [
            np.unique([*range(0, size, step), size - 1])
            for size, step in zip(grid.shape, spacing or (1,), strict=True)
        ]
        lattice = grid[np.ix_(*known)]
        self._explore_lattice(lattice.ravel())
        if shape and lattice.size < len(cells):
            self._spread(
                Block(self.block.parameters[lattice.ravel()], lattice.shape), lattice.ravel()
            )
        while any(len(k) < size for k, size in zip(known, grid.shape, strict=True)):
            for axis in range(grid.ndim):
                wide = np.diff(known[axis]) > 1
                before, after = known[axis][:-1][wide], known[axis][1:][wide]
                middle = (before + after) // 2
                a, b, c = (
                    grid[np.ix_(*known[:axis], along, *known[axis + 1 :])].ravel()
                    for along in (before, after, middle)
                )
                self._fill_between(a, b, c)
                known[axis] = np.union1d(known[axis], middle)
        census.add(self._starts(np.flatnonzero(self.doubtful)))
        self._sample_basins(basin_samples)
        self._spread(self.block, cells)
        self._recheck_chaos()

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
        cells, chosen = self._open(cells), np.zeros(len(self.block), bool)
        chosen[cells] = self.explored[cells] = True
        return Orbits.join([self.land.beside_equilibria(chosen), self.land.initial(cells)])

    def _explore_lattice(self, cells: Indices) -> None:
        starts, cells = self._starts(cells), self._open(cells)
        if self.block.shape and len(cells) > SCOUTS:
            scouts = self.land.scouts(cells[:: 7 if len(cells) > 7 * SCOUTS else 1], 1)
        else:
            scouts = self.land.scouts(
                cells, SCOUTS // (len(cells) if self.block.shape and len(cells) else 1)
            )
        optional = np.arange(len(starts) + len(scouts)) >= len(starts)
        self.census.add(Orbits.join([starts, scouts]), optional)

    def _seeds(self, rows: Indices, cells: Indices) -> Orbits:
        """Starts in `cells` on the attractors of other cells, with nothing taken on trust."""
        census = self.census
        seeds = census.table[rows]
        runs, state = seeds.runs, seeds.figures[:, Figure.state]
        runs["cell"], runs["margin"] = cells, 0.0
        runs["tolerance"] = np.minimum(30 * runs["tolerance"], LOOSEST)
        runs["lag"] //= np.maximum(runs["repeats"], 1)
        resting = seeds.outcome == Outcome.stalled
        runs["h"][resting], runs["patience"][resting] = 0.02, 100
        if census.model.delayed:
            runs["implicit"] = 0  # which held for a delay of about 0 only
        # A population that died out there must get its chance here.
        trace = census.follower.cells.trace[cells]
        state[...] = np.where(seeds.absent() & (census.threshold is None), trace, state)
        return seeds

    def _fill_between(self, a: Indices, b: Indices, c: Indices) -> None:
        census = self.census
        count, sound = census.count, (census.status == Status.ok) & ~self.doubtful
        signature = self.signature[c]
        quiet = (self.signature[a] == signature) & (self.signature[b] == signature)
        quiet &= sound[a] & sound[b] & sound[c] & (count[a] == count[b]) & (count[a] <= 1)
        same_fates = census.escapes[a] == census.escapes[b]
        quiet &= same_fates | self.settles[c] | (count[a] > 0)

        k = np.flatnonzero(quiet & (count[a] == 1))
        first, second = census.table[census.held[a[k], 0]], census.table[census.held[b[k], 0]]
        shapes = Shapes.of(census.model, first)
        kindred = (first.outcome == Outcome.cycle) & shapes.resemble(
            Shapes.of(census.model, second), KINDRED
        )
        quiet[k], kept = kindred, np.flatnonzero(kindred)
        k = k[kept]
        followers = self._blend(first[kept], second[kept], c[k], (c[k] - a[k]) / (b[k] - a[k]))
        for fate in (census.collapses, census.escapes):
            fate[c[quiet]] = fate[a[quiet]]

        parts = [self._starts(c[~quiet])]
        loud = np.flatnonzero(~quiet & (census.status[c] == Status.ok))
        for parent in (a, b):
            position, slot = np.nonzero(census.held[parent[loud]] >= 0)
            parts.append(self._seeds(census.held[parent[loud[position]], slot], c[loud[position]]))
        # The long orbits go first, so that the short ones fill the lanes as those end.
        ends = census.follower.follow(Orbits.join([*parts, followers]))
        followed = ends[np.arange(len(ends) - len(k), len(ends))]
        expected = shapes.take(kept).resemble(Shapes.of(census.model, followed), 2 * KINDRED)
        self.doubtful[c[k[~expected]]] = True
        census.absorb(ends)

    def _blend(self, first: Orbits, second: Orbits, cells: Indices, share: np.ndarray) -> Orbits:
        """Starts on the cycle between two others. Overwrites `first`."""
        runs, other = first.runs, second.runs
        state, other_state = first.figures[:, Figure.state], second.figures[:, Figure.state]
        span = first.figures[:, Figure.high] - first.figures[:, Figure.low]
        in_phase = across(np.logical_and, np.abs(other_state - state) <= KINDRED * span)
        in_phase &= (runs["which"] == other["which"]) & (runs["lag"] == other["lag"])
        gaps = runs["gap"], other["gap"]
        trusted = np.minimum(*gaps) >= np.maximum(TRUSTED_GAP, 0.3 * np.maximum(*gaps))
        trusted &= (runs["lag"] == other["lag"]) & (runs["implicit"] == other["implicit"])
        if self.census.model.delayed:
            trusted &= (runs["implicit"] == 0) & (runs["size"] > 0)
            runs["implicit"] = 0
        runs["cell"], runs["gap"] = cells, gaps[0] + share * (gaps[1] - gaps[0])
        runs["margin"] = trusted * np.minimum(runs["margin"], other["margin"])
        runs["tolerance"] = np.minimum(runs["tolerance"], other["tolerance"])
        runs["share"] = share = share * in_phase
        runs["other_first"], runs["other_size"] = other["first"], other["size"] * in_phase
        state += share[:, None] * (other_state - state)
        return first

    def _spread(self, block: Block, cells: Indices) -> None:
        """Try each attractor of `cells`, which `block` arranges, in the cells next to it."""
        census, done = self.census, 0
        position = np.full(len(self.block), -1)
        position[cells] = np.arange(len(cells))
        while done < census.size:
            rows, done = np.arange(done, census.size), census.size
            origin = census.table.cell[rows]
            source, target = block.neighbours(position[origin])
            rows, origin, target = rows[source], origin[source], cells[target]
            differs = census.count[origin] != census.count[target]
            k = np.flatnonzero(differs | self.explored[origin] | self.explored[target])
            k = k[census.status[target[k]] == Status.ok]
            k = k[census.find(target[k], census.shapes(rows[k]), KINDRED) < 0]
            self.explored[target[k]] = True
            census.add(self._seeds(rows[k], target[k]))

    def _sample_basins(self, samples: int) -> None:
        cells = self._open(np.arange(len(self.block) if samples else 0))
        step = max(_SAMPLES_AT_ONCE // max(samples, 1), 1)
        for first in range(0, len(cells), step):
            starts = self.land.basin_samples(cells[first : first + step], samples)
            keys = np.stack([starts.cell, self.census.add(starts)], axis=1)
            self.shares.append(np.unique(keys, axis=0, return_counts=True))

    def _recheck_chaos(self) -> None:
        """Where an orbit could end otherwise, chaos must last much longer to be believed."""
        census = self.census
        table, steady = census.table, census.steady
        rivals = (
            census.count + steady.count(self.land.attracting) + census.collapses + census.escapes
        )
        rows = np.flatnonzero(table.outcome[: census.size] == Outcome.chaos)
        rows = rows[
            (rivals[table.cell[rows]] > 1) & (table.runs["crossings"][rows] < STRETCHES[-1])
        ]
        if not rows.size:
            return
        ends = census.stretch(table[rows], STRETCHES[-1])
        table.outcome[rows] = Outcome.unsettled
        successor = np.arange(census.size)
        successor[rows] = census.absorb(ends)
        for keys, _ in self.shares:
            found = keys[:, 1] >= 0
            keys[found, 1] = successor[keys[found, 1]]
