"""Rightmost characteristic roots of delay equations, followed from each cell to the next.

The last cell's roots are polished by Newton's method. The argument principle then counts the
roots right of a line that lies left of both the imaginary axis and the rightmost root. An answer
is given only if that count equals the number of roots in hand.
"""

import math
from typing import NamedTuple

from bifatlas_kernels.jit import Array, Record, entry, inline, kernel
from bifatlas_kernels.stability.characteristic import (
    TRACKED,
    Linearisations,
    bound_coupling,
    characteristic,
    diagonal_dominates,
    take_linearisation,
)
from bifatlas_kernels.vector.elementary import norm2, reciprocal

#: A root is on the imaginary axis within this share of its frequency, plus a `negligible` rate.
AXIS_TOLERANCE = 1e-8
#: A count gives up after this many points, which takes a delay of thousands of oscillations.
CONTOUR_POINTS = 200_000
#: Squares of relative sizes, for Newton's method on a root: the error that is accepted, the step
#: below which convergence is quadratic, and the imaginary part and the distance that count as 0.
_ACCURATE, _QUADRATIC, _REAL, _SAME = 1e-26, 1e-12, 1e-20, 1e-18
#: A root near 0 is measured against the root of this share of the fastest rate's square.
_NEAR_ZERO = 1e-6
#: Steps along the line, in distances to the nearest root: the first, the usual, and the longest
#: that cannot pass a root unnoticed. A step that fails shrinks, and any other grows, by the rest.
_FIRST, _USUAL, _LONGEST, _SHRINK, _GROW = 0.7, 0.8, 1.4, 0.4, 3.0
#: The share of the bound on the coupling that is used, which leaves room for rounding.
_DOMINANCE = 0.97
#: Newton steps for a root, and lines that are tried, before giving up.
_ITERATIONS, _LINES = 40, 10
#: The line lies within these shares of 1/delay and of the fastest rate, left of the roots wanted.
#: Further off, ever more roots would have to be found.
_OF_DELAY, _OF_RATE = 0.4, 0.5


class Spectra(NamedTuple):
    """Per equilibrium. `unstable` is -1 where the roots could not be accounted for."""

    rightmost: Array
    unstable: Array
    on_axis: Array


@kernel
def _add_root(s: Record, z: complex, rate: float, deflate: bool) -> None:
    """Polish `z`, and keep it if it is a new root. Deflation steers it away from known ones."""
    previous = math.inf
    for _ in range(_ITERATIONS):
        value, slope = characteristic(s, z)
        if deflate:
            for k in range(s.known):
                slope -= value * reciprocal(z - s.roots[k])
                if s.roots[k].imag > 0.0:
                    slope -= value * reciprocal(z - s.roots[k].conjugate())
        step = value * reciprocal(slope)
        z -= step
        size, reach = norm2(step), norm2(z) + _NEAR_ZERO * rate * rate
        if not size < math.inf:
            return
        # Under quadratic convergence, the error left is step³ / previous².
        foreseen = size**3 < _ACCURATE * reach * previous * previous < math.inf
        if size < _ACCURATE * reach or (size < _QUADRATIC * reach and foreseen):
            z = complex(z.real, abs(z.imag) if z.imag * z.imag > _REAL * reach else 0.0)
            for k in range(s.known):
                if norm2(z - s.roots[k]) < _SAME * reach:
                    return
            if s.known < TRACKED:
                s.roots[s.known] = z
                s.known += 1
            return
        previous = size


@inline
def _add_seed(s: Record, z: complex) -> None:
    """Keep a start for Newton's method, if there is room."""
    if s.seed_count < TRACKED:
        s.seeds[s.seed_count] = z
        s.seed_count += 1


@kernel
def count_right_of(s: Record, line: float, longest: float) -> int:
    """The number of roots with real part above `line`, or -1. Leaves seeds near the roots passed.

    χ is followed up the line until the diagonal dominates. From there on its argument stays
    within π of the diagonal's, whose remaining turn is known.
    """
    n = s.n
    bound_coupling(s, line)
    margin = _DOMINANCE if n <= 2 else math.sin(_DOMINANCE * math.pi / n)
    z = complex(line, 0.0)
    value, slope = characteristic(s, z)
    nearness = math.sqrt(norm2(slope) / norm2(value))  # about 1 / distance to the nearest root
    s.seed_count = 0
    _add_seed(s, z - value * reciprocal(slope))
    start, windings, approaching = 0.0 if value.real > 0.0 else math.pi, 0, False
    step = min(_FIRST / nearness, 1.0 / longest)
    for _ in range(CONTOUR_POINTS):
        if not step > 1e-15 * z.imag:  # lost in rounding: a root is on the line
            return -1
        ahead = complex(line, z.imag + step)
        new_value, new_slope = characteristic(s, ahead)
        new_nearness = math.sqrt(norm2(new_slope) / norm2(new_value))
        if not (new_nearness * step < _LONGEST and (new_value * value.conjugate()).real > 0.0):
            step *= _SHRINK
            continue
        if (value.imag < 0.0) != (new_value.imag < 0.0):
            crossing = value.real * abs(new_value.imag) + new_value.real * abs(value.imag)
            windings += 0 if crossing > 0.0 else 1 if new_value.imag < 0.0 else -1
        if approaching and new_nearness < nearness:
            _add_seed(s, z - value * reciprocal(slope))
        approaching = new_nearness > nearness
        z, value, slope, nearness = ahead, new_value, new_slope, new_nearness
        if diagonal_dominates(s, z, margin):
            _add_seed(s, z - value * reciprocal(slope))
            end = math.atan2(value.imag + 0.0, value.real)
            diagonal = 0.0
            for i in range(n):
                diagonal += math.atan2(z.imag, line - s.present[i * n + i])
            coupling = (end - diagonal + math.pi) % (2 * math.pi) - math.pi
            turn = end + 2 * math.pi * windings - start
            return round((diagonal + coupling - turn) / math.pi)
        step = min(_USUAL / nearness, 1.0 / longest, _GROW * step)
    return -1


@inline
def _known_right_of(s: Record, line: float, tilt: float) -> int:
    """How many of the known roots, with their conjugates, have Re λ > line + tilt·|Im λ|."""
    total = 0
    for k in range(s.known):
        if s.roots[k].real > line + tilt * s.roots[k].imag:
            total += 2 if s.roots[k].imag > 0.0 else 1
    return total


@inline
def _rightmost(s: Record) -> complex:
    """The known root with the largest real part."""
    best = complex(-math.inf, 0.0)
    for k in range(s.known):
        if s.roots[k].real > best.real:
            best = s.roots[k]
    return best


@kernel
def _choose_line(s: Record, reach: float, negligible: float) -> float:
    """A line up to `reach` left of the axis and the rightmost root, clear of the known roots."""
    edge = min(_rightmost(s).real, 0.0) - negligible if s.known else 0.0
    best, clearance = edge, -1.0
    for quarter in range(1, 5):
        line = edge - 0.25 * quarter * reach
        gap = reach
        for k in range(s.known):
            gap = min(gap, abs(s.roots[k].real - line))
        if gap > clearance:
            best, clearance = line, gap
    return best


@kernel
def _account_for_roots(s: Record, rate: float, longest: float, negligible: float) -> bool:
    """Search until the known roots are all that the count asks for. False if they never are.

    Each line is tried with the count's seeds, then with fixed starts, then with shifted seeds.
    """
    reach = min(_OF_DELAY / longest, _OF_RATE * rate)
    for attempt in range(_LINES):
        line = _choose_line(s, reach * (1.0 + 0.37 * attempt), negligible)
        count = count_right_of(s, line, longest)
        for sweep in range(4):
            if count > 0 and count == _known_right_of(s, line, 0.0):
                kept = 0
                for k in range(s.known):
                    if s.roots[k].real > line - reach:
                        s.roots[kept] = s.roots[k]
                        kept += 1
                s.known = kept
                return True
            if sweep == 0:
                for k in range(s.seed_count):
                    _add_root(s, s.seeds[k], rate, False)
            elif sweep == 1:
                for i in range(s.n):
                    _add_root(s, complex(s.present[i * s.n + i], 0.0), rate, False)
                    _add_root(s, complex(0.1 * rate, rate * (i + 0.3) / s.n), rate, True)
            elif sweep == 2:
                for k in range(s.seed_count):
                    _add_root(s, s.seeds[k] + complex(0.3, 0.2) * reach * (1 + attempt), rate, True)
    return False


@entry
def follow_roots(state: Array, linear: Linearisations, rows: Array, out: Spectra) -> None:
    """Analyse `rows` in turn, which is quickest when each is much like the one before.

    A row whose roots cannot be accounted for is left as it is in `out`.
    """
    s = state[0]
    s.known = 0
    for k in rows:
        rate, longest = take_linearisation(s, linear, k)
        count, s.known = s.known, 0
        for j in range(count):
            _add_root(s, s.roots[j], rate, False)
        negligible = linear.negligible[k]
        if not _account_for_roots(s, rate, longest, negligible):
            s.known = 0
            continue
        out.rightmost[k] = _rightmost(s)
        out.unstable[k] = _known_right_of(s, negligible, AXIS_TOLERANCE)
        out.on_axis[k] = _known_right_of(s, -negligible, -AXIS_TOLERANCE) > out.unstable[k]
