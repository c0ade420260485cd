"""Newton's method: one iteration, for equilibria, their bifurcations and orbits alike.

The kernels have a vectorised form of their own, for the equilibria of a whole grid.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from bifatlas.curves.arrays import Array

Iterate = TypeVar("Iterate")

#: A first step, which shows no rate of convergence, is taken to leave this share of itself.
_FIRST_CONTRACTION = 0.01
#: Steps that shrink by less than this factor have stopped converging quadratically.
_STAGNANT = 0.25
#: Where a system is singular by symmetry, singular values below this are 0.
_RANK = 1e-7


class SolverError(Exception):
    """A solution could not be computed. The message says why, in words for the log."""


class Convergence(NamedTuple):
    """When Newton's method stops. Lengths are scaled by the caller.

    Attributes:
        tolerance: it has converged once the error that is left is estimated to be below this.
        rounding: or once steps shorter than this stagnate, as rounding makes them.
        longest: it has diverged at a step this long.
        growth: or at one that is this many times the longer of the last two. On a curve of
            bifurcations the steps shrink in pairs, a short one before a longer one.
        iterations: or after so many steps.
    """

    tolerance: float
    rounding: float
    longest: float = math.inf
    growth: float = math.inf
    iterations: int = 10


def newton(
    update: Callable[[Iterate], tuple[Iterate, float]], guess: Iterate, rule: Convergence
) -> Iterate:
    """Repeat `update`, which takes one Newton step and gives its length, until it converges.

    Raises:
        SolverError: it diverges, or a step is not finite.
    """
    last = earlier = math.inf
    for iteration in range(rule.iterations):
        guess, length = update(guess)
        if not length < max(min(rule.longest, rule.growth * max(last, earlier)), rule.rounding):
            break
        left = length * (min(1.0, length / last) if iteration else _FIRST_CONTRACTION)
        if left < rule.tolerance or _STAGNANT * last < length < rule.rounding:
            return guess
        last, earlier = length, last
    raise SolverError("Newton's method does not converge")


def solve_dense(
    equations: Callable[[Array], tuple[Array, Array]],
    guess: Array,
    scale: Array,
    rule: Convergence,
    normal: Array | None = None,
    singular: bool = False,
) -> tuple[Array, Array]:
    """A zero y (N,) of a small system, such as an equilibrium's, and the tangent (N,) there.

    Args:
        equations: y -> the residual (M,) and its Jacobian (M, N).
        scale: (N,) the change in each unknown that counts as a length of 1.
        normal: (N,) if M = N − 1, so that the zeros form a curve. Steps are at right angles to it
            in scaled units, and the tangent points to its side. Without it there is no tangent.
        singular: whether to take the shortest steps, which keep a symmetry of the guess.

    Raises:
        SolverError: the Jacobian is singular, or the steps diverge.
    """
    right = np.zeros((guess.size, 2))
    right[-1, 1] = 1

    def update(iterate: tuple[Array, Array]) -> tuple[tuple[Array, Array], float]:
        residual, jacobian = equations(iterate[0])
        matrix = jacobian * scale
        sizes = np.abs(matrix).max(axis=1, initial=0.0)
        matrix /= sizes[:, None]
        right[: sizes.size, 0] = residual / sizes
        if normal is not None:
            matrix = np.vstack((matrix, normal))
        if singular:
            step, tangent = np.linalg.lstsq(matrix, right, rcond=_RANK)[0].T
        else:
            step, tangent = np.linalg.solve(matrix, right).T
        return (iterate[0] - step * scale, tangent * scale), math.sqrt(step @ step)

    try:
        return newton(update, (guess, guess), rule)
    except np.linalg.LinAlgError:
        raise SolverError("the equations are singular") from None
