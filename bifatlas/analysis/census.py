"""The attractors found in a block of cells: what each orbit's end adds, and what it repeats."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from bifatlas.analysis.equilibria import Search
from bifatlas.analysis.grid import (
    Block,
    Flags,
    Floats,
    Indices,
    across,
    by_cell,
    populations,
    typical_sizes,
)
from bifatlas.analysis.integrator import to_coordinates, to_states
from bifatlas.analysis.orbits import Follower, Orbits
from bifatlas.analysis.roots import linearisation, spectra
from bifatlas.analysis.stability import Steady
from bifatlas.analysis.starts import Landscape
from bifatlas.fields import SLOT_LIMITS, Status
from bifatlas.model.spec import Model
from bifatlas_kernels.attractors.laps import FAINTEST
from bifatlas_kernels.attractors.state import Cells, Figure, Outcome

#: Crossings in the stretch for a Lyapunov exponent, at each try.
STRETCHES = (2048, 2048, 16384)
#: Two cycles in one cell that differ by less than this share of their size are one.
SAME = 2e-3
#: Where an orbit that reaches no attractor goes. Rows of the table count up from 0, and the
#: stable equilibria down from LISTED.
NOWHERE, COLLAPSE, UNBOUNDED, LISTED = -1, -2, -3, -4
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


class Shapes(NamedTuple):
    """What attractors are compared by, in the model's own variables."""

    outcome: Indices
    absent: Indices
    period: Floats
    low: Floats
    high: Floats
    mean: Floats
    size: Floats  # the range, or what the kernels can resolve if that is more

    @classmethod
    def of(cls, model: Model, orbits: Orbits) -> "Shapes":
        runs, present = orbits.runs, ~orbits.absent()
        low, high = (to_states(model, orbits.figures[:, k]) for k in (Figure.low, Figure.high))
        period = runs["time"] / np.maximum(runs["repeats"], 1)
        low, high, mean = (present * x for x in (low, high, orbits.figures[:, Figure.mean]))
        scale = np.maximum(-low, high) + 0.1 * typical_sizes(model) * ~populations(model) + 1e-300
        swing = np.maximum(
            across(np.maximum, (high - low) / scale), 10 * (orbits.outcome == Outcome.stalled)
        )
        size = high - low + FAINTEST * swing[:, None] * scale
        return cls(orbits.outcome, runs["absent"], period, low, high, mean, size)

    def take(self, rows: Indices) -> "Shapes":
        return Shapes._make(column.take(rows, axis=0) for column in self)

    def resemble(self, other: "Shapes", tolerance: float) -> Flags:
        """Row by row. Orbits that do not close are compared loosely, by the ranges they fill."""
        size = np.maximum(self.size, other.size)
        ends = (np.abs(self.low - other.low) + np.abs(self.high - other.high)) / size
        ends, means = (
            across(np.maximum, ends),
            across(np.maximum, abs(self.mean - other.mean) / size),
        )
        in_step = np.abs(self.period - other.period) <= tolerance * self.period
        alike = (ends <= 2 * tolerance) & (means <= tolerance) & in_step
        alike = np.where(self.outcome == Outcome.stalled, ends < 0.1, alike)
        wandering = self.wanders() & other.wanders() & (ends < 0.4) & (means < 0.1)
        return (self.absent == other.absent) & (
            wandering | (alike & (self.outcome == other.outcome))
        )

    def wanders(self) -> Flags:
        return (self.outcome >= Outcome.aperiodic) & (self.outcome <= Outcome.chaos)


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
        guides = land.trace(), steady.first, land.centres(), land.landmarks()
        cells = Cells(np.empty((0, 0)), steady.delays, *guides)
        self.follower = Follower(model, block, cells, threshold)
        self.table = Orbits.cold(np.zeros(0, np.int64), np.zeros((0, land.n)), 0.0)
        self.size = 0
        self.held, self.count = np.full((len(block), 1), -1), np.zeros(len(block), np.int64)
        self.status = steady.status.copy()
        self.collapses, self.escapes = np.zeros((2, len(block)), bool)
        self.jumps = any(equation.has(sp.Heaviside, sp.sign) for equation in model.equations)

    def shapes(self, rows: Indices) -> Shapes:
        return Shapes.of(self.model, self.table[rows])

    def find(self, cell: Indices, shapes: Shapes, tolerance: float) -> Indices:
        """The row in each cell that resembles each shape, or -1."""
        found = np.full(len(cell), -1)
        for slot in range(self.count[cell].max(initial=0)):
            row = self.held[cell, slot]
            k = np.flatnonzero((row >= 0) & (found < 0))
            k = k[shapes.take(k).resemble(self.shapes(row[k]), tolerance)]
            found[k] = row[k]
        return found

    def add(self, starts: Orbits, optional: Flags | None = None) -> Indices:
        """Follow orbits and note their ends. Returns where each goes.

        An `optional` start is a guess, and its cell is not blamed if it cannot be integrated.
        """
        return self.absorb(self.follower.follow(starts), optional)

    def absorb(self, ends: Orbits, optional: Flags | None = None) -> Indices:
        place = np.full(len(ends), NOWHERE)

        poised = self._resolve_stalls(ends)
        if poised.size:
            # These came in along a stable manifold, and a push will show where they go from there.
            again = self.follower.follow(self.landscape.beside(ends.runs["landmark"][poised]))
            self._resolve_stalls(again)
            ends[poised] = again

        outcome, cell = ends.outcome, ends.cell
        captured = outcome == Outcome.captured
        place[captured] = LISTED - ends.runs["landmark"][captured]
        place[outcome == Outcome.collapse], place[outcome == Outcome.unbounded] = (
            COLLAPSE,
            UNBOUNDED,
        )
        self.collapses[cell[place == COLLAPSE]] = self.escapes[cell[place == UNBOUNDED]] = True
        rows = np.flatnonzero((outcome >= Outcome.stalled) & (outcome <= Outcome.chaos))
        place[rows] = self._enter(ends, rows)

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
        return place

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
            place[rivals] = self.find(
                cell[rivals], Shapes.of(self.model, ends[chosen[rivals]]), SAME
            )
            k = k[place[k] < 0]
            full = self.count[cell[k]] >= SLOT_LIMITS["attractor"]
            self.blame(cell[k[full]], Status.too_many_attractors)
            place[k[~full]] = self._append(ends[chosen[k[~full]]])
        return place

    def _append(self, new: Orbits) -> Indices:
        rows = np.arange(self.size, self.size + len(new))
        self.size += len(new)
        if self.size > len(self.table):
            room = max(2 * self.size, len(self.block))
            runs, figures = self.table.runs, self.table.figures
            grown = Orbits(np.empty(room, runs.dtype), np.empty((room, *figures.shape[1:])))
            grown[: len(runs)], self.table = self.table, grown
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

    def _resolve_stalls(self, ends: Orbits) -> Indices:
        """Put each stalled orbit on its equilibrium. Returns those on an unstable interior one."""
        rows = np.flatnonzero(ends.outcome == Outcome.stalled)
        if not rows.size:
            return rows
        model, steady, land = self.model, self.steady, self.landscape
        cell, absent = ends.cell[rows], ends[rows].absent()
        x = np.where(absent, 0.0, to_states(model, ends.figures[rows, Figure.state]))
        listed, nearest = np.full(len(rows), -1), np.full(len(rows), 1e-4)
        for slot in range(steady.slot.max(initial=-1) + 1):
            row = np.minimum(steady.first[cell] + slot, len(steady.cell) - 1)
            apart = across(np.maximum, np.abs(steady.state[row] - x) / land.size[row])
            nearer = (steady.cell[row] == cell) & (apart < nearest)
            listed[nearer], nearest[nearer] = row[nearer], apart[nearer]
        known = np.flatnonzero(listed >= 0)
        x[known] = steady.state[listed[known]]
        repels, stable = np.zeros((2, len(rows)), bool)
        repels[known] = steady.unstable[listed[known]] > 0
        stable[known] = land.attracting[listed[known]]
        held_at_zero = absent.any(axis=1) & (self.threshold is not None)
        extinct = (listed < 0) & absent.any(axis=1) & (absent == land.populations).all(axis=1)
        k = np.flatnonzero((listed < 0) & ~held_at_zero & ~extinct)
        x[k], repels[k] = self._polish(cell[k], x[k])

        outcome = np.select(
            [stable, extinct, repels & ~held_at_zero],
            [Outcome.captured, Outcome.collapse, Outcome.no_convergence],
            Outcome.stalled,
        )
        lost = (outcome == Outcome.no_convergence) & (ends.runs["underflowed"][rows] > 0)
        self.blame(cell[lost], Status.underflow)
        ends.outcome[rows], ends.runs["landmark"][rows] = outcome, listed
        ends.runs["absent"][rows] = ((x == 0) & land.populations) @ (1 << np.arange(land.n))
        ends.figures[rows, : Figure.mean] = to_coordinates(model, x)[:, None]
        ends.figures[rows, Figure.mean] = x
        return rows[known[repels[known] & steady.interior[listed[known]]]]

    def _polish(self, cell: Indices, x: Floats) -> tuple[Floats, Flags]:
        """Equilibria outside the range, and whether each is missing or unstable."""
        parameters = self.block.parameters[cell]
        exact = Search(self.model, Block(parameters)).polish(np.arange(len(cell)), x)
        near = across(np.maximum, abs(exact - x) / (abs(x) + self.landscape.usual[cell])) <= 1e-4
        x = np.where(near[:, None], exact, x)
        jacobians = linearisation(self.model, parameters, x)
        return x, ~near | (spectra(self.model, jacobians, self.steady.delays[cell]).unstable > 0)
