"""What a cell can learn from the attractors of the cells beside it.

A cell is *interpolated* if it agrees with the cells either side, so that it only follows their
cycle. Any other is *transitional*, since something changes between those two.
"""

from typing import NamedTuple

from bifatlas_kernels.codes import Status
from bifatlas_kernels.driver.runs import Table
from bifatlas_kernels.grid.interpolation import interpolate
from bifatlas_kernels.grid.register import Register, find
from bifatlas_kernels.grid.similarity import ONE_FAMILY, alike
from bifatlas_kernels.jit import Array, entry, inline
from bifatlas_kernels.outcomes import Outcome, group
from bifatlas_kernels.vector.structs import Struct, array

#: Rows that are not yet known to be attractors, or no longer.
_PROVISIONAL = group(Outcome.aperiodic, Outcome.unsettled)


class Coverage(Struct):
    """What each cell has tried."""

    interpolated = array(bool, "cells")
    doubtful = array(bool, "cells")  # it must try every start after all
    tried = array(int, "cells", 2)  # rows of the register, or -1
    offered = array(int, "cells")  # scratch, all -1


class Midpoints(Struct):
    """The cells in the middle of the gaps along one axis, and what is planned for them."""

    cells = array(int, "before", "gaps", "after")  # the axis
    steps = array(int, "gaps", 4)  # to the known cells either side, then to two further off or 0
    seeds: Table  # out, per interpolated cell with a cycle
    sources = array(int, "count")  # out: the row that each seed is taken from
    # Out, per transitional cell: it, the two either side, and whether their equilibria agree.
    transitional = array(int, "count", 4)


class Lattice(NamedTuple):
    """Some of a block's cells, as a grid of their own."""

    shape: Array
    cells: Array
    position: Array  # per cell of the block


@inline
def _sound(register: Register, notes: Coverage, cell: int) -> bool:
    """Whether other cells may rely on this one."""
    return register.status[cell] == Status.ok and not notes.doubtful[cell]


@inline
def _only(register: Register, cell: int, step: int) -> int:
    """The row of the one attractor in the cell `step` away, or -1."""
    return register.oldest[cell + step] if step and register.held[cell + step] == 1 else -1


@inline
def _agree(register: Register, a: int, b: int, settles: bool) -> bool:
    """Whether two cells have the same outcomes, and at most one cycle, of one family."""
    if register.held[a] != register.held[b] or register.held[a] > 1:
        return False
    if not register.held[a]:
        return settles or register.escapes[a] == register.escapes[b]
    table, one, two = register.table, register.oldest[a], register.oldest[b]
    cycles = table.runs[one].outcome == Outcome.cycle
    return cycles and alike(table, one, table, two, register.around.coordinates, ONE_FAMILY)


@entry
def plan(register: Register, notes: Coverage, level: Midpoints, delayed: bool) -> tuple[int, int]:
    """Seed the interpolated cells, and list the transitional ones. Returns how many of each."""
    around, seeds, count = register.around, 0, 0
    for outer in range(level.cells.shape[0]):
        for gap in range(level.cells.shape[1]):
            step = level.steps[gap]
            for cell in level.cells[outer, gap]:
                if not _sound(register, notes, cell):
                    continue
                a, b = cell + step[0], cell + step[1]
                same = around.signature[a] == around.signature[cell] == around.signature[b]
                same &= _sound(register, notes, a) and _sound(register, notes, b)
                notes.interpolated[cell] = same and _agree(register, a, b, around.settles[cell])
                one, two = register.oldest[a], register.oldest[b]
                if not notes.interpolated[cell]:
                    notes.tried[cell, 0], notes.tried[cell, 1] = one, two
                    out = level.transitional[count]
                    out[0], out[1], out[2], out[3] = cell, a, b, same
                    count += 1
                    continue
                register.collapses[cell] = register.collapses[a]
                register.escapes[cell] = register.escapes[a]
                if one >= 0:
                    rows = one, two, _only(register, cell, step[2]), _only(register, cell, step[3])
                    offsets = step[0], step[1], step[2], step[3]
                    interpolate(register.table, rows, offsets, delayed, level.seeds, seeds)
                    level.seeds.runs[seeds].cell, level.sources[seeds] = cell, one
                    seeds += 1
    return seeds, count


@entry
def doubt_strays(register: Register, notes: Coverage, sources: Array, ends: Table) -> None:
    """Mark the cells whose seeds, the last of `ends`, left the family of their `sources`."""
    c = register.around.coordinates
    for j in range(sources.size):
        k = ends.runs.size - sources.size + j
        stayed = alike(register.table, sources[j], ends, k, c, 2 * ONE_FAMILY)
        notes.doubtful[ends.runs[k].cell] = not stayed


@inline
def _lacks(register: Register, notes: Coverage, cell: int, row: int) -> bool:
    """Whether a cell has yet to try its neighbour's attractor."""
    c, table, origin = register.around.coordinates, register.table, register.table.runs[row].cell
    both = notes.interpolated[origin] and notes.interpolated[cell]
    if both and register.held[origin] == register.held[cell]:
        return False
    if register.status[cell] != Status.ok or row in (notes.tried[cell, 0], notes.tried[cell, 1]):
        return False
    if find(register, cell, table, row, ONE_FAMILY) >= 0:
        return False
    # Of several neighbours with the same attractor, one is enough.
    if notes.offered[cell] < 0:
        notes.offered[cell] = row
        return True
    return not alike(table, row, table, notes.offered[cell], c, ONE_FAMILY)


@entry
def offer(register: Register, notes: Coverage, lattice: Lattice, rows: Array, pairs: Array) -> int:
    """List each of `rows` with the cells next to its own that lack it. Returns how many pairs."""
    count = 0
    for row in rows:
        run = register.table.runs[row]
        if _PROVISIONAL[run.outcome]:
            continue
        position, stride = lattice.position[run.cell], 1
        for axis in range(lattice.shape.size - 1, -1, -1):
            along = position // stride % lattice.shape[axis]
            for step in (-1, 1):
                if 0 <= along + step < lattice.shape[axis]:
                    cell = lattice.cells[position + step * stride]
                    if _lacks(register, notes, cell, row):
                        pairs[0, count], pairs[1, count] = row, cell
                        count += 1
            stride *= lattice.shape[axis]
    for k in range(count):
        notes.interpolated[pairs[1, k]], notes.offered[pairs[1, k]] = False, -1
    return count
