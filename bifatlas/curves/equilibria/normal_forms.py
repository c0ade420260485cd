"""Normal-form coefficients of equilibria, for ODEs and delay equations alike.

B and C are the second and third derivatives of the right-hand side. The formulas are those of
Kuznetsov's *Elements of Applied Bifurcation Theory*, with Δ(λ) in the place of λI − J.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bifatlas.curves.arrays import Array, Indices, Matrix
from bifatlas.curves.linearisation import Linearisation

#: A sum that is this small against its terms is zero but for rounding.
_CANCELLED = 1e-11


class HopfForm(NamedTuple):
    """z' = iωz + c1·z|z|², with ‖q‖ = 1 and p·Δ′(iω)·q = 1. `drift` (k,) is dλ/d(axes).

    The defaults are for a Hopf point that has no coefficients, as at a multiple root.
    """

    frequency: float
    c1: complex = complex(np.nan, np.nan)
    drift: Matrix = np.full(2, np.nan)

    @property
    def l1(self) -> float:
        return self.c1.real / self.frequency if self.frequency else np.nan

    def hassard(self) -> tuple[float, float, float]:
        """μ₂, β₂ and T₂ along the first axis: the cycle's side, exponent and change of period."""
        mu2 = -self.c1.real / self.drift[0].real
        return mu2, 2 * self.c1.real, -(self.c1.imag + mu2 * self.drift[0].imag) / self.frequency


class SimpleZero(NamedTuple):
    """w' = a·w² at a zero root, where a = bend / pairing.

    Attributes:
        p: the unit left null vector, with whose sign `bend` and `pairing` change.
        bend: p·B(q, q) / 2, which vanishes at a cusp.
        pairing: p·Δ′(0)·q, which vanishes at a double zero.
    """

    p: Array
    bend: float
    pairing: float

    @property
    def coefficient(self) -> float:
        return abs(self.bend / self.pairing) if self.pairing else np.nan


class DoubleZero(NamedTuple):
    """w0' = w1, w1' = β1 + β2·w1 + a·w0² + b·w0·w1, with ‖q0‖ = 1 and a ≥ 0.

    `unfolding` (2, k) is d(β1, β2)/d(axes).
    """

    a: float
    b: float
    unfolding: Array


def hopf(linear: Linearisation, frequency: float, free: Indices, within: Indices) -> HopfForm:
    """The normal form at the root iω. Its coefficients are NaN at a resonance with 0 or 2iω.

    The equilibrium moves in the variables `free` alone, and the cycle in those `within`.
    """
    system, z, root = linear.system, linear.arguments, 1j * frequency
    p, q = linear.null_vectors(root, within)
    p = p / (p @ linear.matrix(root, 1) @ q)
    mode = linear.history(root, q)
    static = linear.matrix(0.0)
    inside = within[:, None], within
    h20, h11 = np.zeros((2, system.n), complex)
    square, modulus = system.hessian.form(z, mode, mode), system.hessian.form(z, mode, mode.conj())
    h20[within] = _solve(linear.matrix(2 * root)[inside], square[within])
    h11[within] = _solve(static[inside], modulus.real[within])
    terms = (p / 2) * [
        system.hessian.form(z, mode.conj(), linear.history(2 * root, h20)),
        2 * system.hessian.form(z, mode, linear.history(0.0, h11)),
        system.third.form(z, mode, mode, mode.conj()),
    ]
    c1 = complex(terms.sum())
    if abs(c1.real) < _CANCELLED * np.abs(terms).sum():
        c1 = complex(0.0, c1.imag)

    by_point = linear.gradient(root, np.outer(q, p))[1]
    shift = _solve(static[free[:, None], free], linear.slopes[free, system.n :])
    return HopfForm(frequency, c1, -(by_point[free] @ shift + by_point[system.n :]))


def simple_zero(linear: Linearisation, units: Array, within: Indices) -> SimpleZero:
    """The quadratic term at a fold or branch point, in a state space with the given `units`."""
    p, q = linear.null_vectors(0.0, within)
    mode = linear.history(0.0, q)
    curvature = linear.system.hessian.form(linear.arguments, mode, mode) / 2
    cubic = linear.system.third.form(linear.arguments, mode, mode, mode) / np.linalg.norm(q / units)
    # At a pitchfork the quadratic term is all rounding, which shows only against the cubic one.
    bend = _sum(float(p @ curvature), np.abs(p) @ (np.abs(curvature) + np.abs(cubic)))
    return SimpleZero(p, bend, float(p @ linear.matrix(0.0, 1) @ q))


def double_zero(linear: Linearisation) -> DoubleZero:
    """The normal form at a double zero root with one eigenvector, and its linear unfolding."""
    system, z, n = linear.system, linear.arguments, linear.system.n
    d0, d1, d2, d3 = (linear.matrix(0.0, order) for order in range(4))
    p1, q0 = linear.null_vectors(0.0)
    bordered = np.block([[d0, p1[:, None]], [q0, 0.0]])

    def particular(matrix: Array, right: Array) -> Array:
        return _solve(matrix, np.append(right, 0.0))[:n]

    q1 = particular(bordered, -d1 @ q0)
    chain = d1 @ q1 + d2 @ q0 / 2
    p1 = p1 / (p1 @ chain)
    p0 = particular(bordered.T, -p1 @ d1)
    p0 = p0 - (p0 @ chain + p1 @ (d2 @ q1 / 2 + d3 @ q0 / 6)) * p1

    mode0, mode1 = linear.history(0.0, q0), linear.history(0.0, q1)
    mode1[n : n + system.m] -= linear.lags * q0[system.source]
    square = system.hessian.form(z, mode0, mode0)
    mixed = system.hessian.form(z, mode0, mode1)
    a = _sum(p1 @ square, np.abs(p1) @ np.abs(square)) / 2
    b = _sum(p0 @ square + p1 @ mixed, np.abs(p0) @ np.abs(square) + np.abs(p1) @ np.abs(mixed))

    # The two critical roots have the sum β2 + b·w0 and the product −2a·w0, which gives β2.
    unfolding = np.empty((2, system.k))
    for axis, push in enumerate(linear.slopes[:, n:].T):
        beta1 = p1 @ push
        move = np.concatenate((particular(bordered, push - beta1 * chain), np.eye(system.k)[axis]))
        change = linear.hessian @ move
        stretch = linear.delayed @ (linear.lag_slopes[:, axis] * q0[system.source])
        total = p0 @ change @ mode0 + p1 @ (change @ mode1 - stretch)
        unfolding[:, axis] = beta1, total - (b / (2 * a) if a else np.nan) * (p1 @ change @ mode0)

    sign = -1.0 if a < 0 else 1.0
    unfolding[0] *= sign
    return DoubleZero(sign * a, sign * b, unfolding)


def _sum(value: float, size: float) -> float:
    """A sum of terms of this total size, or 0 if it is only their rounding."""
    return 0.0 if abs(value) < _CANCELLED * size else float(value)


def _solve(matrix: Matrix, right: Matrix) -> Matrix:
    """The solution; of a singular system the shortest one, or NaN if it has none."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        if np.isfinite(right).all():
            solution = np.linalg.lstsq(matrix, right, rcond=None)[0]
            if np.abs(matrix @ solution - right).max() <= _CANCELLED * np.abs(right).max():
                return solution
        return np.full_like(right, np.nan)
