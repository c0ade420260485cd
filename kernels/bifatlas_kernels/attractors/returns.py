"""Converging the return map to a cycle.

A lap that misses its start by d is d/gap from the cycle, where gap is the distance of the leading
multiplier from 1. So a closed lap is believed only when a repeat at a tighter tolerance gives the
same figures, and a kick has shown the gap. Slow approaches are shortened by secant leaps, which
only ever go the way the orbit is going and so cannot settle on an unstable cycle.
"""

import math

from bifatlas_kernels.attractors import laps, recurrence
from bifatlas_kernels.attractors.state import MARKS, ORDER, TIGHTEST, Figure, Orbit, Outcome, Phase
from bifatlas_kernels.integrate import history
from bifatlas_kernels.jit import inline, kernel

#: The error aimed at from each of two sources, closure and step size; 1e-4 is promised.
TARGET = 3e-5
#: Marks closer than this are one point of a cycle.
SAME = 2e-4
#: The longest leap, as a share of the lap's range.
TRUST = 0.12
#: And the factor on it where the orbit grows or shrinks at the same rate as before the last leap.
LINEAR_TRUST = 3.0
KICK = 3e-3
#: An orbit that attracts less than this per lap is neutral.
NEUTRAL_GAP = 1e-7
#: Crossings without progress before an orbit is called aperiodic, or in the plane given up.
APERIODIC_AFTER, GIVE_UP_AFTER = MARKS, 2000
SURVEY = 64
#: A lap smaller than this, relative to the variables, is a point.
STILL = 1e-8


@inline
def _noise(orbit: Orbit) -> float:
    return 3.0 * orbit.s.tolerance[orbit.lane] / orbit.o.finest


@inline
def _margin(orbit: Orbit) -> float:
    o = orbit.o
    return orbit.run.margin if orbit.run.margin > 0.0 else TARGET * o.gap / o.sensitivity


@inline
def _tolerance(orbit: Orbit, miss: float) -> float:
    return min(orbit.o.ceiling, orbit.o.finest * max(0.003 * miss, 0.1 * _margin(orbit)))


@kernel
def _set_anchor(orbit: Orbit, age: int, earlier: bool) -> None:
    o, start = orbit.o, laps.mark_at(orbit, age)
    for k in range(laps.width(orbit)):
        o.anchor[k] = o.marks[start + k]
        o.anchor_shift[k] = o.earlier_shift[k] if earlier else o.shift[k]


@kernel
def _secant(orbit: Orbit) -> tuple[float, float, float, float]:
    """Since the anchor's lap: the shift's slope, its change, its misfit, and the baseline."""
    o, start = orbit.o, laps.mark_at(orbit, orbit.run.lag)
    xx, xy, yy = 1e-300, 0.0, 1e-300
    for k in range(laps.width(orbit)):
        x = (o.marks[start + k] - o.anchor[k]) * o.unit[k]
        y = (o.shift[k] - o.anchor_shift[k]) * o.unit[k]
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    return xy / xx, math.sqrt(yy), math.sqrt(abs(1.0 - (xy / xx) * (xy / yy))), math.sqrt(xx)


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
def _accelerate(orbit: Orbit, miss: float) -> bool:
    """Leap if the orbit is creeping, and say whether it did."""
    _, w, o, run, _, _ = orbit
    if o.laps > 8:
        o.anchored = False
    if not (_creeping(orbit) or (w.planar and o.anchored and run.lag == 1)):
        return False
    if not o.anchored:
        _set_anchor(orbit, 2 * run.lag, True)
    slope, change, _, baseline = _secant(orbit)
    noise = _noise(orbit)
    if not o.proven:
        o.gap = min(max(abs(slope), 3.0 * noise / baseline), 1.0)
    if change < 3.0 * noise:
        slope = -o.gap if o.proven else 0.0
    linear = abs(miss - o.leap_miss) < 0.1 * miss and o.swing < 0.3
    count = o.trust * (LINEAR_TRUST if linear else 1.7 if o.swing <= o.smallest else 1.0) / miss
    if not o.proven:
        count = min(count, 20.0 * max(1.0, baseline / miss))
    if slope < 0.0:
        count = min(count, -1.0 / slope - 1.0)
    if count < (0.3 if w.planar else 1.0) or miss < 2.0 * noise:
        o.anchored = False
        return False
    _set_anchor(orbit, run.lag, False)
    o.anchored, o.undoable, o.leap_miss = True, 3, miss
    if count * miss > 0.02:
        _doubt(orbit)
    o.weight[1] = -count
    laps.leap(orbit, 1)
    return True


@kernel
def _extrapolate(orbit: Orbit, miss: float) -> bool:
    """Leap although several modes are slow, and say whether it did."""
    _, w, o, run, _, _ = orbit
    if w.planar or o.laps < ORDER or o.laps % 2 or not 2.0 * _noise(orbit) < miss < 0.2:
        return False
    # A multiplier that turns by nearly 1/k of a circle looks like a cycle of k laps at first.
    for lag in range(1, run.lag):
        if laps.distance(orbit, lag, 0.2) < 0.2:
            if recurrence.fit(orbit, lag).converges:
                _change_lag(orbit, lag)
                return False
            break
    fit = recurrence.fit(orbit, run.lag)
    length = recurrence.jump_length(orbit, fit.order) if fit.converges else math.inf
    if not length < o.trust:
        length = recurrence.aim_along_slowest(orbit, fit, miss)
    if not length < math.inf:
        return False
    if length > 0.02:
        _doubt(orbit)
    o.gap, o.anchored, o.undoable = o.gap if o.proven else fit.gap, False, 3
    laps.leap(orbit, fit.order)
    return True


@inline
def _change_lag(orbit: Orbit, lag: int) -> None:
    orbit.run.lag, orbit.o.laps, orbit.o.anchored, orbit.o.gap = lag, 0, False, 1.0
    _doubt(orbit)


@inline
def _doubt(orbit: Orbit) -> None:
    """Drop what was known of a cycle that the orbit has turned out not to be on."""
    orbit.o.proven, orbit.o.sensitivity, orbit.run.margin = False, 1.0, 0.0


@kernel
def _tighten(orbit: Orbit) -> None:
    orbit.o.ceiling = orbit.s.tolerance[orbit.lane] / 4
    laps.set_tolerance(orbit, orbit.o.ceiling)


@kernel
def _making_progress(orbit: Orbit, miss: float) -> bool:
    _, w, o, _, _, _ = orbit
    if miss < 0.5 * o.closest or o.swing < 0.85 * o.smallest or o.swing > 1.2 * o.largest:
        o.progressed, o.closest = o.crossings, min(o.closest, miss)
        o.smallest, o.largest = min(o.smallest, o.swing), max(o.largest, o.swing)
    elif (o.crossings - o.progressed) % 8 == 0 and max(o.closest, miss) < 1000.0 * _noise(orbit):
        _tighten(orbit)  # past a saddle, the errors of the steps are magnified

    return o.crossings - o.progressed < (GIVE_UP_AFTER if w.planar else APERIODIC_AFTER)


@kernel
def _finish(orbit: Orbit) -> None:
    run = orbit.run
    run.outcome, run.margin = Outcome.cycle, _margin(orbit)
    run.tolerance = _tolerance(orbit, 0.0)


@kernel
def _record_cycle(orbit: Orbit, miss: float) -> None:
    s, _, o, run, _, lane = orbit
    laps.record(orbit)
    o.recorded_miss, o.recorded_tolerance = miss, s.tolerance[lane]
    for lag in range(1, run.lag + 1):
        if lag == run.lag or (run.lag % lag == 0 and laps.distance(orbit, lag, SAME) < SAME):
            run.repeats = run.lag // lag
            return


@inline
def _closes(orbit: Orbit, miss: float, tolerance: float) -> bool:
    return max(miss, 3.0 * tolerance / orbit.o.finest) < _margin(orbit)


@kernel
def _approach(orbit: Orbit, miss: float) -> None:
    s, w, o, run, _, lane = orbit
    tolerance = s.tolerance[lane]
    if miss > 0.02:
        o.gap = 1.0
        _doubt(orbit)
    if _closes(orbit, miss, tolerance) or (tolerance <= TIGHTEST and miss < _noise(orbit)):
        _record_cycle(orbit, miss)
        if run.margin > 0.0:
            _finish(orbit)
        else:
            o.phase = Phase.confirm
            laps.set_tolerance(orbit, tolerance / 16)
            laps.open_lap(orbit)
        return
    laps.set_tolerance(orbit, _tolerance(orbit, miss))
    if not _making_progress(orbit, miss):
        o.phase, run.lag = Phase.survey, SURVEY
        if w.planar:
            run.outcome = Outcome.no_convergence
    elif o.choices and not o.proven and laps.choose_section(orbit):
        o.choices, o.anchored, run.lag = o.choices - 1, False, 1
        laps.start_afresh(orbit, False)
        return
    elif _accelerate(orbit, miss) or _extrapolate(orbit, miss):
        return
    elif o.laps and (o.marked > 2 * run.lag or not (o.anchored or o.proven)):
        lag = laps.best_lag(orbit, _noise(orbit))
        if laps.distance(orbit, lag, 0.05) > 0.05:
            lag = 1
        longer = lag > run.lag and laps.distance(orbit, lag, miss) < 0.2 * miss
        if longer and miss < 1000.0 * _noise(orbit):
            _tighten(orbit)  # errors of the steps can mimic a longer period
        elif lag < run.lag or (longer and not recurrence.fit(orbit, run.lag).converges):
            _change_lag(orbit, lag)
    laps.open_lap(orbit)


@kernel
def kick(orbit: Orbit) -> None:
    """Stretch the recorded cycle a little and push each variable outwards, within the section."""
    s, w, o, run, ring, lane = orbit
    laps.go_back(orbit)
    o.marked = 0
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
        dips = (
            w.population[i] and not w.logarithmic[i] and low < 0.3 * high
        )  # and must stay above 0
        if i == run.which and dips:
            history.slow_down(s, ring, lane, 1.0 + o.kick)
            continue
        if i == run.which or dips:
            centre, push = 0.0 if dips else y, 0.0
        history.transform(s, ring, lane, i, 1.0 + o.kick, o.kick * (push - centre))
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
def _confirm(orbit: Orbit, miss: float) -> None:
    s, _, o, run, _, lane = orbit
    tolerance, discrepancy = s.tolerance[lane], laps.discrepancy(orbit)
    agrees = discrepancy < TARGET
    closes = _closes(orbit, miss, tolerance)
    if agrees and closes and o.proven:
        _record_cycle(orbit, miss)
        _finish(orbit)
    elif agrees and not o.proven and (closes or tolerance <= TIGHTEST):
        _record_cycle(orbit, miss)
        _set_anchor(orbit, run.lag, False)
        kick(orbit)
    elif tolerance <= TIGHTEST and o.recorded_tolerance <= TIGHTEST and not agrees:
        run.outcome = Outcome.no_convergence
    else:
        o.phase = Phase.approach
        # The laps differ because the orbit is still moving, or because the steps were too long.
        if not agrees and discrepancy < 10.0 * miss:
            o.sensitivity = max(2.0 * o.sensitivity, 2.0 * discrepancy / miss)
        moved = miss > 2.0 * o.recorded_miss or miss < 100.0 * _noise(orbit)
        if agrees or moved or discrepancy >= 10.0 * miss:
            o.ceiling = min(o.ceiling, 4.0 * tolerance if agrees else tolerance)
        if not _making_progress(orbit, miss):
            run.outcome = Outcome.no_convergence
        laps.open_lap(orbit)


@kernel
def _resume(orbit: Orbit, gap: float, from_record: bool) -> None:
    o = orbit.o
    o.phase, o.gap, o.anchored, o.undoable = Phase.approach, min(gap, 1.0), False, 0
    o.progressed, o.closest = o.crossings, math.inf
    laps.set_tolerance(orbit, _tolerance(orbit, 0.0))
    if from_record:
        laps.go_back(orbit)
    laps.start_afresh(orbit, True)


@kernel
def _probe(orbit: Orbit) -> None:
    _, w, o, run, _, _ = orbit
    if o.laps == 1:
        o.sensitivity = max(1.0, laps.discrepancy(orbit) / o.offset)
    left = _offset(orbit) / o.offset
    slope, change, misfit, baseline = _secant(orbit)
    planar = w.planar and run.lag == 1
    steady = planar or (o.laps > 1 and misfit < 0.2 and abs(slope - o.slope) < 0.1 * abs(slope))
    o.slope = slope
    fit = recurrence.fit(orbit, run.lag)
    if left < 0.04:
        run.gap = gap = 1.0 - left ** (1.0 / o.laps)
    elif change < 3.0 * _noise(orbit) and (planar or o.laps > 3):
        gap = 3.0 * _noise(orbit) / baseline
        if gap < NEUTRAL_GAP:
            run.outcome = Outcome.neutral
        elif o.recorded_tolerance <= TIGHTEST:
            run.outcome = Outcome.no_convergence
        _resume(orbit, 0.1 * min(gap, o.gap), True)
        return
    elif left > 30.0 and o.laps == 1 and abs(o.kick) > 1e-7:
        # The cycle grazes the section, and the kick has added a crossing or removed one.
        o.kick, o.sensitivity = 0.1 * o.kick, 1.0
        kick(orbit)
        return
    elif (steady and abs(1.0 + slope) >= 1.0) or left > 30.0:
        o.sensitivity = 1.0
        _resume(orbit, abs(slope), False)
        return
    elif steady:
        run.gap, gap = 1.0 - abs(1.0 + slope), -slope
    elif fit.converges:
        run.gap, gap = 1.0 - fit.radius, fit.gap
    elif o.laps > recurrence.LAPS and o.recorded_miss > TARGET * change / baseline:
        # The lap had not closed well enough for so weak a response to show.
        _resume(orbit, 0.5 * change / baseline, True)
        return
    else:
        if o.laps > GIVE_UP_AFTER:
            run.outcome = Outcome.no_convergence
        laps.open_lap(orbit)
        return
    o.gap, o.proven = min(gap, 1.0), True
    if _closes(orbit, o.recorded_miss, o.recorded_tolerance):
        _finish(orbit)
    else:
        _resume(orbit, gap, True)


@inline
def _overdue(orbit: Orbit) -> bool:
    """On a torus, some number of crossings nearly closes, but never gets past the probe."""
    return orbit.o.crossings > GIVE_UP_AFTER + 2 * recurrence.LAPS * orbit.run.lag


@kernel
def on_crossing(orbit: Orbit) -> None:
    _, w, o, run, _, _ = orbit
    if o.marked == 1:
        laps.open_lap(orbit)
        return
    if o.within < run.lag:
        return
    laps.measure(orbit)
    o.laps, o.undoable = o.laps + 1, max(o.undoable - 1, 0)
    new, old = laps.mark_at(orbit, 0), laps.mark_at(orbit, run.lag)
    for k in range(laps.width(orbit)):
        o.earlier_shift[k], o.shift[k] = o.shift[k], o.marks[new + k] - o.marks[old + k]
    miss = laps.distance(orbit, run.lag, math.inf)
    if o.phase != Phase.survey and not w.planar and _overdue(orbit):
        o.phase, o.undoable, run.lag = Phase.survey, 0, SURVEY
        laps.start_afresh(orbit, True)
    elif o.phase == Phase.survey or o.swing < STILL:
        laps.record(orbit)
        run.outcome, run.lag = Outcome.stalled if o.swing < STILL else Outcome.aperiodic, 1
    elif o.phase == Phase.approach:
        _approach(orbit, miss)
    elif o.phase == Phase.confirm:
        _confirm(orbit, miss)
    else:
        _probe(orbit)
