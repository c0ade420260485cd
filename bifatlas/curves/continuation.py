"""Pseudo-arclength continuation: one control of the steps, for every kind of solution.

A kind of solution takes part as a `Continuable`, which predicts along its tangent and corrects at
right angles to it. Equilibria do so in `equilibria.path`, and orbits in `cycles.steps`.
"""

from collections.abc import Iterator
from typing import Protocol, Self, TypeVar

import numpy as np

from bifatlas.curves.arrays import TINY, Array
from bifatlas.curves.newton import SolverError

#: A step that fails is tried again this many times shorter.
_RETREAT = 3
#: One that succeeds changes the next by at most this factor, since the curvature changes too.
_MAX_CHANGE = 2.0


class Continuable(Protocol):
    """A solution on a branch, with the direction in which the branch goes on."""

    def limit(self, length: float) -> float:
        """The step to take in the place of one of this length, as near the window's edge."""

    def advance(self, length: float) -> tuple[Self, float]:
        """The solution a step further, and the step's length over the ideal for the curvature.

        Raises:
            SolverError: the corrector fails, or the branch turns too sharply for this step.
        """


Point = TypeVar("Point", bound=Continuable)


def continuation(point: Point, length: float, shortest: float) -> Iterator[Point]:
    """The solutions that follow `point` on its branch, for as long as the caller takes them.

    Raises:
        SolverError: no step succeeds, down to the `shortest`. It is the last step's own error.
    """
    while True:
        length = point.limit(length)
        try:
            point, excess = point.advance(length)
        except SolverError:
            if (length := length / _RETREAT) < shortest:
                raise
            continue
        yield point
        length /= min(max(excess, 1 / _MAX_CHANGE), _MAX_CHANGE)


def nearest_on_chords(point: Array, line: Array) -> tuple[Array, Array]:
    """For each chord of a line (K, d): the share of it nearest a point (d,), and the distance."""
    offsets, chords = point - line[:-1], np.diff(line, axis=0)
    shares = (offsets * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), TINY)
    shares = shares.clip(0, 1)
    return shares, np.linalg.norm(offsets - shares[:, None] * chords, axis=1)


def distance_to_polyline(point: Array, line: Array) -> float:
    """From a point (d,) to the line through the rows of `line` (K, d), which may be just one."""
    return float(nearest_on_chords(point, line)[1].min(initial=np.linalg.norm(point - line[0])))
