"""How well a lap must close, and the tolerance that this takes.

A lap that misses its start by d is d/gap from the cycle, where gap is the distance of the nearest
multiplier from 1.
"""

import math

from bifatlas_kernels.attractors import laps
from bifatlas_kernels.attractors.state import (
    Orbit,
    Outcome,
    Phase,
)
from bifatlas_kernels.jit import inline, kernel

#: The error aimed at from each of two sources, closure and step size; 1e-4 is promised.
TARGET = 3e-5
#: Marks closer than this are one point of a cycle.
SAME = 2e-4
#: The share of the way to a cycle's next mark that an error or a kick may take. Any further, and
#: the two halves of a doubled cycle could be mistaken for each other.
APART = TARGET / SAME
#: The push that tests a cycle's stability, as a share of its size.
KICK = 3e-3
#: Crossings for which a cycle is sought, and over which an orbit without one is then surveyed.
GIVE_UP_AFTER, SURVEY = 2000, 64


@inline
def noise(orbit: Orbit) -> float:
    return 3.0 * orbit.s.tolerance[orbit.lane] / orbit.o.finest


@inline
def kick_size(orbit: Orbit) -> float:
    """A long cycle lies closer to its rivals, so its surroundings are linear over a shorter way."""
    share = max(1.0 / (orbit.run.lag * math.sqrt(orbit.run.lag)), 0.003)
    return orbit.o.kick * min(share, APART * orbit.o.parting / KICK)


@inline
def margin(orbit: Orbit) -> float:
    """How well a lap must close. Before the probe, that is also well within the kick."""
    o = orbit.o
    if orbit.run.margin > 0.0:
        return orbit.run.margin
    if o.proven:
        return o.gap * min(TARGET / o.sensitivity, APART * o.parting)
    return TARGET * o.gap / o.sensitivity * abs(kick_size(orbit)) / KICK


@inline
def tolerance(orbit: Orbit, miss: float) -> float:
    return min(orbit.o.ceiling, orbit.o.finest * max(0.003 * miss, 0.1 * margin(orbit)))


@kernel
def tighten(orbit: Orbit) -> None:
    orbit.o.ceiling = orbit.s.tolerance[orbit.lane] / 4
    laps.set_tolerance(orbit, orbit.o.ceiling)


@inline
def closes(orbit: Orbit, miss: float, used: float) -> bool:
    return max(miss, 3.0 * used / orbit.o.finest) < margin(orbit)


@inline
def doubt(orbit: Orbit) -> None:
    """Drop what was known of a cycle that the orbit has turned out not to be on."""
    orbit.o.proven, orbit.o.sensitivity, orbit.run.margin = False, 1.0, 0.0
    orbit.o.widest_gap = orbit.o.parting = 1.0


@inline
def change_lag(orbit: Orbit, lag: int) -> None:
    orbit.run.lag, orbit.o.laps, orbit.o.anchored, orbit.o.gap = lag, 0, False, 1.0
    doubt(orbit)


@kernel
def set_anchor(orbit: Orbit, age: int, earlier: bool) -> None:
    o, start = orbit.o, laps.mark_at(orbit, age)
    for k in range(laps.width(orbit)):
        o.anchor[k] = o.marks[start + k]
        o.anchor_shift[k] = o.earlier_shift[k] if earlier else o.shift[k]


@kernel
def secant(orbit: Orbit) -> tuple[float, float, float, float]:
    """Since the anchor's lap: the shift's slope, its change, its misfit, and the baseline."""
    o, start = orbit.o, laps.mark_at(orbit, orbit.run.lag)
    xx, xy, yy = 1e-300, 0.0, 1e-300
    for k in range(laps.width(orbit)):
        x = (o.marks[start + k] - o.anchor[k]) * o.unit[k]
        y = (o.shift[k] - o.anchor_shift[k]) * o.unit[k]
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    return xy / xx, math.sqrt(yy), math.sqrt(abs(1.0 - (xy / xx) * (xy / yy))), math.sqrt(xx)


@kernel
def _repeats_after(orbit: Orbit, lag: int) -> bool:
    """All marks must agree, since a doubled cycle's halves may all but meet at some of them."""
    age = orbit.run.lag - lag
    while age >= 0 and laps.separation(orbit, age, lag, SAME) < SAME:
        age -= 1
    return age < 0


@kernel
def record_cycle(orbit: Orbit, miss: float) -> None:
    s, _, o, run, _, lane = orbit
    laps.record(orbit)
    o.recorded_miss, o.recorded_tolerance = miss, s.tolerance[lane]
    lag, o.parting = 1, 1.0
    while lag < run.lag and not (run.lag % lag == 0 and _repeats_after(orbit, lag)):
        o.parting = min(o.parting, laps.distance(orbit, lag, o.parting) + 1e-7)
        lag += 1
    run.repeats = run.lag // lag


@kernel
def finish(orbit: Orbit) -> None:
    run = orbit.run
    run.outcome, run.margin = Outcome.cycle, margin(orbit)
    run.tolerance = tolerance(orbit, 0.0)


@kernel
def resume(orbit: Orbit, gap: float, from_record: bool) -> None:
    o = orbit.o
    o.phase, o.gap, o.anchored, o.undoable = Phase.approach, min(gap, 1.0), False, 0
    o.progressed, o.closest = o.crossings, math.inf
    laps.set_tolerance(orbit, tolerance(orbit, 0.0))
    if from_record:
        laps.go_back(orbit)
    laps.start_afresh(orbit, True)


@kernel
def give_up(orbit: Orbit) -> None:
    """Stop looking for a cycle. Only in the plane is that the end."""
    _, w, o, run, _, _ = orbit
    if w.planar:
        run.outcome = Outcome.no_convergence
    o.phase, o.undoable, run.lag = Phase.survey, 0, SURVEY
    laps.start_afresh(orbit, True)
