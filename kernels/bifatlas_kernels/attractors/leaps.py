"""Shortening a slow approach by extrapolating the return map, the way that the orbit is going."""

import math

from bifatlas_kernels.attractors import closure, laps, recurrence
from bifatlas_kernels.attractors.state import (
    ORDER,
    TRACE,
    Orbit,
)
from bifatlas_kernels.jit import kernel

#: The longest leap, as a share of the lap's range.
TRUST = 0.12
#: And the factor on it where the orbit grows or shrinks at the same rate as before the last leap.
LINEAR_TRUST = 3.0


@kernel
def _creeping(orbit: Orbit) -> bool:
    """Whether the last two shifts are alike, as they are when one slow mode is all that is left."""
    o = orbit.o
    xx, xy, yy = 1e-300, 0.0, 1e-300
    for k in range(laps.width(orbit)):
        x, y = o.earlier_shift[k] * o.unit[k], o.shift[k] * o.unit[k]
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    return o.laps > 1 and 0.4 * xx < xy < 1.6 * xx and (xy / xx) * (xy / yy) > 0.995


@kernel
def _stride(orbit: Orbit) -> float:
    """The last shift, in which a rare population counts for as little as the others feel it."""
    _, w, o, _, _, lane = orbit
    largest = 1e-300
    for k in range(laps.width(orbit)):
        i, unit = k // w.samples, o.unit[k]
        if w.logarithmic[i]:
            unit = min(unit, 0.06 + unit * 10.0 * TRACE * math.exp(w.high[i, lane] - o.trace[i]))
        largest = max(largest, abs(o.shift[k]) * unit)
    return largest


@kernel
def accelerate(orbit: Orbit, miss: float) -> bool:
    """Leap if the orbit is creeping, and say whether it did."""
    _, w, o, run, _, _ = orbit
    if o.laps > 8:
        o.anchored = False
    if not (_creeping(orbit) or (w.planar and o.anchored and run.lag == 1)):
        return False
    if not o.anchored:
        closure.set_anchor(orbit, 2 * run.lag, True)
    slope, change, _, baseline = closure.secant(orbit)
    noise = closure.noise(orbit)
    if not o.proven:
        # Over a short baseline, what is left of the fast modes passes for a slope.
        slope = max(slope, -o.widest_gap)
        o.gap = min(max(abs(slope), 3.0 * noise / baseline), o.widest_gap)
    if change < 3.0 * noise:
        slope = -o.gap if o.proven else 0.0
    stride = _stride(orbit)
    linear = abs(miss - o.leap_miss) < 0.1 * miss and o.swing < 0.3
    count = o.trust * (LINEAR_TRUST if linear else 1.7 if o.swing <= o.smallest else 1.0) / stride

    if not o.proven:
        count = min(count, 20.0 * max(1.0, baseline / miss))
    if slope < 0.0:
        count = min(count, -1.0 / slope - 1.0)
    if count < (0.3 if w.planar else 1.0) or miss < 2.0 * noise:
        o.anchored = False
        return False
    closure.set_anchor(orbit, run.lag, False)
    o.anchored, o.undoable, o.leap_miss = True, 3, miss
    if stride < 0.5 * miss:  # a rare population is on its way, while the rest repeat
        o.progressed = o.crossings
    if count * miss > 0.02:
        closure.doubt(orbit)
    o.weight[1] = -count
    laps.leap(orbit, 1)
    return True


@kernel
def extrapolate(orbit: Orbit, miss: float) -> bool:
    """Leap although several modes are slow, and say whether it did."""
    _, w, o, run, _, _ = orbit
    if w.planar or o.laps < ORDER or o.laps % 2 or not 2.0 * closure.noise(orbit) < miss < 0.2:
        return False
    # Each leap stirs up the fast modes, which hide a very slow one. If leaps get nowhere, wait.
    if 4 * o.laps * run.lag <= o.crossings - o.progressed:
        return False
    # A multiplier that turns by nearly 1/k of a circle looks like a cycle of k laps at first.
    for lag in range(1, run.lag):
        if laps.distance(orbit, lag, 0.2) < 0.2:
            if recurrence.fit(orbit, lag).converges:
                closure.change_lag(orbit, lag)
                return False
            break
    fit = recurrence.fit(orbit, run.lag)
    length = recurrence.jump_length(orbit, fit.order) if fit.converges else math.inf
    if not length < o.trust:
        length = recurrence.aim_along_slowest(orbit, fit, miss)
    if not length < math.inf:
        return False
    if length > 0.02:
        closure.doubt(orbit)
    o.gap = o.gap if o.proven else min(fit.gap, o.widest_gap)
    o.anchored, o.undoable = False, 3
    laps.leap(orbit, fit.order)
    return True
