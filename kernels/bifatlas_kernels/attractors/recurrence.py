"""The leading multipliers of a cycle, read from the way that laps approach it.

Near a cycle, the shifts u from lap to lap obey u₀ + c₁u₁ + … + c_d u_d = 0, with u₀ the newest.
The roots of that recurrence are the multipliers, and the same weights on the laps' ends give the
cycle (minimal polynomial extrapolation: Sidi, Vector Extrapolation Methods, chapter 1).
"""

import math
from typing import NamedTuple

from bifatlas_kernels.attractors import laps
from bifatlas_kernels.attractors.state import MARKS, ORDER, Orbit
from bifatlas_kernels.jit import kernel
from bifatlas_kernels.stability.characteristic import norm2, reciprocal

#: Laps at which the recurrence must hold. A mark has too few values for one to be enough.
WINDOWS = 4
LAPS = ORDER + WINDOWS
#: The misfit at which a higher order would only fit noise, and the most that is believed.
_ENOUGH, _WORST = 2e-4, 0.02


class Fit(NamedTuple):
    """`order` is 0 if nothing fits. The weights and the multipliers are left in `PROGRESS`."""

    order: int
    converges: bool
    radius: float  # of the largest multiplier
    gap: float  # from 1 to the nearest multiplier
    misfit: float


@kernel
def _products(orbit: Orbit, lag: int) -> None:
    """The normal equations, with u₀ last."""
    o = orbit.o
    for i in range(ORDER + 1):
        for j in range(ORDER + 1):
            o.normal[i, j] = 0.0
    for window in range(WINDOWS):
        for k in range(laps.width(orbit)):
            for i in range(ORDER + 1):
                age = (window + (i + 1) % (ORDER + 1)) * lag
                new, old = laps.mark_at(orbit, age), laps.mark_at(orbit, age + lag)
                o.weight[i] = (o.marks[new + k] - o.marks[old + k]) * o.unit[k]
                for j in range(i + 1):
                    o.normal[j, i] += o.weight[i] * o.weight[j]


@kernel
def _solve(orbit: Orbit) -> tuple[int, float]:
    """The lowest order that fits, by elimination, and its relative misfit."""
    normal, c = orbit.o.normal, orbit.o.weight
    total, order, misfit = normal[ORDER, ORDER], 0, 1.0
    while order < ORDER and misfit > _ENOUGH and normal[order, order] > 1e-12 * total:
        for i in range(order + 1, ORDER + 1):
            for j in range(i, ORDER + 1):
                normal[i, j] -= normal[order, i] * normal[order, j] / normal[order, order]
        order, misfit = order + 1, math.sqrt(abs(normal[ORDER, ORDER]) / total)
    c[0] = 1.0
    for i in range(order - 1, -1, -1):
        rest = normal[i, ORDER]
        for j in range(i + 1, order):
            rest += normal[i, j] * c[j + 1]
        c[i + 1] = -rest / normal[i, i]
    return order, misfit


@kernel
def _find_roots(orbit: Orbit, order: int) -> None:
    """By Weierstrass's simultaneous iteration."""
    roots, c = orbit.o.roots, orbit.o.weight
    for i in range(order):
        roots[i] = roots[i - 1] * (0.4 + 0.9j) if i else 0.8 + 0.3j
    for _ in range(50):
        largest = 0.0
        for i in range(order):
            value, others = 1.0 + 0j, 1.0 + 0j
            for j in range(order):
                value = value * roots[i] + c[j + 1]
                others *= roots[i] - roots[j] if j != i else 1.0 + 0j
            step = value * reciprocal(others)
            roots[i] -= step
            largest = max(largest, norm2(step))
        if largest < 1e-14:
            return


@kernel
def fit(orbit: Orbit, lag: int) -> Fit:
    """From the marks of the last LAPS laps of `lag` crossings each."""
    o = orbit.o
    if LAPS * lag >= min(o.marked, MARKS):
        return Fit(0, False, 1.0, 0.0, 1.0)
    _products(orbit, lag)
    order, misfit = _solve(orbit)
    if not misfit < _WORST:
        return Fit(0, False, 1.0, 0.0, 1.0)
    _find_roots(orbit, order)
    radius, gap, total = 0.0, 1.0, 1.0
    for i in range(order):
        radius = max(radius, math.sqrt(norm2(o.roots[i])))
        gap = min(gap, math.sqrt(norm2(1.0 - o.roots[i])))
        total += o.weight[i + 1]
    for i in range(order + 1):
        o.weight[i] /= total
    # On a small torus the radius is 1, give or take the misfit.
    converges = radius < 1.0 - 2.0 * misfit and misfit < 0.3 * total
    return Fit(order, converges, radius, gap, misfit)


@kernel
def jump_length(orbit: Orbit, order: int) -> float:
    """From the newest mark to the fitted cycle."""
    o, longest = orbit.o, 0.0
    for k in range(laps.width(orbit)):
        change = -o.marks[laps.mark_at(orbit, 0) + k]
        for j in range(order + 1):
            change += o.weight[j] * o.marks[laps.mark_at(orbit, j * orbit.run.lag) + k]
        longest = max(longest, abs(change) * o.unit[k])
    return longest


@kernel
def aim_along_slowest(orbit: Orbit, fit: Fit, miss: float) -> float:
    """Set the weights to cancel every mode but a real one near 1, and to carry that one on.

    That mode may be growing, or too far from its end to be taken as linear. Returns the length of
    the leap, which is infinite if there is none to make.
    """
    o, slowest = orbit.o, 0
    for i in range(fit.order):
        slowest = i if norm2(1.0 - o.roots[i]) < norm2(1.0 - o.roots[slowest]) else slowest
    root = o.roots[slowest].real
    if fit.order < 2 or fit.gap > 0.1 or abs(o.roots[slowest].imag) > 1e-6:
        return math.inf
    for i in range(fit.order):
        if i != slowest and norm2(o.roots[i]) > 1.0:
            return math.inf
    # Dividing the polynomial by z - root leaves a filter for the other modes.
    others, total = o.normal[0], 1.0
    others[0], others[fit.order] = 1.0, 0.0
    for j in range(1, fit.order):
        others[j] = o.weight[j] / o.weight[0] + root * others[j - 1]
        total += others[j]
    _weigh(orbit, fit.order, total, 1.0, 1.0)
    shift = jump_length(orbit, fit.order)
    doubt = fit.misfit * miss / (abs(total) * shift)
    count = min(o.trust / shift, root / (doubt + max(1.0 - root, 0.0)))
    if not (doubt < 0.1 and count > LAPS):
        return math.inf
    _weigh(orbit, fit.order, total, count, 0.0)
    length = jump_length(orbit, fit.order)
    return length if length < 2.0 * o.trust else math.inf


@kernel
def _weigh(orbit: Orbit, order: int, total: float, count: float, unfiltered: float) -> None:
    """Weights for `count` filtered shifts, on top of the filtered or the plain newest state."""
    others, weight = orbit.o.normal[0], orbit.o.weight
    for j in range(order + 1):
        weight[j] = (1.0 - unfiltered + count) * others[j] / total
        weight[j] += -count * others[j - 1] / total if j else unfiltered
