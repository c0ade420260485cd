"""The roots that have a closed form, and the method that each other equilibrium needs."""

import math
from enum import IntEnum

from bifatlas_kernels.jit import Array, Record, entry, inline
from bifatlas_kernels.stability.characteristic import Linearisations, take_linearisation
from bifatlas_kernels.stability.spectrum import AXIS_TOLERANCE, Spectra


class Method(IntEnum):
    none = 0  # the roots are in hand, or there is no derivative
    matrix = 1
    delayed = 2


@inline
def _in_the_plane(s: Record, out: Spectra, k: int, negligible: float) -> None:
    """The roots of a 2×2 Jacobian, with its delayed terms taken as present ones, into row k."""
    for term in range(s.terms):
        for i in range(2):
            s.present[2 * i + s.term_variable[term]] += s.delayed[term, i]
    a, b, c, d = s.present[0], s.present[1], s.present[2], s.present[3]
    one = two = middle = 0.5 * (a + d)
    discriminant = (0.5 * (a - d)) ** 2 + b * c
    half_gap = math.sqrt(abs(discriminant))
    if not discriminant < 0.0:
        # The smaller of two real roots comes from their product, which avoids cancellation.
        one = middle + math.copysign(half_gap, middle)
        two, half_gap = (a * d - b * c) / (one if one else 1.0), 0.0
    out.rightmost[k] = complex(max(one, two), half_gap)
    margin = negligible + AXIS_TOLERANCE * half_gap
    out.unstable[k] = (one > margin) + (two > margin)
    out.on_axis[k] = min(abs(one), abs(two)) <= margin


@entry
def triage(state: Array, linear: Linearisations, out: Spectra, method: Array) -> None:
    """Solve for two variables without a delay that acts. Mark the rest unknown, with a `Method`."""
    s = state[0]
    for k in range(method.size):
        out.rightmost[k], out.unstable[k], out.on_axis[k] = complex(math.nan, 0.0), -1, False
        method[k], total = Method.none, 0.0
        for i in range(linear.jacobians.shape[1]):
            total += linear.jacobians[k, i]
        if not math.isfinite(total):
            continue
        take_linearisation(s, linear, k)
        for d in range(s.delays):
            if s.delay[d] > 0.0:
                method[k] = Method.delayed
        if method[k] != Method.delayed:
            if s.n == 2:
                _in_the_plane(s, out, k, linear.negligible[k])
            else:
                method[k] = Method.matrix
