"""Whether a closed lap attracts, and how fast: kick the orbit off it, and watch."""

import math

from bifatlas_kernels.attractors import closure, laps, recurrence
from bifatlas_kernels.attractors.closure import GIVE_UP_AFTER, TARGET
from bifatlas_kernels.attractors.state import (
    TIGHTEST,
    Figure,
    Orbit,
    Outcome,
    Phase,
)
from bifatlas_kernels.integrate import history
from bifatlas_kernels.jit import kernel

#: The share of a kick that may be left when the orbit has come back.
RETURNED = 0.04
#: And the share that fitted multipliers may leave.
UNEXPLAINED = 0.1
#: An orbit that attracts less than this per lap is neutral.
NEUTRAL_GAP = 1e-7
#: An oscillating or long-period return slower than this must be confirmed by a smaller kick.
DOUBTFUL_GAP = 0.05
SMALLEST_KICK = 1e-7


@kernel
def kick(orbit: Orbit) -> None:
    """Stretch the recorded cycle a little and push each variable outwards, within the section."""
    s, w, o, run, ring, lane = orbit
    laps.go_back(orbit)
    o.marked, size = 0, closure.kick_size(orbit)

    laps.mark(orbit)
    for k in range(laps.width(orbit)):
        o.spread[0, 0, k] = o.marks[k]
    for i in range(w.n):
        low, high = o.figures[Figure.low.value, i], o.figures[Figure.high.value, i]
        y, unit = s.y[i, lane], o.unit[i * w.samples]
        if unit == 0.0:
            continue
        centre = high - 0.5 * (min(high - low, 1.0) if w.logarithmic[i] else high - low)
        push = math.copysign(0.3 / unit, y - centre)
        # What dips close to 0 is only scaled, so that it stays above.
        dips = w.population[i] and not w.logarithmic[i] and low < 0.3 * high
        if i == run.which and dips:
            history.slow_down(s, ring, lane, 1.0 + size)
            continue
        if i == run.which or dips:
            centre, push = 0.0 if dips else y, 0.0
        history.transform(s, ring, lane, i, 1.0 + size, size * (push - centre))
    laps.start_afresh(orbit, True)
    o.phase, o.undoable, o.offset = Phase.probe, GIVE_UP_AFTER, _offset(orbit)


@kernel
def _offset(orbit: Orbit) -> float:
    o, newest = orbit.o, laps.mark_at(orbit, 0)
    largest = 1e-300
    for k in range(laps.width(orbit)):
        largest = max(largest, abs(o.marks[newest + k] - o.spread[0, 0, k]) * o.unit[k])
    return largest


@kernel
def _leads_back(orbit: Orbit, fit: recurrence.Fit) -> bool:
    """Whether the fitted multipliers account for the whole of the kick.

    A mode with a multiplier very near 1 hardly shows in the shifts, so a fit may overlook it or
    make it too fast. The fitted limit then stops short of the cycle that was kicked.
    """
    o = orbit.o
    allowed = UNEXPLAINED * o.offset + (o.recorded_miss + closure.noise(orbit)) / fit.gap
    for k in range(laps.width(orbit)):
        rest = -o.spread[0, 0, k]
        for j in range(fit.order + 1):
            rest += o.weight[j] * o.marks[laps.mark_at(orbit, j * orbit.run.lag) + k]
        if not abs(rest) * o.unit[k] <= allowed:
            return False
    return True


@kernel
def _accept(orbit: Orbit, gap: float) -> None:
    """The orbit is returning; `run.gap` is its rate, and `gap` that of a multiplier from 1."""
    _, _, o, run, _, _ = orbit
    # Just past a doubling or a torus bifurcation, a kick beyond the new attractor returns as well.
    slow = run.gap < DOUBTFUL_GAP and (run.gap < 0.3 * gap or run.lag > 1)
    if slow and abs(run.gap - o.probed_gap) > 0.3 * run.gap:
        o.kick, o.probed_gap = 0.1 * o.kick, run.gap
        if abs(o.kick) > SMALLEST_KICK:
            closure.resume(orbit, gap, True)
        else:
            closure.give_up(orbit)
        return
    o.gap, o.proven = min(gap, 1.0), True
    if closure.closes(orbit, o.recorded_miss, o.recorded_tolerance):
        closure.finish(orbit)
    else:
        closure.resume(orbit, gap, True)


@kernel
def judge(orbit: Orbit) -> None:
    """After each lap since the kick: accept the cycle, reject it, try again or wait."""
    _, w, o, run, _, _ = orbit
    if o.laps == 1:
        o.sensitivity = max(1.0, laps.discrepancy(orbit) / o.offset)
    left = _offset(orbit) / o.offset
    slope, change, misfit, baseline = closure.secant(orbit)
    planar = w.planar and run.lag == 1
    steady = planar or (o.laps > 1 and misfit < 0.2 and abs(slope - o.slope) < 0.1 * abs(slope))
    o.slope = slope
    fit = recurrence.fit(orbit, run.lag)
    # Chaos brings an orbit back to an unstable cycle too, but then it leaves again.
    floor = 3.0 * (o.recorded_miss + closure.noise(orbit)) / o.offset
    stays = o.laps > 1 and o.left < RETURNED and left < max(o.left, floor)
    o.left, o.fastest = left, min(o.fastest if o.laps > 1 else 1.0, left ** (1.0 / o.laps))
    if left < RETURNED and (planar or stays):
        run.gap = gap = 1.0 - o.fastest
    elif left < RETURNED and o.laps == 1:
        laps.open_lap(orbit)
        return
    elif change < 3.0 * closure.noise(orbit) and (planar or o.laps > 3):
        gap = 3.0 * closure.noise(orbit) / baseline
        # A long cycle may have been kicked on to another of its own marks, or to a close rival.
        if gap < NEUTRAL_GAP and run.lag == 1:
            run.outcome = Outcome.neutral
        elif gap < NEUTRAL_GAP or o.recorded_tolerance <= TIGHTEST:
            closure.give_up(orbit)
        else:
            closure.resume(orbit, 0.1 * min(gap, o.gap), True)
        return
    elif left > 30.0 and o.laps == 1 and abs(o.kick) > SMALLEST_KICK:
        # The cycle grazes the section, and the kick has added a crossing or removed one.
        o.kick, o.sensitivity = 0.1 * o.kick, 1.0
        kick(orbit)
        return
    elif (steady and abs(1.0 + slope) >= 1.0) or left > 30.0:
        o.sensitivity = 1.0
        closure.resume(orbit, abs(slope), False)
        return
    elif steady:
        run.gap, gap = 1.0 - abs(1.0 + slope), -slope
    elif fit.converges and _leads_back(orbit, fit):
        run.gap, gap = 1.0 - fit.radius, fit.gap
    elif o.laps > recurrence.LAPS and o.recorded_miss > TARGET * change / baseline:
        # The lap had not closed well enough for so weak a response to show.
        o.widest_gap = min(change / baseline, 1.0)
        closure.resume(orbit, 0.5 * o.widest_gap, True)
        return
    else:
        if o.laps > GIVE_UP_AFTER:
            closure.give_up(orbit)
        laps.open_lap(orbit)
        return
    _accept(orbit, gap)
