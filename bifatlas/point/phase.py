"""The phase portrait."""

from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bifatlas.curves.arrays import Array
from bifatlas.maps.axes import linear_ticks
from bifatlas.maps.labels import Mark, label_marks
from bifatlas.model.symbols import typeset
from bifatlas.point.manifolds import saddle_manifolds
from bifatlas.point.scene import Scene

#: Points along each side of the grids for nullclines and for the direction field.
_GRID, _ARROWS = 200, 13
#: How much of a projected unstable manifold is drawn, in widths of the window.
_DEPARTURE = 2.0

#: Filled where stable, open where unstable and half filled for saddles. Nodes are squares.
_EQUILIBRIA: dict[str, dict[str, Any]] = {
    "stable_node": {"marker": "s", "ms": 4.4, "mfc": "black"},
    "stable_focus": {"marker": "o", "ms": 5, "mfc": "black"},
    "unstable_node": {"marker": "s", "ms": 4.4, "mfc": "white"},
    "unstable_focus": {"marker": "o", "ms": 5, "mfc": "white"},
    "saddle": {"marker": "o", "ms": 5, "mfc": "black", "mfcalt": "white", "fillstyle": "left"},
    "nonhyperbolic": {"marker": "D", "ms": 4.2, "mfc": "0.65"},
    "unresolved": {"marker": "^", "ms": 5, "mfc": "0.65"},
}

_ORBITS: dict[str, dict[str, Any]] = {
    "cycle": {"label": "stable cycle", "color": "black", "lw": 1.4},
    "unstable": {"label": "unstable cycle", "color": "black", "lw": 1.1, "ls": (0, (3, 1.6))},
    "homoclinic": {"label": "homoclinic orbit", "color": "#8E2A9E", "lw": 1.5},
    "heteroclinic": {"label": "heteroclinic orbit", "color": "#8E2A9E", "lw": 1.5},
    "quasiperiodic": {"label": "quasiperiodic orbit", "color": "#B87AD8", "lw": 0.3},
    "chaos": {"label": "chaotic orbit", "color": "#7A1F3D", "lw": 0.3},
}

_MANIFOLDS: dict[bool, dict[str, Any]] = {
    True: {"label": "stable manifold", "color": "#0072B2", "lw": 1.2, "zorder": 2.4},
    False: {"label": "unstable manifold", "color": "#D55E00", "lw": 0.7, "zorder": 2.5},
}

#: A path that is shorter than this, in widths of the window, would vanish under an arrowhead.
_TOO_SHORT = 0.08


def _arrow(ax: Axes, path: Array, window: Array, colour: str, backwards: bool = False) -> None:
    """An arrowhead a little way along the part of a path that is in view."""
    unit = (path - window[0]) / (window[1] - window[0])
    seen = ((unit > 0) & (unit < 1)).all(axis=1)
    steps = np.where(seen[1:] & seen[:-1], np.hypot(*np.diff(unit, axis=0).T), 0)
    if steps.sum() < _TOO_SHORT:
        return
    k = int(np.searchsorted(np.cumsum(steps), min(0.22, steps.sum() / 2)))
    dx, dy = (unit[k + 1] - unit[k]) * ax.bbox.size * (-1 if backwards else 1)
    head = np.array([1, -0.8 + 0.62j, -0.4, -0.8 - 0.62j, 1]) * np.exp(1j * np.arctan2(dy, dx))
    shape = np.column_stack([head.real, head.imag])
    ax.plot(*path[k], marker=shape, ms=5.5, mew=0, color=colour, zorder=3.2)


def _field(scene: Scene, window: Array, count: int) -> tuple[Array, Array]:
    """Positions on a grid and the rates there, both in the plane's order."""
    shares = (np.arange(count) + 0.5) / count
    sides = [low + shares * (high - low) for low, high in window.T]
    grid = np.stack(np.meshgrid(*sides), axis=-1)
    states = grid[..., scene.shown]
    rates = scene.system.rhs(states)
    rates[(states < 0)[..., scene.system.populations].any(axis=-1)] = np.nan
    return grid, rates[..., scene.shown]


def nullclines(scene: Scene, window: Array, index: int) -> Array:
    """Where one coordinate's rate is 0, as (N, 2) with NaN between the pieces."""
    grid, rates = _field(scene, window, _GRID)
    rate = np.ma.masked_invalid(rates[..., index])
    lines = contour_generator(grid[..., 0], grid[..., 1], rate).lines(0.0)
    pieces = [np.vstack([np.asarray(line, dtype=float), [np.nan] * 2]) for line in lines]
    path: Array = np.concatenate([np.empty((0, 2)), *pieces])
    # A rate also changes sign at a pole, where it is larger than half a cell away, not smaller.
    half = (window[1] - window[0]) / _GRID / 2
    around = path + half * np.array([[0, 0], [2, 0], [-2, 0], [0, 2], [0, -2]])[:, None]
    sizes = np.abs(scene.system.rhs(around[..., scene.shown])[..., scene.shown[index]])
    path[sizes[0] > 0.5 * np.fmax.reduce(sizes[1:])] = np.nan
    return path


def _draw_plane(ax: Axes, scene: Scene, window: Array) -> list[Artist]:
    """The direction field, nullclines and saddle manifolds of a planar ODE."""
    grid, rates = _field(scene, window, _ARROWS)
    with np.errstate(all="ignore"):
        unit = rates / (window[1] - window[0]) * ax.bbox.size
        unit /= np.hypot(unit[..., :1], unit[..., 1:])
    arrows: dict[str, Any] = {"width": 0.0035, "headwidth": 4.5, "scale": 26, "pivot": "mid"}
    ax.quiver(grid[..., 0], grid[..., 1], unit[..., 0], unit[..., 1], color="0.8", **arrows)

    handles: list[Artist] = []
    for index, (colour, dashes) in enumerate((("#009E73", (5, 1.5)), ("#CC79A7", (1.5, 1.2)))):
        path = nullclines(scene, window, index)
        if np.isfinite(path).any():
            name = typeset(scene.point.model.variables[scene.shown[index]].name)
            label = f"{name} nullcline"
            handles += ax.plot(*path.T, color=colour, lw=0.8, ls=(0, dashes), label=label)

    states = [equilibrium.state for equilibrium in scene.point.equilibria]
    for equilibrium in scene.point.equilibria:
        if equilibrium.type == "saddle" and _inside(scene.at(equilibrium.state), window):
            own = window[:, scene.shown]
            for stable, branch in saddle_manifolds(scene.system, equilibrium.state, own, states):
                path = branch[:, scene.shown]
                handles += ax.plot(*path.T, **_MANIFOLDS[stable])
                _arrow(ax, path, window, _MANIFOLDS[stable]["color"], backwards=stable)
    return handles


def _draw_phase_line(ax: Axes, scene: Scene, window: Array) -> Array:
    """A lone variable's rate against itself. Returns the window that fits it."""
    x = np.linspace(window[0, 0], window[1, 0], 600)
    rate = scene.system.rhs(x[:, None])[:, 0]
    ax.axhline(0, color="0.4", lw=0.5)
    ax.plot(x, rate, color="#009E73")
    finite = rate[np.isfinite(rate)]
    low, high = np.quantile(finite, [0.02, 0.98]) if finite.size else (0, 0)
    margin = 0.12 * (max(high, 0) - min(low, 0)) or 1.0
    return np.column_stack([window[:, 0], [min(low, 0) - margin, max(high, 0) + margin]])


def _inside(position: Array, window: Array) -> bool:
    return bool(((window[0] <= position) & (position <= window[1])).all())


def draw_portrait(ax: Axes, scene: Scene, window: Array, transient: bool = True) -> list[Artist]:
    """Draw what lies in the window, and return the legend entries."""
    if scene.phase_line:
        window = _draw_phase_line(ax, scene, window)
    across, up = scene.labels()
    ax.set(xlim=window[:, 0], ylim=window[:, 1], xlabel=across, ylabel=up)
    ax.xaxis.set_major_locator(linear_ticks(*window[:, 0]))
    ax.yaxis.set_major_locator(linear_ticks(*window[:, 1]))

    handles: list[Artist] = []
    marks = []
    for number, equilibrium in enumerate(scene.point.equilibria, 1):
        x, y = position = scene.at(equilibrium.state)
        if _inside(position, window):
            look = {"ls": "", "mec": "black", "mew": 0.7, **_EQUILIBRIA[equilibrium.type]}
            handles += ax.plot(x, y, label=equilibrium.type.replace("_", " "), zorder=4, **look)
            marks.append(Mark(x, y, f"E{number}"))
    for orbit in scene.lasting:
        path = scene.path(orbit)
        if orbit.kind == "unstable":
            # Manifolds wind on to it, and would fill the gaps between its dashes.
            ax.plot(*path.T, color="white", lw=1.9, zorder=2.9)
        handles += ax.plot(*path.T, zorder=3, **_ORBITS[orbit.kind])
        if orbit.kind not in ("quasiperiodic", "chaos"):
            _arrow(ax, path, window, _ORBITS[orbit.kind]["color"])
    if scene.planar:
        handles += _draw_plane(ax, scene, window)
    else:
        for orbit in scene.departures:
            path = scene.path(orbit)
            path = path[np.isfinite(path).all(axis=1)]
            steps = np.hypot(*(np.diff(path, axis=0) / np.ptp(scene.whole, axis=0)).T)
            path = path[: 2 + np.searchsorted(np.cumsum(steps), _DEPARTURE)]
            if len(path) and np.ptp(path, axis=0).any():
                handles += ax.plot(*path.T, **_MANIFOLDS[False])
                _arrow(ax, path, window, _MANIFOLDS[False]["color"])
    if transient:
        path = scene.path(scene.transient)
        look = {"color": "0.45", "lw": 0.5, "marker": "o", "ms": 2, "markevery": [0], "zorder": 2.2}
        handles += ax.plot(*path.T, label="orbit from the start", **look)
        _arrow(ax, path, window, "0.45")
    label_marks(ax, marks)
    return distinct(handles)


def distinct(handles: list[Artist]) -> list[Artist]:
    """One legend entry for each label."""
    return list({handle.get_label(): handle for handle in handles}.values())
