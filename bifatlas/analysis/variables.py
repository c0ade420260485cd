"""What a model's file says of its variables, as arrays, and the coordinates that are integrated."""

import numpy as np

from bifatlas.analysis.grid import Flags, Floats
from bifatlas.compile.functions import logarithmic
from bifatlas.model.spec import Model
from bifatlas_kernels.coordinates import LOG_OF_ZERO, Coordinates

#: An orbit beyond this many typical sizes is unbounded: the typical size is lost in its rounding.
BOUND = 1e15


def ranges(model: Model) -> tuple[Floats, Floats]:
    """The lower and the upper end of each variable's range."""
    lower, upper = np.array([variable.range for variable in model.variables], float).T
    return lower, upper


def populations(model: Model) -> Flags:
    return np.array([variable.is_population for variable in model.variables])


def periods(model: Model) -> Floats:
    """The period of each angle, and 0 for any other variable."""
    return np.array([variable.period or 0.0 for variable in model.variables], float)


def typical_sizes(model: Model) -> Floats:
    """The size of each variable, as far as its file tells."""
    sizes = []
    for variable in model.variables:
        ends = [abs(end) for end in variable.range if 0 < abs(end) < np.inf]
        sizes.append(abs(variable.initial or 0) or (0.5 * max(ends) if ends else 1.0))
    return np.array(sizes, float)


def to_coordinates(model: Model, states: Floats) -> Floats:
    """States as they are integrated: with the logarithms of some populations."""
    y = np.array(states, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        for i in np.flatnonzero(logarithmic(model)):
            y[..., i] = np.maximum(np.log(y[..., i]), LOG_OF_ZERO)
    return y


def to_states(model: Model, y: Floats) -> Floats:
    """The inverse of `to_coordinates`, along the last axis."""
    states = np.array(y, float)
    with np.errstate(over="ignore"):
        for i in np.flatnonzero(logarithmic(model)):
            states[..., i] = np.exp(states[..., i])
    return states


def coordinates_of(model: Model, threshold: float | None) -> Coordinates:
    """The same for the kernels, with an extinction threshold or without."""
    population, typical = populations(model), typical_sizes(model)
    least = to_coordinates(model, np.where(population, threshold or 0.0, -np.inf))
    return Coordinates(
        n=len(typical),
        mortal=threshold is not None,
        threshold=threshold or 0.0,
        population=population,
        logarithmic=logarithmic(model),
        typical=typical,
        least=np.full_like(least, -np.inf) if threshold is None else least,
        bound=to_coordinates(model, BOUND * typical),
        angles=np.count_nonzero(periods(model)),
        period=periods(model),
        origin=ranges(model)[0].copy(),
    )
