"""Orbits at given times."""

import math

from bifatlas_kernels.jit import Array, entry, kernel
from bifatlas_kernels.step import stepping
from bifatlas_kernels.step.history import Stretch
from bifatlas_kernels.step.stepper import DEGREES, ROUNDING_OF_TIME, SHORTEST, Stepper
from bifatlas_kernels.vector.simd import EVERY_LANE, LANES, bits, each_lane, load
from bifatlas_kernels.vector.structs import Struct, array

#: A guess, which the error control soon corrects.
_FIRST_STEP = 0.1
#: A population is negative once it is further below 0 than the error control allows.
_NEGATIVE = -1e-270


class Paths(Struct):
    """Orbits to be sampled. `states` is filled as far as each can be followed."""

    budget: float  # of steps for an orbit
    times = array(float, "samples")  # ascending
    mortal = array(bool, "n")  # whether an orbit ends where this variable is negative
    coefficients = array(float, "orbits", "combinations")
    delays = array(float, "orbits", "delays")
    start = array(float, "orbits", "n")
    pieces = array(float, "rows", "columns")
    past = array(int, "orbits", 2)  # each one's `Stretch` of those pieces
    states = array(float, "orbits", "samples", "n")
    gave_up = array(bool, "orbits")  # for want of steps or of room for the history
    path = array(int, LANES)  # each lane's orbit, and how many of its times are done
    done = array(int, LANES)


@kernel
def _sample(s: Stepper, lane: int, times: Array, done: int, states: Array) -> int:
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
def follow(s: Stepper, paths: Paths) -> None:
    """Integrate from time 0 to the last of the times.

    An orbit ends sooner, with NaN as its last state, if a mortal variable turns negative, if its
    steps shrink to nothing, or if it `gave_up`.
    """
    path, done, times = paths.path, paths.done, paths.times
    following, count, end = 0, paths.start.shape[0], times[times.size - 1]
    while True:
        for lane in each_lane(~s.busy & EVERY_LANE):
            if following == count:
                break
            stepping.assign(s, lane, paths.coefficients, paths.delays, following)
            for i in range(s.n):
                s.y[i, lane] = paths.start[following, i]
            s.wanted[lane], s.end[lane] = min(_FIRST_STEP, end), end
            past = Stretch(paths.past[following, 0], paths.past[following, 1])
            stepping.begin(s, lane, paths.pieces, past)
            path[lane], done[lane] = following, 0
            following += 1
        if not s.busy:
            return
        stepping.attempt(s)
        lanes = bits(load(s.accepted) > 0.0) & s.busy if times.size > 1 else 0
        for lane in each_lane(lanes):
            done[lane] = _sample(s, lane, times, done[lane], paths.states[path[lane]])
        stepping.commit(s)
        t = load(s.t)
        alive = load(s.wanted) > ROUNDING_OF_TIME * t + SHORTEST
        for i in range(s.n):
            if paths.mortal[i]:
                alive &= load(s.y, i) > _NEGATIVE
        given_up = bits(load(s.steps) > paths.budget) | s.overflowed
        for lane in each_lane((~bits(alive & (t < end)) | given_up) & s.busy):
            whole = s.t[lane] >= end and bits(alive) >> lane & 1 and not s.overflowed >> lane & 1
            for i in range(s.n):
                paths.states[path[lane], times.size - 1, i] = s.y[i, lane] if whole else math.nan
            paths.gave_up[path[lane]] = given_up >> lane & 1
            stepping.release(s, lane)
