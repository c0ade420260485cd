"""Where equilibria live: the sizes of the variables, and the faces on which some stay at 0."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from bifatlas.curves.arrays import TINY, Array, Indices
from bifatlas.curves.equilibria.kinks import KinkSide, side_at
from bifatlas.curves.records import SpecialPoint
from bifatlas.curves.system import System
from bifatlas.curves.window import Window

#: A step that crosses 1/64 of the window may change a variable by this many 64ths of itself.
RELATIVE_SCALE = 8.0

#: A signed variable below this is 0 but for rounding.
ROUNDING = 1e-13

#: An equilibrium this many times larger than any in the cube is on its way to infinity.
_REMOTE = 1e4

#: A variable's `floor` is at least this share of its median, however close to 0 some cells come.
_LEAST_FLOOR = 1e-9

#: A signed variable below this share of its floor lies on its face.
_ABSENT = 1e-10


@dataclass(frozen=True, eq=False)
class Face:
    """A subspace that orbits never leave, in which all variables but the `free` ones are 0.

    Equilibria are followed within their face, where the bifurcation that lets an absent
    population invade is no singularity. There Δ is block triangular. Its diagonal `blocks` lie
    either within the free variables or across the face, and each has roots of its own.
    """

    free: Indices
    blocks: tuple[Indices, ...]

    def is_transverse(self, block: int) -> bool:
        return self.blocks[block][0] not in self.free

    def around(self, block: int) -> Indices:
        """The variables of an invariant subspace that holds a block's bifurcations."""
        return np.sort(np.concatenate(self.blocks)) if self.is_transverse(block) else self.free


class Space:
    """A system in its window, with lengths measured against a sample (N, n) of its equilibria.

    Attributes:
        size: (n,) each variable's greatest size in the cube, or 1 if it is 0 throughout.
        floor: (n,) a small value of each variable, below which its changes are not relative.
        lower, upper: (n,) the variables' ranges. An angle's has no ends, and goes round and round.
    """

    def __init__(self, system: System, window: Window, sample: Array, largest: Array) -> None:
        """`largest` (n,) is each variable's greatest size in any equilibrium of the cube."""
        self.system, self.window = system, window
        #: Faces are compared by identity, so each is made once.
        self._face = cache(self._find_face)
        self.floor = np.full(system.n, 0.1)
        self.size = np.where(largest > ROUNDING * ~self.system.populations, largest, 1.0)
        # A variable that is 0 in every cell has no size against which it could be remote.
        self._remote = np.where(self.size == largest, _REMOTE * largest, np.inf)
        self._angles = angles = system.periods > 0
        self.size[angles], self._remote[angles] = system.periods[angles], np.inf
        self.lower = np.where(angles, -np.inf, system.lower)
        self.upper = np.where(angles, np.inf, system.upper)
        self._centre, self._width = np.zeros(system.n), np.ones(system.n)
        for index, column in enumerate(sample.T):
            column = column[np.abs(column) > (0 if self.system.populations[index] else ROUNDING)]
            if column.size:
                small, middle = np.quantile(np.abs(column), [0.05, 0.5])
                self.floor[index] = max(min(small, middle / 4), _LEAST_FLOOR * middle)
                low, self._centre[index], high = np.quantile(column, [0.05, 0.5, 0.95])
                self._width[index] = max(high - low, middle / 20)

    def state_scale(self, state: Array) -> Array:
        """The change in each variable that counts as much as crossing the window.

        It is relative to the variable, or to its spread if that is less, as for a temperature.
        """
        spread = self._width / 2 + np.abs(state - self._centre)
        scale = RELATIVE_SCALE * np.minimum(np.abs(state) + self.floor, spread)
        return np.where(self._angles, self.size, scale)

    def distances(self, point: SpecialPoint, others: list[SpecialPoint]) -> Array:
        """The scaled distance to each of the others, in whichever variable or axis is greatest."""
        places = np.array([np.concatenate((p.state, p.coordinates)) for p in (point, *others)])
        gaps = places[1:] - places[0]
        gaps[:, : self.system.n] -= self.system.turns(gaps[:, : self.system.n])
        return abs(gaps / self.scale(point.state, point.coordinates)).max(1)

    def scale(self, state: Array, coordinates: Array) -> Array:
        """The unit of length (n + k,) in each variable and along each axis."""
        return np.concatenate((self.state_scale(state), self.window.slope(coordinates)))

    def range_gap(self, state: Array, face: Face) -> float:
        """The scaled distance from the free variables to the nearest end of their ranges."""
        gaps = np.minimum(state - self.lower, self.upper - state)
        return float((gaps / self.state_scale(state))[face.free].min(initial=np.inf))

    def constraint_gaps(self, state: Array, coordinates: Array) -> Array:
        """The scaled distance (c,) to each constraint, which is negative beyond it."""
        system = self.system
        if not system.model.constraints:
            return np.empty(0)
        z = system.steady(state, coordinates)
        slopes = np.abs(system.margin_jacobian(z) @ system.spread)
        return system.margins(z) / (slopes @ np.abs(self.scale(state, coordinates)) + TINY)

    def is_remote(self, state: Array) -> bool:
        """Whether a state is on its way to infinity."""
        return bool((np.abs(state) > self._remote).any())

    def kink_at(self, state: Array, coordinates: Array) -> KinkSide | None:
        """The side of the kink or jump of the equations that a state touches, if any."""
        z = self.system.steady(state, coordinates)
        return side_at(self.system, z, self.scale(state, coordinates))

    def is_interior(self, state: Array) -> bool:
        return bool((state[self.system.populations] > 0).all())

    def face_of(self, state: Array) -> Face:
        """The smallest face that holds a state."""
        noise = np.where(self.system.populations, 0.0, ROUNDING + _ABSENT * self.floor)
        return self._face(tuple(np.flatnonzero((np.abs(state) <= noise) & ~self._angles).tolist()))

    def touches_smaller_face(self, state: Array, face: Face, within: float) -> bool:
        """Whether a state is within a scaled distance of a face inside the given one."""
        small = (np.abs(state) <= within * self.state_scale(state)) & ~self._angles
        return self._face(tuple(np.flatnonzero(small).tolist())).free.size < face.free.size

    def _find_face(self, zeros: tuple[int, ...]) -> Face:
        """The smallest face on which at most the variables `zeros` are 0, with its blocks."""
        system = self.system
        owners = [*range(system.n), *system.source.tolist()]
        absent = {system.symbols[j]: sp.S.Zero for j, i in enumerate(owners) if i in zeros}
        kept = tuple(i for i in zeros if _vanishes(system.equations[i].xreplace(absent)))
        if kept != zeros:
            return self._face(kept)
        links = np.zeros((system.n, system.n), dtype=bool)
        for (row, column), entry in system.jacobian.entries.items():
            if column < len(owners) and (row in zeros) == (owners[column] in zeros):
                links[row, owners[column]] |= not _vanishes(entry.xreplace(absent))
        count, labels = connected_components(links, connection="strong")
        blocks = tuple(np.flatnonzero(labels == label) for label in range(count))
        return Face(np.delete(np.arange(system.n), list(zeros)), blocks)


def _vanishes(expression: sp.Expr) -> bool:
    """Whether an expression is plainly 0. The exponent of 0 is taken to be positive."""
    powers = {term: sp.S.Zero for term in expression.atoms(sp.Pow) if term.base == 0}
    expression = expression.xreplace(powers)
    return bool(expression.is_Number and expression.is_zero)
