"""How a branch of cycles ends."""

from __future__ import annotations

from enum import Enum

import numpy as np

from bifatlas.curves.cycles.bifurcations import FloquetCycle, OrbitBifurcation
from bifatlas.curves.cycles.collocation import scales
from bifatlas.curves.cycles.connections import (
    Connection,
    connections_near,
    saddle_node_on,
    slowest_node,
)
from bifatlas.curves.cycles.family import Family
from bifatlas.curves.cycles.profile import Profile
from bifatlas.curves.cycles.steps import returns
from bifatlas.curves.derivatives import Array


class BranchEnd(Enum):
    """Why a branch stops, in words for the log and the table."""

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
UNFINISHED = (BranchEnd.NEUTRAL, BranchEnd.DIVERGENT, BranchEnd.LIMIT, BranchEnd.LOST)


def halves(before: Profile, after: Profile) -> bool:
    """Whether the two laps of a doubled cycle have changed places. The meshes must correspond."""
    first, second = (
        (orbit.at(orbit.mesh) - orbit.periodic_at(orbit.mesh + orbit.duration / 2)).ravel()
        for orbit in (before, after)
    )
    return bool(first @ second <= 0 and np.abs(first).max() < 0.5 * before.amplitude.max())


class EndDetector:
    """Tells from the history of a branch that it is ending.

    At most ends the parameter converges while something else runs off: the period, the size, or
    the logarithm of a population. It has converged once it moves by less than the share `stall` of
    the whole branch.

    Attributes:
        connections: the connecting orbits in which the branch ends, if it is to `connect`.
        saddle_node: or else the state and the free parameter of a saddle-node on it.
        hidden_fold: whether a cycle fold must lie between the last cycle and the connection.
    """

    def __init__(self, family: Family, start: FloquetCycle, stall: float, *, connect: bool) -> None:
        self.family, self.stall, self.connect = family, stall, connect and family.system.is_ode
        self.connections: list[OrbitBifurcation] = []
        self.saddle_node: tuple[Array, Array] | None = None
        self.hidden_fold = False
        self._size = scales(family, start.orbit).max(axis=0)
        self._cycles: list[FloquetCycle] = []
        self._path: list[Array] = []
        self._tried = -np.inf
        self._record(start)

    def _record(self, cycle: FloquetCycle) -> None:
        orbit = cycle.orbit
        extremes = np.array([orbit.nodes.min(axis=0), orbit.nodes.max(axis=0)]) / self._size
        self._cycles.append(cycle)
        self._path.append(np.concatenate([4 * orbit.p, [np.log(orbit.duration)], *extremes]))

    def _motion(self, measure: Array, change: float) -> float:
        """How far the parameter moved while `measure` last rose by `change`, or inf."""
        earlier = np.flatnonzero(measure <= measure[-1] - change)
        if not earlier.size or measure[-1] < measure[earlier[-1] :].max():
            return np.inf
        return float(np.ptp([cycle.orbit.p[0] for cycle in self._cycles[earlier[-1] :]]))

    def check(self, cycle: FloquetCycle) -> BranchEnd | None:
        """Take note of the next cycle, and say if the branch ends with it."""
        self._record(cycle)
        path, logs = np.array(self._path), self.family.logs
        still = self.stall * np.ptp(path[:, 0]) / 4 + 1e-13
        period = path[:, 1]
        low, high = (part * self._size for part in np.split(path[:, 2:], 2, axis=1))
        size = np.log(np.max(high - low, axis=1))
        steady_period = abs(period[-1] - period[-2]) < 2e-3
        if self._motion(-size, 0.5) < 5e-4 and steady_period and size[-1] < size.max() - 2:
            return BranchEnd.HOPF
        if len(path) > 16 and all(cycle.neutral for cycle in self._cycles[-16:]):
            return BranchEnd.NEUTRAL
        if (motion := self._motion(period, 0.1)) < still and period[-1] > self._tried + 0.1:
            self._tried = period[-1]
            if end := self._divergence(motion):
                return end
        if self._motion(period, 1.5) < still:
            return BranchEnd.DIVERGENT
        if steady_period and any(self._motion(-y, 2.0) < 10 * still for y in low.T[logs]):
            return BranchEnd.EXTINCTION
        top = np.where(logs, high, np.log(np.maximum(-low, high))).max(axis=1)
        if top[-1] > top[0] + 12 and self._motion(top, 2.0) < 10 * still:
            return BranchEnd.UNBOUNDED
        return BranchEnd.CLOSED if returns(self._path) else None

    def last_look(self) -> BranchEnd | None:
        """A branch that was lost may have been close enough to its end to name it."""
        motion = self._motion(np.array(self._path)[:, 1], 0.05)
        return self._divergence(motion, final=True) if motion < 1e-3 else None

    def _divergence(self, motion: float, *, final: bool = False) -> BranchEnd | None:
        """Name what the period diverges at. A canard's period also grows at a fixed parameter."""
        family, cycle = self.family, self._cycles[-1].orbit
        if not self.connect:
            slow = slowest_node(family, cycle)
            speed = np.abs(family.steady_rates(slow, cycle.p).value) * cycle.duration
            crawls = np.all(speed < 0.02 * scales(family, cycle).min(axis=0))
            return BranchEnd.DIVERGENT if crawls else None
        found = [
            OrbitBifurcation(problem.kind(orbit), problem, orbit)
            for problem, orbit in connections_near(family, cycle)
            if abs(orbit.p[0] - cycle.p[0]) < 3 * motion + 1e-9
        ]
        if len(found) == 1 and self._fold_is_ahead(found[0]):
            if motion > 1e-10 and not final:
                return None
            self.hidden_fold = True
        if found:
            self.connections = found
            return BranchEnd.CONNECTION
        fold = saddle_node_on(family, cycle)
        if fold is not None and abs(fold[1][0] - cycle.p[0]) < 30 * motion:
            self.saddle_node = fold
            return BranchEnd.SADDLE_NODE
        return None

    def _fold_is_ahead(self, event: OrbitBifurcation) -> bool:
        """In the plane, the saddle's trace gives the stability of the last cycles."""
        last = self._cycles[-1]
        if not self.family.is_planar or event.kind != "homoclinic" or last.neutral:
            return False
        assert isinstance(event.problem, Connection)
        return last.unstable == int(np.trace(event.problem.saddles(event.orbit)[0].jacobian) < 0)
