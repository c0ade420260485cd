"""One bifurcation curve in the plane of two axes, with the special points on it."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from bifatlas.curves import normal_forms
from bifatlas.curves.continuation import SAME, End, Node, Path, solve, solve_at
from bifatlas.curves.derivatives import Array
from bifatlas.curves.describe import double_zero_point, hopf_values
from bifatlas.curves.events import REACH, Crossing, Roots, refine, sign_changes
from bifatlas.curves.problems import Problem, Root
from bifatlas.curves.records import Curve, Point

#: A defining system and one of its solutions.
Seed = tuple[Problem, Node]


class Trace:
    """A followed curve, examined.

    Attributes:
        points: the special points found on it.
        guesses: those that are less well placed here than on the other curve through them.
        seeds: starts on those other curves.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.problem, self.space = path, path.problem, path.problem.space
        self.roots = Roots(path)
        self.points: list[Point] = []
        self.guesses: list[Point] = []
        self.seeds: list[Seed] = []
        self._hopf, self._zero = cache(self._hopf_form), cache(self._zero_form)
        self._positions = {*self.roots.samples}
        ends = zip((0, path.last), path.ends, strict=True)
        #: Where a Hopf curve ends with ω = 0.
        self._tips = [position for position, end in ends if end is End.frequency]

        for crossing in self.roots.crossings:
            self._cross(crossing)
        if self.problem.kind == "hopf":
            self._find_generalized_hopf()
            for position in self._tips:
                self._end_in_double_zero(position)
        else:
            self._find_cusps()
        self.curve = self._curve()
        for point in self.points + self.guesses:
            point.on = self.curve

    def _place(self, position: float) -> tuple[Array, Array]:
        return self.problem.unpack(self.path.at(position))

    def _hopf_form(self, position: float) -> normal_forms.Hopf:
        y = self.path.at(position)
        frequency = self.problem.roots_at(y)[0].frequency
        form = normal_forms.hopf(self.problem.linearise(y), frequency, self.problem.face.free)
        if position in self._tips:
            return normal_forms.Hopf(0.0, complex(np.nan, np.nan), np.nan * form.drift, form.q)
        return form

    def _zero_form(self, position: float) -> normal_forms.SimpleZero:
        linear = self.problem.linearise(self.path.at(position))
        return normal_forms.simple_zero(linear, self.space.state_scale(linear.state))

    def _add(self, point: Point, position: float, exact: bool = True) -> None:
        point.values["other_unstable_roots"] = self.roots.unstable(position)
        (self.points if exact else self.guesses).append(point)
        self._positions.add(position)

    def _branch_off(self, root: Root, state: Array, coordinates: Array) -> None:
        seed = refine(self.problem, root, state, coordinates)
        if seed is None:
            return
        # Branches that cross on a smaller face have their curve there.
        if not (seed[0].crossing and self.space.touches_smaller_face(state, seed[0].face, SAME)):
            self.seeds.append(seed)

    def _cross(self, crossing: Crossing) -> None:
        """Name the point at which a second root, or pair, reaches the imaginary axis."""
        (own,), other = self.problem.roots_at(self.path.at(crossing.position)), crossing.root
        state, coordinates = self._place(crossing.position)
        regular = crossing.simple and not crossing.jumps
        if regular and other == own:
            self._double_zero(crossing)
            return

        both = self.problem.with_roots(own, other, crossing=self.problem.crossing)
        node = solve(both, both.pack(state, coordinates), REACH) if regular else None
        if node is not None:
            (state, coordinates), (own, other) = both.unpack(node.y), both.roots_at(node.y)
        slow, fast = sorted((own.frequency, other.frequency))
        kind, values = "degenerate", dict[str, Any](frequency=fast)
        if not regular:
            values["note"] = "kink of the equations" if crossing.jumps else "multiple root"
        elif slow and fast - slow < 1e-6 * fast:
            values["note"] = "two pairs of roots with one frequency"
        elif slow:
            kind, values["frequency2"] = "hopf_hopf", slow
        elif fast:
            kind = "zero_hopf"
        else:
            values["note"] = "two zero roots, where fold or branch curves meet"
        self._add(Point(kind, coordinates, state, values), crossing.position, node is not None)
        if regular:
            self._branch_off(other, state, coordinates)

    def _double_zero(self, crossing: Crossing) -> None:
        block = self.problem.face.blocks[crossing.root.block]

        def slope(position: float) -> float:
            return self.problem.linearise(self.path.at(position)).determinant(0.0, block)[1].real

        position = crossing.position
        if slope(crossing.before) * slope(crossing.after) < 0:
            position = brentq(slope, crossing.before, crossing.after, xtol=1e-13, disp=False)
        state, coordinates = self._place(position)
        point = double_zero_point(self.space, state, coordinates)
        if self.problem.kind == "branch":
            values = {"frequency": 0.0, "note": "double zero root on a branch curve"}
            point = Point("degenerate", coordinates, state, values)
        self._add(point, crossing.position)

        # The Hopf curve leaves along ω, whose scale is found by trial.
        rate = np.abs(self.problem.linearise(self.path.at(position)).slopes[:, : state.size]).max()
        for frequency in rate * 0.25 ** np.arange(1, 14):
            hopf = self.problem.with_roots(Root(crossing.root.block, frequency))
            node = solve_at(hopf, hopf.pack(state, coordinates), 0.02, hopf.frequencies.start)
            if node is not None and hopf.admits(node.y):
                self.seeds.append((hopf, node))
                break

    def _end_in_double_zero(self, position: float) -> None:
        state, coordinates = self._place(position)
        point = double_zero_point(self.space, state, coordinates)
        if self.space.touches_smaller_face(state, self.problem.face, 100 * SAME):
            values = {"frequency": 0.0, "note": "double zero root on a branch curve"}
            point = Point("degenerate", coordinates, state, values)
        self._add(point, position, exact=False)
        if point.kind == "bogdanov_takens":
            self._branch_off(Root(self.problem.roots[0].block), state, coordinates)

    def _find_generalized_hopf(self) -> None:
        for position in sign_changes(self.roots, lambda s, _: self._hopf(s).c1.real):
            state, coordinates = self._place(position)
            values = hopf_values(self.space, self._hopf(position))
            self._add(Point("generalized_hopf", coordinates, state, values), position)

    def _find_cusps(self) -> None:
        def bend(position: float, start: float) -> float:
            form = self._zero(position)
            return form.bend if form.p @ self._zero(start).p > 0 else -form.bend

        for position in sign_changes(self.roots, bend):
            state, coordinates = self._place(position)
            point = Point("cusp", coordinates, state, {"frequency": 0.0})
            if self.problem.kind == "branch" or self._touches_branch(position):
                point.kind = "degenerate"
                point.values["note"] = "a fold curve meets a branch curve"
            self._add(point, position, point.kind == "cusp" or self.problem.kind == "branch")

    def _touches_branch(self, position: float) -> bool:
        """Whether neither axis moves a fold's equation, which is so where branches cross."""

        def push(s: float) -> float:
            linear = self.problem.linearise(self.path.at(s))
            slopes = self._zero(s).p @ linear.slopes[:, linear.state.size :]
            return np.abs(slopes * self.space.window.slope(linear.coordinates)).max()

        beside = max(position - 1, 0), min(position + 1, self.path.last)
        return push(position) <= 1e-4 * max(map(push, beside))

    def _curve(self) -> Curve:
        positions = sorted(self._positions)
        rows = []
        for position in positions:
            row: dict[str, Any] = {"frequency": 0.0}
            if self.problem.kind == "hopf":
                row = hopf_values(self.space, self._hopf(position))
            elif self.problem.kind == "fold":
                row["fold_coefficient"] = self._zero(position).coefficient
            row["other_unstable_roots"] = self.roots.unstable(position)
            row["interior"] = self.space.is_interior(self._place(position)[0])
            rows.append(row)
        states, coordinates = map(np.array, zip(*map(self._place, positions), strict=True))
        values = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return Curve(self.problem.kind, coordinates, states, values)
