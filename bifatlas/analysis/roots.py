"""Characteristic roots of many equilibria: by the kernels, and where those fail by `spectrum`."""

import numpy as np
from numpy.typing import NDArray

from bifatlas.analysis.grid import Floats, Indices
from bifatlas.compile import cache
from bifatlas.compile.functions import balance, delay_values
from bifatlas.model.spec import Model
from bifatlas.spectrum import CharacteristicMatrix, TooManyRoots, leading_roots
from bifatlas_kernels.jit import Array, zeros
from bifatlas_kernels.stability.characteristic import LINEARISATION, Linearisations
from bifatlas_kernels.stability.eigenvalues import Method, triage
from bifatlas_kernels.stability.spectrum import AXIS_TOLERANCE, Spectra, follow_roots

Complexes = NDArray[np.complex128]

#: The degree of collocation that lists a delay equation's leading few dozen roots.
_LISTING_DEGREE = 40


def linearisation(
    model: Model, parameters: Floats, states: Floats, cell: Indices | None = None
) -> Floats:
    """Per row: the Jacobian by the present state, row-major, then each delayed term's column."""
    linearise = balance(model).linearise
    return linearise(states, linearise.coefficients(parameters), cell, skip=len(model.variables))


def spectra(
    model: Model,
    jacobians: Floats,
    delays: Floats,
    cell: Indices | None = None,
    slot: Indices | None = None,
) -> Spectra:
    """The rightmost root and the count of unstable ones, for rows of `linearisation`.

    `cell` gives each one's row of `delays`, if that is not its own. They are taken `slot` by slot,
    so that each follows one that is much like it. Where the kernel cannot account for every root,
    as at a multiple one, `leading_roots` is its fallback. Where that fails too, the count is -1.
    """
    count = len(jacobians)
    cell = np.arange(count) if cell is None else cell
    linear = Linearisations(*map(np.ascontiguousarray, (jacobians, cell, delays)))
    out = Spectra(np.empty(count, complex), np.empty(count, np.int64), np.empty(count, bool))
    state, method = _workspace(model), np.empty(count, np.int8)
    cache.run(triage, state, linear, out, method)
    rows = np.flatnonzero(method == Method.matrix.value)
    if rows.size:
        matrices = _without_delays(model, jacobians.take(rows, axis=0))
        _assign(out, rows, _summarise(np.linalg.eigvals(matrices).astype(complex)))
    if model.delayed:
        rows = np.flatnonzero(method == Method.delayed.value)
        if slot is not None:
            rows = rows[np.argsort(slot.astype(np.uint8)[rows], kind="stable")]
        cache.run(follow_roots, state, linear, rows, out)
        for row in rows[out.unstable[rows] < 0]:
            roots = _all_roots(model, jacobians[row], delays[cell[row]])
            if roots.size:
                _assign(out, np.array([row]), _summarise(roots[None]))
    return out


def characteristic_roots(model: Model, parameters: Floats, state: Floats) -> Complexes:
    """The roots at one equilibrium, rightmost first: for a delay model, the leading few dozen."""
    point = np.asarray(parameters, float)[None]
    jacobian = linearisation(model, point, np.asarray(state, float)[None])[0]
    if not np.isfinite(jacobian).all():
        return np.empty(0, complex)
    roots = _all_roots(model, jacobian, delay_values(model, point)[0], _LISTING_DEGREE)
    return roots[np.lexsort((-roots.imag, -roots.real))]


def _without_delays(model: Model, jacobians: Floats) -> Floats:
    """The matrices (rows, n, n) of the equations with every delay at 0."""
    n = len(model.variables)
    total = jacobians[:, : n * n].reshape(-1, n, n).copy()
    for k, term in enumerate(model.delayed):
        total[:, :, term.variable] += jacobians[:, (n + k) * n : (n + k + 1) * n]
    return total


def _assign(out: Spectra, rows: Indices, part: Spectra) -> None:
    for whole, values in zip(out, part, strict=True):
        whole[rows] = values


def _summarise(roots: Complexes) -> Spectra:
    """What the cube keeps of each row of `roots` (rows, K)."""
    real, each = roots.real, np.ones(roots.shape[1], np.int64)
    rightmost = roots[np.arange(len(roots)), real.argmax(axis=1)]
    on_axis = (abs(real) <= AXIS_TOLERANCE) @ each > 0
    return Spectra(rightmost, (real > AXIS_TOLERANCE) @ each, on_axis)


def _workspace(model: Model) -> Array:
    """The kernels' record, with the model's sizes and delayed terms."""
    state, terms = zeros((1,), LINEARISATION), len(model.delayed)
    state["n"], state["delays"], state["terms"] = len(model.variables), len(model.delays), terms
    for k, term in enumerate(model.delayed):
        state["term_variable"][0, k], state["term_delay"][0, k] = term
    return state


def _all_roots(model: Model, jacobian: Floats, delays: Floats, least_degree: int = 0) -> Complexes:
    """The `leading_roots` of a row of `linearisation`, or none if they are out of reach."""
    n = len(model.variables)
    source, delay = np.array(model.delayed, np.intp).reshape(-1, 2).T
    rows, lags = jacobian.reshape(-1, n), np.fmax(delays[delay], 0.0)
    try:
        return leading_roots(CharacteristicMatrix(rows[:n], rows[n:].T, source, lags), least_degree)
    except TooManyRoots:
        return np.empty(0, complex)
