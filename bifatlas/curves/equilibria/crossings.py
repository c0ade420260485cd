"""Finding where something changes along a path."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bifatlas.curves.derivatives import Array
from bifatlas.curves.equilibria.path import SAME, EquilibriumPath, Node, solve, start_at
from bifatlas.curves.equilibria.problems import (
    MAX_UNSTABLE,
    BlockRoots,
    CriticalRoot,
    EquilibriumProblem,
)
from bifatlas.curves.roots import block_roots

#: How far a solution of a defining system may be from where its root was seen to cross.
REACH = 1e-3

#: Shares of a step to either side of a crossing at which the roots are counted again.
_GAPS = (1e-4, 1e-6, 1e-8)

#: A defining system and one of its solutions.
Solved = tuple[EquilibriumProblem, Node]


class AxisCrossing(NamedTuple):
    """A root crosses the imaginary axis at `position`, and nothing else from `before` to `after`.

    Attributes:
        jumps: whether it leaps across, as it can where the equations have a kink.
    """

    position: float
    before: float
    after: float
    root: CriticalRoot
    jumps: bool

    @property
    def is_simple(self) -> bool:
        """Whether just one root or one pair passes through the axis."""
        return self.root.multiplicity == 1 and not self.jumps


class PathSpectrum:
    """The spectrum along a path, with the places where its number of unstable roots changes."""

    def __init__(self, path: EquilibriumPath, extra: Iterable[float] = ()) -> None:
        """Roots are counted at the nodes and at the `extra` positions."""
        self.path = path
        self.at: Callable[[float], BlockRoots] = cache(lambda s: path.problem.spectrum(path.at(s)))
        self.samples = sorted({*map(float, range(path.last + 1)), *extra})
        found = (
            crossing
            for block in range(len(path.problem.face.blocks))
            for low, high in pairwise(self.samples)
            for crossing in self._between(block, low, high)
            if not self.fades(crossing.position)
        )
        self.crossings = sorted(found, key=lambda crossing: crossing.position)

    def unstable(self, position: float) -> int:
        """The number of unstable roots; at a crossing, without those that cross."""
        for crossing in self.crossings:
            if crossing.position == position:
                return min(sum(self.at(s).unstable) for s in (crossing.before, crossing.after))
        return sum(self.at(position).unstable)

    def fades(self, position: float) -> bool:
        """Whether the path is about to end on a face or at infinity.

        There roots and coefficients tend to 0, and change sign by rounding alone.
        """
        problem, space = self.path.problem, self.path.problem.space

        def is_extreme(position: float) -> bool:
            state = problem.unpack(self.path.at(position))[0]
            return 0 < space.range_gap(state, problem.face) < SAME or space.is_remote(state)

        return is_extreme(position) and (is_extreme(0) or is_extreme(self.path.last))

    def _between(self, block: int, start: float, finish: float) -> Iterator[AxisCrossing]:
        """Split a step at each crossing, so that one which another hides is found as well."""
        pending, budget = [(start, finish)], 0
        while pending:
            low, high = pending.pop()
            counts = self.at(low).unstable[block], self.at(high).unstable[block]
            if counts[0] == counts[1] or min(counts) >= MAX_UNSTABLE:
                continue
            budget = budget - 1 if budget else abs(counts[0] - counts[1]) + 8
            crossing = self._locate(block, low, high, min(counts))
            yield crossing
            if budget == 1:
                return  # roots that stay on the axis cross it at random
            pending += [(low, crossing.before), (crossing.after, high)]

    def _locate(self, block: int, low: float, high: float, rank: int) -> AxisCrossing:
        """The real part of the root of a given rank is continuous, even where roots collide."""

        def growth(position: float) -> float:
            spectrum = self.at(position)
            roots = spectrum.roots[block]
            return roots[rank].real - spectrum.noise[block] if rank < roots.size else -1.0

        position = brentq(growth, low, high, xtol=1e-10, disp=False)
        for gap in _GAPS:
            before, after = max(low, position - gap), min(high, position + gap)
            roots = self.at(max(before, after, key=growth)).roots[block]
            root = roots[min(rank, roots.size - 1)]
            frequency = abs(root.imag) if abs(root.imag) > 1e-3 * abs(root.real) else 0.0
            change = abs(self.at(before).unstable[block] - self.at(after).unstable[block])
            if change == (2 if frequency else 1):
                break
        count = max(1, math.ceil(change / 2) if frequency else change)
        jumps = abs(growth(position)) > 0.01 * max(abs(growth(low)), abs(growth(high)))
        return AxisCrossing(position, before, after, CriticalRoot(block, frequency, count), jumps)


def sign_changes(roots: PathSpectrum, test: Callable[[float, float], float]) -> Iterator[float]:
    """The zeros of `test(position, start of the step)` along a path.

    A test may have a pole or a jump where a root crosses the axis, so those places are left out.
    """
    gaps = [(crossing.before, crossing.after) for crossing in roots.crossings]
    for low, high in pairwise(sorted({*roots.samples, *(s for gap in gaps for s in gap)})):
        if any(before <= low and high <= after for before, after in gaps):
            continue
        first, second = test(low, low), test(high, low)
        if first * second < 0:
            try:
                position = brentq(test, low, high, args=(low,), xtol=1e-12, disp=False)
            except ValueError:
                continue  # a pole
            vanishes = abs(test(position, low)) < 1e-4 * max(abs(first), abs(second))
            if vanishes and not roots.fades(position):
                yield position
        elif second == 0:
            beyond = test(min(high + 1, roots.path.last), low)
            if first * beyond < 0 and not roots.fades(high):
                yield high


def refine(
    problem: EquilibriumProblem, root: CriticalRoot, state: Array, coordinates: Array
) -> Solved | None:
    """Solve for a bifurcation of one root near a point, on the problem's line or in its plane.

    The problem that comes back tells a fold from a point where branches cross.
    """
    block, linear = (
        problem.face.blocks[root.block],
        problem.linearise(problem.pack(state, coordinates)),
    )
    # A branch that crosses a symmetric one at a multiple root sees only part of it.
    gaps = np.abs(block_roots(linear, block, counting=True)[0] - 1j * root.frequency)
    count = max(
        root.multiplicity, int((gaps < 1e-4 * np.abs(linear.slopes[:, : state.size]).max()).sum())
    )
    if 1 < count <= block.size:
        multiple = problem.with_roots(root._replace(multiplicity=count))
        if solved := solve_near(multiple, state, coordinates):
            return solved
    if root.multiplicity > 1:
        return None
    within = root == CriticalRoot(root.block) and not problem.face.is_transverse(root.block)
    for crossing in (True, False) if within else (False,):
        if solved := solve_near(problem.with_roots(root, crossing=crossing), state, coordinates):
            return solved
    return None


def collide(problem: EquilibriumProblem, state: Array, coordinates: Array) -> Solved | None:
    """Solve for the border collision near a point, if the equations have a kink there."""
    side = problem.space.kink_at(state, coordinates)
    return None if side is None else solve_near(problem.on_kink(side), state, coordinates)


def solve_near(problem: EquilibriumProblem, state: Array, coordinates: Array) -> Solved | None:
    method = solve if problem.axes.size == 1 else start_at
    node = method(problem, problem.pack(state, coordinates), REACH)
    return None if node is None or np.any(node.y[problem.frequencies] <= 0) else (problem, node)
