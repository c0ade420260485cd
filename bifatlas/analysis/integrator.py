"""Setting up the lanes for a model, and integrating orbits to given times."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bifatlas.analysis.grid import Floats, populations, typical_sizes
from bifatlas.compile import cache
from bifatlas.compile.functions import delay_values, flow, logarithmic
from bifatlas.model.spec import Model
from bifatlas_kernels.attractors.state import LOG_OF_ZERO, UNDERFLOW
from bifatlas_kernels.integrate import dop853, taylor
from bifatlas_kernels.integrate.lanes import DEGREES, SHELVES, STEPPER
from bifatlas_kernels.integrate.paths import Paths, follow
from bifatlas_kernels.jit import Array, zeros
from bifatlas_kernels.simd import LANES

#: Steps that a ring of history holds, at each try. The first stays in the processor's cache.
RING_SLOTS = (128, 1024, 8192)
_PATH_BUDGET = 2e6


def work_done() -> dict[str, float]:
    """This process's totals: CPU time in the kernels, and steps of all and of busy lanes."""
    return dict(cache.work)


def to_coordinates(model: Model, states: Floats) -> Floats:
    """States as they are integrated: with the logarithms of some populations."""
    y = np.array(states, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        for i in np.flatnonzero(logarithmic(model)):
            y[..., i] = np.maximum(np.log(y[..., i]), LOG_OF_ZERO)
    return y


def to_states(model: Model, y: Floats) -> Floats:
    states = np.array(y, float)
    with np.errstate(over="ignore"):
        for i in np.flatnonzero(logarithmic(model)):
            states[..., i] = np.exp(states[..., i])
    return states


class Lanes:
    """The stepper's state for one form of a model's equations, and its rings of history.

    The implicit method takes every delay as 0. Given `ends_only`, a tolerance, the steps of an ODE
    get no continuation, and a Taylor series gets the order that suits that tolerance.
    """

    def __init__(
        self,
        model: Model,
        *,
        implicit: bool = False,
        room: int = 0,
        tangent: bool = False,
        mortal: bool = False,
        ends_only: float | None = None,
    ) -> None:
        self.flow = flow(model, tangent, mortal, instant=implicit and bool(model.delayed))
        self.state = zeros((1,), STEPPER)
        s, terms, n = self.state[0], self.flow.delayed, len(model.variables)
        s["n"], s["rates"] = self.flow.rates.size, self.flow.rates.address
        s["interpolate"] = bool(terms) or not ends_only
        s["weights"][: dop853.WEIGHTS.size] = dop853.WEIGHTS
        if implicit:
            assert self.flow.jacobian
            s["jacobian"] = self.flow.jacobian.address
        elif self.flow.series:
            s["expansion"] = cache.model_function(self.flow.series.source).address
            s["order"] = order = taylor.order_for(ends_only) if ends_only else taylor.DENSE_ORDER
            s["stiff_ratio"] = taylor.stiff_ratio(order)
            s["exponentials"] = self.flow.series.exponentials
        if terms:
            s["delays"], s["terms"], s["slots"] = len(model.delays), len(terms), RING_SLOTS[room]
            variable, delay = np.array(terms).T
            s["term_variable"][: len(terms)], s["term_delay"][: len(terms)] = variable, delay
            s["by_delay"][: len(terms)] = np.argsort(delay)
            s["first_term"] = np.searchsorted(np.sort(delay), range(len(s["first_term"])))
        logs = logarithmic(model)
        floor = np.where(populations(model), UNDERFLOW, 0.1 * typical_sizes(model))
        s["floor"][:n], s["relative"][:n] = np.where(logs, 1.0, floor), np.where(logs, 0.01, 1.0)
        # A tangent, of length about 1, needs few digits, and the volume none.
        s["floor"][n : 2 * n], s["relative"][n : 2 * n], s["floor"][2 * n] = 1e3, 1e3, 1e30
        self.ring = zeros(((1 + SHELVES) * LANES * (s["slots"] + 1), DEGREES * (1 + s["n"])))

    def run(self, kernel: Any, *arguments: Any) -> None:
        s = self.state[0]
        s["attempts"] = s["busy_attempts"] = 0
        cache.run(kernel, self.state, self.ring, *arguments)
        cache.work["lane_steps"] += LANES * int(s["attempts"])
        cache.work["busy_lane_steps"] += int(s["busy_attempts"])


def empty_pool(model: Model, pieces: int = 0) -> Array:
    """Room for stretches of history."""
    return np.empty((pieces, DEGREES * (1 + len(model.variables))))


def integrate(
    model: Model,
    parameters: Floats,
    start: Floats,
    times: Floats,
    tolerance: float,
    past: tuple[Array, Array] | None = None,
) -> Floats:
    """States (cells, times, variables) from starts in integrated coordinates.

    `past` is a pool and each cell's stretch in it; without it, histories are constant. An orbit
    that cannot be finished is tried with more room for its history, or with the implicit method.
    """
    count, n = start.shape
    pool, stretches = past or (empty_pool(model), np.zeros((count, 2), np.int64))
    y = np.full((count, len(times), n), np.nan)
    todo, mortal = np.arange(count), populations(model) & ~logarithmic(model)
    for attempt in range(len(RING_SLOTS) if model.delayed else 2):
        if model.delayed:
            lanes = Lanes(model, room=attempt)
        else:
            ends_only = tolerance if len(times) == 1 else None
            lanes = Lanes(model, implicit=attempt > 0, ends_only=ends_only)
        lanes.state["tolerance"] = tolerance
        coefficients = lanes.flow.rates.coefficients(parameters[todo])
        delays = delay_values(model, parameters[todo])
        again = np.zeros(todo.size, bool)
        paths = Paths(coefficients, delays, start[todo], stretches[todo], y[todo], again)
        budget = _PATH_BUDGET if model.delayed or attempt else 0.05 * _PATH_BUDGET
        lanes.run(follow, pool, paths, times, mortal, budget)
        y[todo] = paths.states
        todo = todo[again]
        if not todo.size:
            break
    return to_states(model, y)


def final_states(
    model: Model, parameters: ArrayLike, start: ArrayLike, end_time: float, tolerance: float
) -> Floats:
    """Each cell's state at `end_time`, from a constant history; NaN if it ends sooner."""
    cells = np.array(parameters, float, ndmin=2)
    y = np.broadcast_to(
        to_coordinates(model, np.asarray(start)), (len(cells), len(model.variables))
    )
    return integrate(model, cells, y, np.array([end_time], float), tolerance)[:, 0]


def trajectory(model: Model, parameters: ArrayLike, start: ArrayLike, times: ArrayLike) -> Floats:
    """States at ascending `times`, from `start` at the first of them; NaN after a collapse."""
    times = np.array(times, float)
    y = to_coordinates(model, np.array(start, float, ndmin=2))
    if times[-1] == times[0]:
        return np.tile(np.asarray(start, float), (len(times), 1))
    return integrate(model, np.array(parameters, float, ndmin=2), y, times - times[0], 1e-10)[0]
