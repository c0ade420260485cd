"""Variables that live on a circle.

An angle is integrated as a real number, so that it is smooth within a lap and its history. Whole
turns are taken off it between laps.
"""

from bifatlas_kernels.coordinates import Coordinates, beyond_range, whole_turns
from bifatlas_kernels.jit import inline, kernel
from bifatlas_kernels.step import checkpoints, history
from bifatlas_kernels.step.checkpoints import RECENT, Checkpoints
from bifatlas_kernels.step.stepper import Stepper
from bifatlas_kernels.vector.simd import load, store, where


@kernel
def restrain(s: Stepper, c: Coordinates) -> None:
    """Keep the next steps to about one turn, since an even rotation has no error to do so."""
    accepted = load(s.accepted) > 0.0
    for i in range(c.n):
        if c.period[i]:
            one_turn = c.period[i] * load(s.h) / abs(load(s.trial, i) - load(s.y, i))
            store(s.wanted, where(accepted, min(load(s.wanted), one_turn), load(s.wanted)))


@inline
def rewind(points: Checkpoints, c: Coordinates) -> None:
    """Bring a lane's angles into their ranges, with as much of their past as is ever saved."""
    s, lane = points.stepper, points.lane
    for i in range(c.n if c.angles else 0):
        turns = beyond_range(c, i, s.y[i, lane])
        if turns:
            history.shift(s, lane, i, -turns, points.reach)


@inline
def align(points: Checkpoints, c: Coordinates) -> None:
    """Put the starts of the last laps on the present turn, so that they can be combined with it."""
    for i in range(c.n if c.angles else 0):
        for number in range(RECENT):
            behind = points.stepper.y[i, points.lane] - points.state[number, i]
            checkpoints.shift(points, number, i, whole_turns(c, i, behind))
