"""The roots of a characteristic matrix, by the method that suits the length of its delays.

That length is measured by the phase: the longest delay times a bound on the roots that matter.
"""

import math

import numpy as np

from bifatlas.spectrum.characteristic import CharacteristicMatrix, Matrix
from bifatlas.spectrum.chebyshev import generator
from bifatlas.spectrum.winding import BEYOND, memory, roots_by_winding

#: Below this phase, exp(−λτ) ≈ 1 − λτ takes the place of collocation. Relative to the bound, the
#: one is off by phase²/2. The other has entries that go as 1/τ, and loses about 2e-14/phase to
#: rounding. Here the two errors meet, just below 1e-9.
SHORT_DELAY = 3e-5
#: Real parts below this share of the bound are rounding or discretisation error.
_ODE_NOISE, _DELAY_NOISE = 1e-12, 1e-9
#: The largest collocation matrix, whose eigenvalues take a few seconds.
_MAX_ORDER = 1500
#: Beyond a collocation matrix of this order, it is quicker to count roots than to find them all.
_COUNTING_ORDER = 64
#: The greatest phase times the number of entries of Δ for a count, which bounds its memory.
_MAX_WINDING = 2e5
#: A root is accurate to 1e-8 with this many nodes for each radian of its phase, and so many more.
_NODES_PER_RADIAN, _SPARE_NODES = 0.7, 12
#: The search for the rightmost root moves left so often, and by at most so much times 1/τ. The
#: bound grows exponentially on the way. It stops this far, times 1/τ, beyond a root in sight.
_MOVES, _MOVE, _CLEARANCE = 6, 2.0, 1e-6


class TooManyRoots(ArithmeticError):
    """A delay is too long, against the fastest rate, for the roots to be resolved."""


def leading_roots(delta: CharacteristicMatrix, least_degree: int = 0) -> Matrix:
    """The rightmost root, all unstable ones and some more, in no order and accurate to 1e-8.

    A `least_degree` of collocation brings more of the stable ones.

    Raises:
        TooManyRoots: they take too large a matrix, or the rightmost lies too far left.
    """
    delta, line = delta.block(np.arange(delta.n)), 0.0
    longest = delta.lags.max(initial=0.0)
    if delta.radius(line) * longest < SHORT_DELAY:
        return _to_first_order(delta)
    for _ in range(_MOVES):
        needed = int(_NODES_PER_RADIAN * delta.radius(line) * longest) + 2
        degree = max(needed + _SPARE_NODES, least_degree)
        if delta.n + degree * len(set(delta.source)) > _MAX_ORDER:
            break
        roots = np.linalg.eigvals(generator(delta, degree)).astype(complex)
        roots = roots[_NODES_PER_RADIAN * np.abs(roots) * longest <= degree - _SPARE_NODES]
        rightmost = roots.real.max(initial=-np.inf)
        if rightmost >= line:
            return roots
        line = max(rightmost - _CLEARANCE / longest, line - _MOVE / longest)
    raise TooManyRoots


def roots_near_axis(delta: CharacteristicMatrix) -> tuple[Matrix, float]:
    """Roots that detect bifurcations, and the real part up to which they count as 0.

    Every unstable root has an entry, but one that is far from the imaginary axis may only be on
    the correct side of it. `delta` is a `block`.

    Raises:
        TooManyRoots: a delay is too long for them to be counted.
    """
    if not delta.lags.size:
        roots = delta.present[0] if delta.n == 1 else np.linalg.eigvals(delta.present)
        return roots.astype(complex), _ODE_NOISE * (1 + np.abs(roots).max())
    radius = delta.unstable_radius()
    phase, noise = radius * delta.lags.max(), _ODE_NOISE + _DELAY_NOISE * radius
    if phase < SHORT_DELAY:
        return _to_first_order(delta), noise
    # The least degree that resolves this many radians, since a curve takes thousands of spectra.
    degree = math.ceil(0.5 * phase + 3 * phase ** (1 / 3) + 4)
    if degree * len(set(delta.source)) <= _COUNTING_ORDER:
        roots = np.linalg.eigvals(generator(delta, degree)).astype(complex)
        return roots[(roots.real < 0) | (np.abs(roots) <= BEYOND * radius)], noise
    if radius * memory(delta) * delta.n**2 > _MAX_WINDING:
        raise TooManyRoots
    return roots_by_winding(delta, radius, noise), noise


def _to_first_order(delta: CharacteristicMatrix) -> Matrix:
    """The n roots of Δ(0) + λΔ′(0), which are exact without delays."""
    matrix = np.linalg.solve(delta.matrix(0.0, 1), -delta.matrix(0.0))
    return np.linalg.eigvals(matrix).astype(complex)
