"""The stability layer: each equilibrium's type, and each cell's verdict on its interior ones."""

import numpy as np
from numpy.typing import NDArray

from bifatlas.analysis.equilibria import find_equilibria
from bifatlas.analysis.grid import Block, blank_slots, by_cell, populations
from bifatlas.analysis.roots import linearisation, spectra
from bifatlas.compile import cache
from bifatlas.compile.functions import delay_values
from bifatlas.fields import Status
from bifatlas.model.spec import Model
from bifatlas_kernels.stability.verdicts import Slots, Steady, classify, tabulate


def analyse_equilibria(model: Model, block: Block) -> Steady:
    delays = delay_values(model, block.parameters)
    cell, state, status = find_equilibria(model, block)
    valid = np.isfinite(sum([*block.parameters.T, *np.sqrt(delays.T)], np.zeros(len(block))))
    if not valid.all():
        status[~valid] = Status.invalid_parameters
        cell, state = cell[valid[cell]], state[valid[cell]]
    slot, first = by_cell(cell, len(block))
    jacobian = linearisation(model, block.parameters, state, cell)
    steady = Steady(
        cell,
        slot,
        state,
        jacobian,
        *spectra(model, jacobian, delays, cell, slot),
        type=np.empty(len(cell), np.int8),
        interior=np.empty(len(cell), bool),
        first=first,
        delays=delays,
        status=status,
        stability=np.empty(len(block), np.int8),
    )
    cache.run(classify, steady, populations(model))
    return steady


def stability_arrays(steady: Steady) -> dict[str, NDArray]:
    count = np.diff(steady.first)
    shape = count.max(initial=1), len(count), steady.state.shape[1]
    slots = Slots(*(blank_slots(name, *shape) for name in Slots._fields))
    cache.run(tabulate, steady, slots)
    status = steady.status
    count[(status != Status.ok.value) & (status != Status.roots_unresolved.value)] = -1
    return {
        "equilibrium_count": count,
        **{name: array.swapaxes(0, 1) for name, array in slots._asdict().items()},
        "stability": steady.stability,
        "status": status,
    }
