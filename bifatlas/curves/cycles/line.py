"""Every branch of cycles along one line through the window."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bifatlas.curves.cycles.branch import UNFINISHED, CycleBranch, Effort, End, Event, follow
from bifatlas.curves.cycles.continuation import reverse
from bifatlas.curves.cycles.family import Family, Lost
from bifatlas.curves.cycles.orbit import Orbit
from bifatlas.curves.cycles.solver import Problem, adapt, correct
from bifatlas.curves.cycles.starts import branch_off, from_hopf
from bifatlas.curves.derivatives import Array

#: Branches are followed through this many bifurcations, so to 8 times the period in a cascade.
MAX_GENERATIONS = 3
MAX_BRANCHES = 60


class Hopf(NamedTuple):
    p: float
    state: Array
    frequency: float


@dataclass(eq=False)
class Track:
    """A whole branch: one half from a bifurcation point, or two that leave a cycle both ways.

    `first` and `last` are the Hopf points or bifurcations of cycles at its ends, if any.
    """

    halves: list[CycleBranch]
    first: Hopf | Event | None = None
    last: Hopf | Event | None = None
    generation: int = 0


@dataclass(eq=False)
class Line:
    """Follows branches in a family with one free parameter, none of them twice."""

    family: Family
    effort: Effort
    generations: int = MAX_GENERATIONS
    tracks: list[Track] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _forks: list[tuple[Event, int]] = field(default_factory=list)

    def from_hopf_points(self, points: list[Hopf]) -> None:
        waiting = list(points)
        while waiting and self._has_room():
            hopf = waiting.pop(0)
            problem = Problem(self.family.around(hopf.state), self.effort.tolerance)
            p = np.array([hopf.p])
            try:
                y = problem.family.from_states(hopf.state)
                start = from_hopf(problem, y, p, 1j * hopf.frequency)
            except Lost as error:
                where = self.family.describe(p)
                self.notes.append(
                    f"no cycles were followed from the Hopf point at {where}: {error}"
                )
                continue
            if not 0 <= start.orbit.p[0] <= 1:
                continue
            track = Track([follow(problem, start, self.effort)], first=hopf)
            if track.halves[0].end is End.HOPF:
                track.last = hopf_at_end(track.halves[0], points)
                waiting = [other for other in waiting if other is not track.last]
            self._keep(track)
        self._follow_forks()

    def from_cycle(self, chart: Family, cycle: Orbit, p: float) -> None:
        """Follow the branch through a cycle that was found at p, unless it is known."""
        halves = [half for track in self.tracks for half in track.halves]
        if any(half.holds(chart, cycle, p) for half in halves) or not self._has_room():
            return
        problem = Problem(replace(self.family, logs=chart.logs), self.effort.tolerance)
        cycle = cycle.with_p(np.array([p]))
        onward = cycle.like(np.eye(1, cycle.vector.size, cycle.vector.size - 1)[0])
        try:
            start = adapt(problem, correct(problem, cycle, onward))
        except Lost as error:
            where = self.family.describe(cycle.p)
            self.notes.append(f"a cycle at {where} could not be followed: {error}")
            return
        halves = [follow(problem, start, self.effort)]
        if halves[0].end is not End.CLOSED:
            halves.append(follow(problem, reverse(start), self.effort))
        self._keep(Track(halves))
        self._follow_forks()

    def _has_room(self) -> bool:
        note = f"only the first {MAX_BRANCHES} branches of cycles were followed"
        if len(self.tracks) >= MAX_BRANCHES and note not in self.notes:
            self.notes.append(note)
        return len(self.tracks) < MAX_BRANCHES

    def _keep(self, track: Track) -> None:
        self.tracks.append(track)
        for half in track.halves:
            self.notes += half.notes
            if half.end in UNFINISHED:
                self.notes.append(describe_end(half))
            for event in half.events:
                if event.kind in ("period_doubling", "cycle_branch"):
                    self._forks.append((event, track.generation + 1))
        for half in track.halves:
            if joined := self._fork_at_end(half):
                self._forks = [fork for fork in self._forks if fork is not joined]
                track.last = joined[0] if len(track.halves) == 1 else None

    def _fork_at_end(self, half: CycleBranch) -> tuple[Event, int] | None:
        """The waiting bifurcation in which a branch has ended, and which would only retrace it."""
        laps = {End.HALVING: 2, End.EXTINCTION: 1}.get(half.end)
        kind = "period_doubling" if laps == 2 else "cycle_branch"
        near = [
            fork
            for fork in self._forks
            if laps
            and fork[0].kind == kind
            and not any(fork[0] is event for event in half.events)
            and abs(fork[0].orbit.p[0] - half.last.p[0]) < self.effort.reach
            and abs(laps * fork[0].orbit.duration / half.last.duration - 1) < 0.05
        ]
        return min(near, key=lambda f: abs(f[0].orbit.p[0] - half.last.p[0]), default=None)

    def _follow_forks(self) -> None:
        while self._forks and self._has_room():
            event, generation = self._forks.pop(0)
            doubling = event.kind == "period_doubling"
            name = "doubled cycles" if doubling else "cycles that branch off"
            where = self.family.describe(event.orbit.p)
            if generation > self.generations:
                self.notes.append(
                    f"the {name} at {where} were not followed: the limit is "
                    f"{self.generations} bifurcations in a row"
                )
                continue
            distance = 0.01 / 2**generation
            try:
                cycle = event.orbit.on(event.orbit.mesh[::2])  # Events are on a halved mesh.
                problem, start = branch_off(event.problem, cycle, 1 + doubling, distance)
            except Lost as error:
                self.notes.append(f"the {name} at {where} could not be started: {error}")
                continue
            half = follow(problem, start, self.effort, 2 * distance)
            self._keep(Track([half], first=event, generation=generation))


def describe_end(half: CycleBranch) -> str:
    where = half.problem.family.describe(half.last.p)
    cause = f" ({half.cause})" if half.cause else ""
    return (
        f"a branch of cycles ends at {where}, with period {half.last.duration:.6g}: "
        f"{half.end.value}{cause}"
    )


def hopf_at_end(half: CycleBranch, points: list[Hopf]) -> Hopf | None:
    cycle = half.last
    states = half.problem.family.to_states(cycle.nodes)
    room = np.ptp(states, axis=0).max() + 0.01 * np.abs(states).max()
    near = [
        hopf
        for hopf in points
        if abs(hopf.p - cycle.p[0]) < 5e-3
        and abs(hopf.frequency * cycle.duration / (2 * np.pi) - 1) < 0.03
        and np.abs(hopf.state - states.mean(axis=0)).max() < room
    ]
    return min(near, key=lambda hopf: abs(hopf.p - cycle.p[0]), default=None)
