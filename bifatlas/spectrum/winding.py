"""Counting the unstable roots of a long delay by the argument principle.

The cost grows with the delay, where that of a collocation matrix grows with its cube.
"""

import math

import numpy as np

from bifatlas.spectrum.characteristic import CharacteristicMatrix, Matrix

#: Samples lie so close that the determinant changes by at most this share between them.
_CHANGE = 0.7

#: How many roots with Im λ ≥ 0 are located, of those that are nearest to the imaginary axis.
_LOCATED = 12

#: Roots are sought up to this multiple of their bound, so that one on the bound is not lost.
BEYOND = 1.1
#: Roots that are closer than this, times 1/τ, are one multiple root.
_COINCIDENT = 1e-7
#: A root has converged at a step of this share of itself, or of `_COINCIDENT` if it is near 0.
_ROUNDING, _ROUNDING_AT_ZERO = 1e-13, 1e-6
#: A root whose last step is over this share of `_COINCIDENT` has not converged, and is dropped.
_UNSETTLED = 0.01


def memory(delta: CharacteristicMatrix) -> float:
    """The greatest lag in the expansion of det Δ."""
    return sum(delta.lags[delta.source == column].max() for column in set(delta.source.tolist()))


def _determinants(delta: CharacteristicMatrix, points: Matrix) -> Matrix:
    """det Δ at points (K,). LAPACK is slow on many small matrices, so those are written out."""
    m = delta.matrix(points)
    if delta.n == 2:
        return m[:, 0, 0] * m[:, 1, 1] - m[:, 0, 1] * m[:, 1, 0]
    return m[:, 0, 0] if delta.n == 1 else np.linalg.det(m)


def _newton_steps(delta: CharacteristicMatrix, points: Matrix) -> Matrix:
    """det Δ over its derivative at points (K,), which is (λ − root)/m beside an m-fold root."""
    matrices, steps = delta.matrix(points), np.zeros_like(points)
    regular = np.abs(np.linalg.det(matrices)) > 0
    ratios = np.linalg.solve(matrices[regular], delta.matrix(points[regular], 1))
    steps[regular] = 1 / np.trace(ratios, axis1=1, axis2=2)
    return steps


def roots_by_winding(delta: CharacteristicMatrix, radius: float, noise: float) -> Matrix:
    """The roots nearest to the axis, and `radius` in the place of each further unstable one.

    No root with Re λ ≥ 0 may lie beyond `radius`. Those right of `noise` are unstable. det Δ is
    sampled up that line, ever more finely until its argument is unambiguous or the samples are
    within `noise` of each other. The kernels' `count_right_of` is the fast form of this count.
    """
    top = BEYOND * radius
    heights = np.linspace(0, top, math.ceil(2 * top * memory(delta)) + 16)
    values = _determinants(delta, noise + 1j * heights)
    while True:
        rough = np.abs(values[1:] / values[:-1] - 1) > _CHANGE
        # A double root halfway between two samples shows only in the intervals beside it.
        rough = np.convolve(rough, np.ones(3), "same") > 0
        widths = np.diff(heights)
        split = np.flatnonzero(rough & (widths > noise / 4))
        if not split.size:
            break
        added = (heights[split, None] + widths[split, None] * np.arange(1, 8) / 8).ravel()
        places = np.repeat(split + 1, 7)
        heights = np.insert(heights, places, added)
        values = np.insert(values, places, _determinants(delta, noise + 1j * added))

    # Beyond the radius, Δ is a diagonal matrix times one with its spectrum in the right half-plane.
    corner = np.array([noise + 1j * top])
    diagonal = corner + np.maximum(-delta.present.diagonal(), 0.0)
    rest = np.linalg.eigvals(delta.matrix(corner)[0] / diagonal[:, None])
    turn = (
        np.angle(diagonal).sum() + np.angle(rest).sum() - np.angle(values[1:] / values[:-1]).sum()
    )
    near = _nearest(delta, noise + 1j * heights, values)
    further = round(turn / np.pi) - int((near.real > noise).sum())
    return np.concatenate((near, np.full(max(further, 0), radius)))


def _nearest(delta: CharacteristicMatrix, points: Matrix, values: Matrix) -> Matrix:
    """The roots at the deepest dips of |det Δ|, by the secant method on its Newton step.

    `values` (K,) are det Δ at `points` (K,) up a line. Each root comes with its conjugate, and as
    often as its multiplicity. One that does not converge is left out.
    """
    sizes = np.pad(np.abs(values), 1, "reflect")
    dips = np.flatnonzero((sizes[1:-1] <= sizes[:-2]) & (sizes[1:-1] < sizes[2:]))
    beside = np.where(dips > 0, dips - 1, 1)
    gaps = np.abs(values[dips] * (points[beside] - points[dips]) / (values[beside] - values[dips]))
    before = points[dips[np.argsort(gaps)[:_LOCATED]]]
    earlier = _newton_steps(delta, before)
    roots, close = before - earlier, _COINCIDENT / memory(delta)
    for _ in range(12):
        steps = _newton_steps(delta, roots)
        moving = np.abs(steps) > _ROUNDING * np.abs(roots) + _ROUNDING_AT_ZERO * close
        if not moving.any():
            break
        secant = steps * (roots - before) / (steps - earlier)
        before, earlier, roots = roots, steps, np.where(moving, roots - secant, roots)
    roots = roots[np.isfinite(roots) & (np.abs(steps) < _UNSETTLED * close)]
    roots = roots.real + 1j * np.where(np.abs(roots.imag) < close, 0.0, np.abs(roots.imag))
    roots = roots[~np.triu(np.abs(roots[:, None] - roots) < close, 1).any(axis=0)]
    orders = np.nan_to_num((10 * close / _newton_steps(delta, roots + 10 * close)).real)
    roots = np.repeat(roots, orders.round().clip(1, 2 * delta.n).astype(int))
    return np.concatenate((roots, roots[roots.imag > 0].conj()))
