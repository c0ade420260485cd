"""The stable and unstable manifolds of a planar system's saddles."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.integrate import LSODA

from bifatlas.curves.arrays import Array
from bifatlas.curves.system import System

#: In units of the window: the first step from the saddle, how near another equilibrium a
#: manifold ends, how far outside the window it may stray, and its greatest length.
_OFFSET, _ARRIVAL, _STRAY, _LENGTH = 1e-6, 2e-3, 1.0, 4.5
#: A manifold that winds onto a cycle is cut off after so many steps.
_MOST_STEPS = 1500

#: A direction's components below this are rounding, which must not push a branch off its axis.
ALONG_AXIS = 1e-10


def _trace(system: System, start: Array, sign: float, window: Array, ends: Array) -> Array:
    """Points (K, 2) along the flow by arc length, which passes slow and fast stretches alike.

    They end beside one of the equilibria `ends` (E, 2), far outside the window, or at the limits.
    """
    size = window[1] - window[0]

    def direction(_: float, position: Array) -> Array:
        velocity = system.rhs(start + position * size) / size
        speed = math.hypot(*velocity.tolist())
        return velocity * (sign / speed) if 0 < speed < np.inf else np.zeros(2)

    solver = LSODA(direction, 0, np.zeros(2), _LENGTH, rtol=1e-7, atol=1e-9, max_step=0.02)
    low = np.maximum(window[0] - _STRAY * size, system.lower - 1e-9 * size)
    high = window[1] + _STRAY * size
    ends = (ends - start) / size
    path = [start]
    while solver.status == "running" and len(path) < _MOST_STEPS:
        solver.step()
        state = start + solver.y * size
        if not ((low <= state) & (state <= high)).all():
            break
        path.append(state)
        if solver.t > 2 * _ARRIVAL and np.hypot(*(ends - solver.y).T).min() < _ARRIVAL:
            break
    return np.array(path)


def saddle_manifolds(
    system: System, saddle: Array, window: Array, equilibria: Sequence[Array]
) -> Iterator[tuple[bool, Array]]:
    """Each branch that starts within range, as whether it is stable and its points (N, 2).

    `window` holds the lower and the upper corner of what is in view.
    """
    jacobian = system.jacobian(saddle)
    if not np.isfinite(jacobian).all():
        return
    size = window[1] - window[0]
    rates, vectors = np.linalg.eig(jacobian)
    for rate, vector in zip(rates.real, vectors.real.T, strict=True):
        unit = vector / size / np.hypot(*(vector / size))
        unit[np.abs(unit) < ALONG_AXIS] = 0
        for side in (1, -1):
            start = saddle + side * _OFFSET * unit * size
            if (start >= system.lower).all():
                yield rate < 0, _trace(system, start, np.sign(rate), window, np.array(equilibria))
