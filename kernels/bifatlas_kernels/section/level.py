"""A Poincaré section in each lane: one variable rising through a level."""

import math

from bifatlas_kernels.jit import inline, kernel
from bifatlas_kernels.step.stepper import DEGREES, Stepper
from bifatlas_kernels.vector.simd import LANES, bits, each_lane, load, splat, store, where
from bifatlas_kernels.vector.structs import Struct, array

#: Newton's method has found the crossing once its step in θ is this: its square is rounding.
_FOUND = 1e-8
#: A step keeps at least this share of its length, so that its piece of history has a scale.
_LEAST_SHARE = 1e-12


class LevelSection(Struct):
    n: int  # variables to choose from
    variable = array(float, LANES)
    level = array(float, LANES)
    dip = array(float, LANES)  # a crossing counts only after a visit below this
    armed = array(float, LANES)  # whether there has been one


@inline
def place(section: LevelSection, lane: int, variable: int, level: float) -> None:
    """`ignore_noise` must follow."""
    section.variable[lane], section.level[lane] = variable, level


@inline
def ignore_noise(s: Stepper, section: LevelSection, lane: int, depth: float) -> None:
    """Count no crossing unless the orbit has been below the level by this relative `depth`."""
    i, level = int(section.variable[lane]), section.level[lane]
    section.dip[lane] = level - depth * (s.floor[i] + s.relative[i] * abs(level))


@inline
def disarm(section: LevelSection, lane: int) -> None:
    """Count no crossing before the next dip."""
    section.armed[lane] = 0.0


@kernel
def _cut(s: Stepper, lane: int, which: int, level: float) -> None:
    """Shorten a step to end where the variable reaches the level, by safeguarded Newton steps."""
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
        if abs(step) < _FOUND:
            break
    theta = max(theta, _LEAST_SHARE)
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
def land(s: Stepper, section: LevelSection) -> int:
    """End on the section the steps that cross it upwards, and return their lanes."""
    before, after = splat(math.nan), splat(math.nan)
    for i in range(section.n):
        chosen = load(section.variable) == i
        before, after = where(chosen, load(s.y, i), before), where(chosen, load(s.trial, i), after)
    armed, level = (load(section.armed) > 0.0) | (before < load(section.dip)), load(section.level)
    crossing = armed & (load(s.accepted) > 0.0) & (before < level) & (after >= level)
    store(section.armed, where(armed & ~crossing, 1.0, 0.0))
    crossed = bits(crossing) & s.busy
    for lane in each_lane(crossed):
        _cut(s, lane, int(section.variable[lane]), section.level[lane])
    return crossed
