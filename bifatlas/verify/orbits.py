"""Following an orbit, stretch by stretch, until it is clear where it ends."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from bifatlas.fields import AttractorKind
from bifatlas.verify.attractors import ReferenceAttractor, separation, show
from bifatlas.verify.cycles import PoincareSection, stable_cycle
from bifatlas.verify.equations import Floats, Undecided
from bifatlas.verify.equilibria import ACCURACY, EquilibriumSolver, ReferenceEquilibrium
from bifatlas.verify.flows import InitialFunction, OdeFlow, Segment
from bifatlas.verify.irregular import irregular_attractor
from bifatlas.verify.spectrum import characteristic

Fate = ReferenceAttractor | Literal["collapse", "unbounded"]

#: Relative to a variable's scale: how far a start lies from an unstable equilibrium, how near an
#: orbit must come to a stable one, and the sizes that count as nothing and as infinite.
_BESIDE, _ARRIVED, _NOTHING, _INFINITE = 3e-3, 1e-3, 1e-10, 1e15
#: The most crossings of the section in one period.
_LONGEST_LAG = 48
#: Oscillations that do not repeat, before a torus or chaos is considered.
_APERIODIC = 120


class PhaseSpace:
    """One cell's orbits, and the equilibria and attractors that have been met so far."""

    def __init__(
        self, flow: OdeFlow, solver: EquilibriumSolver, known: list[ReferenceEquilibrium]
    ) -> None:
        self.flow, self.solver, self.equilibria = flow, solver, list(known)
        self.attractors: list[ReferenceAttractor] = []
        #: Whether to test for tori and chaos soon. It is slow, and transients often look like them.
        self.expects_irregular = False
        variables = flow.equations.model.variables
        initial = np.array([abs(variable.initial or 1.0) for variable in variables])
        largest = abs(np.reshape([e.state for e in known], (-1, len(initial)))).max(0, initial=0)
        self.scale = np.where(largest > 1e-12 * initial, largest, initial)
        #: The scale in working coordinates.
        self.unit = np.where(flow.populations, 1, self.scale)
        rates = [abs(e.roots[0]) for e in known if e.roots.size and abs(e.roots[0]) > ACCURACY]
        self.time_scale = 1 / max(rates, default=1.0)

    def history(self, states: Floats) -> InitialFunction:
        """A start from natural states, evenly spaced over the longest delay."""
        states = np.atleast_2d(states)
        # A population that starts at 0 gets the chance to invade, as it would in nature.
        states = np.where(self.flow.populations & (states <= 0), 1e-14 * self.scale, states)
        states = np.where(self.flow.populations, np.log(states), states)
        if not self.flow.memory:
            return InitialFunction(np.zeros(1), states[-1:])
        if len(states) == 1:
            return InitialFunction(
                np.array([-1, -1e-6, 0]) * self.flow.memory, states.repeat(3, axis=0)
            )
        return InitialFunction(np.linspace(-self.flow.memory, 0, len(states)), states)

    def beside(self, equilibrium: ReferenceEquilibrium) -> Iterator[InitialFunction]:
        """Starts along each of an equilibrium's leading unstable directions."""
        size = self._size(equilibrium)
        roots = equilibrium.roots
        for root in roots[(roots.real > -ACCURACY) & (roots.imag >= 0)][:4]:
            matrix = characteristic(equilibrium.jacobians, self.solver.delays, np.array([root]))[0]
            vector = np.linalg.svd(matrix[0])[2][-1].conj()
            vector /= (vector / size)[abs(vector / size).argmax()]
            times = np.linspace(-self.flow.memory, 0, 16 + int(4 * root.imag * self.flow.memory))
            wave = _BESIDE * np.outer(np.exp(root * times), vector).real
            for sign in (1,) if root.imag else (1, -1):
                yield self.history(equilibrium.state + sign * wave)

    def follow(self, start: InitialFunction) -> Fate:
        """Where an orbit ends.

        Raises:
            Undecided: it did not become clear within the budget.
        """
        fate = _Integration(self, start).follow()
        if isinstance(fate, ReferenceAttractor) and fate not in self.attractors:
            self.attractors.append(fate)
        return fate

    def steady(self, equilibrium: ReferenceEquilibrium) -> ReferenceAttractor:
        for attractor in self.attractors:
            if attractor.mean is equilibrium.state:
                return attractor
        attractor = ReferenceAttractor.at_rest(equilibrium.state, self.flow.populations)
        self.attractors.append(dataclasses.replace(attractor, mean_error=equilibrium.doubt))
        return self.attractors[-1]

    def nearest(self, states: Floats) -> tuple[ReferenceEquilibrium | None, Floats]:
        """The equilibrium nearest to the last of some natural states, and each one's distance."""
        best, distances = None, np.full(len(states), np.inf)
        for equilibrium in self.equilibria:
            size = self._size(equilibrium)
            if abs((states[-1] - equilibrium.state) / size).max() < distances[-1]:
                best, distances = equilibrium, abs((states - equilibrium.state) / size).max(axis=1)
        return best, distances

    def _size(self, equilibrium: ReferenceEquilibrium) -> Floats:
        """The extent of an equilibrium's surroundings, which a close neighbour narrows."""
        state = equilibrium.state
        size = np.where(self.flow.populations & (state > 0), state, self.scale)
        gaps = [
            abs((e.state - state) / size).max() for e in self.equilibria if e is not equilibrium
        ]
        return size * np.clip(10 * min(gaps, default=1), 1e-4, 1)


class _Integration:
    def __init__(self, space: PhaseSpace, start: InitialFunction) -> None:
        self.space, self.flow, self.history = space, space.flow, start
        self.tolerance = self.flow.search_tolerance
        self.duration = max(20 * space.time_scale, 3 * self.flow.memory)
        distance = space.nearest(self.flow.natural(start.states))[1].max()
        self.units = space.unit * np.clip(10 * distance, 1e-2, 1)
        self.lingered = 0
        self.oscillations = self.rounds = 0
        #: The last leap over a slow drift, in periods, and the drift per period that it assumed.
        self.skipped, self.drift = 1.0, np.zeros(1)
        self.disturbed, self.recovery = False, 0.0
        self.index = -1
        #: A torus or chaos that counts once the orbit has gone on without closing.
        self.candidate: ReferenceAttractor | None = None
        #: Per lag, how close the orbit seemed to a cycle when none was found there.
        self.tried: dict[int, float] = {}

    def follow(self) -> Fate:
        flow, spent, allowance = self.flow, 0, 10_000
        for _ in range(1000):
            path = flow.advance(self.history, self.duration, self.tolerance, self.units, allowance)
            spent, allowance = spent + len(path.times), max(10_000, 6 * len(path.times))
            if fate := self._escape(path) or self._rest(path):
                return fate
            if spent > flow.budget or self.duration > 1e30 * self.space.time_scale:
                break
            self.history = flow.history(path, path.end)
            self.duration = max(2 * min(path.end, self.duration), 2 * flow.memory)
            if fate := self._recurrence(path):
                return fate
        state = show(flow.natural(path.states[-1]), 4)
        raise Undecided(f"an orbit had not settled after {spent:,} steps, at {state}")

    def _escape(self, path: Segment) -> Fate | None:
        flow, space = self.flow, self.space
        state = flow.natural(path.states[-1])
        size = abs(state) / space.scale
        if size.max() > _INFINITE:
            return "unbounded"
        if not path.stalled:
            return None
        if path.end > 0:
            # How many times over each variable would change, at its last pace, in the time so far.
            change = (path.states[-1] - path.states[-2]) / np.diff(path.times[-2:]) * path.end
            change /= np.where(flow.populations, 1, path.states[-1])
            if ((change > 1e8) & (size > 1e3)).any():
                return "unbounded"
            if (change[flow.populations] < -1e8).any():
                return "collapse"
        raise Undecided(f"the solver could not go on from {show(state, 4)}")

    def _rest(self, path: Segment) -> Fate | None:
        space, populations = self.space, self.flow.populations
        tail = path.since(path.end / 2)
        states = self.flow.natural(tail)
        equilibrium, distances = space.nearest(states)
        falling = tail[-1] < tail[0]
        if equilibrium is None or distances.max() > _ARRIVED:
            self.lingered = 0
            if populations.any() and ((tail[-1] < -700) & falling)[populations].all():
                return "collapse"
            if (np.ptp(states, axis=0) < 1e-5 * np.fmax(space.scale, abs(states[-1]))).all():
                self._discover(states[-1])
            return None
        half = len(distances) // 2
        closing = distances[half:].max() < max(distances[:half].max(), 1e-6)
        if equilibrium.growth < -ACCURACY:
            return space.steady(equilibrium) if closing else None
        if equilibrium.growth > ACCURACY:
            return None
        # With a root on the axis only the orbit can tell: it has to stay as the stretches double.
        staying = closing and falling[populations & (equilibrium.state == 0)].all()
        self.lingered = self.lingered + 1 if staying else 0
        return space.steady(equilibrium) if self.lingered >= 8 else None

    def _discover(self, state: Floats) -> None:
        """Add the equilibrium that an orbit rests beside. It may lie outside the range."""
        space = self.space
        gone = self.flow.populations & (state < _NOTHING * space.scale)
        found = space.solver.polish(np.where(gone, 0, state))
        if found is not None and not any(e.is_at(found) for e in space.equilibria):
            space.equilibria.append(space.solver.describe(found))

    def _section(self, path: Segment) -> tuple[PoincareSection, Floats] | None:
        """A section that the orbit keeps crossing, and when it does."""
        space, populations = self.space, self.flow.populations
        tail = path.since(path.end / 2)
        low, high = tail.min(axis=0), tail.max(axis=0)
        tiny = populations & (high < np.log(_NOTHING * space.scale))
        extents = np.where(tiny, 0, (high - low) / space.unit)
        floor = max(1e-2 * min(extents.max(), 1), 1e-6)
        sizes = np.maximum(high - low, floor * space.unit)
        self.units = np.where(populations, np.minimum(sizes, 1), sizes)
        moving = np.argsort(-extents)[: np.count_nonzero(extents > 0.1 * floor)]
        for index in sorted(
            moving, key=lambda k: k != self.index or extents[k] < 0.3 * extents.max()
        ):
            level = (low[index] + high[index]) / 2
            times = path.crossings(index, level)
            if len(times) >= 3 and times[-2] > path.end / 4:
                self.index = index
                extinct = tiny & (path.spline(times[-1]) < path.spline(times[0]))
                return PoincareSection(index, level, sizes, self.units, extinct), times
        return None

    def _recurrence(self, path: Segment) -> ReferenceAttractor | None:
        """Look for a cycle in an oscillating stretch, and choose how to go on if there is none."""
        if not (crossed := self._section(path)):
            return None
        section, times = crossed
        self.oscillations += len(times)
        spacing = (times[-1] - times[0]) / (len(times) - 1)
        self.duration = min(self.duration, (4 * _LONGEST_LAG + 8) * spacing)
        nodes = self.flow.nodes(path, times[-1])
        states = path.spline(times[-2 * _LONGEST_LAG - 1 :, None] + nodes)
        points = states * ~section.extinct / section.sizes / math.sqrt(len(nodes))
        closest = 0.3
        for lag in range(1, (len(points) + 1) // 2):
            first, second = np.diff(points[-1 - 2 * lag :: lag], axis=0)
            gap = float(np.linalg.norm(second))
            if gap > closest / 3:
                closest = min(closest, gap)
                continue
            closest = gap
            # On a slow approach `change` is 1 less the multiplier, and `remaining` the way to go.
            change = float(np.linalg.norm(second - first)) / max(gap, 1e-300)
            probes = np.linspace(-self.flow.memory, 0, 8)
            drift = np.diff(path.spline(times[[-1 - lag, -1], None] + probes), axis=0)[0]
            drift *= ~section.extinct
            # Across the last leap the drift has changed by more than its noise.
            across = np.linalg.norm((drift - self.drift) / section.sizes) / self.skipped
            change = min(change, float(across / np.linalg.norm(drift / section.sizes)))
            remaining = gap / np.clip(change, 1e-9, 1)
            if remaining < 0.03 and (cycle := self._cycle(section, path, times, lag, remaining)):
                return cycle
            if gap < 300 * self.tolerance:
                self.tolerance = max(self.tolerance / 10, self.flow.tolerances[-2])
            if change < 0.15:
                self.drift = drift
                self._extrapolate(
                    section, InitialFunction(nodes, states[-1]), states[-1 - lag], change
                )
                # What a leap stirs up has to die down before the next.
                self.recovery = path.end if self.disturbed else self.recovery
                self.duration = max(4.5 * lag * spacing, 3 * self.flow.memory, self.recovery)
                self.disturbed = False
                return None
        self.skipped, self.disturbed = 1.0, self.disturbed or self.skipped > 1
        if self.oscillations < _APERIODIC:
            return None
        self.oscillations, self.tried, self.rounds = 0, {}, self.rounds + 1
        # An orbit that all but closes is still creeping towards a cycle.
        due = closest > 3e-4 and (self.space.expects_irregular or self.rounds > 3)
        return self._irregular(section, path, spacing) if due else None

    def _cycle(
        self, section: PoincareSection, path: Segment, times: Floats, lag: int, remaining: float
    ) -> ReferenceAttractor | None:
        times = times[-1 - lag :]
        period = times[-1] - times[0]
        sketch = self._sketch(path.since(times[0]), period)
        for known in self.space.attractors:
            if known.kind == AttractorKind.cycle and separation(known, sketch) < 0.01:
                return known
        if remaining > 0.2 * self.tried.get(lag, math.inf):
            return None
        self.tried[lag] = remaining
        steepest = times[1 + path.spline(times[1:], 1)[:, section.index].argmax()]
        cycle = stable_cycle(self.flow, section, path, steepest, period)
        for known in self.space.attractors:
            if cycle and known.kind == AttractorKind.cycle and separation(known, cycle) < 1e-3:
                return known
        return cycle

    def _extrapolate(
        self, section: PoincareSection, last: InitialFunction, before: Floats, change: float
    ) -> None:
        """Leap over many periods of a slow drift, as far as its pace stays much the same."""
        pace = last.states - before
        # A variable that drifts more than it oscillates has no amplitude to measure the leap by.
        drifting = abs(pace) > 0.02 * section.sizes
        room = np.maximum(0.25 * section.sizes, 0.1 * self.space.unit * drifting)
        depth = np.log(self.space.scale) - last.states.max(axis=0) - 5
        room = np.where(self.flow.populations, np.maximum(room, depth / 2), room)
        self.skipped = min(0.4 / max(change, 1e-9), (room / abs(pace)).min())
        self.history = InitialFunction(last.times, last.states + self.skipped * pace)
        self.skipped = max(self.skipped, 1)

    def _irregular(
        self, section: PoincareSection, path: Segment, spacing: float
    ) -> ReferenceAttractor | None:
        sketch = self._sketch(path.since(0), math.nan)
        for known in self.space.attractors:
            if known.irregular and separation(known, sketch) < 0.1:
                return known
        if self.candidate and separation(self.candidate, sketch) < 0.3:
            return self.candidate
        interval = max(2 * spacing, self.flow.memory)
        self.candidate, self.history = irregular_attractor(
            self.flow, section, self.history, interval
        )
        self.oscillations = _APERIODIC // 2 if self.candidate else -4 * _APERIODIC
        return None

    def _sketch(self, states: Floats, period: float) -> ReferenceAttractor:
        low, high = (self.flow.natural(x) for x in (states.min(axis=0), states.max(axis=0)))
        return ReferenceAttractor(
            AttractorKind.cycle, low, high, (low + high) / 2, np.log(low), period
        )
