"""One cell's phase space: its scales, its starts, and the limit sets that have been met in it."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from bifatlas.verify.attractors import LimitSet
from bifatlas.verify.equations import Floats
from bifatlas.verify.equilibria import EquilibriumSolver, RestPoint
from bifatlas.verify.flows import InitialData, OdeFlow
from bifatlas.verify.spectrum import characteristic

#: Relative to a variable's scale: how far a start lies from an unstable equilibrium, and the size
#: at which a population that is 0 gets the chance to invade, as it would in nature.
_BESIDE, _INVADER = 3e-3, 1e-14
#: A variable's equilibria give its scale unless they are below this share of its typical size.
_ROUNDING = 1e-12

#: The nodes of a constant history, in delays. The middle one confines the corner at 0.
_CONSTANT_HISTORY = np.array([-1, -1e-6, 0])


class PhaseSpace:
    """One cell's orbits, and the equilibria and attractors that have been met so far."""

    def __init__(self, flow: OdeFlow, solver: EquilibriumSolver, known: list[RestPoint]) -> None:
        self.flow, self.solver, self.equilibria = flow, solver, list(known)
        self.attractors: list[LimitSet] = []
        #: Whether to test for tori and chaos soon. It is slow, and transients often look like them.
        self.expects_irregular = False
        typical = flow.units.typical
        largest = abs(np.reshape([e.state for e in known], (-1, len(typical)))).max(0, initial=0)
        usable = (largest > _ROUNDING * typical) & ~flow.units.angles
        self.scale = np.where(usable, largest, typical)
        #: The scale in working coordinates.
        self.unit = np.where(flow.populations, 1, self.scale)
        rates = [abs(e.roots[0]) for e in known if e.roots.size and (e.sides[0] or e.roots[0].imag)]
        self.time_scale = 1 / max(rates, default=flow.units.rate)

    def history(self, states: Floats) -> InitialData:
        """A start from natural states, evenly spaced over the longest delay."""
        states = np.atleast_2d(states)
        if len(states) == 1:
            states = self.flow.equations.completed(states, self.solver.parameters)
        states = np.where(self.flow.populations & (states <= 0), _INVADER * self.scale, states)
        states = np.where(self.flow.populations, np.log(states), states)
        if not self.flow.memory:
            return InitialData(np.zeros(1), states[-1:])
        if len(states) == 1:
            return InitialData(_CONSTANT_HISTORY * self.flow.memory, states.repeat(3, axis=0))
        return InitialData(np.linspace(-self.flow.memory, 0, len(states)), states)

    def allows(self, start: InitialData) -> bool:
        """Whether a start lies within the model's constraints."""
        return bool(self.solver.allows(self.flow.natural(start.states)).all())

    def beside(self, equilibrium: RestPoint) -> Iterator[InitialData]:
        """Starts along each of an equilibrium's leading unstable directions."""
        size = self._size(equilibrium)
        roots, jacobians = equilibrium.roots, equilibrium.jacobians * size / size[:, None]
        for root in roots[(equilibrium.sides >= 0) & (roots.imag >= 0)][:4]:
            matrix = characteristic(jacobians, self.solver.delays, np.array([root]))[0]
            vector = np.linalg.svd(matrix[0])[2][-1].conj()
            vector *= size / vector[abs(vector).argmax()]
            times = np.linspace(-self.flow.memory, 0, 16 + int(4 * root.imag * self.flow.memory))
            wave = _BESIDE * np.outer(np.exp(root * times), vector).real
            for sign in (1,) if root.imag else (1, -1):
                yield self.history(equilibrium.state + sign * wave)

    def steady(self, equilibrium: RestPoint) -> LimitSet:
        """The attractor that an equilibrium is, which is added if it is new."""
        for attractor in self.attractors:
            if attractor.mean is equilibrium.state:
                return attractor
        attractor = LimitSet.at_rest(equilibrium.state, self.flow)
        self.attractors.append(dataclasses.replace(attractor, mean_error=equilibrium.doubt))
        return self.attractors[-1]

    def nearest(self, states: Floats) -> tuple[RestPoint | None, Floats]:
        """The equilibrium nearest to the last of some natural states, and each one's distance."""
        best, distances = None, np.full(len(states), np.inf)
        for equilibrium in self.equilibria:
            size, state = self._size(equilibrium), equilibrium.state
            if (self.flow.units.distance(states[-1], state) / size).max() < distances[-1]:
                best = equilibrium
                distances = (self.flow.units.distance(states, state) / size).max(axis=1)
        return best, distances

    def _size(self, equilibrium: RestPoint) -> Floats:
        """The extent of an equilibrium's surroundings, which a close neighbour narrows."""
        state = equilibrium.state
        size = np.where(self.flow.populations & (state > 0), state, self.scale)
        others = [e.state for e in self.equilibria if e is not equilibrium]
        gaps = self.flow.units.distance(np.reshape(others, (-1, len(state))), state) / size
        return size * np.clip(10 * gaps.max(axis=1).min(initial=1), 1e-4, 1)
