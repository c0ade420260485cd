"""The ends of an orbit other than recurrence: rest, collapse, escape, and numerical trouble."""

import math

from bifatlas_kernels.attractors import laps, lyapunov, observer
from bifatlas_kernels.attractors.returns import STILL
from bifatlas_kernels.attractors.state import Orbit, Outcome, Phase
from bifatlas_kernels.integrate import history
from bifatlas_kernels.jit import inline, kernel
from bifatlas_kernels.simd import call, row_address

#: Steps held back by stability, between two crossings, that make the implicit method worth it.
STIFF_STEPS = 2500
#: The logarithm that stands for a population held at 0.
EXTINCT = -1e4
#: A logarithm that has sunk this far, lap by lap, is not on its way to a cycle.
ABYSS = 1e6


@kernel
def pin_extinct(orbit: Orbit) -> bool:
    """Hold at 0 every population that has been under its threshold, and say if any was new."""
    s, w, o, _, _, lane = orbit
    before = o.pinned
    for i in range(w.n):
        if w.low[i, lane] < w.threshold[i] and not o.pinned >> i & 1:
            o.pinned |= 1 << i
            s.coefficients[i, lane], w.lowest[i, lane] = 0.0, -math.inf
            s.y[i, lane] = EXTINCT if w.logarithmic[i] else 0.0
            s.stale |= 1 << lane
    return o.pinned != before


@kernel
def _why_stuck(orbit: Orbit) -> Outcome:
    """Steps shrink to 0 where a variable reaches infinity, or a population 0, in finite time."""
    s, w, o, _, _, lane = orbit
    if s.jacobian or s.expansion:
        y = row_address(s.y, 0)
        call(s.rates, y, y, row_address(s.coefficients, 0), row_address(s.k, 0))
    outcome = Outcome.singular if s.jacobian or s.terms else Outcome.stiff
    for i in range(w.n):
        y = s.y[i, lane]
        change = s.k[i, lane] * s.wanted[lane] / (1.0 if w.logarithmic[i] else y)
        if change > 1e-6 and abs(laps.natural(orbit, i, y)) > 1e-12 * laps.natural(
            orbit, i, w.bound[i]
        ):
            return Outcome.unbounded
        if (
            w.population[i]
            and change < -1e-6
            and y < (math.inf if w.logarithmic[i] else 1e6 * o.trace[i])
        ):
            outcome = Outcome.collapse
    return Outcome.collapse if o.pinned else outcome


@kernel
def on_alarm(orbit: Orbit) -> None:
    s, w, o, run, _, lane = orbit
    if o.undoable and w.mortal:
        run.outcome = Outcome.collapse  # to be undone, since a leap may be to blame
        return
    if pin_extinct(orbit):
        o.phase = Phase.tangent if run.crossings else Phase.approach
        o.crossings = o.progressed = 0
        laps.start_afresh(orbit, False)
        return
    for i in range(w.n):
        if w.high[i, lane] > w.bound[i]:
            run.outcome = Outcome.unbounded
        elif w.low[i, lane] < w.lowest[i, lane]:
            run.outcome = Outcome.collapse if w.population[i] else Outcome.unbounded
    if not run.outcome and not s.wanted[lane] > observer.shortest(s) * s.t[lane] + 1e-40:
        run.outcome = _why_stuck(orbit)


@kernel
def ever_deeper(orbit: Orbit) -> bool:
    """Whether populations keep returning from ever greater depths, as on a heteroclinic cycle."""
    _, w, o, _, _, lane = orbit
    depth = 0.0
    for i in range(w.n):
        if w.logarithmic[i] and w.high[i, lane] > o.trace[i] and not o.pinned >> i & 1:
            depth = max(depth, -w.low[i, lane])
    if depth > 1.01 * o.deepest + 1.0:
        o.deepest, o.deepenings = depth, o.deepenings + 1
    return o.deepenings > 8 and o.deepest > ABYSS


@inline
def _inside(orbit: Orbit, trap: int) -> bool:
    s, w, o, _, _, lane = orbit
    inside = not o.pinned
    for i in range(w.n):
        inside &= o.trap[trap, 1, i] <= s.y[i, lane] <= o.trap[trap, 2, i]
    return inside


@kernel
def _creeping_in(orbit: Orbit) -> bool:
    """Whether every variable has kept nearing an equilibrium with a zero root, check after check.

    That approach goes as a power of time, so waiting for the orbit to stop would take for ever.
    """
    s, w, o, run, _, lane = orbit
    for k in range(o.traps):
        if not (o.weak >> k & 1 and _inside(orbit, k)):
            continue
        nearer, further = False, False
        for i in range(w.n):
            y, goal, apart = s.y[i, lane], o.trap[k, 0, i], o.apart[i]
            absent = w.logarithmic[i] and goal < EXTINCT
            o.apart[i] = y if absent else abs(y - goal)
            noise = 1e-12 if absent else 3.0 * s.tolerance[lane] * laps.size(orbit, i)
            nearer |= o.apart[i] < apart - (0.02 if absent else 0.02 * apart + noise)
            further |= o.apart[i] > apart + noise
        o.nearings = o.nearings + 1 if nearer and not further else 1
        run.landmark = o.trap_row[k]
        return o.nearings > 3
    o.nearings = 0
    return False


@kernel
def _captured(orbit: Orbit) -> bool:
    """Whether the orbit, and as much of its past as matters, is in the trap of an equilibrium."""
    s, _, o, run, _, lane = orbit
    for k in range(o.traps):
        if not o.weak >> k & 1 and _inside(orbit, k):
            if o.trapped != k:
                o.trapped, o.trapped_at = k, s.t[lane]
            run.landmark = o.trap_row[k]
            return s.t[lane] - o.trapped_at >= history.longest(s, lane)
    o.trapped = -1
    return False


@kernel
def _on_timeout(orbit: Orbit) -> None:
    """The section is not being crossed: either the orbit is at rest, or the section is wrong."""
    _, _, o, run, _, _ = orbit
    laps.measure(orbit)
    if o.swing < STILL:
        laps.record(orbit)
        run.outcome = Outcome.stalled
        return
    if _creeping_in(orbit):
        run.outcome = Outcome.captured
        return
    if o.phase == Phase.probe:
        run.outcome = Outcome.singular  # to be undone
        return
    laps.choose_section(orbit)
    if o.phase != Phase.tangent:
        o.phase = Phase.approach
        laps.set_tolerance(orbit, min(o.ceiling, max(1e-4 * o.swing, 1e-3 * STILL)))
    o.crossings = o.crossings if o.phase == Phase.approach else 0
    o.choices, o.anchored, o.proven, run.margin, run.lag = 3, False, False, 0.0, 1
    laps.start_afresh(orbit, False)


@kernel
def inspect(orbit: Orbit) -> None:
    """The checks that can wait a few steps."""
    s, w, o, run, _, lane = orbit
    delay, steps = history.longest(s, lane), s.steps[lane]
    racing = s.wanted[lane] > 1e30  # with nothing left to resolve, steps grow without limit
    for i in range(w.n):
        racing |= w.logarithmic[i] and s.y[i, lane] < -1e9
    if o.phase == Phase.tangent:
        lyapunov.renormalise(orbit)
    if _captured(orbit):
        run.outcome = Outcome.captured
    elif s.stiff_steps[lane] - o.stiff_at > STIFF_STEPS and delay <= 1e-6 * s.wanted[lane]:
        run.outcome = Outcome.stiff
    elif steps > w.budget:
        run.outcome = Outcome.stiff if s.stiff_steps[lane] > 0.3 * steps else Outcome.budget
    elif s.t[lane] > 1e200:
        run.outcome = Outcome.no_convergence
    elif (racing or steps - o.crossed_at > run.patience) and w.elapsed[lane] > delay:
        run.patience *= 1.0 if racing else 2.0
        _on_timeout(orbit)
