"""Newton's method and pseudo-arclength continuation.

Lengths are scaled by `EquilibriumProblem.scale`, so that the window is 1 wide.
"""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bifatlas.curves.derivatives import Array
from bifatlas.curves.equilibria.problems import EquilibriumProblem

MAX_STEP = 1 / 64
MAX_STEPS = 5000
_MIN_STEP = 1e-9

#: The most that the tangent turns in one step, in radians.
_MAX_TURN = 0.2

#: The most that a chord departs from its curve on the map: a tenth of a cell in 512.
MAX_SAG = 2e-4

#: A turn that is still too sharp at this step is a corner, from abs, min or max.
_CORNER_STEP = 1e-7

#: Newton's method has converged after a step this short, and stagnates at worst at the next.
_TOLERANCE, _STAGNATION = 1e-9, 1e-7
_ITERATIONS = 10

#: Where a system is singular by symmetry, singular values below this are 0.
_RANK = 1e-7

#: Solutions closer than this are the same.
SAME = 1e-6


class PathEnd(Enum):
    """Why a path stops."""

    window = auto()
    range = auto()
    frequency = auto()
    closed = auto()
    kink = auto()
    stalled = auto()
    too_long = auto()


class Node(NamedTuple):
    y: Array
    tangent: Array


def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)


def solve(
    problem: EquilibriumProblem, guess: Array, reach: float, normal: Array | None = None
) -> Node | None:
    """The solution within `reach` of a guess, or None.

    Where the solutions form a curve, it is the one on the hyperplane through the guess with the
    scaled `normal`, and the tangent points to that side.
    """
    scale, y, previous = problem.scale(guess), guess, 2 * reach
    right = np.zeros((y.size, 2))
    right[-1, 1] = 1
    for iteration in range(_ITERATIONS):
        try:
            residual, jacobian = problem.evaluate(y)
            matrix = jacobian * scale
            sizes = np.abs(matrix).max(axis=1, initial=0.0)
            matrix /= sizes[:, None]
            right[: sizes.size, 0] = residual / sizes
            if normal is not None:
                matrix = np.vstack((matrix, normal))
            if problem.is_multiple:
                # The shortest step keeps the symmetry that makes the root multiple.
                step, tangent = np.linalg.lstsq(matrix, right, rcond=_RANK)[0].T
            else:
                step, tangent = np.linalg.solve(matrix, right).T
        except np.linalg.LinAlgError:
            return None
        size = _length(step)
        if not size <= max(previous, _STAGNATION):
            return None
        y = y - step * scale
        stagnant = size > previous / 2 or iteration == _ITERATIONS - 1
        if size < _TOLERANCE or (size < _STAGNATION and stagnant and iteration):
            if _length((y - guess) / scale) > reach + _STAGNATION or not problem.holds(y):
                return None
            return Node(y, tangent * scale)
        previous = size
    return None


def solve_at(problem: EquilibriumProblem, guess: Array, reach: float, index: int) -> Node | None:
    """The solution that shares one unknown with the guess."""
    node = solve(problem, guess, reach, np.eye(guess.size)[index])
    if node is not None:
        node.y[index] = guess[index]
    return node


def start_at(problem: EquilibriumProblem, guess: Array, reach: float) -> Node | None:
    """The point of a curve of solutions that is nearest to a guess."""
    try:
        matrix = problem.evaluate(guess)[1] * problem.scale(guess)
        matrix /= np.abs(matrix).max(axis=1, keepdims=True, initial=0.0)
        directions = np.linalg.svd(matrix)[2] if matrix.size else np.ones((1, 1))
        normal = directions[-1]
        if problem.is_multiple:
            # Of the many null directions, the curve's is the one that moves along the axes.
            kernel = directions[
                -1 - problem.roots[0].multiplicity * (not problem.roots[0].frequency) :
            ]
            normal = np.linalg.svd(kernel[:, -problem.axes.size :])[0][:, 0] @ kernel
    except np.linalg.LinAlgError:
        return None
    leading = normal[-problem.axes.size :]
    return solve(problem, guess, reach, normal if leading.sum() >= 0 else -normal)


class EquilibriumPath:
    """A curve of solutions. Position s runs from 0 to `last`, and is whole at the nodes."""

    def __init__(
        self, problem: EquilibriumProblem, nodes: list[Node], ends: tuple[PathEnd, PathEnd]
    ) -> None:
        self.problem, self.nodes, self.ends = problem, nodes, ends
        self.last = len(nodes) - 1
        self.points = np.array([node.y for node in nodes])
        self._between: dict[float, Array] = {}

    def sketch(self, segment: int, share: Array | float) -> Array:
        """The cubic through two neighbouring nodes, at shares of the way between them."""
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
            guess = self.sketch(segment, share)
            chord = (self.points[segment + 1] - self.points[segment]) / self.problem.scale(guess)
            node = solve(self.problem, guess, _length(chord) / 20, chord / _length(chord))
            self._between[position] = guess if node is None else node.y
        return self._between[position]

    def contains(self, y: Array) -> bool:
        """Whether a solution lies on this path, and not just on one close to it."""
        scale = self.problem.scale(y)
        offsets = (y - self.points) / scale
        if np.abs(offsets).max(axis=1).min() < SAME:
            return True
        chords = offsets[:-1] - offsets[1:]
        squares = (chords**2).sum(axis=1)
        shares, misses = nearest_on_chords(offsets)
        for segment in np.flatnonzero(misses < squares / 100).tolist():
            normal = chords[segment] / math.sqrt(squares[segment])
            guess = self.sketch(segment, shares[segment])
            guess += ((y - guess) / scale @ normal) * normal * scale
            node = solve(self.problem, guess, math.sqrt(squares[segment]) / 4, normal)
            if _length(((guess if node is None else node.y) - y) / scale) < SAME:
                return True
        return False


def nearest_on_chords(offsets: Array) -> tuple[Array, Array]:
    """For a point at `offsets` from a line's nodes: each chord's nearest share, and the gap²."""
    chords = offsets[:-1] - offsets[1:]
    shares = np.nan_to_num((offsets[:-1] * chords).sum(axis=1) / (chords**2).sum(axis=1)).clip(0, 1)
    return shares, ((offsets[:-1] - shares[:, None] * chords) ** 2).sum(axis=1)


def follow(problem: EquilibriumProblem, start: Node, max_step: float = MAX_STEP) -> EquilibriumPath:
    """The curve through a solution, both ways, until it closes or meets the problem's bounds."""
    bounds = problem.bounds(start.y)
    ahead, finish = _walk(problem, start, bounds, max_step)
    if finish is PathEnd.closed:
        return EquilibriumPath(problem, ahead, (finish, finish))
    behind, origin = _walk(problem, Node(start.y, -start.tangent), bounds, max_step)
    nodes = [Node(y, -tangent) for y, tangent in behind[:0:-1]] + ahead
    return EquilibriumPath(problem, nodes, (origin, finish))


def _walk(
    problem: EquilibriumProblem, start: Node, bounds: tuple[Array, Array], max_step: float
) -> tuple[list[Node], PathEnd]:
    nodes, step = [start], max_step / 2
    while len(nodes) < MAX_STEPS:
        y, scale = nodes[-1].y, problem.scale(nodes[-1].y)
        direction = nodes[-1].tangent / scale
        direction /= _length(direction)

        # A curve that runs along a bound has a tangent that crosses it by rounding alone.
        targets = np.where(direction > 0, bounds[1], bounds[0])
        room = np.where(np.abs(direction) > 1e-10, (targets - y) / scale / direction, np.inf)
        index = int(room.argmin())
        if room[index] < _MIN_STEP / 10:
            return nodes, _end_at(problem, index)
        if step < _MIN_STEP:
            gaps = np.minimum(y - bounds[0], bounds[1] - y) / scale
            if gaps.min() < 100 * SAME:
                return nodes, _end_at(problem, int(gaps.argmin()))
            return nodes, PathEnd.kink if problem.space.kink_at(
                *problem.unpack(y)
            ) else PathEnd.stalled

        landing = room[index] <= 1.2 * step
        length = room[index] if landing else step
        guess = y + length * direction * scale
        if len(nodes) > 1:
            # Bend the guess as the last step bent, unless that was round a corner.
            chord = y - nodes[-2].y
            last = chord / scale @ direction
            if last > max(length / 3, 2 * _CORNER_STEP):
                guess += (length / last) ** 2 * (last * direction * scale - chord)
        reach = length * (_MAX_TURN if length > _CORNER_STEP else 10)
        if landing:
            guess[index] = targets[index]
            node = solve_at(problem, guess, reach, index)
        else:
            node = solve(problem, guess, reach, direction)
        slack = 1e-12 * scale
        if node is None or (node.y < bounds[0] - slack).any() or (node.y > bounds[1] + slack).any():
            step = length / 2.5
            continue

        if landing and index < problem.frequencies.stop:
            # The equations are nearly singular here, so the tangent is taken from the chord.
            node = Node(
                node.y, 2 * (node.y - y) / _length((node.y - y) / scale) - direction * scale
            )
        elif landing:
            node = Node(node.y, node.tangent * np.sign(direction[index]))
        turn = node.tangent / problem.scale(node.y)
        turn = turn / _length(turn) - direction
        sag = _length(turn[-problem.axes.size :]) * length / 8
        excess = max(_length(turn) / _MAX_TURN, math.sqrt(sag / MAX_SAG))
        if excess > 1 and length > _CORNER_STEP:
            step = length * max(0.25, 0.6 / excess)
            continue

        if len(nodes) > 3 and _passes(problem, nodes[-1], node, start):
            return [*nodes, start], PathEnd.closed
        nodes.append(node)
        if landing:
            return nodes, _end_at(problem, index)
        step = min(max_step, length * min(2, 0.7 / max(min(excess, 1), 0.1)))
        if excess > 1:
            step = 100 * _CORNER_STEP
    return nodes, PathEnd.too_long


def _passes(problem: EquilibriumProblem, first: Node, second: Node, start: Node) -> bool:
    scale = problem.scale(start.y)
    if _length((first.y - start.y) / scale) > 1.01 * _length((first.y - second.y) / scale):
        return False
    return EquilibriumPath(problem, [first, second], (PathEnd.closed, PathEnd.closed)).contains(
        start.y
    )


def _end_at(problem: EquilibriumProblem, index: int) -> PathEnd:
    if index < problem.frequencies.start:
        return PathEnd.range
    return PathEnd.frequency if index < problem.frequencies.stop else PathEnd.window
