"""Homoclinic and heteroclinic orbits of ODEs.

The orbit is cut off close to its saddles, and its ends must lie in their unstable and stable
eigenspaces (Beyn, IMA J. Numer. Anal. 10, 1990). The error of that is at most of the order of the
distance squared.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, schur
from scipy.optimize import root

from bifatlas.curves.arrays import TINY, Array
from bifatlas.curves.cycles.collocation import Triplets, errors, scales
from bifatlas.curves.cycles.family import Family
from bifatlas.curves.cycles.profile import DEGREE, Profile, node_times
from bifatlas.curves.cycles.solver import OrbitProblem, condition_number, refined, solve
from bifatlas.curves.newton import SolverError

#: Distance of each end from its saddle, relative to the orbit's size, and the range within which it
#: may drift before the ends are moved.
_GAP, _LEAST_GAP, _MOST_GAP = 1e-5, 1e-5 / 30, 5e-5
#: Relative to the orbit's size, two saddles are one: at its two ends, or as solved from two starts.
_SAME_ENDS, _SAME_SADDLE = 1e-4, 1e-6
#: A coordinate below this share of the orbit's size is 0 but for rounding.
ON_FACE = 1e-12
#: Saddles are sought from this many of a cycle's slowest places.
_SLOW_PLACES = 12
#: A saddle-node is solved for to this, and its rates and root, times the period, are below that.
_SADDLE_NODE_TOLERANCE, _SADDLE_NODE_RESIDUAL = 1e-12, 1e-8
#: A cycle passes a saddle when it comes this close, relative to its size.
_NEAR = 0.02
#: Beyond this condition number, an error that the mesh is allowed could move the parameter by its
#: whole size. True connections have about 1.
_ILL_POSED = 1e6
#: A plane is invariant if the flow across it is below this share of that beside it, and an orbit
#: lies off it at this share of its size.
_INVARIANT, _OFF_PLANE = 1e-10, 1e-4


class Saddle(NamedTuple):
    """An equilibrium, the Jacobian there, and how the equilibrium moves with p."""

    state: Array
    jacobian: Array
    drift: Array

    @classmethod
    def near(cls, family: Family, y: Array, p: Array) -> Saddle:
        """The equilibrium beside y, which may be of any type, or else `SolverError`."""
        state, rates = family.equilibrium(y, p)
        return cls(state, rates.present, -np.linalg.solve(rates.present, rates.free).astype(float))

    @property
    def roots(self) -> Array:
        """Real parts of the eigenvalues."""
        return np.linalg.eigvals(self.jacobian).real.astype(float)

    def split(self, unstable: bool) -> tuple[Array, Array]:
        """Orthonormal columns that span one eigenspace, and others that span its complement."""
        _, vectors, count = schur(self.jacobian, sort="rhp" if unstable else "lhp")
        if count in (0, len(vectors)):
            raise SolverError("its saddle stops being a saddle")
        return vectors[:, :count], vectors[:, count:]

    def tail_times(self, unstable: bool, factor: float) -> Array:
        """A mesh, without its 0, over which an orbit in one eigenspace shrinks by a factor."""
        space = self.split(unstable)[0]
        weakest = min(np.linalg.eigvals(space.T @ self.jacobian @ space), key=lambda z: abs(z.real))
        duration = np.log(factor) / abs(weakest.real)
        count = int(min(np.ceil(duration * abs(weakest) / 2), 100))
        return duration * np.arange(1, count + 1) / count

    def flow(self, unstable: bool, start: Array, times: Array) -> Array:
        """The linearised orbit (K, n) from a point's projection on one eigenspace."""
        space = self.split(unstable)[0]
        matrices = expm(times[:, None, None] * (space.T @ self.jacobian @ space))
        return self.state + matrices @ (space.T @ (start - self.state)) @ space.T


@lru_cache(maxsize=2)
def _saddles(family: Family, orbit: Profile) -> list[Saddle]:
    return [Saddle.near(family, orbit.nodes[end], orbit.p) for end in (0, -1)]


@dataclass(frozen=True, eq=False)
class Connection(OrbitProblem):
    """Orbits from one saddle to the same or another, which takes one free parameter."""

    periodic = False

    def saddles(self, orbit: Profile) -> list[Saddle]:
        """The saddles beside an orbit's first and last point."""
        return _saddles(self.family, orbit)

    def kind(self, orbit: Profile) -> str:
        """Whether an orbit is "homoclinic" or "heteroclinic"."""
        first, last = self.saddles(orbit)
        gap = first.state - last.state
        apart = np.abs(gap - self.family.system.turns(gap)) / scales(self.family, orbit).min(axis=0)
        return "homoclinic" if apart.max() < _SAME_ENDS else "heteroclinic"

    def end_conditions(self, orbit: Profile, entries: Triplets, first: int) -> Array:
        """Projection conditions: each end lies in its saddle's unstable or stable eigenspace."""
        n, residuals = self.family.system.n, []
        free = orbit.nodes.size + orbit.intervals + np.arange(orbit.p.size)
        for node, saddle in zip((0, len(orbit.nodes) - 1), self.saddles(orbit), strict=True):
            normals = saddle.split(unstable=node == 0)[1].T
            rows = first + np.arange(len(normals))[:, None]
            entries.add(rows, node * n + np.arange(n), normals)
            # The eigenspace turns with p too, but that term is as small as the gap.
            entries.add(rows, free, -normals @ saddle.drift)
            residuals.append(normals @ (orbit.nodes[node] - saddle.state))
            first += len(normals)
        if first != orbit.nodes.size:
            raise SolverError("its saddles differ in their number of unstable directions")
        return np.concatenate(residuals)

    def refit(self, orbit: Profile, *, finer: bool = False) -> tuple[Array, Profile] | None:
        """Trim the tails, or extend them by the linearised flow, to end at the usual gap."""
        size, saddles = scales(self.family, orbit).min(axis=0), self.saddles(orbit)
        distances = [np.max(np.abs(orbit.nodes - s.state) / size, axis=1) for s in saddles]
        distances[1] = distances[1][::-1]
        if not finer and all(_LEAST_GAP < distance[0] < _MOST_GAP for distance in distances):
            return None
        times, ends, tails = node_times(orbit.mesh), [0.0, orbit.duration], [np.empty(0)] * 2
        for side, (saddle, distance) in enumerate(zip(saddles, distances, strict=True)):
            gap = distance[0] / 5 if finer else _GAP
            if distance[0] <= gap:
                inside = max(int(np.argmax(distance > gap)) - 1, 0)
                ends[side] = times[-1 - inside if side else inside]
            else:
                tails[side] = saddle.tail_times(side == 0, distance[0] / gap)
        margin = 0.3 * orbit.widths[orbit.find(np.array(ends))[0]]
        kept = orbit.mesh[(orbit.mesh > ends[0] + margin[0]) & (orbit.mesh < ends[1] - margin[1])]
        mesh = np.concatenate([-tails[0][::-1], ends[:1], kept, ends[1:], ends[1] + tails[1]])
        refitted, times = orbit.on(mesh), node_times(mesh)
        for side, beyond in enumerate((times < 0, times > orbit.duration)):
            if tails[side].size:
                elapsed = times[beyond] - side * orbit.duration
                refitted.nodes[beyond] = saddles[side].flow(side == 0, orbit.nodes[-side], elapsed)
        return mesh, refitted

    def describe(self, orbit: Profile) -> tuple[Array, dict[str, float]]:
        """The saddle that the orbit leaves, and the real parts of the leading roots at its ends."""
        first, last = self.saddles(orbit)
        return self.family.to_states(first.state), {
            "unstable_root": float(first.roots[first.roots > 0].min()),
            "stable_root": float(last.roots[last.roots < 0].max()),
        }


#: A connecting orbit, with the problem that it solves.
Connected = tuple[Connection, Profile]


class Passage(NamedTuple):
    """Where a cycle comes closest to a saddle, whose `state` is in the model's own variables."""

    time: float
    distance: float
    state: Array


def passages(family: Family, cycle: Profile) -> list[Passage]:
    """The cycle's close approaches to saddles, in order of time."""
    plain = replace(family, logs=np.zeros_like(family.logs))
    states, times = family.to_states(cycle.nodes)[:-1], node_times(cycle.mesh)[:-1]
    size = scales(plain, Profile(states, cycle.log_widths, cycle.p))[0]
    speed = np.linalg.norm(plain.steady_rates(states, cycle.p).value / size, axis=1)
    slowest = np.flatnonzero((speed <= np.roll(speed, 1)) & (speed <= np.roll(speed, -1)))
    saddles: list[Array] = []
    for node in slowest[np.argsort(speed[slowest])][:_SLOW_PLACES]:
        with suppress(SolverError):
            saddle = Saddle.near(plain, states[node], cycle.p)
            state = np.where(np.abs(saddle.state) < ON_FACE * size, 0.0, saddle.state)
            new = all(np.max(np.abs(state - other) / size) > _SAME_SADDLE for other in saddles)
            if new and saddle.roots.min() < 0 < saddle.roots.max():
                saddles.append(state)
    found = []
    for state in saddles:
        distance = np.max(np.abs(states - state) / size, axis=1)
        order = np.roll(np.arange(distance.size), -int(np.argmax(distance)))
        for run in np.split(order, np.flatnonzero(distance[order] > 2 * _NEAR)):
            if run.size and distance[node := run[np.argmin(distance[run])]] < _NEAR:
                found.append(Passage(times[node], distance[node], state))
    return sorted(found, key=lambda passage: passage.time)


def connections_near(family: Family, cycle: Profile) -> list[Connected]:
    """The connections that a cycle of long period runs along, each at its own parameter."""
    stops = passages(family, cycle)
    found = _connect(family, cycle, stops)
    if not found and len(stops) > 1:
        # The other saddles may only lie near the loop.
        found = _connect(family, cycle, [min(stops, key=lambda stop: stop.distance)])
    return found


def _connect(family: Family, cycle: Profile, stops: list[Passage]) -> list[Connected]:
    """The connections that converge, of those from each passage to the next."""
    found = []
    twice = np.concatenate([cycle.mesh[:-1], cycle.mesh + cycle.duration])
    size = np.ptp(family.to_states(cycle.nodes), axis=0)
    for start, stop in zip(stops, stops[1:] + stops[:1], strict=True):
        end = stop.time + (cycle.duration if stop.time <= start.time else 0)
        mesh = np.r_[start.time, twice[(twice > start.time) & (twice < end)][1:-1], end]
        states = family.to_states(cycle.periodic_at(node_times(mesh)))
        saddles = np.array([start.state, stop.state])
        absent = family.logs & np.all(saddles == 0, axis=0)
        if mesh.size < 4 or np.any(absent & (states.max(axis=0) < 2 * _NEAR * size)):
            continue  # Within a face where a population is extinct, a connection is no accident.
        chart = replace(family, logs=family.logs & (np.min([*saddles, *states], axis=0) > 0))
        arc = Profile(chart.from_states(states), np.log(np.diff(mesh)), cycle.p)
        with suppress(SolverError):
            found.append(connect(chart, arc))
    return found


def connect(family: Family, arc: Profile) -> Connected:
    """The connection near an arc that begins and ends beside saddles.

    An orbit can miss a saddle by less than rounding, and yet at no parameter hit it. So the gap
    must also open as the parameter moves, which is to say that Melnikov's integral is not 0.

    Raises:
        SolverError: there is none, or the parameter does not decide whether there is.
    """
    problem = Connection(family)
    guess = _onto_eigenspaces(problem, arc)
    excess = np.clip(np.nan_to_num(errors(family, guess)) / problem.tolerance, 1.0, 100.0)
    solution = solve(problem, guess.on(guess.balanced_mesh(excess)))
    place = family.coordinates(solution.orbit.p)
    windows = np.abs(place / family.window.slope(place))[family.free[0]]
    if not condition_number(problem, solution.orbit) < _ILL_POSED * max(1.0, windows):
        raise SolverError("the gap between its saddles does not depend on the parameter")
    return problem, refined(problem, solution)


def is_barred(family: Family, saddle: Saddle, states: Array) -> bool:
    """Whether an orbit (K, n) cannot end in a saddle that has one unstable direction.

    That is so if the stable eigenspace is invariant, as the axis of an absent population is. It
    then holds the whole stable manifold, and no orbit enters it from outside.
    """
    normal, nothing_free = saddle.split(unstable=False)[1][:, 0], np.empty(0)
    height = (states - saddle.state) @ normal
    if np.abs(height).max() <= _OFF_PLANE * (np.ptp(states, axis=0) @ np.abs(normal)):
        return False
    try:
        beside, across = (
            np.abs(family.steady_rates(x, nothing_free).value @ normal).max()
            for x in (states, states - np.outer(height, normal))
        )
    except SolverError:
        return False
    return bool(across < _INVARIANT * beside)


def _onto_eigenspaces(problem: Connection, arc: Profile) -> Profile:
    """Drop the ends of an arc, where it is still turning past the saddles."""
    size, ends = scales(problem.family, arc).min(axis=0), []
    for side, saddle in enumerate(problem.saddles(arc)):
        distance = np.max(np.abs(arc.nodes[::DEGREE] - saddle.state) / size, axis=1)
        distance = distance[::-1] if side else distance
        leaving = np.clip(10 * distance[0], _GAP, _NEAR)
        ends.append(max(int(np.argmax(distance > leaving)) - 1, 0))
    mesh = arc.mesh[ends[0] : arc.mesh.size - ends[1]]
    if mesh.size < 3:
        raise SolverError("the orbit does not leave the saddle")
    arc = arc.on(mesh)
    refitted = problem.refit(arc)
    return refitted[1] if refitted else arc


def slowest_node(family: Family, cycle: Profile) -> Array:
    """The node (n,) at which a cycle moves least, relative to each variable's amplitude."""
    states = family.to_states(cycle.nodes)
    velocity = np.diff(states, axis=0) / np.diff(node_times(cycle.mesh))[:, None]
    size = np.maximum(np.ptp(states, axis=0), TINY)
    return cycle.nodes[np.argmin(np.linalg.norm(velocity / size, axis=1))]


def saddle_node_on(family: Family, cycle: Profile) -> tuple[Array, Array] | None:
    """The state and parameter of a fold of equilibria in the bottleneck of a slow cycle."""
    start, size = slowest_node(family, cycle), scales(family, cycle).min(axis=0)

    def conditions(offset: Array) -> Array:
        rates = family.steady_rates(start + size * offset[:-1], cycle.p + offset[-1])
        roots = np.linalg.eigvals(rates.present)
        return np.append(rates.value / size, roots[np.argmin(np.abs(roots))].real)

    try:
        found = root(conditions, np.zeros(start.size + 1), tol=_SADDLE_NODE_TOLERANCE)
    except SolverError:
        return None
    residual = np.abs(found.fun).max() * cycle.duration
    if np.abs(found.x).max() < _NEAR and residual < _SADDLE_NODE_RESIDUAL:
        return family.to_states(start + size * found.x[:-1]), cycle.p + found.x[-1]
    return None
