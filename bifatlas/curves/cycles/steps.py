"""Steps along a branch of orbits, and the places within them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import brentq

from bifatlas.curves.arrays import TINY, Array
from bifatlas.curves.continuation import continuation, distance_to_polyline
from bifatlas.curves.cycles.collocation import errors
from bifatlas.curves.cycles.profile import Profile
from bifatlas.curves.cycles.solver import OrbitProblem, Solution, adapt, correct, weights
from bifatlas.curves.newton import SolverError

#: Steps shorter than this are lost in the error of the mesh.
_SHORTEST = 2e-5
#: The corrector should move by about this share of a step. It measures how far the branch turns.
_BEND = 0.12
#: It should move the parameters by this share of `reach`, so that a curve can be drawn from its
#: points.
_SAG = 0.05
#: A step is rejected at this multiple of the ideal length, or of the mesh's tolerance.
_TOO_LONG, _TOO_COARSE = 2.5, 50
#: Along a unit tangent the shape is taken to change at least this fast, which bounds any step.
_LEAST_CHANGE = 0.02
#: In windows: how far a step may go beyond the edge, and what counts as on it before and after
#: solving for it.
_OVERSHOOT, _ON_EDGE, _AT_EDGE = 1e-3, 1e-12, 1e-8
#: As shares of a step: how far beyond its ends a root is sought, and how well it is placed.
_ROOT_MARGIN, _ROOT_TOLERANCE = 0.05, 1e-9
#: A path can close after so many points, by a chord that passes the first within this share of its
#: length.
_LEAST_LOOP, _CLOSING = 8, 0.2

#: Where a bridge rests on its branch, in its half-widths from the centre.
_PIERS = np.array([-3, -2, -1, 1, 2, 3])
#: This share of the width makes the error of interpolation about eight times smaller.
_NARROWER = 0.7

#: A branch that is lost within a few of the shortest steps from the edge was stopped by it.
_BLOCKED = 5 * _SHORTEST


@dataclass(eq=False)
class OrbitStep:
    """A stretch of a branch, along which the share s runs from 0 to 1."""

    problem: OrbitProblem
    start: Profile
    tangent: Profile
    length: float
    known: dict[float, Solution] = field(default_factory=dict)

    def at(self, share: float) -> Solution:
        """The solution at a share of the step, on the mesh of its start, or else `SolverError`."""
        if share not in self.known:
            guess = self.start.moved(self.tangent, share * self.length)
            if far := max(self.known, key=abs, default=0.0):
                # The branch leaves its tangent quadratically.
                straight = self.start.moved(self.tangent, far * self.length)
                bend = self.known[far].orbit.vector - straight.vector
                guess = guess.like(guess.vector + bend * (share / far) ** 2)
            self.known[share] = correct(self.problem, guess, self.tangent)
        return self.known[share]

    def root(self, test: Callable[[Profile], float], low: float = 0.0, high: float = 1.0) -> float:
        """The share at which a function of the orbit changes sign, or else `SolverError`."""

        def value(share: float) -> float:
            return test(self.at(share).orbit)

        # The sign change may have been seen on another mesh, just beyond an end on this one.
        for margin in (0.0, _ROOT_MARGIN):
            if value(low - margin) * value(high + margin) <= 0:
                return brentq(value, low - margin, high + margin, xtol=_ROOT_TOLERANCE, disp=False)
        raise SolverError("a sign change depends on the mesh")

    def halved(self) -> OrbitStep:
        """The same stretch on a mesh twice as fine."""
        mesh = self.start.divided_mesh()
        tangent = self.start.carry(self.tangent, mesh)
        return OrbitStep(self.problem, self.start.on(mesh), tangent, self.length)


@dataclass(eq=False, kw_only=True)
class Bridge(OrbitStep):
    """A step that is interpolated across a branch point, where Newton's method is singular.

    A mesh also breaks a symmetry slightly, so that the discrete branches avoid each other there.
    The orbits to either side suffer from neither. `centre` and `width` are shares of the step.
    """

    centre: float
    width: float

    @cached_property
    def _polynomial(self) -> BarycentricInterpolator:
        piers = self.centre + self.width * _PIERS
        orbits = [OrbitStep.at(self, share).orbit.vector for share in piers]
        # Given the weights, scipy draws no random numbers for them.
        weights = 1 / np.prod(_PIERS[:, None] - _PIERS + np.eye(_PIERS.size), axis=1)
        return BarycentricInterpolator(piers, orbits, wi=weights)

    def at(self, share: float) -> Solution:
        return Solution(self.start.like(self._polynomial(share)))

    def root(self, test: Callable[[Profile], float], low: float = 0.0, high: float = 1.0) -> float:
        first, last = self.centre + self.width * _PIERS[[0, -1]]
        return super().root(test, max(low, first), min(high, last))

    def halved(self) -> Bridge:
        """On a mesh twice as fine, and narrower, so that both errors show in a comparison."""
        finer = super().halved()
        return Bridge(**vars(finer), centre=self.centre, width=self.width * _NARROWER)


class _BranchHead:
    """The last orbit of a branch that is being followed, and the `step` to it: a `Continuable`."""

    step: OrbitStep

    def __init__(
        self, problem: OrbitProblem, solution: Solution, reach: float, stride: float
    ) -> None:
        assert solution.tangent is not None
        self.problem, self.reach, self.stride = problem, reach, stride
        self.orbit, self.tangent = solution.orbit, solution.tangent
        self.norm = weights(problem.family, self.orbit)

    def limit(self, length: float) -> float:
        """Keep a step within `reach` and `stride`, and all but within the window."""
        orbit, tangent = self.orbit, self.tangent
        self.problem.family.budget.spend(0)
        room = np.abs(np.where(tangent.p > 0, 1 - orbit.p, orbit.p)) + _OVERSHOOT
        along = np.min(np.minimum(self.reach, room) / np.maximum(np.abs(tangent.p), TINY))
        # A small orbit may travel many times its size in one step, so long as it keeps its shape.
        travel = np.average(tangent.nodes, axis=0, weights=orbit.like(self.norm).nodes)
        shape = Profile(tangent.nodes - travel, tangent.log_widths, tangent.p)
        slowing = abs(orbit.widths @ tangent.log_widths) / orbit.duration
        change = max(math.sqrt(self.norm @ shape.vector**2), float(slowing) / 1.5, _LEAST_CHANGE)
        return min(length, along, self.stride / change)

    def advance(self, length: float) -> tuple[_BranchHead, float]:
        """Predict, correct and adapt the mesh. The step is judged by how far it was corrected."""
        problem, step = self.problem, OrbitStep(self.problem, self.orbit, self.tangent, length)
        end = step.at(1.0)
        miss = end.orbit.moved(self.orbit.moved(self.tangent, length), -1)
        bend = math.sqrt(self.norm @ miss.vector**2) / min(length, 1.0)
        excess = max(bend / _BEND, math.sqrt(np.abs(miss.p).max() / self.reach / _SAG))
        allowed = _TOO_COARSE * problem.tolerance
        if excess > _TOO_LONG or not errors(problem.family, end.orbit).max() < allowed:
            raise SolverError("it turns too sharply")
        head = _BranchHead(problem, adapt(problem, end), self.reach, self.stride)
        head.step = step
        return head, excess


def steps_along(
    problem: OrbitProblem, start: Solution, reach: float, stride: float, length: float = 0.05
) -> Iterator[tuple[OrbitStep, Solution]]:
    """Each step along a branch, with its end on an adapted mesh, until `SolverError` is raised.

    No step moves a parameter by much more than `reach`, or changes the orbit's shape by more than
    `stride` of its size. One that reaches the window's edge ends just beyond it, since the
    equations may make no sense further out.
    """
    for head in continuation(_BranchHead(problem, start, reach, stride), length, _SHORTEST):
        yield head.step, Solution(head.orbit, head.tangent)


def edge_crossing(step: OrbitStep, end: Profile) -> float | None:
    """The share at which a step leaves the window, if it does."""
    if end.outside <= 0:
        return None
    return 0.0 if step.start.outside > -_ON_EDGE else step.root(lambda orbit: orbit.outside)


def onto_edge(orbit: Profile) -> Profile:
    """An orbit at the window's edge, without the rounding in its parameters."""
    edge = np.round(orbit.p)
    return orbit.with_p(np.where(np.abs(orbit.p - edge) < _AT_EDGE, edge, orbit.p))


def at_edge(orbit: Profile) -> bool:
    """Whether a branch that is lost here has run into an edge beyond which no step succeeds."""
    return orbit.outside > -_BLOCKED


def returns(path: list[Array]) -> bool:
    """Whether the last chord of a path passes its first point, in the direction it began in."""
    if len(path) < _LEAST_LOOP:
        return False
    home, before, after = path[0], path[-2], path[-1]
    near = distance_to_polyline(home, np.array([before, after]))
    passes = (home - before) @ (home - after) <= 0 and (after - before) @ (path[1] - home) > 0
    return bool(passes and near < _CLOSING * np.linalg.norm(after - before))
