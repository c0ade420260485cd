"""From roots to each equilibrium's type, and to each cell's verdict on its interior ones."""

import math
from typing import NamedTuple

from bifatlas_kernels.codes import EquilibriumType, Stability, Status
from bifatlas_kernels.jit import Array, entry, inline
from bifatlas_kernels.stability.spectrum import AXIS_TOLERANCE


class Steady(NamedTuple):
    """The equilibria of a block, a row each. Cell k has the rows first[k]:first[k+1]."""

    cell: Array
    slot: Array
    state: Array
    jacobian: Array
    root: Array  # the rightmost
    unstable: Array  # roots; -1 if they are unknown
    on_axis: Array
    type: Array
    interior: Array
    first: Array  # these four are per cell
    delays: Array
    status: Array
    stability: Array


class Slots(NamedTuple):
    """The same by slot, and then by cell."""

    equilibrium_state: Array
    growth_rate: Array
    frequency: Array
    unstable_roots: Array
    equilibrium_type: Array


@inline
def _type(steady: Steady, row: int, ordinary: bool) -> int:
    unstable, focus = steady.unstable[row], steady.root[row].imag != 0.0
    if unstable < 0:
        return EquilibriumType.unresolved.value
    if steady.on_axis[row]:
        return EquilibriumType.nonhyperbolic.value
    if 0 < unstable < steady.state.shape[1] if ordinary else unstable % 2 == 1:
        return EquilibriumType.saddle.value
    return focus + (
        EquilibriumType.unstable_node.value if unstable else EquilibriumType.stable_node.value
    )


@inline
def _should_have_roots(steady: Steady, row: int) -> bool:
    """On the boundary, a missing derivative (of a square root, say) is usual, and orbits decide."""
    finite = True
    for i in range(steady.jacobian.shape[1]):
        finite &= math.isfinite(steady.jacobian[row, i])
    return finite or steady.interior[row]


@inline
def _verdict(steady: Steady, cell: int) -> int:
    if steady.status[cell] not in (Status.ok.value, Status.roots_unresolved.value):
        return Stability.unresolved.value
    interior = stable = marginal = 0
    for row in range(steady.first[cell], steady.first[cell + 1]):
        if steady.interior[row]:
            if steady.unstable[row] < 0:
                return Stability.unresolved.value
            interior += 1
            stable += steady.type[row] <= EquilibriumType.stable_focus.value
            marginal += abs(steady.root[row].real) <= AXIS_TOLERANCE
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
        slot, cell, root = steady.slot[row], steady.cell[row], steady.root[row]
        for i in range(steady.state.shape[1]):
            out.equilibrium_state[slot, cell, i] = steady.state[row, i]
        out.growth_rate[slot, cell] = root.real
        out.frequency[slot, cell] = math.nan if steady.unstable[row] < 0 else abs(root.imag)
        out.unstable_roots[slot, cell] = steady.unstable[row]
        out.equilibrium_type[slot, cell] = steady.type[row]
