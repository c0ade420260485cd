"""Curves of equilibria or of their bifurcations, followed from end to end.

Lengths are scaled by `DefiningSystem.scale`, so that the window is 1 wide.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bifatlas.curves.arrays import Array
from bifatlas.curves.continuation import continuation, nearest_on_chords
from bifatlas.curves.equilibria.problems import DefiningSystem
from bifatlas.curves.newton import Convergence, SolverError, solve_dense
from bifatlas.curves.notes import Omissions

#: Two special points that cancel are missed within one step. Below the least, rounding rules.
MAX_STEP, _MIN_STEP = 1 / 64, 1e-9
#: A node with less room than this before a bound is on it.
_ON_BOUND = _MIN_STEP / 10
#: Enough to cross the window some eighty times.
MAX_STEPS = 5000

#: The most that the tangent turns in one step, in radians.
_MAX_TURN = 0.2

#: The most that a chord departs from its curve on the map: a tenth of a cell in 512.
MAX_SAG = 2e-4

#: A turn that is still too sharp at this step is a corner, from abs, min or max.
_CORNER_STEP = 1e-7

#: Round a corner the corrector may move by this many steps.
_CORNER_REACH = 10

#: Steps aim at this share of the turn and sag that are allowed, so that few are rejected.
_SAFETY = 0.7

#: A bound that is within this many steps is stepped onto, so that no sliver of a step is left.
_LANDING = 1.2

#: A curve that runs along a bound crosses it by rounding: this much in its tangent and its place.
_PARALLEL, _OVERSTEP = 1e-10, 1e-12

#: Places are promised to 1e-8, and test functions are solved for along the curve.
_NEWTON = Convergence(tolerance=1e-11, rounding=1e-7, growth=1.0)

#: Solutions closer than this are the same. A curve that stops at a singular point, such as a bound,
#: is only `NEAR` it.
SAME, NEAR = 1e-6, 1e-4

#: A chord turns by at most `_MAX_TURN`, so the curve is within this share of its length from it.
_CHORD_GAP = 0.1

#: A step can only pass the start from within this many of its own lengths.
_CLOSING = 1.01


class PathEnd(Enum):
    """Why a path stops.

    It has reached the edge of the `window`, the end of a variable's `range`, or a `frequency` of 0
    or infinity. Or it has `closed` on itself, met a `kink` of the equations, `stalled` with no step
    that succeeds, or grown `too_long`.
    """

    window = auto()
    range = auto()
    frequency = auto()
    closed = auto()
    kink = auto()
    stalled = auto()
    too_long = auto()


class PathNode(NamedTuple):
    """A solution `y` (N,), and the tangent (N,) to its curve, at any length."""

    y: Array
    tangent: Array

    def reversed(self) -> PathNode:
        return PathNode(self.y, -self.tangent)


def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)


def solve(
    problem: DefiningSystem, guess: Array, reach: float, normal: Array | None = None
) -> PathNode | None:
    """The solution within `reach` of a guess (N,), or None if Newton's method finds none there.

    Where the solutions form a curve, it is the one on the hyperplane through the guess with the
    scaled `normal` (N,), and the tangent points to that side.
    """
    scale, rule = problem.scale(guess), _NEWTON._replace(longest=2 * reach)
    try:
        y, tangent = solve_dense(problem.evaluate, guess, scale, rule, normal, problem.is_multiple)
    except SolverError:
        return None
    within = _length((y - guess) / scale) <= reach + rule.rounding
    return PathNode(y, tangent) if within and problem.holds(y) else None


def solve_at(problem: DefiningSystem, guess: Array, reach: float, index: int) -> PathNode | None:
    """The solution that shares the unknown at `index` with the guess, or None."""
    node = solve(problem, guess, reach, np.eye(guess.size)[index])
    if node is not None:
        node.y[index] = guess[index]
    return node


def start_at(problem: DefiningSystem, guess: Array, reach: float) -> PathNode | None:
    """The point of a curve of solutions that is nearest to a guess, or None."""
    try:
        matrix = problem.evaluate(guess)[1] * problem.scale(guess)
        matrix /= np.abs(matrix).max(axis=1, keepdims=True, initial=0.0)
        directions = np.linalg.svd(matrix)[2] if matrix.size else np.ones((1, 1))
        normal = directions[-1]
        if problem.is_multiple:
            # Of the many null directions, the curve's is the one that moves along the axes.
            root = problem.roots[0]
            kernel = directions[-1 if root.frequency else -1 - root.multiplicity :]
            normal = np.linalg.svd(kernel[:, -problem.axes.size :])[0][:, 0] @ kernel
    except np.linalg.LinAlgError:
        return None
    leading = normal[-problem.axes.size :]
    return solve(problem, guess, reach, normal if leading.sum() >= 0 else -normal)


class SolutionPath:
    """A curve of solutions. Position s runs from 0 to `last`, and is whole at the nodes."""

    def __init__(self, problem: DefiningSystem, nodes: list[PathNode], *ends: PathEnd) -> None:
        self.problem, self.nodes, self.ends = problem, nodes, ends
        self.last = len(nodes) - 1
        self.points = np.array([node.y for node in nodes])
        self._between: dict[float, Array] = {}

    def interpolate(self, segment: int, share: Array | float) -> Array:
        """The cubic through two neighbouring nodes, as (..., N) at shares (...) of the way."""
        first, second = self.nodes[segment : segment + 2]
        chord = second.y - first.y
        scale = self.problem.scale(first.y + chord / 2)
        start, finish = (
            node.tangent * _length(chord / scale) / _length(node.tangent / scale) - chord
            for node in (first, second)
        )
        t = np.asarray(share)[..., None]
        return first.y + t * chord + t * (1 - t) * ((1 - t) * start - t * finish)

    def at(self, position: float) -> Array:
        """The solution at a position, or the cubic's value where the equations are singular."""
        segment, share = int(position), position % 1
        if share == 0:
            return self.points[segment]
        if position not in self._between:
            guess = self.interpolate(segment, share)
            chord = (self.points[segment + 1] - self.points[segment]) / self.problem.scale(guess)
            length = _length(chord)
            node = solve(self.problem, guess, _CHORD_GAP / 2 * length, chord / length)
            self._between[position] = guess if node is None else node.y
        return self._between[position]

    def place(self, position: float) -> tuple[Array, Array]:
        """The state (n,) and the coordinates (k,) at a position."""
        return self.problem.unpack(self.at(position))

    def ending(self, *ends: PathEnd) -> list[int]:
        """The positions of those of the path's two ends that are of these kinds."""
        return [s for s, end in zip((0, self.last), self.ends, strict=True) if end in ends]

    def note_ends(self, name: str, notes: Omissions) -> None:
        """Note each end at which the path should have gone on."""
        for position in self.ending(PathEnd.stalled):
            notes.add(f"{name} could not be followed further", self.place(position)[1])
        for position in self.ending(PathEnd.too_long):
            notes.add(f"{name} was left after {MAX_STEPS} steps", self.place(position)[1])

    def contains(self, y: Array) -> bool:
        """Whether a solution lies on this path, and not just on one close to it."""
        scale = self.problem.scale(y)
        offsets = (y - self.points) / scale
        if np.abs(offsets).max(axis=1).min() < SAME:
            return True
        chords = offsets[:-1] - offsets[1:]
        lengths = np.linalg.norm(chords, axis=1)
        shares, misses = nearest_on_chords(np.zeros(y.size), offsets)
        for segment in np.flatnonzero(misses < _CHORD_GAP * lengths).tolist():
            normal = chords[segment] / lengths[segment]
            guess = self.interpolate(segment, shares[segment])
            guess += ((y - guess) / scale @ normal) * normal * scale
            node = solve(self.problem, guess, lengths[segment] / 4, normal)
            if _length(((guess if node is None else node.y) - y) / scale) < SAME:
                return True
        return False


def follow(problem: DefiningSystem, start: PathNode, max_step: float = MAX_STEP) -> SolutionPath:
    """The curve through a solution, both ways. Its `ends` say why it stops."""
    bounds = problem.bounds(start.y)
    ahead, finish = _one_way(_PathHead(problem, bounds, max_step, start))
    if finish is PathEnd.closed:
        return SolutionPath(problem, ahead, finish, finish)
    behind, origin = _one_way(_PathHead(problem, bounds, max_step, start.reversed()))
    nodes = [node.reversed() for node in behind[:0:-1]] + ahead
    return SolutionPath(problem, nodes, origin, finish)


@dataclass
class _PathHead:
    """The last node of a path that is being followed: a `Continuable`.

    Attributes:
        bounds: (2, N) the least and the greatest of each unknown.
        before: the solution before this one.
        landed: the unknown whose bound the last step ended on.
        room, nearest: the length along the tangent to the first bound, and whose that is.
    """

    problem: DefiningSystem
    bounds: Array
    max_step: float
    node: PathNode
    before: Array | None = None
    landed: int | None = None

    def __post_init__(self) -> None:
        self.scale = self.problem.scale(self.node.y)
        self.direction = self.node.tangent / self.scale / _length(self.node.tangent / self.scale)
        self.targets = np.where(self.direction > 0, self.bounds[1], self.bounds[0])
        room = (self.targets - self.node.y) / self.scale / self.direction
        room[~(np.abs(self.direction) > _PARALLEL)] = np.inf
        self.nearest = int(room.argmin()) if self.landed is None else self.landed
        self.room = float(room[self.nearest]) if self.landed is None else 0.0

    def limit(self, length: float) -> float:
        length = min(length, self.max_step)
        return self.room if self.room <= _LANDING * length else length

    def _predict(self, length: float) -> Array:
        """Go along the tangent, and bend as the last step bent unless that was round a corner."""
        y, ahead = self.node.y, self.direction * self.scale
        chord = y - (y if self.before is None else self.before)
        last = chord / self.scale @ self.direction
        bent = last > max(length / 3, 2 * _CORNER_STEP)
        return y + length * ahead + ((length / last) ** 2 * (last * ahead - chord) if bent else 0)

    def _land(self, guess: Array, reach: float) -> PathNode | None:
        """The solution on the nearest bound, with its tangent pointing on."""
        guess[self.nearest] = self.targets[self.nearest]
        if (node := solve_at(self.problem, guess, reach, self.nearest)) is None:
            return None
        if self.nearest >= self.problem.frequencies.stop:
            return PathNode(node.y, node.tangent * np.sign(self.direction[self.nearest]))
        # The equations are nearly singular here, so the tangent is taken from the chord.
        chord = (node.y - self.node.y) / self.scale
        return PathNode(node.y, (2 * chord / _length(chord) - self.direction) * self.scale)

    def advance(self, length: float) -> tuple[_PathHead, float]:
        """Predict, correct, and judge the step by how far the tangent turns and the chord sags."""
        guess, landing, smooth = self._predict(length), length == self.room, length > _CORNER_STEP
        reach = length * (_MAX_TURN if smooth else _CORNER_REACH)
        if landing:
            node, landed = self._land(guess, reach), self.nearest
        else:
            node, landed = solve(self.problem, guess, reach, self.direction), None
        if node is None or (abs(node.y - node.y.clip(*self.bounds)) > _OVERSTEP * self.scale).any():
            raise SolverError("no solution is within reach")
        head = _PathHead(self.problem, self.bounds, self.max_step, node, self.node.y, landed)
        turn = head.direction - self.direction
        sag = _length(turn[-self.problem.axes.size :]) * length / 8
        excess = max(_length(turn) / _MAX_TURN, math.sqrt(sag / MAX_SAG))
        if excess > 1 and smooth:
            raise SolverError("it turns too sharply")
        return head, 0.0 if excess > 1 else excess / _SAFETY


def _one_way(head: _PathHead) -> tuple[list[PathNode], PathEnd]:
    """The nodes from one on, until the curve closes, meets a bound or cannot be followed."""
    problem, nodes = head.problem, [head.node]
    heads = continuation(head, head.max_step / 2, _MIN_STEP)
    try:
        while head.room >= _ON_BOUND:
            if len(nodes) == MAX_STEPS:
                return nodes, PathEnd.too_long
            head = next(heads)
            if len(nodes) > 3 and _passes(problem, nodes[-1], head.node, nodes[0]):
                return [*nodes, nodes[0]], PathEnd.closed
            nodes.append(head.node)
        bound = head.nearest
    except SolverError:
        y = head.node.y
        gaps = np.minimum(y - head.bounds[0], head.bounds[1] - y) / head.scale
        if gaps.min() >= NEAR:
            kink = problem.space.kink_at(*problem.unpack(y))
            return nodes, PathEnd.kink if kink else PathEnd.stalled
        bound = int(gaps.argmin())
    if bound < problem.frequencies.start:
        return nodes, PathEnd.range
    return nodes, PathEnd.frequency if bound < problem.frequencies.stop else PathEnd.window


def _passes(problem: DefiningSystem, first: PathNode, second: PathNode, start: PathNode) -> bool:
    """Whether the step from `first` to `second` goes through the start."""
    scale = problem.scale(start.y)
    if _length((first.y - start.y) / scale) > _CLOSING * _length((first.y - second.y) / scale):
        return False
    return SolutionPath(problem, [first, second]).contains(start.y)
