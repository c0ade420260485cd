"""A start on a cycle, from the same cycle in the cells either side."""

from bifatlas_kernels.driver.runs import OTHERS, Table
from bifatlas_kernels.grid.similarity import ONE_FAMILY, copy_row
from bifatlas_kernels.jit import Record, kernel
from bifatlas_kernels.observe.figures import HIGH, LOW, STATE, TURNS
from bifatlas_kernels.outcomes import Outcome

#: A cell takes its neighbours' word for a cycle's stability if their rates of attraction are at
#: least this, and at least the second share of each other, so that none can be 0 between them.
_TRUSTED_RATE, _SIMILAR_RATE = 0.002, 0.3


@kernel
def _in_phase(table: Table, own: int, other: int, reach: float) -> bool:
    """Whether two cycles were left at nearby points of one section."""
    if other < 0:
        return False
    one, two, figures = table.runs[own], table.runs[other], table.figures
    near = two.outcome == Outcome.cycle and one.variable == two.variable
    near &= one.backwards == two.backwards
    for i in range(figures.shape[2]):
        span = figures[own, HIGH, i] - figures[own, LOW, i]
        span /= max(abs(figures[own, TURNS, i]), 1.0)  # so that no whole turn lies between them
        near &= abs(figures[other, STATE, i] - figures[own, STATE, i]) <= reach * span
    return near and (one.size > 0) == (two.size > 0)


@kernel
def _inherit(run: Record, opposite: Record, delayed: bool) -> None:
    """Take the stricter accuracy of the cells either side and, if it is clear, their stability."""
    slower, faster = min(run.rate, opposite.rate), max(run.rate, opposite.rate)
    trusted = slower >= max(_TRUSTED_RATE, _SIMILAR_RATE * faster)
    trusted &= run.lag == opposite.lag and run.implicit == opposite.implicit
    if delayed:
        trusted &= run.size > 0
        run.implicit = min(run.implicit, opposite.implicit)
    run.rate, run.tolerance = 0.5 * (slower + faster), min(run.tolerance, opposite.tolerance)
    run.margin = min(run.margin, opposite.margin) if trusted else 0.0


#: For each of four cells in line with another: those either side of it, then two further off.
Stencil = tuple[int, int, int, int]


@kernel
def interpolate(
    table: Table, rows: Stencil, offsets: Stencil, delayed: bool, seeds: Table, k: int
) -> None:
    """Start seed k on the cubic through a cycle's states in four cells along a line.

    The outer two of `rows` may be -1. `offsets` has how far along the line each is.
    """
    own, usable = rows[0], 1
    copy_row(table, own, seeds, k)
    run = seeds.runs[k]
    _inherit(run, table.runs[rows[1]], delayed)
    for j in range(1, OTHERS + 1):
        if (j == 1 or usable & 2) and _in_phase(table, own, rows[j], j * ONE_FAMILY):
            usable |= 1 << j
    for j in range(1, OTHERS + 1):
        if not usable >> j & 1:
            continue
        share, other = 1.0, rows[j]
        for node in range(OTHERS + 1):
            if node != j and usable >> node & 1:
                share *= offsets[node] / (offsets[node] - offsets[j])
        run.share[j - 1], run.other_first[j - 1] = share, table.runs[other].first
        run.other_size[j - 1] = table.runs[other].size
        for i in range(table.figures.shape[2]):
            change = table.figures[other, STATE, i] - table.figures[own, STATE, i]
            seeds.figures[k, STATE, i] += share * change
