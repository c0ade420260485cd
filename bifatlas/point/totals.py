"""Orbits of the model without its dependent variables, with every variable put back."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from bifatlas.curves.arrays import Array
from bifatlas.curves.cycles.point import Cycle
from bifatlas.model.reduction import expand, kept
from bifatlas.model.spec import Model

#: Points between a cycle's samples at which a dependent variable's extremes are sought.
_BETWEEN = 32


def whole_cycle(model: Model, parameters: Array, cycle: Cycle) -> Cycle:
    """A cycle of the reduced model, in the model's own variables."""
    if len(kept(model)) == len(model.variables):
        return cycle
    times, first = np.unique(cycle.times, return_index=True)
    finer = np.interp(np.arange(0, len(times) - 1, 1 / _BETWEEN), np.arange(len(times)), times)
    states = expand(model, parameters, CubicSpline(times, cycle.states[first])(finer))
    minimum, maximum = states.min(axis=0), states.max(axis=0)
    minimum[kept(model)], maximum[kept(model)] = cycle.minimum, cycle.maximum
    whole = expand(model, parameters, cycle.states)
    return replace(cycle, states=whole, minimum=minimum, maximum=maximum)
