"""What a portrait shows: the plane, the orbits in it, and the windows on to it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bifatlas import analysis
from bifatlas.curves.system import System
from bifatlas.errors import InputError
from bifatlas.maps.style import number, variable_label
from bifatlas.model.symbols import typeset
from bifatlas.point.analysis import Point

Array = NDArray[np.float64]

_SAMPLES = 3000

#: An orbit that strays this many times further than all else is cut off by the window.
_REACH = 2.0

#: The interior gets a close-up when it spans less than this share of the whole, both ways.
_SMALL = 0.22


class Orbit(NamedTuple):
    """`kind` is an attractor's or a connection's, or "unstable" for a cycle, or "start" for a transient."""

    kind: str
    times: Array
    states: Array


def _box(positions: Sequence[Array]) -> Array | None:
    """The lower and the upper corner around the finite positions."""
    points = np.concatenate([np.empty((0, 2)), *(np.reshape(p, (-1, 2)) for p in positions)])
    points = points[np.isfinite(points).all(axis=1)]
    return np.array([points.min(axis=0), points.max(axis=0)]) if len(points) else None


def _padded(box: Array, share: float) -> Array:
    size = box[1] - box[0]
    flat = size <= 1e-9 * np.abs(box).max(axis=0)
    margin = np.where(flat, 0.5 * np.where(box[1] == 0, size.max() or 1, abs(box[1])), share * size)
    return box + np.array([-margin, margin])


class Scene:
    """A point seen in a plane: of two variables, or of a lone variable and its past or its rate.

    Attributes:
        shown: the positions of the variables in the plane.
        planar: whether the plane is the whole phase space, so that it has a vector field.
        lag: the delay between the plane's two coordinates, for a lone variable with delays.
    """

    def __init__(self, point: Point, variables: Sequence[str] | None = None) -> None:
        names = [variable.name for variable in point.model.variables]
        chosen = list(names[:2] if variables is None else variables)
        if len(chosen) != min(len(names), 2) or len(set(chosen) & set(names)) != len(chosen):
            wanted = "two different variables" if len(names) > 1 else "the one variable"
            raise InputError(f"a portrait needs {wanted} from: {', '.join(names)}")
        self.point = point
        self.system = System.at(point.model, point.vector)
        self.shown = [names.index(name) for name in chosen]
        self.planar = self.system.is_ode and len(names) == 2
        self.longest_delay = 0.0 if self.system.is_ode else float(self.system.lags(()).max())
        self.lag = self.longest_delay if len(names) == 1 else 0.0
        self.phase_line = len(names) == 1 and self.system.is_ode

    def labels(self) -> list[str]:
        variables = [self.point.model.variables[k] for k in self.shown]
        labels = [variable_label(variable) for variable in variables]
        symbol = typeset(variables[0].name)
        if self.phase_line:
            return [labels[0], f"d{symbol}/d$t$"]
        if self.lag:
            return [f"{symbol}($t$)", f"{symbol}($t$ − {number(self.lag, 4)})"]
        return labels

    def at(self, state: Array) -> Array:
        """Where a steady state lies in the plane."""
        if len(self.shown) == 2:
            return state[self.shown]
        return np.array([state[0], 0.0 if self.phase_line else state[0]])

    def path(self, orbit: Orbit) -> Array:
        """An orbit in the plane, as (N, 2)."""
        if len(self.shown) == 2:
            return orbit.states[:, self.shown]
        x, times = orbit.states[:, 0], orbit.times
        if self.phase_line:
            return np.column_stack([x, np.zeros_like(x)])
        if orbit.kind in ("cycle", "unstable"):
            past = np.interp(times - self.lag, times, x, period=times[-1] - times[0])
        else:
            before = x[0] if orbit.kind == "start" else np.nan
            past = np.interp(times - self.lag, times, x, left=before)
        return np.column_stack([x, past])

    @cached_property
    def lasting(self) -> list[Orbit]:
        """The attractors that move, the cycles that are not among them, and connections."""
        moving = [a for a in self.point.attractors if a.kind != "steady"]
        orbits = [Orbit(a.kind, a.times, a.states) for a in moving]
        for cycle in self.point.cycles:
            repeated = any(
                np.isclose(a.period, cycle.period, rtol=1e-3)
                and np.allclose(a.maximum, cycle.states.max(axis=0), atol=0.02 * a.amplitude.max())
                for a in moving
            )
            if not (cycle.stable and repeated):
                kind = "cycle" if cycle.stable else "unstable"
                orbits.append(Orbit(kind, cycle.times, cycle.states))
        return orbits + [Orbit(c.kind, c.times, c.states) for c in self.point.connections]

    def _anchor(self) -> Array | None:
        """The state that matters most: the main attractor's, or else an equilibrium."""
        equilibria = sorted(
            self.point.equilibria, key=lambda e: (not e.interior, e.type == "saddle")
        )
        persisting = [a.state for a in self.point.attractors if a.persists]
        return next(iter([*persisting, *(e.state for e in equilibria)]), None)

    def _start(self) -> Array:
        """The model's initial values; where it has none, a little off the anchor."""
        anchor = self._anchor()
        near = np.ones(self.system.n) if anchor is None else anchor
        step = 0.1 * np.where(near == 0, np.abs(near).max() or 1.0, np.abs(near))
        guess = np.clip(near + step, self.system.lower, self.system.upper)
        initial = [variable.initial for variable in self.point.model.variables]
        return np.array([g if x is None else x for g, x in zip(guess, initial, strict=True)])

    def _duration(self) -> float:
        """Long enough to see the orbit settle, but not so long that its turns blur together."""
        periods = [a.period for a in self.point.attractors if a.kind == "cycle"]
        if periods:
            return 4 * periods[0] + 2 * self.longest_delay
        anchor = self._anchor()
        nearest = sorted(self.point.equilibria, key=lambda e: np.abs(e.state - anchor).max())
        if not nearest or not len(nearest[0].roots):
            return 20 * max(1.0, self.longest_delay)
        root = nearest[0].roots[0]
        rate = max(abs(root.real), abs(root.imag) / 12, 1e-4 * np.abs(nearest[0].roots).max())
        return 6 / (rate or 0.3) + 2 * self.longest_delay

    @cached_property
    def transient(self) -> Orbit:
        """The orbit from the start, as far as it exists."""
        point, start, duration = self.point, self._start(), self._duration()
        for _ in range(4):
            times = np.linspace(0, duration, _SAMPLES)
            states = analysis.trajectory(point.model, point.vector, start, times)
            alive = int(np.argmin([*(np.abs(states) < 1e100).all(axis=1), False]))
            if alive > 0.8 * _SAMPLES:
                break
            # It ended early, so look again at the part that exists.
            duration = times[max(alive, 1)]
        if not alive:
            return Orbit("start", np.zeros(1), start[None])
        return Orbit("start", times[:alive], states[:alive])

    @property
    def transient_ends(self) -> bool:
        """Whether the orbit from the start collapsed or left all bounds."""
        return bool(self.transient.times[-1] < 0.999 * self._duration())

    @cached_property
    def whole(self) -> Array:
        """The window, as its two corners, on all equilibria and lasting orbits."""
        transient = self.path(self.transient)
        features = [self.at(e.state) for e in self.point.equilibria]
        features += [*map(self.path, self.lasting), transient[:1]]
        lower = self.system.lower[self.shown * (2 // len(self.shown))]
        box = _box(features)
        assert box is not None
        if (lower == 0).all():
            box[0] = 0
        reach = _padded(box, _REACH)
        within = transient[((reach[0] <= transient) & (transient <= reach[1])).all(axis=1)]
        box = _box([box, within])
        assert box is not None
        window = _padded(box, 0.1)
        # Little room is spent beyond the end of a variable's range.
        edge = np.minimum(lower, box[0]) - 0.035 * (window[1] - window[0])
        window[0] = np.maximum(window[0], edge)
        return window

    @cached_property
    def close_up(self) -> Array | None:
        """A window on the interior equilibria and cycles, if they are small in the whole."""
        if self.phase_line:
            return None
        orbits = [self.path(orbit) for orbit in self.lasting]
        interior = [self.at(e.state) for e in self.point.equilibria if e.interior]
        for features, margin in ((orbits + interior, 0.3 if orbits else 0.9), (orbits, 0.3)):
            box = _box(features)
            if box is not None:
                share = (box[1] - box[0]) / (self.whole[1] - self.whole[0])
                if share.min() > 1e-9 and share.min() < _SMALL / 2 or 0 < share.max() < _SMALL:
                    window = _padded(box, margin)
                    return np.clip(window, self.whole[0], self.whole[1])
        return None
