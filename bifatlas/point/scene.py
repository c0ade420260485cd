"""What a portrait shows: the plane, the orbits in it, and the windows on to it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bifatlas.curves.arrays import Array
from bifatlas.curves.system import System
from bifatlas.errors import InputError
from bifatlas.maps.style import number, variable_label
from bifatlas.model.symbols import typeset
from bifatlas.point import orbits
from bifatlas.point.facts import PointFacts
from bifatlas.point.orbits import Trajectory

#: An orbit that strays this many times further than all else is cut off by the window.
_REACH = 2.5

#: The interior gets a close-up when it spans less than this share of the whole, both ways.
_SMALL = 0.22

#: A box that is thinner than this share of its place, or of the window, is a line.
_THIN = 1e-9

#: An orbit clings to the axes if one coordinate is always below this share of its greatest value.
_CLINGING = 0.1


def _box(positions: Sequence[Array]) -> Array | None:
    """The lower and the upper corner around the finite positions."""
    points = np.concatenate([np.empty((0, 2)), *(np.reshape(p, (-1, 2)) for p in positions)])
    points = points[np.isfinite(points).all(axis=1)]
    return np.array([points.min(axis=0), points.max(axis=0)]) if len(points) else None


def _padded(box: Array, share: float) -> Array:
    """A box (2, 2) widened by a share of its size, or of its place where it is flat."""
    size = box[1] - box[0]
    flat = size <= _THIN * np.abs(box).max(axis=0)
    margin = np.where(flat, 0.5 * np.where(box[1] == 0, size.max() or 1, abs(box[1])), share * size)
    return box + np.array([-margin, margin])


class Scene:
    """A point seen in a plane: of two variables, or of a lone variable and its past or its rate.

    Attributes:
        shown: the positions of the variables in the plane.
        planar: whether the plane is the whole phase space, so that it has a vector field.
        lag: the delay between the plane's two coordinates, for a lone variable with delays.
    """

    def __init__(self, point: PointFacts, variables: Sequence[str] | None = None) -> None:
        names = [variable.name for variable in point.model.variables]
        chosen = list(names[:2] if variables is None else variables)
        if len(chosen) != min(len(names), 2) or len(set(chosen) & set(names)) != len(chosen):
            wanted = "two different variables" if len(names) > 1 else "the one variable"
            raise InputError(f"a portrait needs {wanted} from: {', '.join(names)}")
        self.point = point
        self.system = System.at(point.model, point.vector)
        self.shown = [names.index(name) for name in chosen]
        self.planar = self.system.is_ode and len(names) == 2
        self.lag = orbits.longest_delay(self.system) if len(names) == 1 else 0.0
        self.phase_line = len(names) == 1 and self.system.is_ode

    def labels(self) -> list[str]:
        """The labels of the horizontal and the vertical axis."""
        variables = [self.point.model.variables[k] for k in self.shown]
        labels = [variable_label(variable) for variable in variables]
        symbol = typeset(variables[0].name)
        if self.phase_line:
            return [labels[0], f"d{symbol}/d$t$"]
        if self.lag:
            return [f"{symbol}($t$)", f"{symbol}($t$ − {number(self.lag, 4)})"]
        return [f"log$_{{10}}$ {label}" for label in labels] if self.logarithmic else labels

    @cached_property
    def logarithmic(self) -> bool:
        """Whether a projection shows logarithms, as its attractor would cling to the two axes."""
        if self.planar or len(self.shown) == 1 or not self.lasting:
            return False
        path = self.lasting[0].states[:, self.shown]
        return bool(path.min() > 0 and (path / path.max(axis=0)).min(axis=1).max() < _CLINGING)

    def _projected(self, states: Array) -> Array:
        plane = states[..., self.shown]
        return np.log10(np.where(plane > 0, plane, np.nan)) if self.logarithmic else plane

    def at(self, state: Array) -> Array:
        """Where a steady state lies in the plane."""
        if len(self.shown) == 2:
            return self._projected(state)
        return np.array([state[0], 0.0 if self.phase_line else state[0]])

    def path(self, orbit: Trajectory) -> Array:
        """An orbit in the plane, as (N, 2)."""
        if len(self.shown) == 2:
            return self._projected(orbit.states)
        x, times = orbit.states[:, 0], orbit.times
        if self.phase_line:
            return np.column_stack([x, np.zeros_like(x)])
        if orbit.kind in ("cycle", "unstable"):
            past = np.interp(times - self.lag, times, x, period=times[-1] - times[0])
        else:
            before = x[0] if orbit.kind in ("start", "departure") else np.nan
            past = np.interp(times - self.lag, times, x, left=before)
        return np.column_stack([x, past])

    @cached_property
    def lasting(self) -> list[Trajectory]:
        return orbits.lasting_orbits(self.point, self.system)

    @cached_property
    def transient(self) -> Trajectory:
        return orbits.transient(self.point, self.system)

    @cached_property
    def departures(self) -> list[Trajectory]:
        return [] if self.phase_line else list(orbits.departures(self.point, self.system))

    @cached_property
    def whole(self) -> Array:
        """The window, as its two corners, on all equilibria and lasting orbits.

        It also holds the other orbits, but for those that run far off.
        """
        transient = self.path(self.transient)
        features = [self.at(e.state) for e in self.point.equilibria]
        features += map(self.path, self.lasting)
        box, known = _box([*features, transient[:1]]), _box(features)
        assert box is not None
        lower = self.system.lower[self.shown * (2 // len(self.shown))]
        if self.logarithmic:
            return _padded(box, 0.08)
        if (lower == 0).all():
            box[0] = 0
        reach = _padded(box, _REACH)
        # Features that lie along one line say nothing of the scale across it.
        flat = np.ones(2, bool) if known is None else known[0] == known[1]
        reach += np.outer([-1, 1], flat) * _REACH * (np.ptp(box, axis=0).max() or 1.0)
        paths = [transient, *map(self.path, self.departures)]
        inside = [((reach[0] <= path) & (path <= reach[1])).all(axis=1) for path in paths]
        whole = [path for path, seen in zip(paths, inside, strict=True) if seen.all()]
        box = _box([box, transient[inside[0]], *whole])
        assert box is not None
        window = _padded(box, 0.08)
        # Little room is spent beyond the end of a variable's range.
        edge = np.minimum(lower, box[0]) - 0.035 * (window[1] - window[0])
        window[0] = np.maximum(window[0], edge)
        return window

    @cached_property
    def close_up(self) -> Array | None:
        """A window on the interior equilibria and cycles, if they are small in the whole."""
        if self.phase_line:
            return None
        paths = [self.path(orbit) for orbit in self.lasting]
        interior = [self.at(e.state) for e in self.point.equilibria if e.interior]
        for features, margin in ((paths + interior, 0.3 if paths else 0.9), (paths, 0.3)):
            box = _box(features)
            if box is not None:
                share = (box[1] - box[0]) / (self.whole[1] - self.whole[0])
                if _THIN < share.min() < _SMALL / 2 or 0 < share.max() < _SMALL:
                    window = _padded(box, margin)
                    return np.clip(window, self.whole[0], self.whole[1])
        return None
