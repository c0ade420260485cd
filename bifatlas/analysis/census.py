"""The attractors found in a block of cells: what each orbit's end adds, and what it repeats."""

import numpy as np
import sympy as sp

from bifatlas.analysis.grid import Block, Flags, Indices
from bifatlas.analysis.integrator import to_states
from bifatlas.analysis.orbits import Follower, Orbits
from bifatlas.analysis.stalls import resolve_stalls
from bifatlas.analysis.starts import Landscape
from bifatlas.compile import cache
from bifatlas.compile.functions import logarithmic
from bifatlas.fields import Status
from bifatlas.model.spec import Model
from bifatlas_kernels.attractors.families import Scales
from bifatlas_kernels.attractors.register import NOWHERE, Register, enter, withdraw
from bifatlas_kernels.attractors.state import LOOSEST, Figure, Outcome
from bifatlas_kernels.stability.verdicts import Steady

#: Crossings in the stretch for a Lyapunov exponent, at each try.
STRETCHES = (2048, 2048, 16384)
#: An undecided orbit that is this many times beyond every equilibrium, and moving out, has escaped.
FAR = 300
_STRETCH_TOLERANCE = 3e-8
#: Per outcome, whether there is more to do than to enter it in the register.
_UNUSUAL = np.ones(len(Outcome), bool)
_UNUSUAL[[Outcome.captured, Outcome.cycle, Outcome.collapse, Outcome.unbounded]] = False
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
        table: the register's rows, of which `size` are in use. The outcome of a withdrawn one is
            `unsettled`, and an `aperiodic` one is provisional.
    """

    def __init__(self, model: Model, block: Block, steady: Steady, threshold: float | None) -> None:
        self.model, self.block, self.steady, self.threshold = model, block, steady, threshold
        self.landscape = land = Landscape(model, steady, threshold)
        self.follower = Follower(model, block, land.cells, threshold)
        self.table, self.size = Orbits.empty(2 * len(block), land.n), 0
        self.status = steady.status.copy()
        floor = np.where(land.populations, 1e-300, 0.1 * land.typical)
        self.register = Register(
            table=self.table.arrays,
            next=np.empty(len(self.table), np.int64),
            scales=Scales(logarithmic(model), floor),
            oldest=np.full(len(block), -1),
            held=np.zeros(len(block), np.int64),
            status=self.status,
            collapses=np.zeros(len(block), bool),
            escapes=np.zeros(len(block), bool),
        )

    def attractors_of(self, cells: Indices) -> tuple[Indices, Indices]:
        """Every pair of a position in `cells` and a row of that cell."""
        position, row = np.arange(len(cells)), self.register.oldest[cells]
        pairs = [(position[:0], row[:0])]
        while (more := row >= 0).any():
            pairs.append((position[more], row[more]))
            position, row = position[more], self.register.next[row[more]]
        positions, rows = zip(*pairs, strict=True)
        return np.concatenate(positions), np.concatenate(rows)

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

    def follow(self, starts: Orbits) -> Orbits:
        if self.landscape.has_marginal:
            self.landscape.keep_off_marginal(starts)
        return self.follower.follow(starts)

    def add(self, starts: Orbits, optional: Flags | None = None) -> Indices:
        """Follow orbits and note their ends. Returns the place of each, as `register` has it.

        An `optional` start is a guess, and its cell is not blamed if it cannot be integrated.
        """
        return self.absorb(self.follow(starts), optional)

    def absorb(self, ends: Orbits, optional: Flags | None = None) -> Indices:
        if not (self.landscape.has_marginal or _UNUSUAL[ends.outcome].any()):
            return self._enter(ends)
        self._note_escapes(ends)
        poised = resolve_stalls(self, ends)
        if poised.size:
            # These came in along a stable manifold, and a push will show where they go from there.
            again = self.follower.follow(self.landscape.beside(ends.runs["landmark"][poised]))
            resolve_stalls(self, again)
            ends[poised] = again
        place = self._enter(ends)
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
        if any(equation.has(sp.Heaviside, sp.sign) for equation in self.model.equations):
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

    def _enter(self, ends: Orbits) -> Indices:
        if self.size + len(ends) > len(self.table):
            room = Orbits.empty(self.size + len(ends), self.landscape.n)
            self.table = Orbits.join([self.table, room])
            chain = np.pad(self.register.next, (0, len(room)))
            self.register = self.register._replace(table=self.table.arrays, next=chain)
        place = np.empty(len(ends), np.int64)
        self.size = cache.run(enter, self.register, self.size, ends.arrays, place)
        return place

    def withdraw(self, rows: Indices) -> None:
        cache.run(withdraw, self.register, rows)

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
        successor, sinks = np.arange(self.size), self.landscape.terrain.sinks
        while True:
            runs, book = self.table.runs[: self.size], self.register
            rows = np.flatnonzero(runs["outcome"] >= Outcome.aperiodic)
            cell, outcome = runs["cell"][rows], runs["outcome"][rows]
            fates = book.held[cell] + sinks[cell] + book.collapses[cell] + book.escapes[cell]
            doubted = (outcome == Outcome.chaos) & (runs["crossings"][rows] < STRETCHES[-1])
            pending = (outcome == Outcome.aperiodic) | (doubted & (fates > 1))
            rows, doubted = rows[pending], doubted[pending]
            if not rows.size:
                return np.concatenate([successor, np.arange(len(successor), self.size)])
            tries = np.where(doubted, len(STRETCHES) - 1, runs["tries"][rows])
            # The shortest stretches go first, so that the long ones can share their lanes.
            rows, turn = rows[tries == tries.min()], tries.min()
            orbits = self.table[rows]
            self.withdraw(rows)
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
