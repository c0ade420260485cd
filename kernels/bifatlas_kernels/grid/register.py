"""The attractors found in each cell of a block, beyond its stable equilibria."""

from bifatlas_kernels.codes import MOST_ATTRACTORS, Status
from bifatlas_kernels.driver.runs import Table
from bifatlas_kernels.grid.similarity import SAME, alike, copy_row
from bifatlas_kernels.jit import Array, entry, inline
from bifatlas_kernels.outcomes import ON_ATTRACTOR, Outcome
from bifatlas_kernels.stability.surroundings import Surroundings
from bifatlas_kernels.vector.structs import Struct, array

#: The *place* of an orbit that reaches no attractor. Rows of the table count up from 0, and the
#: stable equilibria down from LISTED.
NOWHERE, COLLAPSE, UNBOUNDED, LISTED = -1, -2, -3, -4


class Register(Struct):
    """The rows of a cell form a chain from `oldest` through `next`, which ends in -1."""

    around: Surroundings
    table: Table  # a row per attractor, as the orbit that found it ended
    size: int  # rows in use
    next = array(int, "rows")
    oldest = array(int, "cells")
    held = array(int, "cells")  # how many rows
    status = array("int8", "cells")
    collapses = array(bool, "cells")  # whether some orbit did
    escapes = array(bool, "cells")  # whether some orbit grew without limit


@inline
def find(register: Register, cell: int, orbits: Table, k: int, tolerance: float) -> int:
    """The attractor in a cell that resembles orbit k, or NOWHERE."""
    row, coordinates = register.oldest[cell], register.around.coordinates
    while row >= 0 and not alike(register.table, row, orbits, k, coordinates, tolerance):
        row = register.next[row]
    return row


@inline
def _flag(register: Register, cell: int, status: int) -> None:
    """Give a cell a status, unless it has one."""
    if register.status[cell] == Status.ok:
        register.status[cell] = status


@inline
def _append(register: Register, ends: Table, k: int) -> int:
    """Add orbit k to the end of its cell's chain. Returns its row."""
    row, register.size = register.size, register.size + 1
    copy_row(ends, k, register.table, row)
    cell = ends.runs[k].cell
    last, register.next[row] = register.oldest[cell], -1
    register.held[cell] += 1
    if last < 0:
        register.oldest[cell] = row
        return row
    while register.next[last] >= 0:
        last = register.next[last]
    register.next[last] = row
    return row


@entry
def enter(register: Register, ends: Table, place: Array) -> None:
    """Note where each orbit went, and append its attractor if that is new. The table needs room."""
    for k in range(place.size):
        run = ends.runs[k]
        place[k], cell = NOWHERE, run.cell
        if run.outcome == Outcome.captured:
            place[k] = LISTED - run.equilibrium
        elif run.outcome == Outcome.collapse:
            place[k], register.collapses[cell] = COLLAPSE, True
        elif run.outcome == Outcome.unbounded:
            place[k], register.escapes[cell] = UNBOUNDED, True
        elif ON_ATTRACTOR[run.outcome]:
            if run.underflowed & ~run.absent:
                _flag(register, cell, Status.underflow.value)
            place[k] = find(register, cell, ends, k, SAME)
            if place[k] == NOWHERE and register.held[cell] < MOST_ATTRACTORS:
                place[k] = _append(register, ends, k)
            elif place[k] == NOWHERE:
                _flag(register, cell, Status.too_many_attractors.value)


@entry
def withdraw(register: Register, rows: Array) -> None:
    """Take rows out of their cells' chains, and mark them as unsettled."""
    for row in rows:
        run = register.table.runs[row]
        run.outcome, before = Outcome.unsettled, register.oldest[run.cell]
        register.held[run.cell] -= 1
        if before == row:
            register.oldest[run.cell] = register.next[row]
            continue
        while register.next[before] != row:
            before = register.next[before]
        register.next[before] = register.next[row]
