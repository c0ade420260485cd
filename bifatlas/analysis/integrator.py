"""Setting up the lanes for a model, and integrating orbits to given times."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bifatlas.analysis.grid import Floats
from bifatlas.analysis.variables import (
    periods,
    populations,
    to_coordinates,
    to_states,
    typical_sizes,
)
from bifatlas.compile import cache
from bifatlas.compile.functions import delay_values, flow, logarithmic
from bifatlas.model.spec import Model
from bifatlas_kernels.coordinates import SIGNED_FLOOR, UNDERFLOW
from bifatlas_kernels.jit import Array
from bifatlas_kernels.step import dop853, rodas, taylor
from bifatlas_kernels.step.paths import Paths, follow
from bifatlas_kernels.step.stepper import DEGREES, Scheme, Stepper
from bifatlas_kernels.vector.simd import LANES

#: Steps that a ring of history holds, at each try. The first stays in the processor's cache.
RING_SLOTS = (128, 1024, 8192)
#: For orbits that are drawn: well below anything that shows.
DRAWING_TOLERANCE = 1e-10
#: Steps for one orbit, and for its explicit try if an implicit one can follow.
_PATH_BUDGET, _EXPLICIT_BUDGET = 2e6, 1e5
#: A logarithm's error is already relative. It may grow by this share of the logarithm's size.
_OF_LOGARITHM = 0.01
#: What errors are measured against: a tangent, of length about 1, needs few digits, a volume none.
_TANGENT_FLOOR, _VOLUME_FLOOR = 1e3, 1e30


def work_done() -> dict[str, float]:
    """This process's totals: CPU time in the kernels, and steps of all and of busy lanes."""
    return dict(cache.work)


class Lanes:
    """The stepper for one form of a model's equations.

    Args:
        implicit: use the implicit method.
        room: which of RING_SLOTS the history gets.
        tangent, mortal: as for `flow`.
        ends_only: a tolerance, if only the last state is wanted. The steps of an ODE then get no
            continuation, and a Taylor series gets the order that suits that tolerance.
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
        self.flow = field = flow(model, tangent, mortal, implicit and bool(model.delayed))
        n, terms, series = field.rates.size, len(field.delayed), None if implicit else field.series
        variable, delay = np.array(field.delayed, np.int64).reshape(terms, 2).T.copy()
        delays, slots = (len(model.delays), RING_SLOTS[room]) if terms else (0, 0)
        self.stepper = stepper = Stepper(
            n=n,
            rates=field.rates.address,
            forced=field.forced,
            interpolate=bool(terms) or not ends_only,
            delays=delays,
            terms=terms,
            slots=slots,
            term_variable=variable,
            term_delay=delay,
            by_delay=np.argsort(delay),
            first_term=np.searchsorted(np.sort(delay), np.arange(delays + 1)),
            weights=dop853.WEIGHTS,
            nodes=rodas.NODES if implicit else dop853.NODES,
            matrix_rows=n * (2 * n + terms),
            terms_or_n=max(terms, n),
            combinations=len(field.rates.coefficients),
            series_rows=series.rows if series else 0,
            ring_rows=slots + 1,
            columns=DEGREES * (1 + n),
        )
        self.model = model
        self.measure_against(typical_sizes(model))
        if implicit:
            assert field.jacobian
            stepper.scheme, stepper.jacobian = Scheme.rodas, field.jacobian.address
        elif series:
            order = taylor.order_for(ends_only) if ends_only else taylor.DENSE_ORDER
            stepper.scheme, stepper.auxiliaries = Scheme.taylor, series.auxiliaries
            stepper.expansion = cache.model_function(series.source).address
            stepper.order, stepper.stiff_ratio = order, taylor.stiff_ratio(order)

    def measure_against(self, typical: Floats) -> None:
        """Take these as the typical sizes of the variables."""
        rows = self.flow.rates.size
        self.stepper.floor, self.stepper.relative = _error_scales(self.model, typical, rows)

    def run(self, kernel: Any, *arguments: Any) -> None:
        """Call a kernel that takes the stepper first, and count its steps."""
        self.stepper.attempts = self.stepper.busy_attempts = 0
        cache.run(kernel, self.stepper, *arguments)
        cache.work["lane_steps"] += LANES * int(self.stepper.attempts)
        cache.work["busy_lane_steps"] += int(self.stepper.busy_attempts)


def _error_scales(model: Model, typical: Floats, rows: int) -> tuple[Floats, Floats]:
    """The stepper's `floor` and `relative`, for the variables and any tangent and volume."""
    logs, n = logarithmic(model), len(model.variables)
    floor, relative = np.full((2, rows), _TANGENT_FLOOR)
    plain = np.where(populations(model), UNDERFLOW, SIGNED_FLOOR * typical)
    floor[:n], relative[:n] = np.where(logs, 1.0, plain), np.where(logs, _OF_LOGARITHM, 1.0)
    # An angle's error is measured in radians, however many turns it has made.
    angles = np.flatnonzero(periods(model))
    floor[angles], relative[angles] = periods(model)[angles] / math.tau, 0.0
    floor[2 * n :], relative[2 * n :] = _VOLUME_FLOOR, 0.0
    return floor, relative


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
    """States (cells, times, variables) from starts (cells, variables) in integrated coordinates.

    `past` is a pool and each cell's stretch in it; without it, histories are constant. An orbit
    that cannot be finished is tried with more room for its history, or with the implicit method.
    If that fails too, or the orbit collapses, its states are NaN from there on.
    """
    count, n = start.shape
    pool, stretches = past or (empty_pool(model), np.zeros((count, 2), np.int64))
    y, todo = np.full((count, len(times), n), np.nan), np.arange(count)
    rooms = range(len(RING_SLOTS) if model.delayed else 1)
    ends_only = tolerance if len(times) == 1 else None
    for implicit, room in [*((False, room) for room in rooms), (True, rooms[-1])]:
        lanes = Lanes(model, implicit=implicit, room=room, ends_only=ends_only)
        lanes.stepper.tolerance = tolerance
        paths = Paths(
            budget=_PATH_BUDGET if model.delayed or implicit else _EXPLICIT_BUDGET,
            times=np.ascontiguousarray(times, float),
            mortal=populations(model) & ~logarithmic(model),
            coefficients=lanes.flow.rates.coefficients(parameters[todo]),
            delays=delay_values(model, parameters[todo]),
            start=start.take(todo, axis=0),
            pieces=pool,
            past=stretches.take(todo, axis=0),
            states=y[todo],
            orbits=todo.size,
        )
        lanes.run(follow, paths)
        y[todo], todo = paths.states, todo[paths.gave_up]
        if not todo.size:
            break
    return to_states(model, y)


def final_states(
    model: Model, parameters: ArrayLike, start: ArrayLike, end_time: float, tolerance: float
) -> Floats:
    """Each cell's state at `end_time`, from a constant history; NaN if it ends sooner."""
    cells = np.array(parameters, float, ndmin=2)
    y = to_coordinates(model, np.broadcast_to(start, (len(cells), len(model.variables))))
    return integrate(model, cells, y, np.array([end_time], float), tolerance)[:, 0]


def trajectory(model: Model, parameters: ArrayLike, start: ArrayLike, times: ArrayLike) -> Floats:
    """States at ascending `times`, from `start` at the first of them; NaN after a collapse."""
    times = np.array(times, float)
    y = to_coordinates(model, np.array(start, float, ndmin=2))
    if times[-1] == times[0]:
        return np.tile(np.asarray(start, float), (len(times), 1))
    cell = np.array(parameters, float, ndmin=2)
    return integrate(model, cell, y, times - times[0], DRAWING_TOLERANCE)[0]
