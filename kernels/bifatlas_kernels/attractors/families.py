"""Attractors side by side: whether two are the same, and the cycle that lies between others."""

import math
from typing import NamedTuple

from bifatlas_kernels.attractors.laps import FAINTEST
from bifatlas_kernels.attractors.state import FIGURES, OTHERS, Figure, Outcome
from bifatlas_kernels.jit import Array, Struct, inline, kernel

#: Cycles in neighbouring cells that differ by less than this share are taken for one family.
KINDRED = 0.1
#: A cell takes its neighbours' word for a cycle's stability if their gaps are at least this.
TRUSTED_GAP = 0.002
_STATE, _LOW, _HIGH, _MEAN = (f.value for f in (Figure.state, Figure.low, Figure.high, Figure.mean))


class Table(NamedTuple):
    """Records of `state.RUN`, and their figures."""

    runs: Array
    figures: Array


class Scales(NamedTuple):
    """Per variable: whether its logarithm is integrated, and the size that counts as small."""

    logarithmic: Array
    floor: Array


@inline
def copy_row(source: Table, j: int, target: Table, k: int) -> None:
    target.runs[k] = source.runs[j]
    for row in range(FIGURES):
        for i in range(source.figures.shape[2]):
            target.figures[k, row, i] = source.figures[j, row, i]


@inline
def _ends(figures: Array, row: int, scales: Scales, i: int) -> tuple[float, float]:
    low, high = figures[row, _LOW, i], figures[row, _HIGH, i]
    return (math.exp(low), math.exp(high)) if scales.logarithmic[i] else (low, high)


@inline
def _wanders(run: Struct) -> bool:
    return Outcome.aperiodic.value <= run.outcome <= Outcome.chaos.value


@kernel
def alike(a: Table, j: int, b: Table, k: int, scales: Scales, tolerance: float) -> bool:
    """Orbits that do not close are compared loosely, by the ranges they fill."""
    one, two = a.runs[j], b.runs[k]
    if one.absent != two.absent:
        return False
    swing, end_limit, mean_limit = 0.0, 2.0 * tolerance, tolerance
    if _wanders(one) and _wanders(two):
        end_limit, mean_limit = 0.4, 0.1
    elif one.outcome != two.outcome:
        return False
    elif one.outcome == Outcome.stalled:
        swing, end_limit, mean_limit = 10.0, 0.1, 0.1
    elif abs(two.time * max(one.repeats, 1) / (one.time * max(two.repeats, 1)) - 1.0) > tolerance:
        return False
    for i in range(scales.floor.size):
        low, high = a.figures[j, _LOW, i], a.figures[j, _HIGH, i]
        scale = 1.0 if scales.logarithmic[i] else max(-low, high) + scales.floor[i]
        swing = swing if one.absent >> i & 1 else max(swing, min((high - low) / scale, 1.0))
    for i in range(scales.floor.size):
        if one.absent >> i & 1:
            continue
        low, high = _ends(a.figures, j, scales, i)
        other_low, other_high = _ends(b.figures, k, scales, i)
        unresolved = FAINTEST * swing * (max(-low, high) + scales.floor[i])
        size = max(high - low, other_high - other_low) + unresolved
        ends = abs(low - other_low) + abs(high - other_high)
        means = abs(a.figures[j, _MEAN, i] - b.figures[k, _MEAN, i])
        if not (ends <= end_limit * size and means <= mean_limit * size):
            return False
    return True


@kernel
def _in_phase(table: Table, own: int, other: int, reach: float) -> bool:
    """Whether two cycles were left at nearby points of one section."""
    if other < 0:
        return False
    one, two, figures = table.runs[own], table.runs[other], table.figures
    near = two.outcome == Outcome.cycle and one.which == two.which
    for i in range(figures.shape[2]):
        span = figures[own, _HIGH, i] - figures[own, _LOW, i]
        near &= abs(figures[other, _STATE, i] - figures[own, _STATE, i]) <= reach * span
    return near and (one.size > 0) == (two.size > 0)


@kernel
def _inherit(run: Struct, opposite: Struct, delayed: bool) -> None:
    """Take the stricter accuracy of the cells either side and, if it is clear, their stability."""
    trusted = min(run.gap, opposite.gap) >= max(TRUSTED_GAP, 0.3 * max(run.gap, opposite.gap))
    trusted &= run.lag == opposite.lag and run.implicit == opposite.implicit
    if delayed:  # where the implicit method holds for a delay of about 0 only
        trusted &= run.implicit == 0 and run.size > 0
        run.implicit = 0
    run.gap, run.tolerance = 0.5 * (run.gap + opposite.gap), min(run.tolerance, opposite.tolerance)
    run.margin = min(run.margin, opposite.margin) if trusted else 0.0


#: For each of four cells in line with another: those either side of it, then two further off.
Line = tuple[int, int, int, int]


@kernel
def interpolate(
    table: Table, rows: Line, offsets: Line, delayed: bool, seeds: Table, k: int
) -> None:
    """Start seed k on the cubic through a cycle's states in four cells along a line.

    The outer two of `rows` may be -1. `offsets` has how far along the line each is.
    """
    own, usable = rows[0], 1
    copy_row(table, own, seeds, k)
    run = seeds.runs[k]
    _inherit(run, table.runs[rows[1]], delayed)
    for j in range(1, OTHERS + 1):
        if (j == 1 or usable & 2) and _in_phase(table, own, rows[j], j * KINDRED):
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
            change = table.figures[other, _STATE, i] - table.figures[own, _STATE, i]
            seeds.figures[k, _STATE, i] += share * change
