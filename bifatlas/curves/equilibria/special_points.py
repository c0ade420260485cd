"""One bifurcation curve in the plane of two axes, with the special points on it."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from bifatlas.curves.derivatives import Array
from bifatlas.curves.equilibria import normal_forms
from bifatlas.curves.equilibria.crossings import (
    REACH,
    AxisCrossing,
    PathSpectrum,
    Solved,
    refine,
    sign_changes,
)
from bifatlas.curves.equilibria.describe import (
    degenerate_point,
    double_zero_point,
    hopf_form,
    hopf_values,
    zero_form,
)
from bifatlas.curves.equilibria.path import SAME, EquilibriumPath, PathEnd, solve, solve_at
from bifatlas.curves.equilibria.problems import CriticalRoot
from bifatlas.curves.records import Curve, SpecialPoint


class ExaminedCurve:
    """A followed curve, examined.

    Attributes:
        points: the special points found on it.
        guesses: those that are less well placed here than on the other curve through them.
        seeds: starts on those other curves.
    """

    def __init__(self, path: EquilibriumPath) -> None:
        self.path, self.problem, self.space = path, path.problem, path.problem.space
        self.roots = PathSpectrum(path)
        self.points: list[SpecialPoint] = []
        self.guesses: list[SpecialPoint] = []
        self.seeds: list[Solved] = []
        self._hopf = cache(self._hopf_form)
        self._zero = cache(lambda s: zero_form(path.problem, path.at(s)))
        self._positions = {*self.roots.samples}
        ends = zip((0, path.last), path.ends, strict=True)
        #: Where a Hopf curve ends with ω = 0.
        self._tips = [position for position, end in ends if end is PathEnd.frequency]

        for crossing in self.roots.crossings:
            self._cross(crossing)
        if self.problem.kind == "hopf":
            self._find_generalized_hopf()
            for position in self._tips:
                self._end_in_double_zero(position)
        elif not self.problem.is_multiple:
            self._find_cusps()
        self._find_turns()
        self.curve = self._curve()
        for point in self.points + self.guesses:
            point.on = self.curve

    def _place(self, position: float) -> tuple[Array, Array]:
        return self.problem.unpack(self.path.at(position))

    def _hopf_form(self, position: float) -> normal_forms.HopfForm:
        if position in self._tips:
            return normal_forms.HopfForm.unknown(0.0, self.space.system)
        y = self.path.at(position)
        if self.roots.fades(position):
            return normal_forms.HopfForm.unknown(
                y[self.problem.frequencies.start], self.space.system
            )
        return hopf_form(self.problem, y, self.roots.at(position))

    def _add(self, point: SpecialPoint, position: float, exact: bool = True) -> None:
        point.values["other_unstable_roots"] = self.roots.unstable(position)
        (self.points if exact else self.guesses).append(point)
        self._positions.add(position)

    def _branch_off(self, root: CriticalRoot, state: Array, coordinates: Array) -> Solved | None:
        seed = refine(self.problem, root, state, coordinates)
        if seed is None:
            return None
        # Branches that cross on a smaller face have their curve there.
        if not (seed[0].crossing and self.space.touches_smaller_face(state, seed[0].face, SAME)):
            self.seeds.append(seed)
        return seed

    def _cross(self, crossing: AxisCrossing) -> None:
        """Name the point at which a second root, or pair, reaches the imaginary axis."""
        (own,), other = self.problem.roots_at(self.path.at(crossing.position)), crossing.root
        state, coordinates = self._place(crossing.position)
        regular = crossing.is_simple and not self.problem.is_multiple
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
            kink = self.space.kink_at(state, coordinates)
            values["note"] = "kink of the equations" if kink else "multiple root"
        elif slow and fast - slow < 1e-6 * fast:
            values["note"] = "two pairs of roots with one frequency"
        elif slow:
            kind, values["frequency2"] = "hopf_hopf", slow
        elif fast:
            kind = "zero_hopf"
        else:
            values["note"] = "two zero roots, where fold or branch curves meet"
        self._add(
            SpecialPoint(kind, coordinates, state, values), crossing.position, node is not None
        )
        if not crossing.jumps:
            self._branch_off(other, state, coordinates)

    def _double_zero(self, crossing: AxisCrossing) -> None:
        block = self.problem.face.blocks[crossing.root.block]

        def slope(position: float) -> float:
            return self.problem.linearise(self.path.at(position)).determinant(0.0, block)[1].real

        # A root counts as unstable only beyond the noise, which in slow models is well past 0.
        position = crossing.position
        for low, high in ((crossing.before, crossing.after), self._beside(position)):
            if slope(low) * slope(high) < 0:
                position = brentq(slope, low, high, xtol=1e-13, disp=False)
                break
        state, coordinates = self._place(position)
        self._add(self._name_double_zero(position, self.problem.kind), crossing.position)

        # The Hopf curve leaves along ω, whose scale is found by trial.
        rate = np.abs(self.problem.linearise(self.path.at(position)).slopes[:, : state.size]).max()
        for frequency in rate * 0.25 ** np.arange(1, 14):
            hopf = self.problem.with_roots(CriticalRoot(crossing.root.block, frequency))
            node = solve_at(hopf, hopf.pack(state, coordinates), 0.02, hopf.frequencies.start)
            if node is not None and hopf.admits(node.y):
                self.seeds.append((hopf, node))
                break

    def _end_in_double_zero(self, position: float) -> None:
        state, coordinates = self._place(position)
        if self.space.is_remote(state):
            return
        kind = None
        if self.space.touches_smaller_face(state, self.problem.face, 100 * SAME):
            kind = "branch"
        elif seed := self._branch_off(
            CriticalRoot(self.problem.roots[0].block), state, coordinates
        ):
            kind = seed[0].kind
        self._add(self._name_double_zero(position, kind), position, exact=False)

    def _name_double_zero(self, position: float, curve: str | None) -> SpecialPoint:
        """The point with a double zero root, through which runs a `curve` of zero roots."""
        block = self.problem.face.blocks[self.problem.roots[0].block]

        def second_least(s: float) -> float:
            linear = self.problem.linearise(self.path.at(s))
            units = self.space.state_scale(linear.state)
            matrix = (linear.matrix(0.0) * units / units[:, None])[block[:, None], block]
            return np.linalg.svd(matrix, compute_uv=False)[-2] if block.size > 1 else 1.0

        if curve is None:
            note = "a Hopf curve ends with its frequency at 0, and no fold curve passes"
        elif curve == "branch":
            note = "double zero root on a branch curve"
        elif second_least(position) < 1e-3 * max(map(second_least, self._beside(position))):
            note = "double zero root with two eigenvectors"
        else:
            return double_zero_point(self.space, *self._place(position))
        return degenerate_point(*self._place(position), note)

    def _beside(self, position: float) -> tuple[float, float]:
        return max(position - 1, 0), min(position + 1, self.path.last)

    def _find_generalized_hopf(self) -> None:
        for position in sign_changes(self.roots, lambda s, _: self._hopf(s).c1.real):
            state, coordinates = self._place(position)
            values = hopf_values(self.space, self._hopf(position))
            self._add(SpecialPoint("generalized_hopf", coordinates, state, values), position)

    def _find_cusps(self) -> None:
        def bend(position: float, start: float) -> float:
            form = self._zero(position)
            return form.bend if form.p @ self._zero(start).p > 0 else -form.bend

        for position in sign_changes(self.roots, bend):
            if self.problem.kind == "branch":
                note = "the quadratic term vanishes on a branch curve"
                self._add(degenerate_point(*self._place(position), note), position)
            elif (touch := self._touches_branch(position)) is not None:
                note = "a fold curve meets a branch curve"
                self._add(degenerate_point(*self._place(touch), note), touch, exact=False)
            else:
                state, coordinates = self._place(position)
                self._add(SpecialPoint("cusp", coordinates, state, {"frequency": 0.0}), position)

    def _touches_branch(self, position: float) -> float | None:
        """Where near here neither axis moves a fold's equation, as is so where branches cross."""
        low, high = self._beside(position)

        def push(s: float) -> Array:
            linear, p = self.problem.linearise(self.path.at(s)), self._zero(s).p
            slopes = np.sign(p @ self._zero(position).p) * p @ linear.slopes[:, linear.state.size :]
            return slopes * self.space.window.slope(linear.coordinates)

        first, last = push(low), push(high)
        if first @ last < 0:
            position = brentq(lambda s: push(s) @ first, low, high, xtol=1e-12, disp=False)
        vanishes = np.abs(push(position)).max() <= 1e-4 * np.abs([first, last]).max()
        return position if vanishes else None

    def _find_turns(self) -> None:
        """Give a row to each place where the curve turns back along an axis: a threshold."""
        units = self.space.window.to_unit(self.path.points[:, -2:])
        steps = np.diff(units, axis=0)
        signs = np.sign(steps) * (np.abs(steps) > SAME / 100)
        for node, axis in np.argwhere(signs[:-1] * signs[1:] < 0).tolist():
            turn = minimize_scalar(
                lambda s, axis, sign: sign * self.path.at(s)[axis - 2],
                bounds=(node, node + 2),
                args=(axis, signs[node + 1, axis]),
                options={"xatol": 1e-5},
            )
            if min(abs(turn.x - position) for position in self._positions) > 1e-4:
                self._positions.add(float(turn.x))

    def _curve(self) -> Curve:
        positions = sorted(self._positions)
        rows = []
        for position in positions:
            row: dict[str, Any] = {"frequency": 0.0}
            if self.problem.kind == "hopf":
                row = hopf_values(self.space, self._hopf(position))
            elif self.problem.kind == "fold":
                row["fold_coefficient"] = self._zero(position).coefficient
            if self.problem.is_multiple:
                row["multiplicity"] = self.problem.roots[0].multiplicity
            row["other_unstable_roots"] = self.roots.unstable(position)
            row["interior"] = self.space.is_interior(self._place(position)[0])
            rows.append(row)
        states, coordinates = map(np.array, zip(*map(self._place, positions), strict=True))
        values = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return Curve(self.problem.kind, coordinates, states, values)
