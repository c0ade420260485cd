"""The stability layer: each equilibrium's type, and each cell's verdict on its interior ones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bifatlas.analysis.equilibria import find_equilibria
from bifatlas.analysis.grid import (
    Block,
    Flags,
    Floats,
    Indices,
    by_cell,
    populations,
    slot_table,
    slots,
)
from bifatlas.analysis.roots import linearisation, spectra
from bifatlas.compile.functions import delay_values
from bifatlas.fields import EquilibriumType, Stability, Status
from bifatlas.model.spec import Model
from bifatlas_kernels.stability.spectrum import AXIS_TOLERANCE


@dataclass(frozen=True)
class Steady:
    """The equilibria of a block, a row each. Cell k has the rows first[k]:first[k+1].

    `delays` and `status` have a row per cell.
    """

    cell: Indices
    slot: Indices
    state: Floats
    jacobian: Floats
    root: NDArray[np.complex128]
    unstable: Indices
    type: NDArray[np.int8]
    interior: Flags
    first: Indices
    delays: Floats
    status: NDArray[np.int8]

    @property
    def stable(self) -> Flags:
        return self.type <= EquilibriumType.stable_focus

    def count(self, rows: Flags) -> Indices:
        """Per cell, how many of its equilibria are among `rows`."""
        return np.bincount(self.cell[rows], minlength=len(self.status))


def analyse_equilibria(model: Model, block: Block) -> Steady:
    delays = delay_values(model, block.parameters)
    cell, state, status = find_equilibria(model, block)
    valid = np.isfinite(sum([*block.parameters.T, *np.sqrt(delays.T)], np.zeros(len(block))))
    if not valid.all():
        status[~valid] = Status.invalid_parameters
        cell, state = cell[valid[cell]], state[valid[cell]]
    slot, first = by_cell(cell, len(block))
    jacobian = np.ascontiguousarray(linearisation(model, block.parameters, state, cell))

    # Slot by slot, each equilibrium follows one that is much like it.
    order = np.argsort(slot.astype(np.int16), kind="stable")
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    found = spectra(model, jacobian.take(order, axis=0), delays.take(cell[order], axis=0))
    root, unstable, on_axis = (column[back] for column in found)

    focus = root.imag != 0
    ordinary = (delays @ np.ones(len(model.delays)))[cell] == 0
    n = len(model.variables)
    saddle = np.where(ordinary, (unstable > 0) & (unstable < n), unstable % 2 == 1)
    kind = np.select(
        [unstable < 0, on_axis, saddle, unstable > 0],
        [
            EquilibriumType.unresolved,
            EquilibriumType.nonhyperbolic,
            EquilibriumType.saddle,
            EquilibriumType.unstable_node + focus,
        ],
        EquilibriumType.stable_node + focus,
    ).astype(np.int8)
    interior = ~((state <= 0) @ populations(model))
    # On the boundary, a missing derivative (of a square root, say) is usual, and orbits decide.
    unknown = np.flatnonzero(unstable < 0)
    unknown = unknown[interior[unknown] | np.isfinite(jacobian[unknown]).all(axis=1)]
    status[cell[unknown]] = Status.roots_unresolved
    return Steady(
        cell, slot, state, jacobian, root, unstable, kind, interior, first, delays, status
    )


def stability_arrays(steady: Steady) -> dict[str, NDArray]:
    interior = steady.interior
    stable = steady.count(interior & steady.stable)
    marginal = steady.count(interior & (np.abs(steady.root.real) <= AXIS_TOLERANCE))
    unlisted = (steady.status != Status.ok) & (steady.status != Status.roots_unresolved)
    unknown = unlisted | (steady.count(interior & (steady.unstable < 0)) > 0)
    stability = np.select(
        [unknown, stable > 1, stable == 1, marginal > 0, steady.count(interior) > 0],
        [
            Stability.unresolved,
            Stability.multistable,
            Stability.stable,
            Stability.marginal,
            Stability.unstable,
        ],
        Stability.none,
    )
    count = np.diff(steady.first)
    table = slot_table(steady.cell, steady.slot, len(count))
    per_equilibrium = {
        "equilibrium_state": steady.state,
        "growth_rate": steady.root.real,
        "frequency": np.where(steady.unstable < 0, np.nan, np.abs(steady.root.imag)),
        "unstable_roots": steady.unstable,
        "equilibrium_type": steady.type,
    }
    return {
        "equilibrium_count": np.where(unlisted, -1, count),
        **{k: slots(table, v) for k, v in per_equilibrium.items()},
        "stability": stability,
        "status": steady.status,
    }
