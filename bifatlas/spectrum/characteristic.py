"""The characteristic matrix of a linear equation with delays, and bounds on its roots."""

from __future__ import annotations

import math
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
#: Real or complex.
Matrix = NDArray[Any]
Indices = NDArray[np.intp]

#: The largest exponent that leaves a double room for the factors beside it.
_MAX_EXPONENT = 600
#: A bound on |λ|τ is lowered by this factor at a time, down to the size at which that saves
#: nothing.
_SHRINK, _SMALL_PHASE = 0.8, 4

_identity = cache(np.eye)


class CharacteristicMatrix:
    """Δ(λ) = λI − A₀ − Σ Aⱼ exp(−λτⱼ), where each Aⱼ has one column. For an ODE it is λI − J.

    Attributes:
        present: (n, n) A₀.
        delayed: (n, m) the column of each Aⱼ.
        source: (m,) which column that is: the variable that is delayed.
        lags: (m,) the delays τⱼ.
    """

    def __init__(self, present: Array, delayed: Array, source: Indices, lags: Array) -> None:
        self.present, self.delayed, self.source, self.lags = present, delayed, source, lags
        self.n = len(present)

    @cached_property
    def lagged(self) -> Array:
        """(m, n²): each Aⱼ, row by row."""
        matrices = self.delayed.T[:, :, None] * _identity(self.n)[self.source, None]
        return matrices.reshape(-1, self.n**2)

    def matrix(self, roots: complex | Matrix, order: int = 0) -> Matrix:
        """Δ, or its derivative of the given order, as (..., n, n) for values of λ (...)."""
        roots, identity = np.asarray(roots)[..., None], _identity(self.n)
        matrix = identity * (order == 1) if order else roots[..., None] * identity - self.present
        if not self.lags.size:
            return matrix
        transforms = np.exp(-roots * self.lags) * (-self.lags) ** order
        return matrix - (transforms @ self.lagged).reshape(*roots.shape[:-1], self.n, self.n)

    def block(self, variables: Indices) -> CharacteristicMatrix:
        """The diagonal block of some variables, without the delays that have no effect in it."""
        present, delayed = self.present[variables[:, None], variables], self.delayed[variables]
        if not self.lags.size:
            return CharacteristicMatrix(present, delayed, self.source, self.lags)
        source, terms = np.nonzero((variables[:, None] == self.source) & delayed.any(axis=0))
        return CharacteristicMatrix(present, delayed[:, terms], source, self.lags[terms])

    def radius(self, line: float) -> float:
        """A bound on |λ| for the roots right of `line`, and for those of A₀."""
        growth = np.exp(np.minimum(-line * self.lags, _MAX_EXPONENT))
        coupling = (growth * np.abs(self.delayed)) @ _identity(self.n)[self.source]
        return float(_spectral_radius(np.abs(self.present) + coupling))

    def unstable_radius(self) -> float:
        """A bound on |λ| for the roots with Re λ ≥ 0, which a stiff decay does not inflate.

        Such a root has |λ + dᵢ|·|qᵢ| ≤ (C|q|)ᵢ, with d the damping on the diagonal and C the sizes
        of all other entries. So C / √(|λ|² + d²) has a spectral radius of 1 or more.
        """
        damping = np.maximum(-self.present.diagonal(), 0.0)
        coupling = np.abs(self.present + np.diag(damping))
        coupling += np.abs(self.delayed) @ _identity(self.n)[self.source]
        radius = float(_spectral_radius(coupling))
        if (phase := radius * self.lags.max()) <= 2 * _SMALL_PHASE:
            return radius
        trials = radius * _SHRINK ** np.arange(math.ceil(math.log(_SMALL_PHASE / phase, _SHRINK)))
        gains = _spectral_radius(coupling / np.hypot(trials[:, None], damping)[:, :, None])
        return float(trials[gains < 1].min(initial=radius))


def _spectral_radius(matrices: Array) -> Array:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)
