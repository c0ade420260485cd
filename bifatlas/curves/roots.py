"""The characteristic roots near and right of the imaginary axis.

Delay equations are discretised by Chebyshev collocation of their generator (Breda, Maset and
Vermiglio, 2005), unless the delay is long. These roots only detect bifurcations; Newton's method
then places them.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from bifatlas.curves.derivatives import Array
from bifatlas.curves.linearisation import Indices, Linearisation, Matrix
from bifatlas.curves.winding import Block, roots_by_winding

#: The largest collocation matrix, which resolves about 250 pairs of unstable roots.
MAX_ORDER = 1000

#: Beyond a collocation matrix of this order, it is quicker to count roots than to find them all.
_COUNTING_ORDER = 64

#: The greatest product of the delays, the fastest rate and the number of entries of Δ.
_MAX_PHASE = 2e5

#: Below this product of delay and rate, exp(−λτ) ≈ 1 − λτ is better than collocation.
_SHORT_DELAY = 1e-5

#: Real parts below this share of the fastest rate are rounding or discretisation error.
_ODE_NOISE, _DELAY_NOISE = 1e-12, 1e-9


class TooManyRoots(ArithmeticError):
    """A delay is too long, against the fastest rate, for the roots to be resolved."""


def block_roots(
    linear: Linearisation, block: Indices, *, counting: bool = False
) -> tuple[Matrix, float]:
    """The roots of one diagonal block of Δ, and the real part up to which they count as 0.

    With `counting`, roots far from the imaginary axis need only be on the correct side of it.
    """
    present = linear.present[block[:, None], block]
    position = {variable: index for index, variable in enumerate(block.tolist())}
    terms = [
        (position[variable], linear.lags[term], linear.delayed[block, term])
        for term, variable in enumerate(linear.system.source.tolist())
        if variable in position and linear.delayed[block, term].any()
    ]
    if not terms:
        roots = present[0] if block.size == 1 else np.linalg.eigvals(present)
        return roots.astype(complex), _ODE_NOISE * (1 + np.abs(roots).max())

    longest = max(lag for _, lag, _ in terms)
    radius = _radius(present, terms, longest)
    noise = _ODE_NOISE + _DELAY_NOISE * radius
    histories = len({variable for variable, _, _ in terms})
    if radius * longest < _SHORT_DELAY:
        mass, total = np.eye(block.size), present.copy()
        for variable, lag, column in terms:
            mass[:, variable] += lag * column
            total[:, variable] += column
        roots = np.linalg.eigvals(np.linalg.solve(mass, total)).astype(complex)
    elif counting and histories * _degree(radius * longest) > _COUNTING_ORDER:
        long = Block(present, terms)
        if radius * long.memory * present.size > _MAX_PHASE:
            raise TooManyRoots
        roots = roots_by_winding(long, radius, noise)
    else:
        roots = np.linalg.eigvals(_generator(present, terms, longest, radius)).astype(complex)
        roots = roots[(roots.real < 0) | (np.abs(roots) <= 1.1 * radius)]
    return roots, noise


def _degree(phase: float) -> int:
    """The degree of the polynomial that resolves this many radians of oscillation."""
    return math.ceil(0.5 * phase + 3 * phase ** (1 / 3) + 4)


def _radius(present: Array, terms: list[tuple[int, float, Array]], longest: float) -> float:
    """A bound on |λ| for the roots with Re λ ≥ 0.

    Such a root has |λ + dᵢ|·|qᵢ| ≤ (C|q|)ᵢ, with d the damping on the diagonal and C the sizes of
    all other entries. So C / √(|λ|² + d²) has a spectral radius of 1 or more.
    """
    damping = np.maximum(-present.diagonal(), 0.0)
    coupling = np.abs(present + np.diag(damping))
    for variable, _, column in terms:
        coupling[:, variable] += np.abs(column)
    radius = float(np.abs(np.linalg.eigvals(coupling)).max())
    if radius * longest > 8:
        trials = radius * 0.8 ** np.arange(math.ceil(math.log(radius * longest / 4, 1.25)))
        gains = np.linalg.eigvals(coupling / np.hypot(trials[:, None], damping)[:, :, None])
        radius = float(trials[np.abs(gains).max(axis=1) < 1].min(initial=radius))
    return radius


def _generator(
    present: Array, terms: list[tuple[int, float, Array]], longest: float, radius: float
) -> Array:
    """The collocation matrix. Only variables that are delayed get a history."""
    degree = _degree(radius * longest)
    remembered = sorted({variable for variable, _, _ in terms})
    n = len(present)
    order = n + degree * len(remembered)
    if order > MAX_ORDER:
        raise TooManyRoots
    nodes, weights, derivative = _chebyshev(degree)
    matrix = np.zeros((order, order))
    matrix[:n, :n] = present
    for slot, variable in enumerate(remembered):
        past = slice(n + slot * degree, n + (slot + 1) * degree)
        matrix[past, variable] = derivative[1:, 0] / longest
        matrix[past, past] = derivative[1:, 1:] / longest
        for source, lag, column in terms:
            if source == variable:
                gaps = -lag / longest - nodes
                basis = weights / gaps if gaps.all() else 1.0 * (gaps == 0)
                basis /= basis.sum()
                matrix[:n, variable] += column * basis[0]
                matrix[:n, past] += np.outer(column, basis[1:])
    return matrix


@lru_cache(maxsize=32)
def _chebyshev(degree: int) -> tuple[Array, Array, Array]:
    """Nodes from 0 down to −1, their barycentric weights and the differentiation matrix."""
    index = np.arange(degree + 1)
    nodes = (np.cos(np.pi * index / degree) - 1) / 2
    weights = np.where(index % 2, -1.0, 1.0)
    weights[[0, -1]] /= 2
    derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    return nodes, weights, derivative
