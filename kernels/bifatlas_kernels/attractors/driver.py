"""Many orbits, each followed in a lane until its outcome is known."""

import math

from bifatlas_kernels.attractors import (
    closure,
    fates,
    laps,
    leaps,
    lyapunov,
    observer,
    probe,
    returns,
)
from bifatlas_kernels.attractors.state import (
    FIGURES,
    LANDMARKS,
    LOOSEST,
    OTHERS,
    UNDERFLOW,
    Cells,
    Figure,
    Orbit,
    Outcome,
    Phase,
)
from bifatlas_kernels.integrate import history, stepping
from bifatlas_kernels.integrate.history import Stretch
from bifatlas_kernels.jit import Array, entry, kernel
from bifatlas_kernels.simd import LANES, first_lane

INSPECTION_INTERVAL = 16
#: A longer history is not kept to seed other orbits.
LONGEST_SEED = 1024


@kernel
def _take_landmarks(orbit: Orbit, cells: Cells) -> None:
    s, w, o, run, _, lane = orbit
    o.traps = o.centres = o.weak = o.nearings = 0
    level, i = s.y[run.which, lane], run.which
    nearest = 0.0 if run.on_section else math.inf
    for row in range(cells.first[run.cell], cells.first[run.cell + 1]):
        landmark = cells.landmarks[row]
        if o.traps < LANDMARKS and landmark[1, 0] <= landmark[2, 0]:
            o.trap_row[o.traps] = row
            o.weak |= cells.is_weak[row] << o.traps
            for part in range(3):
                for j in range(w.n):
                    o.trap[o.traps, part, j] = landmark[part, j]
            o.traps += 1
        if o.centres < LANDMARKS and cells.is_centre[row]:
            for j in range(w.n):
                o.centre[o.centres, j] = landmark[0, j]
            o.centres += 1
            if abs(landmark[0, i] - s.y[i, lane]) < nearest:
                level, nearest = landmark[0, i], abs(landmark[0, i] - s.y[i, lane])
    laps.set_section(orbit, i, level)


@kernel
def _start(orbit: Orbit, cells: Cells, pool: Array, figures: Array) -> None:
    s, w, o, run, ring, lane = orbit
    stepping.assign(s, lane, cells.coefficients, cells.delays, run.cell)
    for i in range(s.n):
        tangent = math.cos(1.0 + 2.0 * i) if i < 2 * w.n else 0.0
        s.y[i, lane] = figures[Figure.state.value, i] if i < w.n else tangent
    for i in range(w.n):
        o.trace[i] = cells.trace[run.cell, i]
        lowest = -1e10 * UNDERFLOW if w.population[i] else -w.bound[i]
        w.lowest[i, lane] = max(w.threshold[i], -math.inf if w.logarithmic[i] else lowest)
    s.wanted[lane], s.tolerance[lane] = run.h, run.tolerance
    own = Stretch(run.first, run.size)
    stepping.begin(s, ring, lane, pool, own)
    for k in range(OTHERS):
        other = Stretch(run.other_first[k], run.other_size[k])
        history.blend(s, ring, lane, pool, own, other, run.share[k])
        run.other_size[k] = 0

    trusted = run.margin > 0.0
    run.outcome = run.underflowed = 0
    o.phase = Phase.tangent if run.crossings else Phase.approach
    o.crossings = o.progressed = o.pinned = o.anchored = o.undoable = o.opened = 0
    o.stiff_at = o.largest = o.finest = o.growth = o.leap_miss = o.probed_gap = o.deepest = 0.0
    o.deepenings, o.turning, o.widest_gap, o.parting = 0, 0, 1.0, 1.0
    o.closest = o.smallest = math.inf
    o.proven, o.gap, o.sensitivity = trusted, run.gap if trusted else 1.0, 1.0
    o.ceiling = run.tolerance if trusted else LOOSEST
    o.choices, o.trust, o.kick, o.trapped = 3, leaps.TRUST, closure.KICK, -1
    _take_landmarks(orbit, cells)
    observer.restart(s, w, lane)
    fates.pin_extinct(orbit)
    laps.start_afresh(orbit, run.on_section > 0)


@kernel
def _on_crossing(orbit: Orbit) -> None:
    s, _, o, run, _, lane = orbit
    laps.mark(orbit)
    o.crossings, o.within = o.crossings + 1, o.within + 1
    run.patience = max(run.patience, 3.0 * (s.steps[lane] - o.crossed_at))
    o.crossed_at, o.stiff_at = s.steps[lane], s.stiff_steps[lane]
    if fates.ever_deeper(orbit):
        run.outcome = Outcome.heteroclinic
    elif o.phase == Phase.tangent:
        lyapunov.on_crossing(orbit)
    else:
        returns.on_crossing(orbit)


@kernel
def _undo(orbit: Orbit) -> bool:
    """Take back a leap or kick that may have thrown the orbit out of its basin."""
    _, _, o, run, _, _ = orbit
    probing = o.phase == Phase.probe
    lost = run.outcome in (Outcome.collapse.value, Outcome.unbounded.value, Outcome.singular.value)
    left = run.outcome in (Outcome.captured.value, Outcome.stalled.value, Outcome.stiff.value)
    if not o.undoable or not (lost or (probing and left)):
        return False
    if probing and abs(o.kick) < 1e-9:
        run.outcome = Outcome.no_convergence
        return False
    run.outcome = Outcome.running
    if probing:
        o.kick *= -0.1
        laps.set_tolerance(orbit, 0.1 * orbit.s.tolerance[orbit.lane])
        probe.kick(orbit)
    else:
        o.trust, o.undoable, o.anchored = 0.25 * o.trust, 0, False
        laps.go_back(orbit)
        laps.start_afresh(orbit, True)
    return True


@kernel
def _report(orbit: Orbit, pool: Array, figures: Array) -> None:
    s, w, o, run, ring, lane = orbit
    run.on_section = Outcome.cycle.value <= run.outcome <= Outcome.unsettled.value
    if not (run.on_section or run.outcome == Outcome.stalled):
        laps.record(orbit)
    for row in range(FIGURES):
        for i in range(w.n):
            figures[row, i] = o.figures[row, i]
    fits = o.saved_size <= min(LONGEST_SEED, pool.shape[0] - w.pooled)
    run.first, run.size = w.pooled, o.saved_size if fits and run.on_section else 0
    history.copy(ring, laps.shelf(orbit, laps.SAVED), pool, run.first, run.size)
    w.pooled += run.size
    run.steps, run.stiff_steps = s.steps[lane], s.stiff_steps[lane]
    stepping.release(s, lane)


@entry
def settle(
    stepper: Array,
    ring: Array,
    watch: Array,
    progress: Array,
    pool: Array,
    cells: Cells,
    runs: Array,
    figures: Array,
) -> None:
    """Follow each of `runs` from `figures[k, Figure.state]`, and overwrite both with the result."""
    s, w = stepper[0], watch[0]
    following = 0
    while True:
        idle = ~s.busy & ((1 << LANES) - 1)
        while idle and following < runs.size:
            lane = first_lane(idle)
            idle &= idle - 1
            s.task[lane] = following
            orbit = Orbit(s, w, progress[lane], runs[following], ring, lane)
            _start(orbit, cells, pool, figures[following])
            following += 1
        if not s.busy:
            return
        stepping.attempt(s, ring)
        crossed = observer.land(s, w)
        alarmed = observer.observe(s, w)
        stepping.commit(s, ring)
        inspecting = s.attempts % INSPECTION_INTERVAL == 0
        lanes = s.busy if inspecting else (crossed | alarmed | s.overflowed) & s.busy
        while lanes:
            lane = first_lane(lanes)
            lanes &= lanes - 1
            number = s.task[lane]
            orbit = Orbit(s, w, progress[lane], runs[number], ring, lane)
            if s.overflowed >> lane & 1:
                orbit.run.outcome = Outcome.overflow
            elif alarmed >> lane & 1:
                fates.on_alarm(orbit)
            elif crossed >> lane & 1:
                _on_crossing(orbit)
            else:
                fates.inspect(orbit)
            if orbit.run.outcome and not _undo(orbit):
                _report(orbit, pool, figures[number])
