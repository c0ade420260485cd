"""Each equilibrium's type, and each cell's verdict on its interior ones."""

import numpy as np
from numpy.typing import NDArray

from bifatlas.analysis.grid import CellBlock, blank_slots, by_cell
from bifatlas.analysis.region import spread
from bifatlas.analysis.roots import equilibrium_spectra
from bifatlas.analysis.stability.equilibria import find_equilibria
from bifatlas.analysis.task import BlockTask
from bifatlas.analysis.variables import populations
from bifatlas.compile import cache
from bifatlas.compile.functions import delay_values
from bifatlas.fields import Status
from bifatlas.model.spec import Model
from bifatlas_kernels.stability.verdicts import LISTED_IN_FULL, Slots, Steady, classify, tabulate


def compute(task: BlockTask) -> dict[str, NDArray]:
    """The arrays of `fields.STABILITY_FIELDS`. The finding is the block's `Steady`."""
    steady = task.findings["stability"] = _analyse_equilibria(task.model, task.block)
    count = np.diff(steady.first)
    shape = count.max(initial=1), len(count), steady.state.shape[1]
    slots = Slots(*(blank_slots(name, *shape) for name in Slots._fields))
    cache.run(tabulate, steady, slots)
    count[~LISTED_IN_FULL[steady.status]] = -1
    arrays = {name: array.swapaxes(0, 1) for name, array in slots._asdict().items()}
    of_cells = {"equilibrium_count": count, "stability": steady.stability, "status": steady.status}
    return of_cells | {"equilibria_cut": steady.cut & (count >= 0)} | arrays


def _analyse_equilibria(model: Model, block: CellBlock) -> Steady:
    """Each cell's equilibria, with their roots and types. Invalid parameters leave it none."""
    delays = delay_values(model, block.parameters)
    cell, state, status, cut = find_equilibria(model, block)
    valid = np.isfinite(sum([*block.parameters.T, *np.sqrt(delays.T)], np.zeros(len(block))))
    if model.constraints:
        bare = np.setdiff1d(np.flatnonzero(valid), cell)
        if bare.size:  # the constraints may leave no state at all
            valid[bare] = ~np.isnan(spread(model, block.parameters[bare], 1)).all(axis=(1, 2))
    if not valid.all():
        status[~valid] = Status.invalid_parameters
        cell, state = cell[valid[cell]], state[valid[cell]]
    slot, first = by_cell(cell, len(block))
    roots, differentiable = equilibrium_spectra(model, block.parameters, delays, state, cell, slot)
    of_rows = {"cell": cell, "slot": slot, "state": state, "differentiable": differentiable}
    of_cells = {"first": first, "delays": delays, "status": status, "cut": cut}
    steady = Steady(cells=len(block), rows=len(cell), **of_cells, **of_rows, **roots._asdict())
    cache.run(classify, steady, populations(model))
    return steady
