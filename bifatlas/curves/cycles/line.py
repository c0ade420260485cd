"""Every branch of cycles along one line through the window."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bifatlas.curves.cycles.branch import CycleBranch, Effort, follow
from bifatlas.curves.cycles.continuation import reverse
from bifatlas.curves.cycles.ends import End
from bifatlas.curves.cycles.events import Event
from bifatlas.curves.cycles.family import Family
from bifatlas.curves.cycles.limits import Lost, attempt
from bifatlas.curves.cycles.orbit import Orbit
from bifatlas.curves.cycles.solver import Problem, adapt, correct
from bifatlas.curves.cycles.starts import branch_off, from_hopf
from bifatlas.curves.derivatives import Array
from bifatlas.curves.notes import Notes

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
    """Follows branches in a family with one free parameter, none of them twice.

    Those that leave other branches are followed through `generations` bifurcations in a row.
    """

    family: Family
    effort: Effort
    notes: Notes
    generations: int
    tracks: list[Track] = field(default_factory=list)
    _forks: list[tuple[Event, int]] = field(default_factory=list)

    @property
    def halves(self) -> list[CycleBranch]:
        return [half for track in self.tracks for half in track.halves]

    def from_hopf_points(self, points: list[Hopf]) -> None:
        waiting = list(points)
        while waiting:
            hopf = waiting.pop(0)
            p = np.array([hopf.p])
            with self._starting("the cycles from a Hopf point", p):
                problem = self._problem(self.family.around(hopf.state))
                y = problem.family.from_states(hopf.state)
                start = from_hopf(problem, y, p, 1j * hopf.frequency)
                if not 0 <= start.orbit.p[0] <= 1:
                    continue
                track = Track([follow(problem, start, self.effort)], first=hopf)
                if track.halves[0].end is End.HOPF:
                    track.last = hopf_at_end(track.halves[0], points)
                    waiting = [other for other in waiting if other is not track.last]
                self._keep(track)

    def from_cycle(self, chart: Family, cycle: Orbit, p: float) -> None:
        """Follow the branch through a cycle that was found at p, unless it is known."""
        cycle = cycle.with_p(np.array([p]))
        with self._starting("the branch through a cycle", cycle.p):
            if any(half.holds(chart, cycle, p) for half in self.halves):
                return
            problem = self._problem(chart)
            onward = cycle.like(np.eye(1, cycle.vector.size, cycle.vector.size - 1)[0])
            start = adapt(problem, correct(problem, cycle, onward))
            halves = [follow(problem, start, self.effort)]
            if halves[0].end is not End.CLOSED:
                with self._starting("the branch through a cycle", cycle.p):
                    halves.append(follow(problem, reverse(start), self.effort))
            self._keep(Track(halves))
        self.follow_forks()

    def _problem(self, chart: Family) -> Problem:
        if len(self.tracks) >= MAX_BRANCHES:
            raise Lost(f"the limit is {MAX_BRANCHES} branches")
        return Problem(replace(self.family, logs=chart.logs), self.effort.tolerance)

    def _starting(self, what: str, p: Array) -> AbstractContextManager[None]:
        place = self.family.coordinates(p)
        return attempt(lambda why: self.notes.add(f"{what} could not be followed ({why})", place))

    def _keep(self, track: Track) -> None:
        self.tracks.append(track)
        for half in track.halves:
            for trouble, p in half.troubles:
                self.notes.add(trouble, self.family.coordinates(p))
            for event in half.events:
                if event.kind in ("period_doubling", "cycle_branch") and event.sharp:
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

    def follow_forks(self) -> None:
        """Follow the branches that leave the known ones, earlier generations first."""
        while self._forks:
            event, generation = self._forks.pop(0)
            doubling = event.kind == "period_doubling"
            name = "doubled cycles" if doubling else "cycles that branch off others"
            with self._starting(name, event.orbit.p):
                if generation > self.generations:
                    raise Lost(f"the limit on forks in a row is {self.generations}")
                distance = 0.01 / 2**generation
                cycle = event.orbit.on(event.orbit.mesh[::2])  # Events are on a halved mesh.
                problem = self._problem(event.problem.family)
                problem, start = branch_off(problem, cycle, 1 + doubling, distance)
                half = follow(problem, start, self.effort, 2 * distance)
                self._keep(Track([half], first=event, generation=generation))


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
