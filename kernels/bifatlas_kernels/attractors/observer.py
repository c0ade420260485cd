"""Extremes, turns, means and crossings, taken from each step's polynomial in all lanes at once."""

import math

import numpy as np

from bifatlas_kernels.elementary import exp
from bifatlas_kernels.integrate.lanes import DEGREES, allowance
from bifatlas_kernels.jit import Struct, inline, kernel
from bifatlas_kernels.simd import Mask, Pack, bits, first_lane, load, splat, store, where

_NODES, _WEIGHTS = (0.5 * part for part in np.polynomial.legendre.leggauss(4))
#: Four Gauss nodes integrate exp over this change of its argument to 4e-6.
_PANEL = 3.0
#: So far below its peak, in its logarithm, a population adds nothing to its mean.
_NEGLIGIBLE = 18.0
#: A step with no single clear turn is searched in so many parts. Turns that hide within one part
#: are lower by the cube of this.
_PARTS = 16
#: Row k gives the slope's Bernstein coefficient k. Those change sign at least as often as it does.
_BERNSTEIN = np.array(
    [
        [(j + 1) * math.comb(k, j) / math.comb(DEGREES - 2, j) for j in range(DEGREES - 1)]
        for k in range(DEGREES - 1)
    ]
)


@inline
def _value(s: Struct, i: int, theta: Pack) -> Pack:
    total = splat(0.0)
    for degree in range(DEGREES - 1, -1, -1):
        total = total * theta + load(s.dense, i * DEGREES + degree)
    return total


@inline
def _slope(s: Struct, i: int, theta: Pack) -> tuple[Pack, Pack]:
    """The first two derivatives."""
    slope, bend = splat(0.0), splat(0.0)
    for degree in range(DEGREES - 1, 0, -1):
        bend = bend * theta + slope
        slope = slope * theta + degree * load(s.dense, i * DEGREES + degree)
    return slope, bend


@inline
def _extreme(s: Struct, i: int, first: Pack, last: Pack) -> tuple[Pack, Mask]:
    """The value at a step's one turn, from its ends' slopes, and whether Newton converged."""
    theta = aim = step = first / (first - last)
    for _ in range(3):
        slope, bend = _slope(s, i, theta)
        step = slope / bend
        aim = theta - step
        theta = min(1.0, max(0.0, aim))
    return _value(s, i, theta), (theta == aim) & (abs(step) < 3e-3)


@inline
def _visit(s: Struct, w: Struct, i: int, lanes: Mask, value: Pack) -> None:
    """Note a value. A turn counts once the variable has come back from it by more than noise."""
    value = where(lanes, value, math.nan)  # which min and max pass over
    store(w.low, i, min(load(w.low, i), value))
    store(w.high, i, max(load(w.high, i), value))
    top, bottom = max(load(w.top, i), value), min(load(w.bottom, i), value)
    depth = load(w.depth) * (s.floor[i] + s.relative[i] * abs(value))
    direction = load(w.direction, i)
    falls = (direction >= 0.0) & (value < top - depth)
    rises = (direction <= 0.0) & (value > bottom + depth)
    store(w.top, i, where(rises, value, top))
    store(w.bottom, i, where(falls, value, bottom))
    store(w.direction, i, where(falls, -1.0, where(rises, 1.0, direction)))
    store(w.runs, i, load(w.runs, i) + where(falls | rises, 1.0, 0.0))


@kernel
def _search_turns(s: Struct, w: Struct, i: int) -> None:
    lanes, before = load(w.unclear) > 0.0, load(s.dense, i * DEGREES + 1)
    for part in range(_PARTS):
        after = _slope(s, i, splat((part + 1) / _PARTS))[0]
        turning = lanes & (before * after < 0.0)
        if bits(turning):
            theta, step = splat((part + 0.5) / _PARTS), 0.25 / _PARTS
            while step > 1e-4:
                theta += where(_slope(s, i, theta)[0] * before > 0.0, step, -step)
                step *= 0.5
            _visit(s, w, i, turning, _value(s, i, theta))
        before = after


@inline
def _visit_turns(s: Struct, w: Struct, i: int, accepted: Mask) -> None:
    first = last = load(s.dense, i * DEGREES + 1)
    changes, steepest = splat(0.0), abs(first)
    for k in range(1, DEGREES - 1):
        before, last = last, first
        for j in range(1, k + 1):
            last += _BERNSTEIN[k, j] * load(s.dense, i * DEGREES + 1 + j)
        changes += where(before * last < 0.0, 1.0, 0.0)
        steepest = max(steepest, abs(last))
    once, unclear = accepted & (changes == 1.0), accepted & (changes > 1.0)
    if bits(once):
        value, converged = _extreme(s, i, first, last)
        _visit(s, w, i, once & converged, value)
        unclear |= once & ~converged
    unclear &= steepest > allowance(s, i)
    if bits(unclear) & s.busy:
        store(w.unclear, where(unclear, 1.0, 0.0))
        _search_turns(s, w, i)


@inline
def _average(s: Struct, w: Struct, i: int, accepted: Mask) -> Pack:
    """The variable's mean over the step."""
    total = splat(0.0)
    if not w.logarithmic[i]:
        for degree in range(DEGREES):
            total += load(s.dense, i * DEGREES + degree) * (1 / (degree + 1))
        return total
    y, trial = load(s.y, i), load(s.trial, i)
    matters = accepted & (max(y, trial) > load(w.high, i) - _NEGLIGIBLE)
    panels = 1
    while panels < 64 and bits(matters & (abs(trial - y) > _PANEL * panels)) & s.busy:
        panels += panels // 4 + 1
    for panel in range(panels):
        for node in range(_NODES.size):
            theta = splat((panel + 0.5 + _NODES[node]) / panels)
            total += _WEIGHTS[node] * exp(_value(s, i, theta))
    return total * (1.0 / panels)


@kernel
def observe(s: Struct, w: Struct) -> int:
    """Take in the accepted steps. Returns the lanes that have left their bounds or are stuck."""
    accepted = load(s.accepted) > 0.0
    store(w.elapsed, load(w.elapsed) + where(accepted, load(s.h), 0.0))
    alarm = ~(load(s.wanted) > shortest(s) * load(s.t) + 1e-40)
    for i in range(w.n):
        _visit_turns(s, w, i, accepted)
        _visit(s, w, i, accepted, load(s.trial, i))
        area = where(accepted, load(s.h) * _average(s, w, i, accepted), 0.0)
        store(w.integral, i, load(w.integral, i) + area)
        alarm |= (load(w.low, i) < load(w.lowest, i)) | (load(w.high, i) > w.bound[i])
    return bits(alarm) & s.busy


@inline
def shortest(s: Struct) -> float:
    """The shortest step as a share of the time. Only a history needs the time to resolve it."""
    return 1e-14 if s.terms else 1e-17


@kernel
def restart(s: Struct, w: Struct, lane: int) -> None:
    w.elapsed[lane] = 0.0
    for i in range(w.n):
        w.low[i, lane] = w.high[i, lane] = w.top[i, lane] = w.bottom[i, lane] = s.y[i, lane]
        w.integral[i, lane] = w.direction[i, lane] = w.runs[i, lane] = 0.0


@kernel
def _cut(s: Struct, lane: int, which: int, level: float) -> None:
    """Shorten a step so that it ends where the variable reaches the level."""
    below, above = 0.0, 1.0
    theta = (level - s.y[which, lane]) / (s.trial[which, lane] - s.y[which, lane])
    for _ in range(60):
        value, slope = 0.0, 0.0
        for degree in range(DEGREES - 1, -1, -1):
            slope = slope * theta + value
            value = value * theta + s.dense[which * DEGREES + degree, lane]
        below, above = (theta, above) if value < level else (below, theta)
        step = (level - value) / slope
        theta = theta + step if below <= theta + step <= above else 0.5 * (below + above)
        if abs(step) < 1e-8:
            break
    theta = max(theta, 1e-12)
    s.h[lane] *= theta
    for i in range(s.n):
        power, change = 1.0, 0.0
        for degree in range(1, DEGREES):
            power *= theta
            s.dense[i * DEGREES + degree, lane] *= power
            change += s.dense[i * DEGREES + degree, lane]
        s.trial[i, lane] = s.y[i, lane] + change
    s.stale |= 1 << lane


@kernel
def land(s: Struct, w: Struct) -> int:
    """End on the section the steps that cross it upwards, and return their lanes."""
    before, after = splat(math.nan), splat(math.nan)
    for i in range(w.n):
        chosen = load(w.which) == i
        before, after = where(chosen, load(s.y, i), before), where(chosen, load(s.trial, i), after)
    armed, level = (load(w.armed) > 0.0) | (before < load(w.dip)), load(w.level)
    crossing = armed & (load(s.accepted) > 0.0) & (before < level) & (after >= level)
    store(w.armed, where(armed & ~crossing, 1.0, 0.0))
    lanes = crossed = bits(crossing) & s.busy
    while lanes:
        lane = first_lane(lanes)
        lanes &= lanes - 1
        _cut(s, lane, int(w.which[lane]), w.level[lane])
    return crossed
