"""The orbits that a portrait draws."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bifatlas import analysis
from bifatlas.curves.arrays import Array
from bifatlas.curves.cycles import Cycle
from bifatlas.curves.linearisation import Linearisation
from bifatlas.curves.system import System
from bifatlas.point.facts import Attractor, PointFacts
from bifatlas.point.manifolds import ALONG_AXIS

#: An orbit is first sampled evenly in time, and then more closely where it is fast.
_SAMPLES, _MOST_SAMPLES = 3000, 60_000
#: The longest straight line in a drawn orbit, as a share of its extent in any variable.
_CHORD = 0.02
#: The first step from a saddle, as a share of the largest equilibrium.
_OFFSET = 1e-5

#: An orbit has left all bounds at this size.
_ESCAPED = 1e100
#: An attractor is a cycle that was solved for if they share the period and the maxima to these
#: shares.
_SAME_PERIOD, _SAME_MAXIMA = 1e-3, 0.02
#: A transient has shown where it goes after so many turns, or within this share of its extent from
#: an attractor.
_TURNS, _ARRIVED = 20, 0.05


class Trajectory(NamedTuple):
    """A stretch of an orbit.

    Attributes:
        kind: an attractor's or a connection's; "unstable" for such a cycle; "start" for the orbit
            from the start; "departure" for one that leaves a saddle.
        ends: whether it collapsed or left all bounds.
    """

    kind: str
    times: Array
    states: Array
    ends: bool = False


def longest_delay(system: System) -> float:
    return 0.0 if system.is_ode else float(system.lags(np.empty(0)).max())


def _chords(states: Array) -> Array:
    """Each step's length, in units of `_CHORD`. A variable that barely moves does not count."""
    # Positive variables may be drawn as logarithms.
    states = np.hstack([states, np.log(states[:, (states > 0).all(axis=0)])])
    extent = np.maximum(np.ptp(states, axis=0), 1e-6 * (np.abs(states).max(axis=0) + 1e-100))
    return (np.abs(np.diff(states, axis=0)) / extent).max(axis=1) / _CHORD


def _smoothed(point: PointFacts, orbit: Trajectory) -> Trajectory:
    """The orbit from its first state, with more samples where it is fast."""
    for _ in range(5):
        parts = np.ceil(np.clip(_chords(orbit.states), 1, 30))
        if parts.max(initial=0) <= 2 or parts.sum() > _MOST_SAMPLES:
            break
        # A spike that is barely sampled may reach into the steps on both sides.
        parts = sliding_window_view(np.pad(parts, 1), 3).max(axis=1)
        times = np.interp(np.arange(parts.sum() + 1), np.r_[0, np.cumsum(parts)], orbit.times)
        states = analysis.trajectory(point.model, point.vector, orbit.states[0], times)
        if not np.isfinite(states).all():
            break
        orbit = orbit._replace(times=times, states=states)
    return orbit


def _same(attractor: Attractor, cycle: Cycle) -> bool:
    """Whether an attractor is one of the cycles found by collocation."""
    slack = _SAME_MAXIMA * attractor.amplitude.max()
    alike = cycle.stable and np.isclose(attractor.period, cycle.period, rtol=_SAME_PERIOD)
    return bool(alike and np.allclose(attractor.maximum, cycle.maximum, rtol=0, atol=slack))


def _attractor_orbit(point: PointFacts, system: System, attractor: Attractor) -> Trajectory:
    """An attractor's own samples are evenly spaced in time, and may cut across its spikes."""
    kind, times, states = attractor.kind, attractor.times, attractor.states
    if _chords(states).max() > 2:
        if system.is_ode:
            # Start where no population is too small for a double.
            start = states[np.abs(states[:, states.any(axis=0)]).min(axis=1).argmax()]
            return _follow(point, kind, start, times[-1] - times[0])
        for cycle in point.cycles:
            if _same(attractor, cycle):
                return Trajectory(kind, cycle.times, cycle.states)
    return Trajectory(kind, times, states)


def lasting_orbits(point: PointFacts, system: System) -> list[Trajectory]:
    """The attractors that move, the cycles that are not among them, and connections."""
    moving = [a for a in point.attractors if a.kind != "steady"]
    orbits = [_attractor_orbit(point, system, attractor) for attractor in moving]
    for cycle in point.cycles:
        if not any(_same(attractor, cycle) for attractor in moving):
            kind = "cycle" if cycle.stable else "unstable"
            orbits.append(Trajectory(kind, cycle.times, cycle.states))
    return orbits + [Trajectory(c.kind, c.times, c.states) for c in point.connections]


def _follow(point: PointFacts, kind: str, start: Array, duration: float) -> Trajectory:
    """An orbit, for as much of the duration as it exists."""
    ends = False
    for _ in range(4):
        times = np.linspace(0, duration, _SAMPLES)
        states = analysis.trajectory(point.model, point.vector, start, times)
        alive = int(np.append((np.abs(states) < _ESCAPED).all(axis=1), False).argmin())
        ends |= alive < _SAMPLES
        if alive > 0.5 * _SAMPLES:
            break
        # It ended early, so look again at the part that exists.
        duration = times[max(alive, 1)]
    if not alive:
        return Trajectory(kind, np.zeros(1), start[None], True)
    return _smoothed(point, Trajectory(kind, times[:alive], states[:alive], ends))


def _main_state(point: PointFacts) -> Array | None:
    """The state that matters most: the main attractor's, or else an equilibrium."""
    equilibria = sorted(point.equilibria, key=lambda e: (not e.interior, e.type == "saddle"))
    persisting = [a.state for a in point.attractors if a.persists]
    return next(iter([*persisting, *(e.state for e in equilibria)]), None)


def _start(point: PointFacts, system: System) -> Array:
    """The model's initial values; where it has none, a little off the main state."""
    main = _main_state(point)
    near = np.ones(system.n) if main is None else main
    step = 0.1 * np.where(near == 0, np.abs(near).max() or 1.0, np.abs(near))
    # A saddle or an unstable cycle close by bounds the basin, which may be thin but points its way.
    bounds = [e.state for e in point.equilibria if e.interior and e.type == "saddle"]
    for cycle in point.cycles:
        if not cycle.stable:
            bounds.append(cycle.states[np.abs((cycle.states - near) / step).max(axis=1).argmax()])
    distances = [np.abs((state - near) / step).max() for state in bounds]
    if close := [(distance, k) for k, distance in enumerate(distances) if 0 < distance < 4]:
        step = 0.5 * (bounds[min(close)[1]] - near)
    guess = np.clip(near + step, system.lower, system.upper)
    initial = [variable.initial for variable in point.model.variables]
    return np.array([g if x is None else x for g, x in zip(guess, initial, strict=True)])


def _duration(point: PointFacts, system: System) -> float:
    """Long enough to see an orbit settle, but not so long that its turns blur together."""
    delay = longest_delay(system)
    if periods := [a.period for a in point.attractors if a.kind == "cycle"]:
        return 4 * periods[0] + 2 * delay
    main, roots = _main_state(point), np.zeros(0, complex)
    if main is not None and point.equilibria:
        roots = min(point.equilibria, key=lambda e: np.abs(e.state - main).max()).roots
    if not len(roots):
        return 20 * max(1.0, delay)
    rate = max(abs(roots[0].real), abs(roots[0].imag) / 14, 1e-4 * np.abs(roots[:2]).max())
    return 6 / (rate or 0.3) + 2 * delay


def _settled(point: PointFacts, orbit: Trajectory) -> bool:
    """Whether there is no need to follow an orbit further."""
    if orbit.ends or any(a.kind != "steady" for a in point.attractors):
        return True
    first = orbit.states[:, 0]
    if np.count_nonzero(np.diff(np.sign(np.diff(first)))) > _TURNS:
        return True
    reach = _ARRIVED * np.ptp(orbit.states, axis=0).max()
    return any(np.abs(orbit.states[-1] - a.state).max() <= reach for a in point.attractors)


def transient(point: PointFacts, system: System) -> Trajectory:
    """The orbit from the start, until it shows where it is going."""
    start, duration = _start(point, system), _duration(point, system)
    for factor in (1, 3, 9, 27):
        orbit = _follow(point, "start", start, factor * duration)
        if _settled(point, orbit):
            break
    return orbit


def departures(point: PointFacts, system: System) -> Iterator[Trajectory]:
    """The unstable manifold of each saddle that has one unstable root: its branches in range."""
    size = max((np.abs(e.state).max() for e in point.equilibria), default=0) or 1.0
    for saddle in point.equilibria:
        if saddle.type == "saddle" and saddle.unstable_roots == 1 and len(saddle.roots):
            linear = Linearisation(system, saddle.state, np.empty(0))
            mode = linear.null_vectors(saddle.roots[0].real)[1]
            offset = _OFFSET * size * np.where(np.abs(mode) < ALONG_AXIS, 0, mode)
            growth = 1 / saddle.roots[0].real
            duration = -np.log(_OFFSET) * growth + min(_duration(point, system), 60 * growth)
            for start in (saddle.state + offset, saddle.state - offset):
                if (start[system.populations] >= 0).all():
                    yield _follow(point, "departure", start, duration)
