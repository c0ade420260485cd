"""Cells of a model with conserved totals or counters, as cells of the model without them."""

import numpy as np

from bifatlas.fields import FIELDS
from bifatlas.model.reduction import expand, kept
from bifatlas.model.spec import Model
from bifatlas.verify.equations import Floats, Undecided
from bifatlas.verify.findings import Cell, CellCheck

#: The arrays in which the totals must hold, and to what share of their largest variable.
_ACCURACY = {"equilibrium_state": 1e-8, "attractor_state": 1e-4, "attractor_mean": 1e-4}


def reduce_cell(model: Model, parameters: Floats, cell: Cell, findings: CellCheck) -> Cell:
    """Check the totals, and return the cell with the other variables alone."""
    columns = kept(model)
    if len(columns) == len(model.variables):
        return cell
    for name in _ACCURACY.keys() & cell.keys():
        stored = cell[name]
        error = abs(expand(model, parameters, stored[:, columns]) - stored)
        if (error > _ACCURACY[name] * np.fmax.reduce(abs(stored), axis=1)[:, None]).any():
            findings.disagree(f"a conserved total does not hold in {name}")
    states, populations = cell["equilibrium_state"], [v.is_population for v in model.variables]
    absent = (states == 0) & populations
    if (absent.any(axis=1) & ~absent[:, columns].any(axis=1)).any():
        raise Undecided("at an equilibrium, only the variable that completes a total is absent")
    order = np.lexsort(states[:, columns].T[::-1])
    smaller = dict(cell)
    for name in FIELDS.keys() & cell.keys():
        dims = FIELDS[name].dims
        smaller[name] = cell[name][..., columns] if "variable" in dims else cell[name]
        smaller[name] = smaller[name][order] if "equilibrium" in dims else smaller[name]
    return smaller
