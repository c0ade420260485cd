"""The rate at which the terms of its equation would replace a variable.

The slowest turnover at an equilibrium is its unit of rate. Unlike a root it does not vanish at a
bifurcation, and unlike the Jacobian's entries it does not depend on the variables' units.
"""

import math

from bifatlas_kernels.jit import Array, entry
from bifatlas_kernels.vector.frame import call_at_rest
from bifatlas_kernels.vector.simd import LANES, load, splat, store, where
from bifatlas_kernels.vector.structs import Struct, array


class TurnoverLanes(Struct):
    n: int
    function: int  # as for Newton's method, which ends with the sizes of the terms
    per_capita = array(bool, "n")  # whether those are rates already
    floor = array(float, "n")  # a variable that is nearer to 0 is taken to be here
    x = array(float, "n", LANES)
    values = array(float, "results", LANES)
    coefficients = array(float, "combinations", LANES)


@entry
def turnovers(
    s: TurnoverLanes, states: Array, coefficients: Array, cell: Array, out: Array
) -> None:
    """Fill `out` (n, rows) for `states` (rows, n). Where a rate is 0 or undefined, it gets inf."""
    n, count = s.n, cell.size
    for first in range(0, count, LANES):
        width = min(LANES, count - first)
        for lane in range(width):
            for i in range(n):
                s.x[i, lane] = states[first + lane, i]
            for j in range(coefficients.shape[1]):
                s.coefficients[j, lane] = coefficients[cell[first + lane], j]
        for i in range(n):
            store(s.x, i, where(abs(load(s.x, i)) < s.floor[i], s.floor[i], load(s.x, i)))
        call_at_rest(s.function, s.x, s.coefficients, s.values)
        for i in range(n):
            size = splat(1.0) if s.per_capita[i] else abs(load(s.x, i))
            rate = load(s.values, (1 + n) * n + i) / size
            store(s.x, i, where(rate > 0.0, rate, math.inf))
            for lane in range(width):
                out[i, first + lane] = s.x[i, lane]
