"""One branch of cycles along one parameter: its bifurcations, and how it ends."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from bifatlas.curves.cycles.collocation import scales
from bifatlas.curves.cycles.connections import (
    Connection,
    connections_near,
    saddle_node_on,
    slowest_node,
)
from bifatlas.curves.cycles.continuation import Step, distance_to_polyline, edge_crossing, march
from bifatlas.curves.cycles.family import Family, Lost
from bifatlas.curves.cycles.floquet import Multipliers, multipliers
from bifatlas.curves.cycles.orbit import Orbit
from bifatlas.curves.cycles.solver import AGREEMENT, Problem, Solution, disagreement
from bifatlas.curves.derivatives import Array

#: A multiplier whose modulus is within this of 1 is on neither side of the unit circle.
NEUTRAL = 1e-7
#: Beside a multiplier larger than this, rounding hides the others.
_DOMINANT = 1e11


class End(Enum):
    """Why a branch stops, in words for the log."""

    EDGE = "it leaves the window"
    HOPF = "it shrinks to a Hopf point"
    HALVING = "its period halves"
    CLOSED = "it closes on itself"
    CONNECTION = "its period diverges as it meets a saddle"
    SADDLE_NODE = "its period diverges as a saddle-node appears on it"
    EXTINCTION = "a population on it reaches 0"
    UNBOUNDED = "it grows without limit"
    NEUTRAL = "its cycles neither attract nor repel, so they are not isolated"
    DIVERGENT = "its period diverges, and no connecting orbit was computed there"
    LIMIT = "the step limit was reached"
    LOST = "it could not be followed further"


#: Ends beyond which something may be missing from the results.
UNFINISHED = (End.NEUTRAL, End.DIVERGENT, End.LIMIT, End.LOST)


class Effort(NamedTuple):
    """How closely a branch is followed.

    Attributes:
        tolerance: of the mesh, relative to the orbit's size.
        reach: the longest step in the parameter, in windows.
        stride: the largest change of shape in one step, relative to the orbit's size.
        stall: a parameter has converged once it moves by less than this share of the branch.
        steps: the most steps.
        bifurcations: whether to locate bifurcations and connecting orbits.
    """

    tolerance: float
    reach: float
    stride: float
    stall: float
    steps: int
    bifurcations: bool = True


class Event(NamedTuple):
    """A bifurcation of a cycle, or a connecting orbit; `problem` is what `orbit` solves."""

    kind: str
    problem: Problem
    orbit: Orbit
    multiplier: complex = np.nan


class Station(NamedTuple):
    orbit: Orbit
    multipliers: Multipliers

    @property
    def unstable(self) -> int | None:
        """How many multipliers lie outside the unit circle; None if that cannot be told."""
        moduli = np.abs(self.multipliers)
        if np.any(np.abs(moduli - 1) < NEUTRAL) or (moduli.size > 1 and moduli[0] > _DOMINANT):
            return None
        return int(np.sum(moduli > 1))


@dataclass(eq=False)
class CycleBranch:
    """What following a branch in one direction found. `notes` say what could not be located."""

    problem: Problem
    stations: list[Station] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    end: End = End.LIMIT
    cause: str = ""
    saddle_node: tuple[Array, Array] | None = None

    @property
    def last(self) -> Orbit:
        return self.stations[-1].orbit

    def cycles_at(self, p: float) -> Iterator[Orbit]:
        """The cycles on the branch at one value of the parameter."""
        for step in self.steps:
            end = step.at(1.0)
            assert end.tangent is not None
            before, after = step.tangent.p[0], end.tangent.p[0]
            values = {0.0: step.start.p[0], 1.0: end.orbit.p[0]}
            try:
                if before * after < 0 and abs(values[0.0] - p) < abs(before) * step.length:
                    turn = before / (before - after)
                    values[turn] = step.at(turn).orbit.p[0]
                for low, high in pairwise(sorted(values)):
                    if (values[low] - p) * (values[high] - p) <= 0:
                        yield step.at(step.root(lambda orbit: orbit.p[0] - p, low, high)).orbit
            except Lost:
                continue

    def holds(self, family: Family, cycle: Orbit, p: float) -> bool:
        return np.array_equal(family.logs, self.problem.family.logs) and any(
            same_cycle(cycle, other) for other in self.cycles_at(p)
        )


def same_cycle(first: Orbit, second: Orbit) -> bool:
    """For two cycles in the same coordinates and at the same parameters."""
    if abs(first.duration / second.duration - 1) > 1e-3:
        return False
    apart = np.abs(np.subtract(first.extremes(), second.extremes()))
    return bool(np.all(apart <= 2e-3 * first.amplitude + 1e-9 * first.amplitude.max()))


def follow(problem: Problem, start: Solution, effort: Effort, length: float = 0.1) -> CycleBranch:
    """Follow the branch through `start` the way its tangent points."""
    family, branch = problem.family, CycleBranch(problem)
    watch = _EndWatch(branch, effort, start.orbit)

    def station(orbit: Orbit) -> Station:
        return Station(
            orbit, multipliers(family, orbit) if effort.bifurcations else np.empty(0, complex)
        )

    try:
        previous = station(start.orbit)
        branch.stations.append(previous)
        steps = march(problem, start, effort.reach, effort.stride, length)
        for step, solution in islice(steps, effort.steps):
            if _halves(step.start, solution.orbit):
                branch.end = End.HALVING
                break
            branch.steps.append(step)
            share = edge_crossing(step, solution.orbit)
            current = station(solution.orbit if share is None else step.at(share).orbit)
            _find_events(branch, step, (0.0, previous), (1.0 if share is None else share, current))
            branch.stations.append(previous := current)
            if end := End.EDGE if share is not None else watch.check(current):
                branch.end = end
                break
    except Lost as error:
        branch.end, branch.cause = End.LOST, str(error)
        if not branch.stations:
            branch.stations.append(Station(start.orbit, np.full(1, np.nan, complex)))
    if branch.end in (End.LOST, End.LIMIT) and (end := watch.last_look()):
        branch.end, branch.cause = end, ""
    return branch


def _halves(before: Orbit, after: Orbit) -> bool:
    """Whether the two laps of a doubled cycle have changed places."""
    phases = np.arange(64) / 64
    laps = [orbit.at(phases * orbit.duration).reshape(2, -1) for orbit in (before, after)]
    first, second = (lap[0] - lap[1] for lap in laps)
    return bool(first @ second <= 0 and np.abs(first).max() < 0.5 * before.amplitude.max())


def _find_events(
    branch: CycleBranch,
    step: Step,
    low: tuple[float, Station],
    high: tuple[float, Station],
    depth: int = 0,
) -> None:
    """Locate each passage of a multiplier through the unit circle between two shares of a step."""
    family, ends = step.problem.family, (low[1], high[1])
    before, after = (station.unstable for station in ends)
    if before is None or after is None:
        # The last station with a clear count stands in for a neutral one at the step's start.
        earlier = [s.unstable for s in branch.stations[-2:-1]]
        if depth or after is None or not earlier or earlier[0] is None:
            return
        before = earlier[0]
    flips = [
        sum(np.sum((s.multipliers.imag == 0) & (sign * s.multipliers.real > 1)) for s in ends) % 2
        for sign in (1, -1)
    ]
    if before == after and not all(flips):
        return
    try:
        if all(flips) or abs(after - before) > 2 - any(flips):
            if depth > 10:
                raise Lost("several multipliers cross at once")
            share = (low[0] + high[0]) / 2
            orbit = step.at(share).orbit
            middle = (share, Station(orbit, multipliers(family, orbit)))
            _find_events(branch, step, low, middle, depth + 1)
            _find_events(branch, step, middle, high, depth + 1)
            return
        event = _locate(step, low[0], high[0], min(before, after))
    except Lost as error:
        where = family.describe(ends[1].orbit.p)
        branch.notes.append(f"a bifurcation of cycles near {where} was not located: {error}")
        return
    branch.events.append(event)
    branch.stations.append(Station(event.orbit, multipliers(family, event.orbit)))


def _locate(step: Step, low: float, high: float, rank: int) -> Event:
    """Where the multiplier of this rank has modulus 1, checked on a mesh twice as fine."""
    family = step.problem.family

    def test(orbit: Orbit) -> float:
        found = multipliers(family, orbit)
        return float(np.log(max(abs(found[rank]), 1e-300))) if rank < found.size else -1.0

    turns = step.at(low).tangent, step.at(high).tangent
    share = step.root(test, low, high)
    for _ in range(3):
        coarse, step = step.at(share).orbit, step.halved()
        try:
            share = step.root(test, share - 1e-3, share + 1e-3)
        except Lost:
            share = step.root(test, low, high)
        orbit = step.at(share).orbit
        if disagreement(family, coarse, orbit) < AGREEMENT:
            break
    else:
        raise Lost("halving the mesh keeps changing the answer")
    multiplier = complex(multipliers(family, orbit)[rank])
    if abs(abs(multiplier) - 1) > 1e-3:
        raise Lost("a multiplier jumps across the unit circle")
    assert turns[0] is not None and turns[1] is not None
    speeds = turns[0].p[0], turns[1].p[0]
    if abs(multiplier.imag) > 1e-6:
        kind = "torus"
    elif multiplier.real < 0:
        kind = "period_doubling"
    elif speeds[0] * speeds[1] < 0 or np.abs(speeds).min() < 1e-8 or _planar(family):
        kind = "cycle_fold"
    else:
        kind = "cycle_branch"
    return Event(kind, step.problem, orbit, multiplier)


def _planar(family: Family) -> bool:
    return family.system.is_ode and family.system.n == 2


class _EndWatch:
    """Tells from the history of a branch that it is ending.

    At most ends the parameter converges while something else runs off: the period, the size, or
    the logarithm of a population.
    """

    def __init__(self, branch: CycleBranch, effort: Effort, start: Orbit) -> None:
        self.branch, self.effort, self.family = branch, effort, branch.problem.family
        self.orbits = [start]
        self.tried = 0.0
        self.neutral = 0

    def _motion(self, measure: Array, change: float) -> float:
        """How far the parameter moved while `measure` last rose by `change`, or inf."""
        earlier = np.flatnonzero(measure <= measure[-1] - change)
        if not earlier.size or measure[-1] < measure[earlier[-1] :].max():
            return np.inf
        return float(np.ptp([orbit.p[0] for orbit in self.orbits[earlier[-1] :]]))

    def check(self, station: Station) -> End | None:
        orbit, logs = station.orbit, self.family.logs
        self.orbits.append(orbit)
        still = self.effort.stall * np.ptp([o.p[0] for o in self.orbits]) + 1e-13
        period = np.log([o.duration for o in self.orbits])
        size = np.log([o.amplitude.max() for o in self.orbits])
        steady_period = abs(period[-1] - period[-2]) < 2e-3
        self.neutral = (self.neutral + 1) * bool(
            np.any(abs(abs(station.multipliers) - 1) < NEUTRAL)
        )
        if self._motion(-size, 0.5) < 5e-4 and steady_period and size[-1] < size.max() - 2:
            return End.HOPF
        if self.neutral > 15:
            return End.NEUTRAL
        if self._motion(period, 0.1) < still and period[-1] > self.tried + 0.1:
            self.tried = period[-1]
            if end := self._divergence(self._motion(period, 0.1)):
                return end
        if self._motion(period, 1.5) < still:
            return End.DIVERGENT
        if logs.any() and steady_period:
            lows = np.array([o.nodes[:, logs].min(axis=0) for o in self.orbits])
            if any(self._motion(-low, 2.0) < 10 * still for low in lows.T):
                return End.EXTINCTION
        top = np.log([np.abs(self.family.to_states(o.nodes)).max() for o in self.orbits])
        if top[-1] > top[0] + 12 and self._motion(top, 2.0) < 10 * still:
            return End.UNBOUNDED
        return End.CLOSED if self._closed() else None

    def last_look(self) -> End | None:
        """A branch that was lost may have been close enough to its end to name it."""
        motion = self._motion(np.log([o.duration for o in self.orbits]), 0.05)
        return self._divergence(motion, final=True) if motion < 1e-3 else None

    def _closed(self) -> bool:
        if len(self.orbits) < 8:
            return False
        size = scales(self.family, self.orbits[0]).max(axis=0)
        first, *chord = (
            np.concatenate(
                [4 * o.p, [np.log(o.duration)], o.nodes.min(0) / size, o.nodes.max(0) / size]
            )
            for o in (self.orbits[0], *self.orbits[-2:])
        )
        length = np.linalg.norm(chord[1] - chord[0])
        between = (first - chord[0]) @ (first - chord[1]) <= 0
        return bool(between and distance_to_polyline(first, np.array(chord)) < 0.2 * length)

    def _divergence(self, motion: float, *, final: bool = False) -> End | None:
        """Name what the period diverges at. A canard's period also grows at a fixed parameter."""
        family, cycle = self.family, self.orbits[-1]
        if not (self.effort.bifurcations and family.system.is_ode):
            slow = slowest_node(family, cycle)
            speed = np.abs(family.steady_rates(slow, cycle.p).value) * cycle.duration
            return (
                End.DIVERGENT if np.all(speed < 0.02 * scales(family, cycle).min(axis=0)) else None
            )
        found = [
            Event(problem.kind(orbit), problem, orbit)
            for problem, orbit in connections_near(family, cycle)
            if abs(orbit.p[0] - cycle.p[0]) < 3 * motion + 1e-9
        ]
        if len(found) == 1 and self._fold_is_ahead(found[0]):
            if motion > 1e-10 and not final:
                return None
            where = family.describe(found[0].orbit.p)
            self.branch.notes.append(f"a cycle fold lies too close to {where} to be located")
        if found:
            self.branch.events += found
            return End.CONNECTION
        fold = saddle_node_on(family, cycle)
        if fold is not None and abs(fold[1][0] - cycle.p[0]) < 30 * motion:
            self.branch.saddle_node = fold
            return End.SADDLE_NODE
        return None

    def _fold_is_ahead(self, event: Event) -> bool:
        """In the plane, the saddle's trace gives the stability of the last cycles."""
        if not _planar(self.family) or event.kind != "homoclinic":
            return False
        assert isinstance(event.problem, Connection)
        trace = np.trace(event.problem.saddles(event.orbit)[0].jacobian)
        return self.branch.stations[-1].unstable == int(trace < 0)
