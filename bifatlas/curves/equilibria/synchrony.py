"""Variables that a symmetry keeps equal, as it does the cells of a ring.

At a multiple zero root the equilibrium's equations are singular in the directions that break the
symmetry, and rounding carries a curve off along them. Within the subspace of synchrony they are
regular (Golubitsky and Stewart call its classes a balanced colouring).
"""

import numpy as np

from bifatlas.curves.arrays import Array, Indices
from bifatlas.curves.equilibria.space import Space

#: Two variables may be in synchrony if they are this close, in scaled units.
_ALIKE = 1e-3
#: They are if their rates then agree to this share, at a state and a place this far away.
_SAME_RATE, _AWAY = 1e-9, 0.01

#: Pairs (follower, leader) of positions among a face's free variables.
Ties = tuple[tuple[int, int], ...]


def synchrony(space: Space, free: Indices, state: Array, coordinates: Array) -> Ties:
    """The free variables that equal an earlier one in a state, and stay equal to it under the flow.

    Classes of equal values are split until the members of each have equal rates too.
    """
    if free.size < 2:
        return ()
    system, scale = space.system, space.state_scale(state)[free]
    leaders = (np.abs(state[free, None] - state[free]) <= _ALIKE * scale[:, None]).argmax(axis=1)
    place = coordinates + _AWAY * space.window.slope(coordinates) * np.cos(np.arange(system.k))
    elsewhere = state[free] + _AWAY * scale * (2 + np.cos(np.arange(free.size) ** 2.0))
    while True:
        trial = state.copy()
        trial[free] = elsewhere[leaders]
        rates = system.rhs(system.steady(trial, place))[free]
        alike = np.isclose(rates[:, None], rates, _SAME_RATE, 0) & (leaders[:, None] == leaders)
        split = (alike | np.eye(free.size, dtype=bool)).argmax(axis=1)
        if (split <= leaders).all():
            return tuple((k, leader) for k, leader in enumerate(split.tolist()) if leader != k)
        leaders = np.maximum(split, leaders)
