"""Counting the unstable roots of a long delay by the argument principle.

The cost grows with the delay, where that of a collocation matrix grows with its cube.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bifatlas.curves.derivatives import Array
from bifatlas.curves.linearisation import Matrix

#: Samples lie so close that the determinant changes by at most this share between them.
_CHANGE = 0.7

#: How many roots with Im λ ≥ 0 are located, of those that are nearest to the imaginary axis.
_LOCATED = 12


class Block(NamedTuple):
    """Δ(λ) = λI − `present`, less column·exp(−λ·lag) for each (index, lag, column) of `terms`."""

    present: Array
    terms: list[tuple[int, float, Array]]

    @property
    def memory(self) -> float:
        """The greatest lag in the expansion of det Δ."""
        columns = {index for index, _, _ in self.terms}
        return sum(max(lag for i, lag, _ in self.terms if i == index) for index in columns)

    def matrices(self, points: Matrix, order: int = 0) -> Matrix:
        """Δ, or with order 1 its derivative, at each of the points."""
        identity = np.eye(len(self.present))
        matrices = (points ** (1 - order))[:, None, None] * identity - (1 - order) * self.present
        for index, lag, column in self.terms:
            matrices[:, :, index] -= np.exp(-lag * points)[:, None] * (column * (-lag) ** order)
        return matrices

    def determinants(self, points: Matrix) -> Matrix:
        m = self.matrices(points)
        if len(self.present) == 2:
            return m[:, 0, 0] * m[:, 1, 1] - m[:, 0, 1] * m[:, 1, 0]
        return m[:, 0, 0] if len(self.present) == 1 else np.linalg.det(m)

    def newton_steps(self, points: Matrix) -> Matrix:
        """det Δ over its derivative, which is (λ − root)/m beside an m-fold root."""
        matrices, steps = self.matrices(points), np.zeros_like(points)
        regular = np.abs(np.linalg.det(matrices)) > 0
        ratios = np.linalg.solve(matrices[regular], self.matrices(points[regular], 1))
        steps[regular] = 1 / np.trace(ratios, axis1=1, axis2=2)
        return steps


def roots_by_winding(block: Block, radius: float, noise: float) -> Matrix:
    """The roots nearest to the axis, and `radius` in the place of each further unstable one.

    No root with Re λ ≥ 0 may lie beyond `radius`. Those right of `noise` are unstable.
    """
    top = 1.1 * radius
    heights = np.linspace(0, top, math.ceil(2 * top * block.memory) + 16)
    values = block.determinants(noise + 1j * heights)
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
        values = np.insert(values, places, block.determinants(noise + 1j * added))

    # Beyond the radius, Δ is a diagonal matrix times one with its spectrum in the right half-plane.
    corner = np.array([noise + 1j * top])
    diagonal = corner + np.maximum(-block.present.diagonal(), 0.0)
    rest = np.linalg.eigvals(block.matrices(corner)[0] / diagonal[:, None])
    turn = (
        np.angle(diagonal).sum() + np.angle(rest).sum() - np.angle(values[1:] / values[:-1]).sum()
    )
    near = _nearest(block, noise + 1j * heights, values)
    further = round(turn / np.pi) - int((near.real > noise).sum())
    return np.concatenate((near, np.full(max(further, 0), radius)))


def _nearest(block: Block, points: Matrix, values: Matrix) -> Matrix:
    """The roots at the deepest dips of |det Δ|, by the secant method on its Newton step."""
    sizes = np.pad(np.abs(values), 1, "reflect")
    dips = np.flatnonzero((sizes[1:-1] <= sizes[:-2]) & (sizes[1:-1] < sizes[2:]))
    beside = np.where(dips > 0, dips - 1, 1)
    gaps = np.abs(values[dips] * (points[beside] - points[dips]) / (values[beside] - values[dips]))
    before = points[dips[np.argsort(gaps)[:_LOCATED]]]
    earlier = block.newton_steps(before)
    roots, close = before - earlier, 1e-7 / block.memory
    for _ in range(12):
        steps = block.newton_steps(roots)
        moving = np.abs(steps) > 1e-13 * np.abs(roots) + 1e-6 * close
        if not moving.any():
            break
        secant = steps * (roots - before) / (steps - earlier)
        before, earlier, roots = roots, steps, np.where(moving, roots - secant, roots)
    roots = roots[np.isfinite(roots) & (np.abs(steps) < close / 100)]
    roots = roots.real + 1j * np.where(np.abs(roots.imag) < close, 0.0, np.abs(roots.imag))
    roots = roots[~np.triu(np.abs(roots[:, None] - roots) < close, 1).any(axis=0)]
    orders = np.nan_to_num((10 * close / block.newton_steps(roots + 10 * close)).real)
    roots = np.repeat(roots, orders.round().clip(1, 2 * len(block.present)).astype(int))
    return np.concatenate((roots, roots[roots.imag > 0].conj()))
