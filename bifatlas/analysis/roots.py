"""Characteristic roots: eigenvalues for ODEs, and a quasi-polynomial's zeros for delays."""

import numpy as np
from numpy.typing import NDArray

from bifatlas.analysis.grid import Floats, Indices, across
from bifatlas.compile import cache
from bifatlas.compile.functions import balance, delay_values
from bifatlas.model.spec import Model
from bifatlas_kernels.jit import zeros
from bifatlas_kernels.stability.characteristic import LINEARISATION
from bifatlas_kernels.stability.spectrum import AXIS_TOLERANCE, Spectra, follow_roots

Complexes = NDArray[np.complex128]

#: The largest Chebyshev matrix that is tried before the roots are called unresolved.
LARGEST_MATRIX = 1500


def linearisation(
    model: Model, parameters: Floats, states: Floats, cell: Indices | None = None
) -> Floats:
    """Per row: the Jacobian by the present state, row-major, then each delayed term's column."""
    linearise = balance(model).linearise
    return linearise(states, linearise.coefficients(parameters), cell)[:, len(model.variables) :]


def spectra(model: Model, jacobians: Floats, delays: Floats) -> Spectra:
    """The rightmost root and the count of unstable ones, for rows of `linearisation`."""
    count, n = len(jacobians), len(model.variables)
    out = Spectra(np.full(count, np.nan + 0j), np.full(count, -1), np.zeros(count, bool))
    finite = np.isfinite(jacobians @ np.ones(jacobians.shape[1]))
    columns = jacobians[:, n * n :].reshape(count, len(model.delayed), n)
    lagging = np.zeros(count, bool)
    for k, term in enumerate(model.delayed):
        lagging |= (delays[:, term.delay] > 0) & across(np.logical_or, columns[:, k] != 0)
    rows = np.flatnonzero(finite & ~lagging)
    matrices = characteristic_matrices(model, jacobians.take(rows, axis=0))
    _assign(out, rows, _summarise(_eigenvalues(matrices)))
    if model.delayed:
        rows = np.flatnonzero(finite & lagging)
        _assign(out, rows, _follow(model, jacobians.take(rows, axis=0), delays[rows]))
        for row in rows[out.unstable[rows] < 0]:
            roots = _all_roots(model, jacobians[row], delays[row])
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


def _eigenvalues(matrices: Floats) -> Complexes:
    if matrices.shape[-1] != 2:
        return np.linalg.eigvals(matrices).astype(complex)
    a, b, c, d = matrices.reshape(-1, 4).T
    middle, discriminant = 0.5 * (a + d), (0.5 * (a - d)) ** 2 + b * c
    half_gap = np.sqrt(np.abs(discriminant))
    # The smaller of two real roots comes from their product, which avoids cancellation.
    large = middle + np.copysign(half_gap, middle)
    small = (a * d - b * c) / np.where(large == 0, 1, large)
    pair = discriminant < 0
    roots = np.empty((len(a), 2), complex)
    roots.real[:, 0] = np.where(pair, middle, large)
    roots.real[:, 1] = np.where(pair, middle, small)
    roots.imag[:, 0] = pair * half_gap
    roots.imag[:, 1] = -roots.imag[:, 0]
    return roots


def _follow(model: Model, jacobians: Floats, delays: Floats) -> Spectra:
    state = zeros((1,), LINEARISATION)
    terms = len(model.delayed)
    state["n"], state["delays"], state["terms"] = len(model.variables), len(model.delays), terms
    state["term_variable"][0, :terms], state["term_delay"][0, :terms] = np.array(model.delayed).T
    count = len(jacobians)
    out = Spectra(np.full(count, np.nan + 0j), np.empty(count, np.int64), np.zeros(count, bool))
    cache.run(follow_roots, state, jacobians, delays, out)
    return out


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
