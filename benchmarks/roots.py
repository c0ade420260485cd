"""The rightmost root and the count of unstable ones, against numpy on Chebyshev matrices.

Both are given the Jacobians at the interior equilibria. The peer's matrices are built beforehand,
and go to LAPACK in one call.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from benchmarks import common
from bifatlas import analysis
from bifatlas.analysis.roots import linearisation, spectra
from bifatlas.verify.equations import Equations
from bifatlas.verify.equilibria import ACCURACY
from bifatlas.verify.spectrum import generator, leading_roots

_TILE, _TARGET = 64, 30


def measure(quick: bool = False) -> dict[str, Any]:
    atlas = common.atlas_over("migration_m_tau", _TILE if quick else 512)
    model, equations = atlas.model, Equations(atlas.model)
    states = np.empty((*atlas.shape, len(model.variables)))
    rightmost, unstable = np.empty(atlas.shape, complex), np.empty(atlas.shape, int)
    everywhere = atlas.parameter_values(*np.ix_(*(axis.values for axis in atlas.axes)))
    seconds = 0.0
    for corner in itertools.product(*(range(0, side, _TILE) for side in atlas.shape)):
        tile = tuple(slice(first, first + _TILE) for first in corner)
        parameters = everywhere[tile].reshape(_TILE**2, -1)
        found = analysis.analyse_points(model, parameters, attractors=False)
        interior = found["equilibrium_state"][:, -1]
        jacobians = linearisation(model, parameters, interior)
        delays = np.column_stack(equations.delays(parameters.T))
        result, spent = common.timed(functools.partial(spectra, model, jacobians, delays))
        seconds += spent
        for whole, part in zip((states, rightmost, unstable), (interior, *result), strict=False):
            whole[tile] = part.reshape(whole[tile].shape)

    indices, parameters = common.random_cells(atlas, 40 if quick else 1000)
    cells = [
        (equations.jacobians(state, point), np.array(equations.delays(point)))
        for state, point in zip(states[indices], parameters, strict=True)
    ]
    exact = [leading_roots(*cell) for cell in cells]
    exact_root = np.array([roots[0] for roots in exact])
    exact_count = np.array([np.count_nonzero(roots.real > ACCURACY) for roots in exact])

    def accuracy(root: Any, count: Any, rows: Any = slice(None)) -> dict[str, Any]:
        error = abs(root.real + 1j * abs(root.imag) - exact_root[rows]).max()
        return {"error": float(error), "miscounts": int((count != exact_count[rows]).sum())}

    delayed = np.flatnonzero([delays.any() for _, delays in cells])
    for degree in range(6, 100):
        matrices = np.array([generator(*cells[k], degree) for k in delayed])
        roots = np.linalg.eigvals(matrices)
        first = roots[np.arange(len(roots)), roots.real.argmax(axis=1)]
        peer = accuracy(first, (roots.real > ACCURACY).sum(axis=1), delayed)
        if peer["error"] <= ACCURACY and not peer["miscounts"]:
            break
    spent = common.timed(lambda: np.linalg.eigvals(matrices))[1]
    return {
        "cells": rightmost.size,
        "sample": len(cells),
        "bifatlas": accuracy(rightmost[indices], unstable[indices])
        | {"seconds": seconds / rightmost.size},
        "peer": peer | {"seconds": spent / len(matrices), "matrix": matrices.shape[-1]},
    }


def report(figures: Mapping[str, Any]) -> str:
    ours, peer = figures["bifatlas"], figures["peer"]
    row = (
        f"migration_m_tau, {figures['cells']:,} cells, of which {figures['sample']:,} are checked",
        *(
            f"{common.microseconds(run['seconds'])} (error {run['error']:.1e}, "
            f"{run['miscounts']} miscounted)"
            for run in (peer, ours)
        ),
        *common.speed_up(peer["seconds"] / ours["seconds"], _TARGET),
    )
    size = f"{peer['matrix']}×{peer['matrix']}"
    header = ("Work", f"numpy, {size}, per cell", "bifatlas, per cell", "Ratio", "Target")
    return common.table(header, [row])
