"""The cycles of a model at one point of its parameters, found without guidance."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from bifatlas.curves.cycles.branch import Effort, follow, same_cycle
from bifatlas.curves.cycles.family import Family, Lost, Shifted
from bifatlas.curves.cycles.floquet import multipliers
from bifatlas.curves.cycles.orbit import Orbit
from bifatlas.curves.cycles.solver import Problem
from bifatlas.curves.cycles.starts import (
    by_simulation,
    eigenvector,
    from_hopf,
    from_lap,
    last_lap,
    linearise,
)
from bifatlas.curves.derivatives import Array
from bifatlas.curves.roots import TooManyRoots, block_roots

_SHIFTING = Effort(
    tolerance=1e-4, reach=0.15, stride=0.25, stall=1e-3, steps=60, bifurcations=False
)
_NOTHING_FREE = np.empty(0)


@dataclass(eq=False)
class Search:
    """Collects distinct cycles of a family that has nothing free."""

    family: Family
    tolerance: float
    found: list[tuple[Problem, Orbit]] = field(default_factory=list)

    def problem_around(self, states: Array) -> Problem:
        return Problem(self.family.around(states), self.tolerance)

    def add(self, problem: Problem, cycle: Orbit) -> None:
        logs = problem.family.logs
        if not any(
            np.array_equal(logs, other.family.logs) and same_cycle(cycle, orbit)
            for other, orbit in self.found
        ):
            self.found.append((problem, cycle))

    def from_equilibria(self, states: Iterable[Array]) -> None:
        """Search round each equilibrium. The states may be those of a point nearby."""
        system = self.family.system
        for state in states:
            problem = self.problem_around(state)
            family = problem.family
            try:
                y = family.equilibrium(family.from_states(state), _NOTHING_FREE)[0]
                roots = block_roots(linearise(family, y, _NOTHING_FREE), np.arange(system.n))[0]
            except (Lost, TooManyRoots, np.linalg.LinAlgError):
                continue
            foci = sorted(roots[roots.imag > 1e-9 * np.abs(roots)], key=lambda z: -z.real)
            for focus in foci[: 2 if system.is_ode or (foci[1:] and foci[1].real > 0) else 1]:
                for cycle in _by_shifting(problem, y, focus):
                    self.add(problem, cycle)
            if system.is_ode:
                self._from_beside(problem, y, roots)

    def _from_beside(self, problem: Problem, y: Array, roots: Array) -> None:
        """Simulate away from an equilibrium: forward, and in the plane backward from a node."""
        family = problem.family
        root = roots[np.argmax(roots.real)]
        present = family.logs | (family.system.lower != 0)
        backward = root.real < 0
        if present.sum() < 2 or (backward and (roots.size > 2 or root.imag != 0)):
            return
        if root.imag != 0 and root.real < 0.01 * abs(root.imag):
            return  # The orbit would still be spiralling out when the steps run out.
        vector = eigenvector(family, y, _NOTHING_FREE, root).real * present
        push = 0.01 * vector * np.where(family.logs, 1.0, max(np.abs(y).max(), 0.1))
        for sign in (1, -1) if roots.real.min() < 0 < root.real and root.imag == 0 else (1,):
            self.from_start(family.to_states(y + sign * push), backward=backward)

    def from_start(self, state: Array, *, backward: bool = False) -> None:
        """Add the cycle that attracts an orbit of an ODE, if one does."""
        problem = self.problem_around(state)
        solution = by_simulation(problem, problem.family.from_states(state), backward=backward)
        if solution is not None:
            (self.add if backward else self._add_if_stable)(problem, solution.orbit)

    def from_attractors(self, orbits: Iterable[tuple[Array, Array]]) -> None:
        """Add the stable cycles on which sampled orbits (times, states) end."""
        for times, states in orbits:
            if self.family.system.is_ode:
                self.from_start(states[np.argmax(states.min(axis=1))])
                continue
            problem = self.problem_around(states)
            if (lap := last_lap(times, problem.family.from_states(states))) is not None:
                with suppress(Lost):
                    self._add_if_stable(problem, from_lap(problem, lap).orbit)

    def _add_if_stable(self, problem: Problem, cycle: Orbit) -> None:
        """In chaos an orbit also shadows unstable cycles, of which there is no end."""
        with suppress(Lost):
            if np.abs(multipliers(problem.family, cycle)).max() < 1:
                self.add(problem, cycle)

    def from_initial(self, others: Sequence[Array] = ()) -> None:
        """Simulate an ODE from the model's own start, and from any others."""
        initial = [variable.initial for variable in self.family.system.model.variables]
        for state in [*others, *([] if None in initial else [np.array(initial, dtype=float)])]:
            self.from_start(state)


def _by_shifting(problem: Problem, y: Array, root: complex) -> Iterator[Orbit]:
    """Cycles round the focus y, reached from the Hopf point that a shift of its roots makes."""
    family, span = problem.family, 3 * abs(root.real) + 0.5 * root.imag
    shifted = Shifted(family.system, family.logs, family.window, family.origin, centre=y, span=span)
    homotopy = Problem(shifted, _SHIFTING.tolerance)
    offset = -root.real / span
    try:
        within = np.clip(abs(offset) / 2, 1e-9, 1e-2)
        start = from_hopf(homotopy, y, np.array([0.5 + offset]), root, within)
    except Lost:
        return
    for cycle in follow(homotopy, start, _SHIFTING).cycles_at(0.5):
        try:
            yield from_lap(problem, cycle.with_p(_NOTHING_FREE)).orbit
        except Lost:
            continue
