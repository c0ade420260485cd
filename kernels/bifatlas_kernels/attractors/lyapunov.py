"""The largest Lyapunov exponent of an orbit that does not close, with its standard error.

The stepper's rows are the state, a tangent and, for an ODE, the logarithm of a volume. After a
lead-in, the stretch is cut into batches, whose scatter gives the error.
"""

import math

from bifatlas_kernels.attractors import laps
from bifatlas_kernels.attractors.state import BATCHES, MARKS, Orbit, Outcome
from bifatlas_kernels.integrate import history
from bifatlas_kernels.jit import kernel

#: The lead-in, in batches.
LEAD_IN = 4
#: Chaos needs an exponent this many standard errors above 0, and this much growth in each half.
SIGNIFICANCE, GROWTH = 5.0, 8.0
#: How much the marks' range may differ between the halves.
TORUS_DRIFT, CHAOS_DRIFT = 0.02, 0.35
CLOSED = 1e-6
#: On a torus, the marks are seen to move round a curve in at least this many batches.
TURNING = 20
_TIME, _GROWTH, _VOLUME = range(3)


@kernel
def renormalise(orbit: Orbit) -> float:
    """Keep the tangent's length near 1. Returns the logarithm of all its growth."""
    s, w, o, _, ring, lane = orbit
    spare, squares = laps.mark_at(orbit, MARKS - 1), 1e-300
    for i in range(w.n, 2 * w.n):
        laps.sample(orbit, i, spare)
        for k in range(w.samples):
            squares += o.marks[spare + k] ** 2
    length = math.sqrt(squares)
    growth = o.growth + math.log(length)
    if not 0.1 < length < 10.0:
        o.growth = growth
        for i in range(w.n, 2 * w.n):
            history.transform(s, ring, lane, i, 1.0 / length, 0.0)
    return growth


@kernel
def _drift(orbit: Orbit) -> float:
    """The change in the marks' range from one half to the other, relative to that range."""
    o = orbit.o
    change, extent = 0.0, 1e-300
    for k in range(laps.width(orbit)):
        extent = max(extent, (o.spread[1, 1, k] - o.spread[1, 0, k]) * o.unit[k])
        for end in range(2):
            change = max(change, abs(o.spread[1, end, k] - o.spread[0, end, k]) * o.unit[k])
    return change / extent


@kernel
def _turning(orbit: Orbit) -> bool:
    """Whether the closest return shifts the mark much as it did the time before.

    That tells a torus from a long cycle and from faint chaos, whose exponents are also about 0:
    their returns alternate or scatter.
    """
    o = orbit.o
    lag, closest = laps.closest_return(orbit, MARKS // 2 - 1)
    new, old, older = laps.mark_at(orbit, 0), laps.mark_at(orbit, lag), laps.mark_at(orbit, 2 * lag)
    bend = 0.0
    for k in range(laps.width(orbit)):
        change = o.marks[new + k] - 2.0 * o.marks[old + k] + o.marks[older + k]
        bend = max(bend, abs(change) * o.unit[k])
    return bend < 0.7 * closest


@kernel
def _conclude(orbit: Orbit) -> None:
    s, _, o, run, _, _ = orbit
    batch = o.batch
    time = batch[BATCHES, _TIME] - batch[0, _TIME]
    early = batch[BATCHES // 2, _GROWTH] - batch[0, _GROWTH]
    late = batch[BATCHES, _GROWTH] - batch[BATCHES // 2, _GROWTH]
    run.exponent, squares = (early + late) / time, 0.0
    for b in range(BATCHES):
        expected = run.exponent * (batch[b + 1, _TIME] - batch[b, _TIME])
        squares += (batch[b + 1, _GROWTH] - batch[b, _GROWTH] - expected) ** 2
    run.exponent_error = math.sqrt(squares * BATCHES / (BATCHES - 1)) / time
    drift = _drift(orbit)
    growing = min(early, late) > GROWTH and run.exponent > SIGNIFICANCE * run.exponent_error
    if not s.terms and abs(batch[BATCHES, _VOLUME] - batch[0, _VOLUME]) < 1e-3 * run.crossings:
        run.outcome = Outcome.neutral if drift < CHAOS_DRIFT else Outcome.unsettled
    elif growing and drift < CHAOS_DRIFT:
        run.outcome = Outcome.chaos
    elif max(abs(early), abs(late)) < 0.5 * GROWTH and drift < TORUS_DRIFT and o.turning >= TURNING:
        run.outcome = Outcome.torus
    else:
        run.outcome = Outcome.unsettled


@kernel
def on_crossing(orbit: Orbit) -> None:
    s, w, o, run, _, lane = orbit
    growth, per_batch = renormalise(orbit), run.crossings // BATCHES
    done = o.crossings - LEAD_IN * per_batch
    if done < 0:
        return
    if done == 0:
        laps.open_lap(orbit)
    half, newest = int(2 * done >= run.crossings), laps.mark_at(orbit, 0)
    for k in range(laps.width(orbit)):
        z, first = o.marks[newest + k], done == 0 or 2 * done == run.crossings
        o.spread[half, 0, k] = z if first else min(o.spread[half, 0, k], z)
        o.spread[half, 1, k] = z if first else max(o.spread[half, 1, k], z)
    if done % per_batch:
        return
    b = done // per_batch
    o.batch[b, _TIME], o.batch[b, _GROWTH] = w.elapsed[lane], growth
    o.batch[b, _VOLUME] = 0.0 if s.terms else s.y[2 * w.n, lane]
    if b:
        laps.measure(orbit)
        o.turning += _turning(orbit)
        closed = laps.distance(orbit, laps.best_lag(orbit, 0.0), CLOSED) < CLOSED
        # Chaos has close returns too, but hardly in two batches running.
        o.laps = o.laps + 1 if closed else 0
        if o.laps > 1 or b == BATCHES:
            laps.record(orbit)
            run.outcome = Outcome.unsettled
            if not o.laps:
                _conclude(orbit)
