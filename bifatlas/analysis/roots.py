"""Characteristic roots: eigenvalues for ODEs, and a quasi-polynomial's zeros for delays."""

import numpy as np
from numpy.typing import NDArray

from bifatlas.analysis.grid import Floats, Indices
from bifatlas.compile import cache
from bifatlas.compile.functions import balance, delay_values
from bifatlas.model.spec import Model
from bifatlas_kernels.jit import Array, zeros
from bifatlas_kernels.stability.characteristic import LINEARISATION, Linearisations
from bifatlas_kernels.stability.eigenvalues import Method, triage
from bifatlas_kernels.stability.spectrum import AXIS_TOLERANCE, Spectra, follow_roots

Complexes = NDArray[np.complex128]

#: The largest Chebyshev matrix that is tried before the roots are called unresolved.
LARGEST_MATRIX = 1500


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

    `cell` gives each one's row of delays, if that is not its own. They are taken `slot` by slot,
    so that each follows one that is much like it.
    """
    count = len(jacobians)
    cell = np.arange(count) if cell is None else cell
    linear = Linearisations(*map(np.ascontiguousarray, (jacobians, cell, delays)))
    out = Spectra(np.empty(count, complex), np.empty(count, np.int64), np.empty(count, bool))
    state, method = _workspace(model), np.empty(count, np.int8)
    cache.run(triage, state, linear, out, method)
    rows = np.flatnonzero(method == Method.matrix.value)
    if rows.size:
        matrices = characteristic_matrices(model, jacobians.take(rows, axis=0))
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
    roots = _all_roots(model, jacobian, delay_values(model, point)[0], at_least=40)
    return roots[np.lexsort((-roots.imag, -roots.real))]


def characteristic_matrices(model: Model, jacobians: Floats, lags: Floats | None = None) -> Floats:
    """A + Σ B_k·lags[:, k], with every lag 1 by default."""
    n = len(model.variables)
    total = jacobians[:, : n * n].reshape(-1, n, n).copy()
    for k, term in enumerate(model.delayed):
        column = jacobians[:, (n + k) * n : (n + k + 1) * n]
        total[:, :, term.variable] += column if lags is None else column * lags[:, [term.delay]]
    return total


def _assign(out: Spectra, rows: Indices, part: Spectra) -> None:
    for whole, values in zip(out, part, strict=True):
        whole[rows] = values


def _summarise(roots: Complexes) -> Spectra:
    real, each = roots.real, np.ones(roots.shape[1], np.int64)
    rightmost = roots[np.arange(len(roots)), real.argmax(axis=1)]
    on_axis = (abs(real) <= AXIS_TOLERANCE) @ each > 0
    return Spectra(rightmost, (real > AXIS_TOLERANCE) @ each, on_axis)


def _workspace(model: Model) -> Array:
    state, terms = zeros((1,), LINEARISATION), len(model.delayed)
    state["n"], state["delays"], state["terms"] = len(model.variables), len(model.delays), terms
    for k, term in enumerate(model.delayed):
        state["term_variable"][0, k], state["term_delay"][0, k] = term
    return state


def _all_roots(model: Model, jacobian: Floats, delays: Floats, at_least: int = 0) -> Complexes:
    """The rightmost root, all unstable ones and some more; none if they are out of reach.

    They are the eigenvalues of the generator on Chebyshev nodes (Breda, Maset and Vermiglio's
    method), which is slow but, unlike Newton's method, takes multiple roots in its stride.
    """
    n = len(model.variables)
    unit = np.eye(len(delays))
    present = characteristic_matrices(model, jacobian[None], np.zeros((1, len(delays))))[0]
    lagged = characteristic_matrices(model, np.tile(jacobian, (len(delays), 1)), unit) - present
    acting = (delays > 0) & lagged.any(axis=(1, 2))
    present, lagged, delays = present + lagged[~acting].sum(axis=0), lagged[acting], delays[acting]
    if not delays.size:
        return np.linalg.eigvals(present).astype(complex)
    longest = delays.max()

    def radius(line: float) -> float:
        """A bound on the size of the roots right of `line`."""
        growth = np.exp(np.minimum(-line * delays, 600))
        return np.abs(np.linalg.eigvals(abs(present) + np.tensordot(growth, abs(lagged), 1))).max()

    if radius(0) * longest < 1e-4:  # too short for the Chebyshev matrix, whose entries go as 1/τ
        inertia = np.eye(n) + np.tensordot(delays, lagged, 1)
        first_order = np.linalg.solve(inertia, present + lagged.sum(axis=0))
        return np.linalg.eigvals(first_order).astype(complex)
    line = 0.0
    for _ in range(6):
        nodes = max(int(0.7 * radius(line) * longest) + 14, at_least)
        if n * (nodes + 1) > LARGEST_MATRIX:
            break
        roots = np.linalg.eigvals(_generator(present, lagged, delays, nodes)).astype(complex)
        roots = roots[np.abs(roots) * longest <= (nodes - 12) / 0.7]
        rightmost = roots.real.max(initial=-np.inf)
        if rightmost >= line:
            return roots
        line = max(rightmost - 1e-6 / longest, line - 2 / longest)
    return np.empty(0, complex)


def _generator(present: Floats, lagged: Floats, delays: Floats, nodes: int) -> Floats:
    n = len(present)
    times = 0.5 * delays.max() * (np.cos(np.pi * np.arange(nodes + 1) / nodes) - 1)
    weights = (-1.0) ** np.arange(nodes + 1)
    weights[[0, -1]] *= 0.5
    slopes = weights / weights[:, None] / (times[:, None] - times + np.eye(nodes + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    generator = np.kron(slopes, np.eye(n))
    generator[:n] = np.kron(np.eye(1, nodes + 1), present)
    for delay, matrix in zip(delays, lagged, strict=True):
        distance = -delay - times
        lagrange = (distance == 0).astype(float) if (distance == 0).any() else weights / distance
        generator[:n] += np.kron(lagrange / lagrange.sum(), matrix)
    return generator
