"""Chebyshev collocation of a delay equation's generator (Breda, Maset and Vermiglio, 2005)."""

from functools import lru_cache

import numpy as np

from bifatlas.spectrum.characteristic import Array, CharacteristicMatrix


def generator(delta: CharacteristicMatrix, degree: int) -> Array:
    """The matrix whose eigenvalues approach the roots of Δ as `degree` grows, smallest first.

    Only the h variables that are delayed get a history, so its order is n + h·degree.
    """
    n, longest, remembered = delta.n, delta.lags.max(), sorted(set(delta.source.tolist()))
    nodes, weights, derivative = _chebyshev(degree)
    matrix = np.zeros((n + degree * len(remembered),) * 2)
    matrix[:n, :n] = delta.present
    for slot, variable in enumerate(remembered):
        history = np.arange(n - 1, n + degree) + slot * degree
        history[0] = variable
        matrix[history[1:, None], history] = derivative[1:] / longest
        for term in (delta.source == variable).nonzero()[0]:
            gaps = -delta.lags[term] / longest - nodes
            lagrange = weights / gaps if gaps.all() else 1.0 * (gaps == 0)
            matrix[:n, history] += delta.delayed[:, term, None] * (lagrange / lagrange.sum())
    return matrix


@lru_cache(maxsize=32)
def _chebyshev(degree: int) -> tuple[Array, Array, Array]:
    """Nodes from 0 down to −1, their barycentric weights and the differentiation matrix."""
    index = np.arange(degree + 1)
    nodes = (np.cos(np.pi * index / degree) - 1) / 2
    weights = np.where(index % 2, -1.0, 1.0)
    weights[[0, -1]] /= 2
    derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    return nodes, weights, derivative
