"""The attractors found in a block of cells: what each orbit's end adds, and what it repeats."""

import numpy as np
import sympy as sp

from bifatlas.analysis.grid import (
    Block,
    Flags,
    Floats,
    Indices,
    by_cell,
)
from bifatlas.analysis.integrator import to_states
from bifatlas.analysis.orbits import Follower, Orbits
from bifatlas.analysis.stability import Steady
from bifatlas.analysis.stalls import resolve_stalls
from bifatlas.analysis.starts import Landscape
from bifatlas.compile import cache
from bifatlas.compile.functions import logarithmic
from bifatlas.fields import SLOT_LIMITS, Status
from bifatlas.model.spec import Model
from bifatlas_kernels.attractors import families
from bifatlas_kernels.attractors.state import LOOSEST, Cells, Figure, Outcome

#: Crossings in the stretch for a Lyapunov exponent, at each try.
STRETCHES = (2048, 2048, 16384)
#: Two cycles in one cell that differ by less than this share of their size are one.
SAME = 2e-3
#: Where an orbit that reaches no attractor goes. Rows of the table count up from 0, and the
#: stable equilibria down from LISTED.
NOWHERE, COLLAPSE, UNBOUNDED, LISTED = -1, -2, -3, -4
#: An undecided orbit that is this many times beyond every equilibrium, and moving out, has escaped.
FAR = 300
_STRETCH_TOLERANCE = 3e-8
_FAILURES = {
    Outcome.stiff: Status.stiff_delay,
    Outcome.overflow: Status.history_overflow,
    Outcome.budget: Status.step_budget,
    Outcome.singular: Status.singular_equations,
    Outcome.neutral: Status.neutral_orbits,
    Outcome.no_convergence: Status.no_convergence,
    Outcome.heteroclinic: Status.heteroclinic_cycle,
}


class Census:
    """Every attractor found so far, beyond the stable equilibria, which `steady` lists.

    Attributes:
        table: a row per attractor, as the orbit that found it ended. `size` rows are in use, and
            the outcome of a withdrawn one is `unsettled`. An `aperiodic` one is provisional.
        held: (cells, slots) the rows of each cell, then -1.
        collapses, escapes: per cell, whether some orbit collapsed, or grew without limit.
    """

    def __init__(self, model: Model, block: Block, steady: Steady, threshold: float | None) -> None:
        self.model, self.block, self.steady, self.threshold = model, block, steady, threshold
        self.landscape = land = Landscape(model, steady, threshold)
        guides = land.trace(), steady.first, land.centres(), land.weak(), land.landmarks()
        cells = Cells(np.empty((0, 0)), steady.delays, *guides)
        self.follower = Follower(model, block, cells, threshold)
        self.table = Orbits.empty(len(block), land.n)
        self.size = 0
        self.held, self.count = np.full((len(block), 1), -1), np.zeros(len(block), np.int64)
        self.status = steady.status.copy()
        self.collapses, self.escapes = np.zeros((2, len(block)), bool)
        self.jumps = any(equation.has(sp.Heaviside, sp.sign) for equation in model.equations)
        floor = np.where(land.populations, 1e-300, 0.1 * land.typical)
        self.scales = families.Scales(logarithmic(model), floor)

    def resemble(self, rows: Indices, orbits: Orbits, others: Indices, tolerance: float) -> Flags:
        """Pair by pair, whether rows of the table are the same attractors as some of `orbits`."""
        out, (rows, others) = np.empty(len(rows), bool), map(np.ascontiguousarray, (rows, others))
        pairs = self.table.arrays, rows, orbits.arrays, others
        cache.run(families.resemble, *pairs, self.scales, tolerance, out)
        return out

    def find(self, cell: Indices, orbits: Orbits, rows: Indices, tolerance: float) -> Indices:
        """The attractor in each cell that resembles each of these orbits, or -1."""
        found = np.full(len(cell), -1)
        for slot in range(self.count[cell].max(initial=0)):
            held = self.held[cell, slot]
            k = np.flatnonzero((held >= 0) & (found < 0))
            k = k[self.resemble(held[k], orbits, rows[k], tolerance)]
            found[k] = held[k]
        return found

    def transplant(self, rows: Indices, cells: Indices) -> Orbits:
        """Starts in `cells` on the attractors in `rows`, with nothing taken on trust."""
        seeds = self.table[rows]
        runs, state = seeds.runs, seeds.figures[:, Figure.state]
        runs["cell"], runs["margin"], runs["tries"] = cells, 0.0, 0
        runs["tolerance"] = np.minimum(30 * runs["tolerance"], LOOSEST)
        runs["lag"] //= np.maximum(runs["repeats"], 1)
        resting = seeds.outcome == Outcome.stalled
        runs["h"][resting], runs["patience"][resting] = 0.02, 100
        if self.model.delayed:
            runs["implicit"] = 0  # which held for a delay of about 0 only
        # A population that died out there must get its chance here.
        trace = self.follower.cells.trace[cells]
        state[...] = np.where(seeds.absent() & (self.threshold is None), trace, state)
        return seeds

    def interpolate(self, rows: Indices, offsets: Floats, cells: Indices) -> Orbits:
        """Starts in `cells` on a cycle of the cells in line with them; see `families`."""
        seeds = Orbits.empty(len(cells), self.landscape.n)
        line = map(np.ascontiguousarray, (rows, offsets))
        cache.run(
            families.interpolate, self.table.arrays, *line, bool(self.model.delayed), seeds.arrays
        )
        seeds.runs["cell"] = cells
        return seeds

    def follow(self, starts: Orbits) -> Orbits:
        self.landscape.keep_off_marginal(starts)
        return self.follower.follow(starts)

    def add(self, starts: Orbits, optional: Flags | None = None) -> Indices:
        """Follow orbits and note their ends. Returns where each goes.

        An `optional` start is a guess, and its cell is not blamed if it cannot be integrated.
        """
        return self.absorb(self.follow(starts), optional)

    def absorb(self, ends: Orbits, optional: Flags | None = None) -> Indices:
        self._note_escapes(ends)
        poised = resolve_stalls(self, ends)
        if poised.size:
            # These came in along a stable manifold, and a push will show where they go from there.
            again = self.follower.follow(self.landscape.beside(ends.runs["landmark"][poised]))
            resolve_stalls(self, again)
            ends[poised] = again

        outcome, cell, place = ends.outcome.copy(), ends.cell, np.full(len(ends), NOWHERE)
        captured = outcome == Outcome.captured
        place[captured] = LISTED - ends.runs["landmark"][captured]
        place[outcome == Outcome.collapse] = COLLAPSE
        place[outcome == Outcome.unbounded] = UNBOUNDED
        self.collapses[cell[place == COLLAPSE]] = self.escapes[cell[place == UNBOUNDED]] = True
        rows = np.flatnonzero((outcome >= Outcome.stalled) & (outcome <= Outcome.chaos))
        place[rows] = self._enter(ends, rows)

        self._note_failures(ends, optional)
        return place

    def _note_escapes(self, ends: Orbits) -> None:
        """An orbit that oscillates on its way out may use up its steps long before any bound."""
        undecided = (ends.outcome == Outcome.aperiodic) | (ends.outcome >= Outcome.stiff)
        rows = np.flatnonzero(undecided & (ends.outcome != Outcome.neutral))
        if rows.size:
            x, low, high = to_states(self.model, ends.figures[rows, : Figure.mean]).swapaxes(0, 1)
            far, edge = FAR * self.landscape.largest(ends.cell[rows]), 0.05 * (high - low)
            leaving = ((low > far) & (x >= high - edge)) | ((high < -far) & (x <= low + edge))
            ends.outcome[rows[leaving.any(axis=1)]] = Outcome.unbounded

    def _note_failures(self, ends: Orbits, optional: Flags | None) -> None:
        outcome, cell = ends.outcome, ends.cell
        failed = np.flatnonzero(outcome >= Outcome.stiff)
        if optional is not None:
            failed = failed[~optional[failed] | (outcome[failed] >= Outcome.neutral)]
        if self.jumps:
            self.blame(cell[failed[outcome[failed] != Outcome.neutral]], Status.discontinuous)
            self.blame(cell[outcome == Outcome.aperiodic], Status.discontinuous)
        held_back = ends.runs["stiff_steps"][failed] > 0.3 * ends.runs["steps"][failed]
        cause = np.where(
            held_back & (outcome[failed] == Outcome.overflow), Outcome.stiff, outcome[failed]
        )
        for kind in np.unique(cause):
            ordinary = kind == Outcome.stiff and not self.model.delayed
            self.blame(
                cell[failed[cause == kind]], Status.step_budget if ordinary else _FAILURES[kind]
            )

    def blame(self, cells: Indices, status: Status) -> None:
        self.status[cells[self.status[cells] == Status.ok]] = status

    def _enter(self, ends: Orbits, chosen: Indices) -> Indices:
        """The rows of the chosen orbits' attractors, appended to the table if they are new."""
        cell, runs = ends.cell[chosen], ends.runs
        self.blame(cell[(runs["underflowed"] & ~runs["absent"])[chosen] > 0], Status.underflow)
        place, order = np.full(len(chosen), NOWHERE), np.argsort(cell, kind="stable")
        rank = by_cell(cell[order], len(self.block))[0]
        for turn in range(rank.max(initial=-1) + 1):
            k = order[rank == turn]
            rivals = k[self.count[cell[k]] > 0]
            place[rivals] = self.find(cell[rivals], ends, chosen[rivals], SAME)
            k = k[place[k] < 0]
            full = self.count[cell[k]] >= SLOT_LIMITS["attractor"]
            self.blame(cell[k[full]], Status.too_many_attractors)
            place[k[~full]] = self._append(ends[chosen[k[~full]]])
        return place

    def _append(self, new: Orbits) -> Indices:
        rows = np.arange(self.size, self.size + len(new))
        self.size += len(new)
        if self.size > len(self.table):
            self.table = Orbits.join([self.table, Orbits.empty(self.size, self.landscape.n)])
        self.table[self.size - len(new) : self.size] = new
        if self.count[new.cell].max(initial=0) == self.held.shape[1]:
            self.held = np.pad(self.held, ((0, 0), (0, 1)), constant_values=-1)
        self.held[new.cell, self.count[new.cell]] = rows
        self.count[new.cell] += 1
        return rows

    def _withdraw(self, rows: Indices) -> None:
        self.table.outcome[rows] = Outcome.unsettled
        cells = np.unique(self.table.cell[rows])
        held = np.where(np.isin(self.held[cells], rows), -1, self.held[cells])
        self.held[cells] = np.take_along_axis(held, np.argsort(held < 0, kind="stable"), axis=1)
        self.count[cells] = (held >= 0).sum(axis=1)

    def stretch(self, orbits: Orbits, crossings: int) -> Orbits:
        """Follow aperiodic orbits with their tangents, and once more without if that is unclear."""
        orbits.runs["tolerance"] = np.minimum(orbits.runs["tolerance"], _STRETCH_TOLERANCE)
        orbits.runs["margin"] = 0.0
        ends = self.follower.follow(orbits, crossings)
        rows = np.flatnonzero(ends.outcome == Outcome.unsettled)
        ends[rows] = self.follower.follow(ends[rows])
        return ends

    def measure_pending(self) -> Indices:
        """Decide every aperiodic row, all at once to fill the lanes. Returns each row's new place.

        Where an orbit could end otherwise, chaos must last much longer to be believed.
        """
        successor = np.arange(self.size)
        sinks = self.steady.count(self.landscape.attracting)
        while True:
            runs = self.table.runs[: self.size]
            rivals = (self.count + sinks + self.collapses + self.escapes)[runs["cell"]] > 1
            doubted = (runs["outcome"] == Outcome.chaos) & (runs["crossings"] < STRETCHES[-1])
            rows = np.flatnonzero((runs["outcome"] == Outcome.aperiodic) | (doubted & rivals))
            if not rows.size:
                return np.concatenate([successor, np.arange(len(successor), self.size)])
            tries = np.where(doubted[rows], len(STRETCHES) - 1, runs["tries"][rows])
            # The shortest stretches go first, so that the long ones can share their lanes.
            rows, turn = rows[tries == tries.min()], tries.min()
            orbits = self.table[rows]
            self._withdraw(rows)
            if turn == len(STRETCHES):
                self.blame(orbits.cell, Status.no_convergence)
            alive = np.flatnonzero(self.status[orbits.cell] == Status.ok)
            place = np.full(len(rows), NOWHERE)
            if alive.size:
                orbits.runs["tries"] = turn + 1
                place[alive] = self.absorb(self.stretch(orbits[alive], STRETCHES[turn]))
            moved = np.arange(self.size)
            moved[rows] = place
            successor = np.concatenate([successor, np.arange(len(successor), self.size)])
            successor = np.where(successor >= 0, moved[np.maximum(successor, 0)], successor)
