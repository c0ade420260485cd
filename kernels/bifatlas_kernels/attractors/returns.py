"""Converging the return map to a cycle.

The orbit approaches until a lap closes. That lap is believed only when a repeat at a tighter
tolerance gives the same figures, and a probe has shown that it attracts.
"""

import math

from bifatlas_kernels.attractors import closure, laps, leaps, probe, recurrence
from bifatlas_kernels.attractors.closure import GIVE_UP_AFTER, TARGET
from bifatlas_kernels.attractors.state import (
    MARKS,
    TIGHTEST,
    Orbit,
    Outcome,
    Phase,
)
from bifatlas_kernels.jit import inline, kernel

#: Crossings without progress before an orbit is called aperiodic.
APERIODIC_AFTER = MARKS
#: A lap smaller than this, relative to the variables, is a point.
STILL = 1e-8


@kernel
def _making_progress(orbit: Orbit, miss: float) -> bool:
    _, w, o, _, _, _ = orbit
    if miss < 0.5 * o.closest or o.swing < 0.85 * o.smallest or o.swing > 1.2 * o.largest:
        o.progressed, o.closest = o.crossings, min(o.closest, miss)
        o.smallest, o.largest = min(o.smallest, o.swing), max(o.largest, o.swing)
    elif (o.crossings - o.progressed) % 8 == 0 and max(o.closest, miss) < 1000.0 * closure.noise(
        orbit
    ):
        closure.tighten(orbit)  # past a saddle, the errors of the steps are magnified

    return o.crossings - o.progressed < (GIVE_UP_AFTER if w.planar else APERIODIC_AFTER)


@kernel
def _approach(orbit: Orbit, miss: float) -> None:
    s, _, o, run, _, lane = orbit
    tolerance = s.tolerance[lane]
    if miss > 0.02:
        o.gap = 1.0
        closure.doubt(orbit)
    if closure.closes(orbit, miss, tolerance) or (
        tolerance <= TIGHTEST and miss < closure.noise(orbit)
    ):
        closure.record_cycle(orbit, miss)
        if run.margin > 0.0 and o.parting < closure.SAME:
            run.margin, o.proven = 0.0, False  # the neighbours cannot vouch for its period
        if run.margin > 0.0:
            closure.finish(orbit)
        else:
            o.phase = Phase.confirm
            laps.set_tolerance(orbit, tolerance / 16)
            laps.open_lap(orbit)
        return
    laps.set_tolerance(orbit, closure.tolerance(orbit, miss))
    if not _making_progress(orbit, miss):
        closure.give_up(orbit)
        return
    if o.choices and not o.proven and laps.choose_section(orbit):
        o.choices, o.anchored, run.lag = o.choices - 1, False, 1
        laps.start_afresh(orbit, False)
        return
    if leaps.accelerate(orbit, miss) or leaps.extrapolate(orbit, miss):
        return
    if o.laps and (o.marked > 2 * run.lag or not (o.anchored or o.proven)):
        lag = laps.best_lag(orbit, closure.noise(orbit))
        if laps.distance(orbit, lag, 0.05) > 0.05:
            lag = 1
        longer = lag > run.lag and laps.distance(orbit, lag, miss) < 0.2 * miss
        if longer and miss < 1000.0 * closure.noise(orbit):
            closure.tighten(orbit)  # errors of the steps can mimic a longer period
        elif lag < run.lag or (longer and not recurrence.fit(orbit, run.lag).converges):
            closure.change_lag(orbit, lag)
    laps.open_lap(orbit)


@kernel
def _confirm(orbit: Orbit, miss: float) -> None:
    s, _, o, run, _, lane = orbit
    tolerance, discrepancy = s.tolerance[lane], laps.discrepancy(orbit)
    agrees = discrepancy < TARGET
    closes = closure.closes(orbit, miss, tolerance)
    if agrees and closes and o.proven:
        closure.record_cycle(orbit, miss)
        closure.finish(orbit)
    elif agrees and not o.proven and (closes or tolerance <= TIGHTEST):
        closure.record_cycle(orbit, miss)
        closure.set_anchor(orbit, run.lag, False)
        probe.kick(orbit)
    elif tolerance <= TIGHTEST and o.recorded_tolerance <= TIGHTEST and not agrees:
        closure.give_up(orbit)
    else:
        o.phase = Phase.approach
        # The laps differ because the orbit is still moving, or because the steps were too long.
        if not agrees and discrepancy < 10.0 * miss:
            o.sensitivity = max(2.0 * o.sensitivity, 2.0 * discrepancy / miss)
        moved = miss > 2.0 * o.recorded_miss or miss < 100.0 * closure.noise(orbit)
        if agrees or moved or discrepancy >= 10.0 * miss:
            o.ceiling = min(o.ceiling, 4.0 * tolerance if agrees else tolerance)
        if _making_progress(orbit, miss):
            laps.open_lap(orbit)
        else:
            closure.give_up(orbit)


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
        closure.give_up(orbit)
    elif o.phase == Phase.survey or o.swing < STILL:
        laps.record(orbit)
        run.outcome, run.lag = Outcome.stalled if o.swing < STILL else Outcome.aperiodic, 1
    elif o.phase == Phase.approach:
        _approach(orbit, miss)
    elif o.phase == Phase.confirm:
        _confirm(orbit, miss)
    else:
        probe.judge(orbit)
