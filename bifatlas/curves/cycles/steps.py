"""Pseudo-arclength continuation of a boundary-value problem."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq

from bifatlas.curves.cycles.collocation import errors
from bifatlas.curves.cycles.limits import SolverError
from bifatlas.curves.cycles.profile import Profile
from bifatlas.curves.cycles.solver import (
    OrbitProblem,
    OrbitSolution,
    adapt,
    correct,
    on_mesh,
    weights,
)
from bifatlas.curves.derivatives import Array

_SHORTEST = 2e-5
#: The corrector should move by about this share of a step. It measures how far the branch turns.
_BEND = 0.12
#: How far a step may leave the tangent, in windows, so that a curve can be drawn from its points.
_SAG = 1e-3


@dataclass(eq=False)
class OrbitStep:
    """A stretch of a branch, along which the share s runs from 0 to 1."""

    problem: OrbitProblem
    start: Profile
    tangent: Profile
    length: float
    known: dict[float, OrbitSolution] = field(default_factory=dict)

    def at(self, share: float) -> OrbitSolution:
        if share not in self.known:
            guess = self.start.moved(self.tangent, share * self.length)
            if self.known:
                # The branch leaves its tangent quadratically.
                far = max(self.known, key=abs)
                straight = self.start.moved(self.tangent, far * self.length)
                bend = self.known[far].orbit.vector - straight.vector
                guess = guess.like(
                    guess.vector + bend * (share / far) ** 2 if far else guess.vector
                )
            self.known[share] = correct(self.problem, guess, self.tangent)
        return self.known[share]

    def root(self, test: Callable[[Profile], float], low: float = 0.0, high: float = 1.0) -> float:
        """The share at which a function of the orbit changes sign."""

        def value(share: float) -> float:
            return test(self.at(share).orbit)

        # The sign change may have been seen on another mesh, just beyond an end on this one.
        for margin in (0.0, 0.05):
            if value(low - margin) * value(high + margin) <= 0:
                return brentq(value, low - margin, high + margin, xtol=1e-9, disp=False)
        raise SolverError("a sign change depends on the mesh")

    def halved(self) -> OrbitStep:
        """The same stretch on a mesh twice as fine."""
        finer = on_mesh(OrbitSolution(self.start, self.tangent), self.start.divided_mesh())
        assert finer.tangent is not None
        return OrbitStep(self.problem, finer.orbit, finer.tangent, self.length)


def reverse(solution: OrbitSolution) -> OrbitSolution:
    assert solution.tangent is not None
    return OrbitSolution(solution.orbit, solution.tangent.like(-solution.tangent.vector))


def march(
    problem: OrbitProblem,
    solution: OrbitSolution,
    reach: float,
    stride: float,
    length: float = 0.05,
) -> Iterator[tuple[OrbitStep, OrbitSolution]]:
    """Each step along a branch, with its end on an adapted mesh, until `SolverError` is raised.

    No step moves a parameter by much more than `reach`, or changes the orbit's shape by more than
    `stride` of its size. One that reaches the window's edge ends just beyond it, since the
    equations may make no sense further out.
    """
    while True:
        orbit, tangent = solution.orbit, solution.tangent
        assert tangent is not None
        speed = np.maximum(np.abs(tangent.p), 1e-300)
        room = np.where(tangent.p > 0, 1 - orbit.p, orbit.p)
        length = min(length, np.min(np.minimum(reach, np.abs(room) + 1e-3) / speed))
        # A small orbit may travel many times its size in one step, so long as it keeps its shape.
        norm = weights(problem.family, orbit)
        travel = np.average(tangent.nodes, axis=0, weights=orbit.like(norm).nodes)
        shape = Profile(tangent.nodes - travel, tangent.log_widths, tangent.p)
        length = min(length, stride / max(float(norm @ shape.vector**2) ** 0.5, 0.02))
        slowing = abs(float(orbit.widths @ tangent.log_widths)) / orbit.duration
        length = min(length, 1.5 * stride / max(slowing, 1e-9))
        step = OrbitStep(problem, orbit, tangent, length)
        try:
            end = step.at(1.0)
            miss = end.orbit.moved(orbit.moved(tangent, length), -1)
            bend = np.sqrt(norm @ miss.vector**2) / min(length, 1.0)
            excess = max(bend / _BEND, np.sqrt(np.abs(miss.p).max() * 0.02 / reach / _SAG))
            if excess > 2.5 or not errors(problem.family, end.orbit).max() < 50 * problem.tolerance:
                raise SolverError("it turns too sharply")
            solution = adapt(problem, end)
        except SolverError:
            length /= 3
            if length < _SHORTEST or problem.family.budget.spent:
                raise
            continue
        yield step, solution
        length *= np.clip(1 / max(excess, 1e-9), 0.5, 2.0)


def edge_crossing(step: OrbitStep, end: Profile) -> float | None:
    """The share at which a step leaves the window, if it does."""

    def outside(orbit: Profile) -> float:
        return float(np.abs(orbit.p - 0.5).max() - 0.5)

    if outside(end) <= 0:
        return None
    return 0.0 if outside(step.start) > -1e-12 else step.root(outside)


def onto_edge(orbit: Profile) -> Profile:
    """An orbit at the window's edge, without the rounding in its parameters."""
    edge = np.round(orbit.p)
    return orbit.with_p(np.where(np.abs(orbit.p - edge) < 1e-8, edge, orbit.p))


def at_edge(orbit: Profile) -> bool:
    """Whether a branch that is lost here has run into an edge beyond which no step succeeds."""
    return bool(np.abs(orbit.p - 0.5).max() > 0.5 - 5 * _SHORTEST)


def returns(path: list[Array]) -> bool:
    """Whether the last chord of a path passes its first point, in the direction it began in."""
    if len(path) < 8:
        return False
    home, before, after = path[0], path[-2], path[-1]
    near = distance_to_polyline(home, np.array([before, after]))
    return bool(
        (home - before) @ (home - after) <= 0
        and near < 0.2 * np.linalg.norm(after - before)
        and (after - before) @ (path[1] - home) > 0
    )


def distance_to_polyline(point: Array, line: Array) -> float:
    """From a point (d,) to the segments between the rows of `line` (K, d)."""
    if len(line) == 1:
        return float(np.linalg.norm(point - line[0]))
    chords = np.diff(line, axis=0)
    along = np.sum((point - line[:-1]) * chords, axis=1) / np.maximum(np.sum(chords**2, 1), 1e-300)
    nearest = line[:-1] + np.clip(along, 0, 1)[:, None] * chords
    return float(np.linalg.norm(nearest - point, axis=1).min())
