"""What a cell can learn from the attractors of the cells beside it."""

from typing import NamedTuple

from bifatlas_kernels.attractors.families import KINDRED, Table, alike, interpolate
from bifatlas_kernels.attractors.landscape import Terrain
from bifatlas_kernels.attractors.register import Register, find
from bifatlas_kernels.attractors.state import Outcome
from bifatlas_kernels.codes import Status
from bifatlas_kernels.jit import Array, entry, inline


class Notes(NamedTuple):
    """Per cell."""

    quiet: Array  # it agrees with the cells either side, and only followed their cycle
    doubtful: Array  # it must try every start after all
    tried: Array  # two rows of the register
    offered: Array  # scratch, all -1


class Level(NamedTuple):
    """The cells in the middle of the gaps along one axis, and what is planned for them."""

    cells: Array  # (before the axis, gaps, after it)
    steps: Array  # (gaps, 4): to the known cells either side, then to two further off or 0
    seeds: Table  # out, per quiet cell with a cycle
    sources: Array  # out: the row that each seed is taken from
    loud: Array  # out, per loud cell: it, the two either side, and whether their equilibria agree


class Lattice(NamedTuple):
    """Some of a block's cells, as a grid of their own."""

    shape: Array
    cells: Array
    position: Array  # per cell of the block


@inline
def _sound(register: Register, notes: Notes, cell: int) -> bool:
    return register.status[cell] == Status.ok and not notes.doubtful[cell]


@inline
def _only(register: Register, cell: int, step: int) -> int:
    return register.oldest[cell + step] if step and register.held[cell + step] == 1 else -1


@inline
def _agree(register: Register, a: int, b: int, settles: bool) -> bool:
    """Whether two cells have the same fates, and at most one cycle, of one family."""
    if register.held[a] != register.held[b] or register.held[a] > 1:
        return False
    if not register.held[a]:
        return settles or register.escapes[a] == register.escapes[b]
    table, one, two = register.table, register.oldest[a], register.oldest[b]
    cycles = table.runs[one].outcome == Outcome.cycle
    return cycles and alike(table, one, table, two, register.scales, KINDRED)


@entry
def plan(
    register: Register, terrain: Terrain, notes: Notes, level: Level, delayed: bool
) -> tuple[int, int]:
    """Tell the quiet cells of a level from the loud. Returns how many seeds and loud cells."""
    seeds = louds = 0
    for outer in range(level.cells.shape[0]):
        for gap in range(level.cells.shape[1]):
            step = level.steps[gap]
            for cell in level.cells[outer, gap]:
                if not _sound(register, notes, cell):
                    continue
                a, b = cell + step[0], cell + step[1]
                same = terrain.signature[a] == terrain.signature[cell] == terrain.signature[b]
                same &= _sound(register, notes, a) and _sound(register, notes, b)
                notes.quiet[cell] = same and _agree(register, a, b, terrain.settles[cell])
                one, two = register.oldest[a], register.oldest[b]
                if not notes.quiet[cell]:
                    notes.tried[cell, 0], notes.tried[cell, 1] = one, two
                    loud = level.loud[louds]
                    loud[0], loud[1], loud[2], loud[3] = cell, a, b, same
                    louds += 1
                    continue
                register.collapses[cell] = register.collapses[a]
                register.escapes[cell] = register.escapes[a]
                if one >= 0:
                    rows = one, two, _only(register, cell, step[2]), _only(register, cell, step[3])
                    offsets = step[0], step[1], step[2], step[3]
                    interpolate(register.table, rows, offsets, delayed, level.seeds, seeds)
                    level.seeds.runs[seeds].cell, level.sources[seeds] = cell, one
                    seeds += 1
    return seeds, louds


@entry
def doubt_strays(register: Register, notes: Notes, sources: Array, ends: Table) -> None:
    """Mark the cells whose seeds, the last of `ends`, left the family of their `sources`."""
    for j in range(sources.size):
        k = ends.runs.size - sources.size + j
        kindred = alike(register.table, sources[j], ends, k, register.scales, 2 * KINDRED)
        notes.doubtful[ends.runs[k].cell] = not kindred


@inline
def _lacks(register: Register, notes: Notes, cell: int, row: int) -> bool:
    """Whether a cell has yet to try its neighbour's attractor."""
    table, origin = register.table, register.table.runs[row].cell
    if notes.quiet[origin] and notes.quiet[cell] and register.held[origin] == register.held[cell]:
        return False
    if register.status[cell] != Status.ok or row in (notes.tried[cell, 0], notes.tried[cell, 1]):
        return False
    if find(register, cell, table, row, KINDRED) >= 0:
        return False
    # Of several neighbours with the same attractor, one is enough.
    if notes.offered[cell] < 0:
        notes.offered[cell] = row
        return True
    return not alike(table, row, table, notes.offered[cell], register.scales, KINDRED)


@entry
def offer(register: Register, notes: Notes, lattice: Lattice, rows: Array, pairs: Array) -> int:
    """List each of `rows` with the cells next to its own that lack it. Returns how many pairs."""
    count = 0
    for row in rows:
        run = register.table.runs[row]
        if run.outcome in (Outcome.aperiodic.value, Outcome.unsettled.value):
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
        notes.quiet[pairs[1, k]], notes.offered[pairs[1, k]] = False, -1
    return count
