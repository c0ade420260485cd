"""Characteristic roots: eigenvalues of a Chebyshev matrix, each polished on the exact equation."""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.linalg import eigvals

from bifatlas.verify.equations import Floats, Undecided

Complexes = NDArray[np.complex128]

#: Beyond this order the eigenvalues take more than a few seconds.
_LARGEST_MATRIX = 1600
#: Nodes beyond those that a root's own oscillation over the longest delay takes.
_SPARE_NODES = 16

#: A root is polished until its step is below this share of its size plus the `spectral_bound`.
_POLISHED = 1e-13
#: Below this product of delay and rate, the roots without the delay are close enough to polish.
_SHORT_DELAY = 1e-5
#: Roots are listed down to this far left of the axis or the rightmost, times 1/τ.
_MARGIN = 0.1


@functools.cache
def _collocation(degree: int) -> tuple[NDArray, NDArray]:
    """From values at Chebyshev's points, descending from 1: the coefficients and the slopes."""
    points = chebyshev.chebpts2(degree + 1)[::-1]
    coefficients = np.linalg.inv(chebyshev.chebvander(points, degree))
    return coefficients, chebyshev.chebvander(points, degree - 1) @ chebyshev.chebder(coefficients)


def generator(jacobians: Floats, delays: Floats, degree: int) -> Floats:
    """The matrix whose eigenvalues approach the roots as `degree` grows.

    `jacobians` has the matrix of the present state, then that of each delay.
    """
    n, longest = jacobians.shape[-1], delays.max()
    coefficients, slopes = _collocation(degree)
    lookup = chebyshev.chebvander(1 - 2 * np.append(0, delays) / longest, degree) @ coefficients
    matrix = np.kron(slopes * (2 / longest), np.eye(n))
    matrix[:n] = np.einsum("kij,km->imj", jacobians, lookup).reshape(n, -1)
    return matrix


def characteristic(jacobians: Floats, delays: Floats, roots: Complexes) -> tuple[NDArray, NDArray]:
    """Δ(λ) and its derivative at each of `roots`."""
    lags, unit = np.append(0, delays), np.eye(jacobians.shape[-1])
    weights = np.exp(-roots[:, None] * lags)
    return (
        roots[:, None, None] * unit - np.tensordot(weights, jacobians, 1),
        unit + np.tensordot(weights * lags, jacobians, 1),
    )


def spectral_bound(jacobians: Floats) -> float:
    """A bound on the roots that are not stable, which no change of the variables' units alters."""
    return float(abs(eigvals(abs(jacobians).sum(axis=0))).max())


def polish(jacobians: Floats, delays: Floats, roots: Complexes) -> Complexes:
    """Ruhe's successive linear problems, which keep a multiple root's multiplicity."""
    bound = spectral_bound(jacobians)
    for _ in range(12):
        matrix, slope = characteristic(jacobians, delays, roots)
        try:
            steps = np.linalg.eigvals(np.linalg.solve(slope, matrix))
        except np.linalg.LinAlgError:
            break
        step = steps[np.arange(len(roots)), abs(steps).argmin(axis=1)]
        roots = roots - np.where(roots.imag == 0, step.real, step)
        if (abs(step) <= _POLISHED * (bound + abs(roots))).all():
            break
    return roots


def leading_roots(jacobians: Floats, delays: Floats) -> Complexes:
    """The rightmost root, every root that is not stable, and perhaps more, rightmost first."""
    acting = np.append(False, (delays > 0) & jacobians[1:].any(axis=(1, 2)))
    present = jacobians[~acting].sum(axis=0)
    if acting.any():
        roots = _delay_roots(np.concatenate([[present], jacobians[acting]]), delays[acting[1:]])
    else:
        roots = eigvals(present)
    return roots[np.lexsort((-roots.imag, -roots.real))]


def _delay_roots(jacobians: Floats, delays: Floats) -> Complexes:
    """The leading roots for `jacobians` (1 + m, n, n) and positive delays (m,).

    Raises:
        Undecided: they take too large a matrix.
    """
    longest = delays.max()

    def reach(line: float) -> float:
        """No root right of `line` is larger than this, times the longest delay."""
        weights = np.exp(np.minimum(-line * np.append(0, delays), 500))
        return longest * abs(eigvals(np.tensordot(weights, abs(jacobians), 1))).max()

    if reach(0) < _SHORT_DELAY:
        return polish(jacobians, delays, eigvals(jacobians.sum(axis=0)))
    line = 0.0
    for _ in range(40):
        size = reach(line)
        if (size + _SPARE_NODES) * jacobians.shape[-1] > _LARGEST_MATRIX:
            break
        roots = eigvals(generator(jacobians, delays, math.ceil(size) + _SPARE_NODES))
        roots = roots[abs(roots) * longest <= size + 1]
        rightmost = roots.real.max(initial=-np.inf)
        if rightmost >= line:
            leading = roots.real >= min(rightmost, 0) - _MARGIN / longest
            return polish(jacobians, delays, roots[leading])
        line = max(rightmost - 0.01 / longest, line - 1 / longest)
    raise Undecided("the delay is too long for the characteristic roots to be listed")
