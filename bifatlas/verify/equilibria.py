"""Equilibria by damped Newton steps from many random starts, on every face."""

import itertools
from dataclasses import dataclass

import numpy as np

from bifatlas.verify.equations import Equations, Flags, Floats
from bifatlas.verify.spectrum import Complexes, leading_roots

#: The promised error in equilibria and roots, which is also the width of the imaginary axis.
ACCURACY = 1e-8
#: How far rounding can move an equilibrium that sits on a bifurcation.
_DEGENERATE = 1e-5

#: An iterate has settled at a step of this share of the state, and this of each population.
_SETTLED, _SETTLED_POPULATION = 1e-13, 1e-9
#: One beyond this size, or with a population below its inverse, is on its way out of its face.
_HUGE = 1e30
#: A signed variable below this share of the others is left with their rounding errors.
_ROUNDING = 1e-14
#: With more populations than this there are too many faces, and a sample is searched.
_ALL_FACES = 10


@dataclass(frozen=True, eq=False)
class RestPoint:
    """`doubt` is how far rounding may have moved each variable. No `roots` means no derivative."""

    state: Floats
    doubt: Floats
    jacobians: Floats
    roots: Complexes

    @property
    def growth(self) -> float:
        return float(self.roots[0].real) if self.roots.size else np.nan

    @property
    def degenerate(self) -> bool:
        return bool((self.doubt > ACCURACY * np.maximum(1, abs(self.state))).any())

    def is_at(self, state: Floats) -> bool:
        allowed = ACCURACY * np.maximum(1, abs(self.state)) + self.doubt
        return bool((abs(state - self.state) <= allowed).all())


class EquilibriumSolver:
    """The equilibria of one cell."""

    def __init__(self, equations: Equations, parameters: Floats) -> None:
        self.equations, self.parameters = equations, parameters
        self.delays = np.array(equations.delays(parameters), float)

    def describe(self, state: Floats) -> RestPoint:
        """An equilibrium (n,) with its roots, and with how far rounding may have moved it."""
        jacobians = self.equations.jacobians(state, self.parameters)
        if not np.isfinite(jacobians).all():
            return RestPoint(state, np.zeros_like(state), jacobians, np.empty(0, complex))
        free = (state != 0) | ~self.equations.populations
        rounding = self.equations.residual(state, self.parameters)[1]
        doubt = np.zeros_like(state)
        try:
            inverse = np.linalg.inv(jacobians.sum(axis=0)[np.ix_(free, free)])
            doubt[free] = 16 * abs(inverse) @ rounding[free]
        except np.linalg.LinAlgError:
            doubt[free] = np.inf
        doubt = np.fmin(doubt, _DEGENERATE * np.maximum(1, abs(state)))
        return RestPoint(state, doubt, jacobians, leading_roots(jacobians, self.delays))

    def at_rest(self, states: Floats, slack: float = 16) -> Flags:
        """Whether the rates vanish to within `slack` rounding errors."""
        rates, rounding = np.moveaxis(self.equations.residual(states, self.parameters), -2, 0)
        return (np.isfinite(rates) & (abs(rates) <= slack * rounding)).all(axis=-1)

    def polish(self, state: Floats) -> Floats | None:
        """The equilibrium that a state lies beside, on the same face."""
        if self.at_rest(state):
            return state
        found = self._newton(state[None], (state == 0)[None] & self.equations.populations)
        return found[0] if len(found) else None

    def search(self, rng: np.random.Generator, hints: list[Floats]) -> list[Floats]:
        """Equilibria in range, with repeats. Each hint adds starts round it, for close pairs."""
        equations = self.equations
        n, populations = len(equations.populations), np.flatnonzero(equations.populations)
        if len(populations) <= _ALL_FACES:
            faces = np.array(list(itertools.product([False, True], repeat=len(populations))), bool)
        else:
            faces = rng.random((2**_ALL_FACES, len(populations))) < rng.random((2**_ALL_FACES, 1))
        each = max(2, 256 // len(faces))
        pinned = np.zeros((len(faces) * each + 64 * n, n), bool)
        pinned[: len(faces) * each, populations] = faces.repeat(each, axis=0)

        typical = np.array([abs(v.initial or 1.0) for v in equations.model.variables])
        decades = rng.normal(0, 1.2, (len(pinned), 1)) + rng.normal(0, 0.7, pinned.shape)
        starts = typical * 10**decades
        starts *= np.where(equations.lower < 0, rng.choice([-1, 1], pinned.shape), 1)
        spread = rng.uniform(size=pinned.shape) * (equations.upper - equations.lower)
        outside = (starts < equations.lower) | (starts > equations.upper)
        uniform = np.isfinite(spread) & (outside | (rng.random((len(pinned), 1)) < 0.5))
        starts = np.where(uniform, equations.lower + spread, starts)
        starts = np.where(starts < equations.lower, equations.lower + abs(starts), starts)
        starts = np.where(starts > equations.upper, equations.upper - abs(starts), starts)
        for hint in hints:
            offsets = rng.normal(size=(8, n)) * np.geomspace(1e-4, 0.3, 8)[:, None]
            starts = np.vstack([starts, hint * (1 + offsets)])
            pinned = np.vstack([pinned, np.tile((hint == 0) & equations.populations, (8, 1))])
        found = self._newton(np.where(pinned, 0, starts), pinned)
        found = found[self.in_range(found)]
        _, distinct = np.unique(found.astype(np.float32), axis=0, return_index=True)
        return list(found[distinct])

    def in_range(self, states: Floats) -> Flags:
        return ((states >= self.equations.lower) & (states <= self.equations.upper)).all(axis=-1)

    def _newton(self, states: Floats, pinned: Flags) -> Floats:
        """The equilibria (E, n) that starts (K, n) lead to, with the pinned populations kept at 0.

        Starts that diverge, or that end where the rates exceed their rounding errors, are dropped.
        """
        unit, populations = np.eye(states.shape[1]), self.equations.populations
        ends = []
        for _ in range(80):
            values = self.equations.deflated(states, self.parameters)
            rates = np.where(pinned, 0, values[:, 0])
            jacobian = np.where(pinned[:, None] | pinned[..., None], unit, values[:, 1:])
            determinant = np.linalg.det(jacobian)
            regular = np.isfinite(determinant) & (determinant != 0)
            jacobian[~regular] = unit
            step = -np.linalg.solve(jacobian, rates[..., None])[..., 0] * regular[:, None]
            # A population that would turn negative shrinks instead, as its face has its own starts.
            moved = np.where(populations, np.maximum(states + step, 0.1 * states), states + step)
            moved[~populations & (abs(moved) < 1 / _HUGE)] = 0
            settled = abs(moved - states).max(axis=1) <= _SETTLED * abs(moved).max(axis=1)
            settled &= (abs(step) <= _SETTLED_POPULATION * abs(moved))[:, populations].all(axis=1)
            lost = ~np.isfinite(moved).all(axis=1) | (abs(moved) > _HUGE).any(axis=1)
            lost |= (populations & ~pinned & (moved < 1 / _HUGE)).any(axis=1)
            ends.append(moved[settled & ~lost])
            states, pinned = moved[~settled & ~lost], pinned[~settled & ~lost]
            if not len(states):
                break
        found = np.concatenate([*ends, states])
        noise = ~populations & (abs(found) < _ROUNDING * abs(found).max(axis=1, keepdims=True))
        rounded = np.where(noise, 0, found)
        found = np.where(self.at_rest(rounded, 256)[:, None], rounded, found)
        return found[self.at_rest(found, 256)]
