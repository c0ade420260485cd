"""Whether two orbits have ended on the same attractor, or on two of one family."""

from bifatlas_kernels.coordinates import SIGNED_FLOOR, Coordinates, to_value
from bifatlas_kernels.driver.runs import Table
from bifatlas_kernels.jit import inline, kernel
from bifatlas_kernels.observe.extent import FAINTEST
from bifatlas_kernels.observe.figures import FIGURES, HIGH, LOW, MEAN
from bifatlas_kernels.outcomes import IRREGULAR, Outcome

#: Two cycles in one cell that differ by less than this share of their size are one. It is well
#: above their errors.
SAME = 2e-3
#: Cycles in neighbouring cells that differ by less than this share are taken for one family.
ONE_FAMILY = 0.1
#: The shares of their range by which two stretches of one torus or chaotic attractor may differ: in
#: their two extremes together, and in their means.
_IRREGULAR_ENDS, _IRREGULAR_MEANS = 0.4, 0.1
#: States at rest have no range. With this swing and these limits, they must agree to 1e-4.
_RESTING_SWING, _RESTING_LIMIT = 10.0, 0.1


@inline
def copy_row(source: Table, j: int, target: Table, k: int) -> None:
    """Copy run j with its figures over run k."""
    target.runs[k] = source.runs[j]
    for row in range(FIGURES):
        for i in range(source.figures.shape[2]):
            target.figures[k, row, i] = source.figures[j, row, i]


@inline
def _size(c: Coordinates, i: int, low: float, high: float) -> float:
    """A variable's largest absolute value, kept away from 0."""
    return max(-low, high) + (1e-300 if c.population[i] else SIGNED_FLOOR * c.typical[i])


@kernel
def alike(a: Table, j: int, b: Table, k: int, c: Coordinates, tolerance: float) -> bool:
    """Whether row j of `a` and row k of `b` agree in period, extremes and means.

    Orbits that do not close are compared loosely, by the ranges they fill.
    """
    one, two = a.runs[j], b.runs[k]
    if one.absent != two.absent:
        return False
    swing, end_limit, mean_limit = 0.0, 2.0 * tolerance, tolerance
    if IRREGULAR[one.outcome] and IRREGULAR[two.outcome]:
        end_limit, mean_limit = _IRREGULAR_ENDS, _IRREGULAR_MEANS
    elif one.outcome != two.outcome:
        return False
    elif one.outcome == Outcome.stalled:
        swing, end_limit, mean_limit = _RESTING_SWING, _RESTING_LIMIT, _RESTING_LIMIT
    elif abs(two.time * max(one.repeats, 1) / (one.time * max(two.repeats, 1)) - 1.0) > tolerance:
        return False
    for i in range(c.n):
        low, high = a.figures[j, LOW, i], a.figures[j, HIGH, i]
        scale = 1.0 if c.logarithmic[i] else _size(c, i, low, high)
        swing = swing if one.absent >> i & 1 else max(swing, min((high - low) / scale, 1.0))
    for i in range(c.n):
        if one.absent >> i & 1:
            continue
        low, high = to_value(c, i, a.figures[j, LOW, i]), to_value(c, i, a.figures[j, HIGH, i])
        other_low = to_value(c, i, b.figures[k, LOW, i])
        other_high = to_value(c, i, b.figures[k, HIGH, i])
        unresolved = FAINTEST * swing * _size(c, i, low, high)
        size = max(high - low, other_high - other_low) + unresolved
        ends = abs(low - other_low) + abs(high - other_high)
        means = abs(a.figures[j, MEAN, i] - b.figures[k, MEAN, i])
        if not (ends <= end_limit * size and means <= mean_limit * size):
            return False
    return True
