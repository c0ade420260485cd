"""The roots found in each cell of a block, and the starts that they give the cells beside it."""

import math
from typing import NamedTuple

from bifatlas_kernels.jit import Array, Struct, entry, inline
from bifatlas_kernels.stability.newton import Starts

#: A neighbour's root within this share of ours is taken for its continuation.
_KINDRED = 0.02


class Roots(NamedTuple):
    """The roots found so far. Those of a cell form a chain from `newest` through `previous`."""

    newest: Array  # per cell; -1 for none
    count: Array  # per cell
    previous: Array
    cell: Array
    x: Array
    error: Array


@inline
def _is_known(s: Struct, roots: Roots, found: Starts, k: int) -> bool:
    other = roots.newest[found.cell[k]]
    while other >= 0:
        same = True
        for i in range(s.n):
            x = found.x[k, i]
            # Rounding scatters the copies of a multiple root far more than those of a simple.
            scatter = 8 * (found.error[k, i] + roots.error[other, i])
            limit = 1e-4 * (abs(x) + 1e-2 * s.scale[i])
            scatter = scatter if scatter < limit else limit
            same &= abs(x - roots.x[other, i]) <= 1e-9 * abs(x) + 1e-20 * s.scale[i] + scatter
        if same:
            return True
        other = roots.previous[other]
    return False


@inline
def _snap(s: Struct, i: int, x: float, error: float) -> float:
    """Put exactly at 0 what is there but for rounding, and likewise at the range's ends."""
    slack = 8 * error if 8 * error < 1e-6 * s.scale[i] else 1e-6 * s.scale[i]
    x = 0.0 if abs(x) <= slack + 1e-19 * s.scale[i] else x
    for end in (s.lower[i], s.upper[i]):
        x = end if abs(x - end) <= slack + 1e-14 * abs(end) < math.inf else x
    return x


@entry
def sift(state: Array, roots: Roots, found: Starts) -> int:
    """Move to the front the ends of Newton's method that are new and in range, and count them."""
    s, kept = state[0], 0
    for k in range(found.cell.size):
        inside = True
        for i in range(s.n):
            x = found.x[kept, i] = _snap(s, i, found.x[k, i], found.error[k, i])
            found.error[kept, i] = found.error[k, i]
            inside &= s.lower[i] <= x <= s.upper[i]
        found.cell[kept] = found.cell[k]
        kept += inside and not _is_known(s, roots, found, kept)
    return kept


@entry
def collect(state: Array, roots: Roots, size: int, found: Starts, most: int) -> int:
    """Append those of `found` that are new to their cell, up to `most` a cell. Returns the size.

    Those whose cell is -1 are passed over.
    """
    s = state[0]
    for k in range(found.cell.size):
        cell = found.cell[k]
        if cell >= 0 and roots.count[cell] < most and not _is_known(s, roots, found, k):
            roots.previous[size], roots.cell[size] = roots.newest[cell], cell
            for i in range(s.n):
                roots.x[size, i], roots.error[size, i] = found.x[k, i], found.error[k, i]
            roots.newest[cell] = size
            roots.count[cell] += 1
            size += 1
    return size


@inline
def _nearest(s: Struct, roots: Roots, row: int, cell: int) -> float:
    """The relative distance from a root to the nearest other in a cell."""
    nearest, other = math.inf, roots.newest[cell]
    while other >= 0:
        apart = 0.0
        for i in range(s.n):
            x, y = roots.x[row, i], roots.x[other, i]
            apart = max(apart, abs(x - y) / (abs(x) + abs(y) + 1e-300))
        nearest = nearest if other == row else min(nearest, 2.0 * apart)
        other = roots.previous[other]
    return nearest


@entry
def hand_on(state: Array, roots: Roots, rows: Array, shape: Array, pairs: Array) -> int:
    """List each of `rows` with the cells next to its own that lack it. Returns how many pairs."""
    s, count = state[0], 0
    for row in rows:
        cell = roots.cell[row]
        reach, stride = min(_KINDRED, 0.25 * _nearest(s, roots, row, cell)), 1
        for axis in range(shape.size - 1, -1, -1):
            along = cell // stride % shape[axis]
            for step in (-1, 1):
                other = cell + step * stride
                if 0 <= along + step < shape[axis] and not _nearest(s, roots, row, other) < reach:
                    pairs[0, count], pairs[1, count] = row, other
                    count += 1
            stride *= shape[axis]
    return count


@inline
def _precedes(roots: Roots, row: int, other: int) -> bool:
    """Values that differ by rounding alone must tie, so that the next variable decides."""
    for i in range(roots.x.shape[1]):
        x, y = roots.x[row, i], roots.x[other, i]
        if abs(x - y) > 5e-11 * (abs(x) + abs(y)):
            return x < y
    return False


@entry
def order(roots: Roots, cells: Array, rows: Array) -> None:
    """Fill `rows` with the roots of `cells`, those of each cell sorted by state."""
    size = 0
    for cell in cells:
        first, row = size, roots.newest[cell]
        while row >= 0:
            place = size
            while place > first and _precedes(roots, row, rows[place - 1]):
                rows[place] = rows[place - 1]
                place -= 1
            rows[place], row = row, roots.previous[row]
            size += 1
