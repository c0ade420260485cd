"""Orbits that came to rest anywhere but in the trap of a stable equilibrium."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bifatlas.analysis.equilibria import Search
from bifatlas.analysis.grid import Block, Flags, Floats, Indices, across
from bifatlas.analysis.integrator import to_coordinates, to_states
from bifatlas.analysis.orbits import Orbits
from bifatlas.analysis.roots import linearisation, spectra
from bifatlas.fields import Status
from bifatlas_kernels.attractors.state import Figure, Outcome

if TYPE_CHECKING:
    from bifatlas.analysis.census import Census


def resolve_stalls(census: Census, ends: Orbits) -> Indices:
    """Put each stalled orbit on its equilibrium. Returns those on an unstable interior one."""
    rows = np.flatnonzero(ends.outcome == Outcome.captured)
    rows = rows[census.landscape.terrain.marginal[ends.runs["landmark"][rows]]]
    ends.outcome[rows], ends.runs["absent"][rows], ends.runs["size"][rows] = Outcome.stalled, 0, 0
    goals = census.follower.cells.landmarks[ends.runs["landmark"][rows], 0]
    ends.figures[rows, Figure.state] = goals
    rows = np.flatnonzero(ends.outcome == Outcome.stalled)
    if not rows.size:
        return rows
    model, steady, land = census.model, census.steady, census.landscape
    cell, absent = ends.cell[rows], ends[rows].absent()
    x = np.where(absent, 0.0, to_states(model, ends.figures[rows, Figure.state]))
    listed, nearest = np.full(len(rows), -1), np.full(len(rows), 1e-4)
    for slot in range(steady.slot.max(initial=-1) + 1):
        row = np.minimum(steady.first[cell] + slot, len(steady.cell) - 1)
        apart = across(np.maximum, np.abs(steady.state[row] - x) / land.terrain.size[row])
        nearer = (steady.cell[row] == cell) & (apart < nearest)
        listed[nearer], nearest[nearer] = row[nearer], apart[nearer]
    known = np.flatnonzero(listed >= 0)
    x[known] = steady.state[listed[known]]
    repels, stable = np.zeros((2, len(rows)), bool)
    repels[known] = steady.unstable[listed[known]] > 0
    stable[known] = land.terrain.attracting[listed[known]]
    held_at_zero = absent.any(axis=1) & (census.threshold is not None)
    extinct = (listed < 0) & absent.any(axis=1) & (absent == land.populations).all(axis=1)
    k = np.flatnonzero((listed < 0) & ~held_at_zero & ~extinct)
    if k.size:
        x[k], repels[k] = _polish(census, cell[k], x[k])

    outcome = np.select(
        [stable, extinct, repels & ~held_at_zero],
        [Outcome.captured, Outcome.collapse, Outcome.no_convergence],
        Outcome.stalled,
    )
    lost = (outcome == Outcome.no_convergence) & (ends.runs["underflowed"][rows] > 0)
    census.blame(cell[lost], Status.underflow)
    ends.outcome[rows], ends.runs["landmark"][rows] = outcome, listed
    ends.runs["absent"][rows] = ((x == 0) & land.populations) @ (1 << np.arange(land.n))
    ends.figures[rows, : Figure.mean] = to_coordinates(model, x)[:, None]
    ends.figures[rows, Figure.mean] = x
    return rows[known[repels[known] & steady.interior[listed[known]]]]


def _polish(census: Census, cell: Indices, x: Floats) -> tuple[Floats, Flags]:
    """Equilibria outside the range, and whether each is missing or unstable."""
    parameters = census.block.parameters[cell]
    exact = Search(census.model, Block(parameters)).polish(x)
    size = abs(x) + census.landscape.terrain.usual[cell]
    near = across(np.maximum, abs(exact - x) / size) <= 1e-4
    x = np.where(near[:, None], exact, x)
    jacobians = linearisation(census.model, parameters, x)
    return x, ~near | (spectra(census.model, jacobians, census.steady.delays[cell]).unstable > 0)
