"""Every equilibrium in range, in every cell of a block.

Each cell tries a few starts of its own. Every new root then becomes a start in the cells next to
it, at its partner in a fold, and on the faces with one population more or fewer, until nothing new
turns up. So a branch that is hit once anywhere in the block is found all along.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bifatlas.analysis.grid import (
    Block,
    Flags,
    Floats,
    Indices,
    across,
    quasi_random,
    ranges,
    typical_sizes,
)
from bifatlas.compile import cache
from bifatlas.compile.functions import balance
from bifatlas.fields import SLOT_LIMITS, Status
from bifatlas.model.spec import Model
from bifatlas_kernels.jit import zeros
from bifatlas_kernels.stability import newton
from bifatlas_kernels.stability.newton import Roots, Starts

#: Starts per variable: in each cell, in each set of connected cells, and in a lone point.
STARTS_PER_CELL, STARTS_PER_BLOCK, STARTS_PER_POINT = 1, 2048, 256
#: Decades either side of a variable's typical size that starts cover.
DECADES = 7
_BATCH = 1 << 15
_MOST = SLOT_LIMITS["equilibrium"]


class Equilibria(NamedTuple):
    """Rows sorted by cell and then by state, and a status per cell."""

    cell: Indices
    state: Floats
    status: NDArray[np.int8]


def find_equilibria(model: Model, block: Block) -> Equilibria:
    """Search once for all the cells that differ only in their delays."""
    if not block.shape:
        return Search(model, block).run()
    coefficients = balance(model).newton.coefficients(block.parameters)
    grid = coefficients.reshape(*block.shape, coefficients.shape[1])
    kept = tuple(
        slice(1) if (grid == grid.take([0], axis)).all() else slice(None)
        for axis in range(len(block.shape))
    )
    distinct = np.arange(len(block)).reshape(block.shape)[kept]
    found = Search(model, Block(block.parameters[distinct.ravel()], distinct.shape)).run()
    if distinct.size == len(block):
        return found
    origin = np.broadcast_to(np.arange(distinct.size).reshape(distinct.shape), block.shape).ravel()
    counts = np.bincount(found.cell, minlength=distinct.size)
    cell = np.repeat(np.arange(len(block)), counts[origin])
    shift = np.cumsum(counts)[origin] - np.cumsum(counts[origin])
    return Equilibria(cell, found.state[np.arange(len(cell)) + shift[cell]], found.status[origin])


def _face_bits(model: Model) -> Indices:
    return np.where(balance(model).factored, 1 << np.arange(len(model.variables)), 0)


@functools.lru_cache(maxsize=8)
def _scatter(model: Model, first: int) -> tuple[Indices, Floats]:
    """A batch of faces and starts: spread evenly over the range, or over many decades."""
    n, (lower, upper) = len(model.variables), ranges(model)
    u = quasi_random(first + np.arange(_BATCH), 2 * n + 2)
    place, absence, spread, sparsity = u[:, :n], u[:, n:-2], u[:, -2:-1], u[:, -1:]
    face = (absence < 1.4 * sparsity - 0.4) @ _face_bits(model)
    signed = np.where(place < 0.5, 4 * place - 1, 4 * place - 3)
    exponent = np.where(lower < 0, signed, 2 * place - 1) * (1 + (DECADES - 1) * spread**2)
    size = typical_sizes(model) * 10**exponent
    x = np.where((lower < 0) & (place < 0.5), -size, size)
    bounded = np.isfinite(upper - lower)
    inward = np.where(np.isfinite(lower), lower + size, upper - size)
    even = np.where(bounded, lower + place * (upper - lower), inward)
    return face, np.where((x < lower) | (x > upper) | (bounded & (spread < 0.5)), even, x)


class Search:
    """Newton's method in the cells of one block, and the roots that it has found."""

    def __init__(self, model: Model, block: Block) -> None:
        self.model, self.block, self.functions = model, block, balance(model)
        self.n = len(model.variables)
        self.lower, self.upper = ranges(model)
        self.scale = typical_sizes(model)
        self.bits = _face_bits(model)
        self.coefficients = self.functions.newton.coefficients(block.parameters)
        self.linear_coefficients = self.functions.linearise.coefficients(block.parameters)
        self.status = np.zeros(len(block), np.int8)
        self.state = zeros((1,), newton.NEWTON)
        self.state["n"], self.state["function"] = self.n, self.functions.newton.address
        for name, values in (("lower", self.lower), ("upper", self.upper), ("scale", self.scale)):
            self.state[name][0, : self.n] = values
        cells, none = len(block), np.empty(0, np.int64)
        empty = np.empty((0, self.n))
        self.roots = Roots(np.full(cells, -1), np.zeros(cells, np.int64), none, none, empty, empty)
        self.size = 0

    def run(self) -> Equilibria:
        followed = 0
        for cell, face, x in self._first_starts():
            self._try(cell, face, x)
        while followed < self.size:
            fresh = slice(followed, min(self.size, followed + _BATCH))
            followed = fresh.stop
            self._follow(self.roots.cell[fresh], self.roots.x[fresh], self.roots.error[fresh])
        self.status[(self.roots.count > _MOST) & (self.status == 0)] = Status.too_many_equilibria
        cell, x = self.roots.cell[: self.size], self.roots.x[: self.size]
        known = self.status[cell] == Status.ok
        cell, x = cell[known], x[known]
        # Values that differ by rounding alone must tie, so that the next variable decides.
        order = np.lexsort((*_significant(x).T[::-1], cell))
        return Equilibria(cell[order], x.take(order, axis=0), self.status)

    def polish(self, cell: Indices, x: Floats) -> Floats:
        """The equilibrium beside each `x`, on the same face and in range or not; else NaN."""
        self.state["lower"], self.state["upper"] = -np.inf, np.inf
        found = self._kernel(newton.converge, cell, (x == 0) @ self.bits, x)
        self._snap(found)
        return found.x

    def _first_starts(self) -> Iterator[tuple[Indices, Indices, Floats]]:
        cells, n = len(self.block), self.n
        # With every factored population absent there is often nothing left to solve.
        bare = np.broadcast_to(np.clip(0.0, self.lower, self.upper), (cells, n))
        yield np.arange(cells), np.full(cells, self.bits.sum()), bare
        # A branch may enter the block in a corner alone, where no neighbour can hand it over.
        counts = n * STARTS_PER_CELL * 6 ** np.minimum(self.block.edges(), 2)
        counts += n * (STARTS_PER_BLOCK // cells if self.block.shape else STARTS_PER_POINT)
        cell = np.repeat(np.arange(cells), counts)
        for first in range(0, len(cell), _BATCH):
            part = cell[first : first + _BATCH]
            face, x = _scatter(self.model, first)
            yield part, face[: len(part)], x[: len(part)]

    def _kernel(self, kernel: object, cell: Indices, face: Indices, x: Floats) -> Starts:
        starts = Starts(cell, face, np.array(x, order="C"), np.empty(x.shape))
        cache.run(kernel, self.state, starts, self.coefficients)
        return starts

    def _try(self, cell: Indices, face: Indices, x: Floats) -> None:
        found = self._kernel(newton.converge, cell, face, x)
        found = _rows(found, np.flatnonzero(~np.isnan(found.x[:, 0])))
        self._snap(found)
        first = self.size
        if first + len(found.cell) > len(self.roots.cell):
            room = 2 * (first + len(found.cell))
            grown = [np.empty((room, *old.shape[1:]), old.dtype) for old in self.roots[2:]]
            for new, old in zip(grown, self.roots[2:], strict=True):
                new[:first] = old[:first]
            self.roots = Roots(self.roots.newest, self.roots.count, *grown)
        valid = _rows(found, np.flatnonzero(self._valid(found)))
        self.size = cache.run(newton.collect, self.roots, first, valid, self.scale, _MOST + 1)

    def _snap(self, found: Starts) -> None:
        """Put exactly at 0 what is there but for rounding, and likewise at the range's ends."""
        for i, scale in enumerate(self.scale):
            x = found.x[:, i]
            slack = np.fmin(8 * found.error[:, i], 1e-6 * scale)
            x[np.abs(x) <= slack + 1e-19 * scale] = 0.0
            for end in {self.lower[i], self.upper[i]} - {0, -np.inf, np.inf}:
                x[np.abs(x - end) <= slack + 1e-14 * abs(end)] = end

    def _valid(self, found: Starts) -> Flags:
        """In range, and not where the equations are singular."""
        valid = across(np.logical_and, (found.x >= self.lower) & (found.x <= self.upper))
        boundary = np.flatnonzero(valid & across(np.logical_or, found.x == 0))
        coefficients = self.linear_coefficients.take(found.cell[boundary], axis=0)
        rates = self.functions.linearise(found.x.take(boundary, axis=0), coefficients)
        valid[boundary] = np.isfinite(across(np.add, rates[:, : self.n]))
        return valid

    def _follow(self, cell: Indices, x: Floats, error: Floats) -> None:
        face = (x == 0) @ self.bits
        self._check_isolation(cell, face, x, error)
        live = self.status[cell] == Status.ok
        cell, face, x = cell[live], face[live], x[live]
        partners = self._kernel(newton.aim_at_partners, cell, face, x)
        partners = _rows(partners, np.flatnonzero(~np.isnan(partners.x[:, 0])))
        source, neighbour = self.block.neighbours(cell)
        tries = [partners[:3], (neighbour, face[source], x.take(source, axis=0))]
        tries += [(cell, face ^ bit, x) for bit in self.bits[self.bits > 0]]
        for cells, faces, starts in tries:
            unknowns = (faces != self.bits.sum()) | (self.bits == 0).any()
            rows = np.flatnonzero(unknowns & (self.status[cells] == Status.ok))
            self._try(cells[rows], faces[rows], starts.take(rows, axis=0))

    def _check_isolation(self, cell: Indices, face: Indices, x: Floats, error: Floats) -> None:
        """Mark the cells where two starts beside a singular root give two further roots."""
        size = np.abs(x) + 1e-2 * self.scale
        sharp = across(np.logical_and, error < 1e-7 * size)
        suspect = np.flatnonzero(~sharp | self._singular(cell, face, x))
        if not suspect.size:
            return
        cell, face, x, size = cell[suspect], face[suspect], x[suspect], size[suspect]
        inward = np.where(x + size > self.upper, -size, size) * (1 + np.arange(self.n) / 7)
        near, far = (
            self._kernel(newton.converge, cell, face, x + step * inward).x for step in (0.02, 0.05)
        )
        gaps = np.array(
            [abs((a - b) / size).max(axis=1) for a, b in ((x, near), (x, far), (near, far))]
        )
        self.status[cell[((gaps > 1e-3) & (gaps < 1)).all(axis=0)]] = Status.non_isolated_equilibria

    def _singular(self, cell: Indices, face: Indices, x: Floats) -> Flags:
        """Whether some free variable has no effect on G, or some equation depends on none."""
        n = self.n
        slopes = self.functions.newton(x, self.coefficients.take(cell, axis=0))[:, 2 * n :]
        free = (face[:, None] & self.bits) == 0
        acts = (slopes != 0).reshape(-1, n, n) & free[:, None, :] & free[:, :, None]
        linked = across(np.logical_or, acts) & across(np.logical_or, acts.swapaxes(1, 2))
        return across(np.logical_or, free & ~linked)


def _rows(starts: Starts, index: Indices) -> Starts:
    return Starts(*(column.take(index, axis=0) for column in starts))


def _significant(x: Floats) -> Floats:
    # The odd factor moves round numbers away from where the rounding below would split them.
    mantissa, exponent = np.frexp(x * (1 + 1e-7 * np.pi))
    return np.ldexp(np.rint(mantissa * 2.0**34), exponent)
