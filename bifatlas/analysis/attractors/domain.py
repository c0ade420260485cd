"""Orbits that got stuck because the equations are not defined where they were going."""

import functools

import numpy as np
import sympy as sp

from bifatlas.analysis.attractors.orbits import Orbits
from bifatlas.analysis.grid import Flags, Floats
from bifatlas.analysis.variables import to_states
from bifatlas.compile.source import Coefficients
from bifatlas.model.spec import Model
from bifatlas_kernels.observe.figures import HIGH, LOW, STATE

#: Steps vanish within this share of a variable's size from the edge. At a pole the distance goes as
#: a root of the time left, so it is far more than the time's rounding.
_AT_EDGE = 1e-4


@functools.lru_cache(maxsize=32)
def _edges(model: Model) -> tuple[tuple[sp.Expr, bool], ...]:
    """Expressions whose zeros bound the domain, each with whether it may be negative."""
    edges: dict[tuple[sp.Expr, bool], None] = {}
    for equation in model.equations:
        for part in sp.preorder_traversal(equation):
            if isinstance(part, sp.log):
                edges[part.args[0], False] = None
            elif isinstance(part, sp.tan):
                edges[sp.cos(part.args[0]), True] = None
            elif part.is_Pow and not (part.exp.is_Integer and part.exp > 0):
                edges[part.base, bool(part.exp.is_Integer)] = None
    return tuple(edges)


def at_edge(model: Model, parameters: Floats, ends: Orbits, floor: Floats) -> Flags:
    """Per orbit, whether it ended outside the domain of the equations, or at its edge.

    Args:
        parameters: of each orbit's cell.
        floor: per variable, the least size that distances are relative to.
    """
    x, low, high = (to_states(model, ends.figures[:, row]) for row in (STATE, LOW, HIGH))
    margin, owner = _AT_EDGE * (abs(x) + floor), [term.variable for term in model.delayed]
    # A delayed term may have any value of the last lap.
    centre = np.hstack([parameters, x, x[:, owner]])
    below = np.hstack([parameters, x - margin, (low - margin)[:, owner]])
    above = np.hstack([parameters, x + margin, (high + margin)[:, owner]])
    alone = np.eye(centre.shape[1], dtype=bool)[parameters.shape[1] :, None]
    probes = np.concatenate([np.where(alone, side, centre) for side in (below, above)])

    table = Coefficients([*model.parameter_symbols, *model.state_symbols, *model.delayed_symbols])
    rows = [table.row(edge) for edge, _ in _edges(model)]
    values = table(probes.reshape(-1, centre.shape[1]))[:, rows]
    values = values.reshape(len(probes), len(x), len(rows))
    signed = np.array([signed for _, signed in _edges(model)], bool)
    outside = (values.min(axis=0) < 0) & ~(signed & (values.max(axis=0) < 0))
    return np.asarray(outside.any(axis=1))
