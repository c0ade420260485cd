"""The characteristic function χ(λ) = det(λI - A - Σ B_k exp(-λ τ_k)) of one equilibrium."""

import math
from typing import NamedTuple

from bifatlas_kernels import limits
from bifatlas_kernels.jit import Array, Record, inline, kernel, record
from bifatlas_kernels.vector.elementary import norm2, reciprocal

_N = limits.VARIABLES
#: The most roots in the upper half plane that are followed from cell to cell.
TRACKED = 512
#: Keeps exp(-λτ) and its products finite.
_LARGEST_EXPONENT = 600.0

LINEARISATION = record(
    n=int,
    delays=int,
    terms=int,
    term_variable=(int, limits.DELAYED_TERMS),
    term_delay=(int, limits.DELAYED_TERMS),
    unit=(float, _N),  # of each variable, and its reciprocal: powers of 2 near its typical size
    per_unit=(float, _N),
    delay=(float, limits.DELAYS),
    lag=(complex, limits.DELAYS),  # exp(-λ τ_k)
    present=(float, _N * _N),  # A, row-major
    delayed=(float, limits.DELAYED_TERMS, _N),  # the column of B that each delayed term has
    matrix=(complex, _N * _N),
    slope=(complex, _N * _N),
    bound=(float, _N * _N),
    reduced=(float, _N * _N),
    known=int,
    roots=(complex, TRACKED),
    seed_count=int,
    seeds=(complex, TRACKED),
)


class Linearisations(NamedTuple):
    """Per equilibrium, but for the delays, which are per cell."""

    jacobians: Array  # A, row-major, and then the column of each delayed term
    cell: Array
    delays: Array
    negligible: Array  # the rate up to which a root counts as 0


@inline
def take_linearisation(s: Record, linear: Linearisations, k: int) -> tuple[float, float]:
    """Turn to equilibrium k. Returns its fastest rate, and the sum of the delays that act on it.

    Each variable is measured in its `unit`, which leaves the roots alone and makes entries rates.
    """
    n, rate, longest = s.n, 1e-300, 1e-300
    for i in range(n):
        for j in range(n):
            s.present[i * n + j] = linear.jacobians[k, i * n + j] * s.unit[j] * s.per_unit[i]
            rate = max(rate, abs(s.present[i * n + j]))
    for d in range(s.delays):
        s.delay[d] = 0.0
    for term in range(s.terms):
        unit = s.unit[s.term_variable[term]]
        for i in range(n):
            s.delayed[term, i] = linear.jacobians[k, (n + term) * n + i] * unit * s.per_unit[i]
            rate = max(rate, abs(s.delayed[term, i]))
            if s.delayed[term, i] != 0.0:  # a delay without effect here is left at 0
                s.delay[s.term_delay[term]] = linear.delays[linear.cell[k], s.term_delay[term]]
    for d in range(s.delays):
        longest += s.delay[d]
    return rate, longest


@kernel
def _eliminate(s: Record) -> tuple[complex, complex]:
    """The determinant's direction and its logarithmic derivative, by LU on value and slope."""
    n, a, b = s.n, s.matrix, s.slope
    direction, derivative = 1.0 + 0j, 0j
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if norm2(a[i * n + k]) > norm2(a[pivot * n + k]):
                pivot = i
        if pivot != k:
            direction = -direction
            for j in range(k, n):
                a[k * n + j], a[pivot * n + j] = a[pivot * n + j], a[k * n + j]
                b[k * n + j], b[pivot * n + j] = b[pivot * n + j], b[k * n + j]
        if norm2(a[k * n + k]) == 0.0:
            return 0j, 1.0 + 0j
        inverse = reciprocal(a[k * n + k])
        direction *= a[k * n + k] * math.sqrt(norm2(inverse))
        derivative += b[k * n + k] * inverse
        for i in range(k + 1, n):
            factor = a[i * n + k] * inverse
            change = (b[i * n + k] - factor * b[k * n + k]) * inverse
            for j in range(k + 1, n):
                a[i * n + j] -= factor * a[k * n + j]
                b[i * n + j] -= factor * b[k * n + j] + change * a[k * n + j]
    return direction, direction * derivative


@kernel
def characteristic(s: Record, z: complex) -> tuple[complex, complex]:
    """χ(z) and χ′(z), both times the same positive number."""
    n, a, b = s.n, s.matrix, s.slope
    for k in range(s.delays):
        size, angle = math.exp(-z.real * s.delay[k]), z.imag * s.delay[k]
        s.lag[k] = complex(size * math.cos(angle), -size * math.sin(angle))
    for i in range(n * n):
        a[i], b[i] = -s.present[i], 0.0
    for i in range(n):
        a[i * n + i] += z
        b[i * n + i] = 1.0
    for term in range(s.terms):
        j, d = s.term_variable[term], s.term_delay[term]
        lag, delay = s.lag[d], s.delay[d]
        for i in range(n):
            weight = s.delayed[term, i]
            a[i * n + j] -= complex(weight * lag.real, weight * lag.imag)
            b[i * n + j] += complex(weight * delay * lag.real, weight * delay * lag.imag)
    if n == 1:
        return a[0], b[0]
    if n == 2:
        return a[0] * a[3] - a[1] * a[2], b[0] * a[3] + a[0] * b[3] - b[1] * a[2] - a[1] * b[2]
    return _eliminate(s)


@kernel
def bound_coupling(s: Record, line: float) -> None:
    """Bound, for Re λ ≥ line, everything in the matrix but the diagonal of λI - A."""
    n = s.n
    for i in range(n * n):
        s.bound[i] = abs(s.present[i])
    for i in range(n):
        s.bound[i * n + i] = 0.0
    for term in range(s.terms):
        size = math.exp(min(-line * s.delay[s.term_delay[term]], _LARGEST_EXPONENT))
        for i in range(n):
            s.bound[i * n + s.term_variable[term]] += size * abs(s.delayed[term, i])


@kernel
def diagonal_dominates(s: Record, z: complex, margin: float) -> bool:
    """Whether the coupling, relative to that diagonal, has spectral radius below `margin` at z.

    That holds exactly when margin·|diagonal| - bound is an M-matrix, with all pivots positive.
    """
    n, m = s.n, s.reduced
    for i in range(n * n):
        m[i] = -s.bound[i]
    for i in range(n):
        m[i * n + i] += margin * math.sqrt(norm2(z - s.present[i * n + i]))
    for k in range(n):
        if not m[k * n + k] > 0.0:
            return False
        for i in range(k + 1, n):
            factor = m[i * n + k] / m[k * n + k]
            for j in range(k + 1, n):
                m[i * n + j] -= factor * m[k * n + j]
    return True
