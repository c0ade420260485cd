"""The attractors found in each cell of a block, beyond its stable equilibria."""

from typing import NamedTuple

from bifatlas_kernels import limits
from bifatlas_kernels.attractors.families import Scales, Table, alike, copy_row
from bifatlas_kernels.attractors.state import Outcome
from bifatlas_kernels.codes import Status
from bifatlas_kernels.jit import Array, entry, inline

#: Two cycles in one cell that differ by less than this share of their size are one.
SAME = 2e-3
#: The *place* of an orbit that reaches no attractor. Rows of the table count up from 0, and the
#: stable equilibria down from LISTED.
NOWHERE, COLLAPSE, UNBOUNDED, LISTED = -1, -2, -3, -4


class Register(NamedTuple):
    """The rows of a cell form a chain from `oldest` through `next`, which ends in -1."""

    table: Table  # a row per attractor, as the orbit that found it ended
    next: Array
    scales: Scales
    oldest: Array  # this and the rest are per cell
    held: Array  # how many rows
    status: Array
    collapses: Array  # whether some orbit did
    escapes: Array  # whether some orbit grew without limit


@inline
def find(register: Register, cell: int, orbits: Table, k: int, tolerance: float) -> int:
    """The attractor in a cell that resembles orbit k, or -1."""
    row = register.oldest[cell]
    while row >= 0 and not alike(register.table, row, orbits, k, register.scales, tolerance):
        row = register.next[row]
    return row


@inline
def _blame(register: Register, cell: int, status: int) -> None:
    if register.status[cell] == Status.ok:
        register.status[cell] = status


@inline
def _append(register: Register, row: int, ends: Table, k: int) -> None:
    copy_row(ends, k, register.table, row)
    cell = ends.runs[k].cell
    last, register.next[row] = register.oldest[cell], -1
    register.held[cell] += 1
    if last < 0:
        register.oldest[cell] = row
        return
    while register.next[last] >= 0:
        last = register.next[last]
    register.next[last] = row


@entry
def enter(register: Register, size: int, ends: Table, place: Array) -> int:
    """Note where each orbit went, and append its attractor if that is new. Returns the size."""
    for k in range(place.size):
        run = ends.runs[k]
        place[k], cell = NOWHERE, run.cell
        if run.outcome == Outcome.captured:
            place[k] = LISTED - run.landmark
        elif run.outcome == Outcome.collapse:
            place[k], register.collapses[cell] = COLLAPSE, True
        elif run.outcome == Outcome.unbounded:
            place[k], register.escapes[cell] = UNBOUNDED, True
        elif Outcome.stalled.value <= run.outcome <= Outcome.chaos.value:
            if run.underflowed & ~run.absent:
                _blame(register, cell, Status.underflow.value)
            place[k] = find(register, cell, ends, k, SAME)
            if place[k] >= 0:
                continue
            if register.held[cell] >= limits.ATTRACTORS:
                _blame(register, cell, Status.too_many_attractors.value)
                continue
            _append(register, size, ends, k)
            place[k] = size
            size += 1
    return size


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
