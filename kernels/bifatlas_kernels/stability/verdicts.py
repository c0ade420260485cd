"""From roots to each equilibrium's type, and to each cell's verdict on its interior ones."""

import math
from typing import NamedTuple

import numpy as np

from bifatlas_kernels.codes import EquilibriumType, Stability, Status
from bifatlas_kernels.jit import Array, entry, inline
from bifatlas_kernels.vector.structs import Struct, array

#: Per status, whether the cell's list of equilibria is complete.
LISTED_IN_FULL = np.isin(list(Status), [Status.ok, Status.roots_unresolved])
#: Per type of equilibrium, whether it attracts.
ATTRACTS = np.isin(
    list(EquilibriumType), [EquilibriumType.stable_node, EquilibriumType.stable_focus]
)


class Steady(Struct):
    """The equilibria of a block, a row each. Cell k has the rows first[k]:first[k+1]."""

    cell = array(int, "rows")
    slot = array(int, "rows")
    state = array(float, "rows", "n")
    differentiable = array(bool, "rows")  # whether the Jacobian is finite
    rightmost = array(complex, "rows")  # root
    unstable = array(int, "rows")  # roots; -1 if they are unknown
    on_axis = array(bool, "rows")
    type = array("int8", "rows")
    interior = array(bool, "rows")
    first = array(int, "cells_and_one")
    delays = array(float, "cells", "delays")
    status = array("int8", "cells")
    stability = array("int8", "cells")
    cut = array(bool, "cells")  # whether unstable equilibria on the boundary are left out


class Slots(NamedTuple):
    """The same by slot, and then by cell."""

    equilibrium_state: Array
    growth_rate: Array
    frequency: Array
    unstable_roots: Array
    equilibrium_type: Array


@inline
def _type(steady: Steady, row: int, ordinary: bool) -> int:
    """An `EquilibriumType`. With delays, a saddle is one with an odd number of unstable roots."""
    unstable, focus = steady.unstable[row], steady.rightmost[row].imag != 0.0
    if unstable < 0:
        return EquilibriumType.unresolved.value
    if steady.on_axis[row]:
        return EquilibriumType.nonhyperbolic.value
    if 0 < unstable < steady.state.shape[1] if ordinary else unstable % 2 == 1:
        return EquilibriumType.saddle.value
    if unstable:
        return (EquilibriumType.unstable_focus if focus else EquilibriumType.unstable_node).value
    return (EquilibriumType.stable_focus if focus else EquilibriumType.stable_node).value


@inline
def _should_have_roots(steady: Steady, row: int) -> bool:
    """On the boundary, a missing derivative (of a square root, say) is usual, and orbits decide."""
    return steady.differentiable[row] or steady.interior[row]


@inline
def _verdict(steady: Steady, cell: int) -> int:
    """A cell's `Stability`."""
    if not LISTED_IN_FULL[steady.status[cell]]:
        return Stability.unresolved.value
    interior = stable = marginal = 0
    for row in range(steady.first[cell], steady.first[cell + 1]):
        if steady.interior[row]:
            if steady.unstable[row] < 0:
                return Stability.unresolved.value
            interior += 1
            stable += ATTRACTS[steady.type[row]]
            marginal += steady.on_axis[row] and steady.unstable[row] == 0
    if stable:
        return Stability.multistable.value if stable > 1 else Stability.stable.value
    if marginal:
        return Stability.marginal.value
    return Stability.unstable.value if interior else Stability.none.value


@entry
def classify(steady: Steady, population: Array) -> None:
    """Fill in `type`, `interior` and `stability`, and note in `status` where roots are missing."""
    for cell in range(steady.status.size):
        ordinary = True
        for d in range(steady.delays.shape[1]):
            ordinary &= steady.delays[cell, d] == 0.0
        for row in range(steady.first[cell], steady.first[cell + 1]):
            interior = True
            for i in range(population.size):
                interior &= not (population[i] and steady.state[row, i] <= 0.0)
            steady.type[row], steady.interior[row] = _type(steady, row, ordinary), interior
            if steady.unstable[row] < 0 and _should_have_roots(steady, row):
                steady.status[cell] = Status.roots_unresolved
        steady.stability[cell] = _verdict(steady, cell)


@entry
def tabulate(steady: Steady, out: Slots) -> None:
    """Put each equilibrium in its slot."""
    for row in range(steady.cell.size):
        slot, cell, root = steady.slot[row], steady.cell[row], steady.rightmost[row]
        for i in range(steady.state.shape[1]):
            out.equilibrium_state[slot, cell, i] = steady.state[row, i]
        out.growth_rate[slot, cell] = root.real
        out.frequency[slot, cell] = math.nan if steady.unstable[row] < 0 else abs(root.imag)
        out.unstable_roots[slot, cell] = steady.unstable[row]
        out.equilibrium_type[slot, cell] = steady.type[row]
