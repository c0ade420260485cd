"""Orbits at given times."""

import math
from typing import NamedTuple

from bifatlas_kernels.integrate import stepping
from bifatlas_kernels.integrate.history import Stretch
from bifatlas_kernels.integrate.lanes import DEGREES
from bifatlas_kernels.jit import Array, Struct, entry, kernel
from bifatlas_kernels.simd import LANES, bits, first_lane, load


class Paths(NamedTuple):
    """Row k is one orbit. `states` is filled as far as the orbit can be followed."""

    coefficients: Array
    delays: Array
    start: Array
    past: Array  # first piece and size of its stretch
    states: Array  # (orbits, times, variables)
    gave_up: Array  # for want of steps or of room for the history


@kernel
def _sample(s: Struct, lane: int, times: Array, done: int, states: Array) -> int:
    """Fill in the times within the step just tried. Returns how many are then done."""
    while done < times.size - 1 and times[done] <= s.t[lane] + s.h[lane]:
        theta = (times[done] - s.t[lane]) / s.h[lane]
        for i in range(s.n):
            value = 0.0
            for degree in range(DEGREES - 1, -1, -1):
                value = value * theta + s.dense[i * DEGREES + degree, lane]
            states[done, i] = value
        done += 1
    return done


@entry
def follow(
    state: Array,
    ring: Array,
    pieces: Array,
    paths: Paths,
    times: Array,
    mortal: Array,
    budget: float,
) -> None:
    """Integrate from time 0 to the last of `times`, or until a `mortal` variable is negative."""
    s = state[0]
    path, done = s.task, s.done
    following, count, end = 0, paths.start.shape[0], times[times.size - 1]
    while True:
        idle = ~s.busy & ((1 << LANES) - 1)
        while idle and following < count:
            lane = first_lane(idle)
            idle &= idle - 1
            stepping.assign(s, lane, paths.coefficients, paths.delays, following)
            for i in range(s.n):
                s.y[i, lane] = paths.start[following, i]
            s.wanted[lane], s.end[lane] = min(0.1, end), end
            past = Stretch(paths.past[following, 0], paths.past[following, 1])
            stepping.begin(s, ring, lane, pieces, past)
            path[lane], done[lane] = following, 0
            following += 1
        if not s.busy:
            return
        stepping.attempt(s, ring)
        lanes = bits(load(s.accepted) > 0.0) & s.busy if times.size > 1 else 0
        while lanes:
            lane = first_lane(lanes)
            lanes &= lanes - 1
            done[lane] = _sample(s, lane, times, done[lane], paths.states[path[lane]])
        stepping.commit(s, ring)
        t = load(s.t)
        alive = load(s.wanted) > 1e-15 * t + 1e-40
        for i in range(s.n):
            if mortal[i]:
                alive &= load(s.y, i) > -1e-270
        given_up = bits(load(s.steps) > budget) | s.overflowed
        lanes = (~bits(alive & (t < end)) | given_up) & s.busy
        while lanes:
            lane = first_lane(lanes)
            lanes &= lanes - 1
            whole = s.t[lane] >= end and bits(alive) >> lane & 1 and not s.overflowed >> lane & 1
            for i in range(s.n):
                paths.states[path[lane], times.size - 1, i] = s.y[i, lane] if whole else math.nan
            paths.gave_up[path[lane]] = given_up >> lane & 1
            stepping.release(s, lane)
