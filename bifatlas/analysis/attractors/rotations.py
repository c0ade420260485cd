"""Histories in which angles rotate, since a delay can lock them at several speeds."""

import numpy as np

from bifatlas.analysis.attractors.orbits import Follower, Orbits
from bifatlas.analysis.grid import quasi_random
from bifatlas.analysis.variables import to_states
from bifatlas.compile.functions import at_rest, values_at
from bifatlas_kernels.observe.figures import STATE
from bifatlas_kernels.step.history import ORIGIN, SCALE, START
from bifatlas_kernels.step.stepper import DEGREES

#: Speeds reach this many times the fastest rate of any angle at any of the starts. Those rates are
#: of constant histories, in which a coupling to an angle's own past is idle.
_FASTEST = 2.0


def set_spinning(follower: Follower, starts: Orbits) -> None:
    """Give every other start a past in which its angles turn evenly, at a speed of its own.

    Within a start all angles turn alike, as they do when they are locked. Nothing changes for a
    model without a delayed angle, or one whose `starts` rest on a constant past.
    """
    model, pool, period = follower.model, follower.pool, follower.around.coordinates.period
    rows = np.flatnonzero(follower.reach[starts.cell] > 0)[1::2][: len(pool.pieces) - pool.used]
    if model.starts or not (rows.size and any(period[term.variable] for term in model.delayed)):
        return
    y, n, angles = starts.figures[:, STATE], len(period), np.flatnonzero(period)
    parameters = follower.block.parameters[starts.cell]
    rates = values_at(model, at_rest(model), parameters, to_states(model, y))
    rates = rates[:, angles] / period[angles]
    fastest = _FASTEST * np.abs(rates[np.isfinite(rates)]).max(initial=0)
    reach = follower.reach[starts.cell[rows]]
    turns = reach * fastest * (2 * quasi_random(np.arange(rows.size), 1)[:, 0] - 1)

    # One straight piece each, over the whole of the reach.
    pieces = pool.pieces[pool.used : pool.used + rows.size].reshape(rows.size, 1 + n, DEGREES)
    pieces[...] = 0.0
    pieces[:, 0, START], pieces[:, 0, ORIGIN], pieces[:, 0, SCALE] = -reach, -reach, 1 / reach
    pieces[:, 1:, 1] = turns[:, None] * period
    pieces[:, 1:, 0] = y[rows] - pieces[:, 1:, 1]
    starts.runs["first"][rows], starts.runs["size"][rows] = pool.used + np.arange(rows.size), 1
    pool.used += rows.size
