"""From a place where a root was seen to cross the axis to a solution of its defining system."""

import numpy as np

from bifatlas.curves.arrays import Array
from bifatlas.curves.equilibria.path import PathNode, solve, start_at
from bifatlas.curves.equilibria.problems import CriticalRoot, DefiningSystem
from bifatlas.spectrum.roots import roots_near_axis

#: How far a solution of a defining system may be from where its root was seen to cross.
REACH = 1e-3

#: Roots within this share of the fastest rate from the critical one may be a multiple root.
_CLUSTER = 1e-4

#: A defining system and one of its solutions.
Solved = tuple[DefiningSystem, PathNode]


def refine(
    problem: DefiningSystem, root: CriticalRoot, state: Array, coordinates: Array
) -> Solved | None:
    """Solve for a bifurcation of one root near a point, on the problem's line or in its plane.

    The problem that comes back tells a fold from a point where branches cross. It is None if no
    defining system has a solution within `REACH`.
    """
    block = problem.face.blocks[root.block]
    linear = problem.linearise(problem.pack(state, coordinates))
    # A branch that crosses a symmetric one at a multiple root sees only part of it.
    gaps = np.abs(roots_near_axis(linear.block(block))[0] - 1j * root.frequency)
    count = max(root.multiplicity, int((gaps < _CLUSTER * linear.rate).sum()))
    if 1 < count <= block.size:
        multiple = problem.with_roots(root._replace(multiplicity=count))
        multiple = multiple.in_synchrony(state, coordinates)
        if solved := solve_near(multiple, state, coordinates):
            return solved
    if root.multiplicity > 1:
        return None
    within = root == CriticalRoot(root.block) and not problem.face.is_transverse(root.block)
    for crossing in (True, False) if within else (False,):
        if solved := solve_near(problem.with_roots(root, crossing=crossing), state, coordinates):
            return solved
    return None


def collide(problem: DefiningSystem, state: Array, coordinates: Array) -> Solved | None:
    """Solve for the border collision near a point, if the equations have a kink there."""
    side = problem.space.kink_at(state, coordinates)
    return None if side is None else solve_near(problem.on_kink(side), state, coordinates)


def solve_near(problem: DefiningSystem, state: Array, coordinates: Array) -> Solved | None:
    """A solution with positive frequencies within `REACH` of a point, or None."""
    method = solve if problem.axes.size == 1 else start_at
    node = method(problem, problem.pack(state, coordinates), REACH)
    return None if node is None or np.any(node.y[problem.frequencies] <= 0) else (problem, node)
