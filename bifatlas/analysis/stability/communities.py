"""The equilibria that matter among many species, whose 2ⁿ faces hold mostly saddles.

Those are the stable ones, the interior ones, and those on the boundary with one unstable direction.
They are sought as communities assemble: a species that can invade is added, and one that comes
out negative is dropped. For Lotka-Volterra equations this is principal pivoting on the linear
complementarity problem whose solutions are the states that no species can invade.
"""

from collections.abc import Iterator

import numpy as np

from bifatlas.analysis.grid import CellBlock, Flags, Floats, Indices, by_cell, quasi_random
from bifatlas.analysis.roots import equilibrium_spectra
from bifatlas.analysis.stability.search import Equilibria, EquilibriumSearch, starts_at
from bifatlas.analysis.variables import populations
from bifatlas.compile.functions import delay_values
from bifatlas.fields import SLOT_LIMITS
from bifatlas.model.spec import Model
from bifatlas_kernels.stability.newton import Starts
from bifatlas_kernels.stability.spectrum import AXIS_TOLERANCE

#: A cell takes in saddles of the boundary while it has fewer equilibria than its share of so many
#: numbers, which bounds a block's memory, and while there is room for the most attractors too.
_BLOCK_NUMBERS, _MOST_SADDLES = 5 << 20, SLOT_LIMITS["equilibrium"] - SLOT_LIMITS["attractor"]
#: So many cells of a grid are searched widely. What they find is handed on to the others.
_WIDE_CELLS = 25
#: Starts in each of those for each variable, and in any other cell in all.
_WIDE_STARTS, _OTHER_STARTS = 16, 1
#: Rounds of assembly in any cell. Every species that can invade or must go does so at once, which
#: is quick but may go in circles. So a wide search goes on with one at a time.
_JOINT_ROUNDS = 4


class CommunitySearch(EquilibriumSearch):
    """A search that lists only the equilibria that matter, and follows only those."""

    def __init__(self, model: Model, block: CellBlock) -> None:
        super().__init__(model, block)
        cells, self.delays = len(block), delay_values(model, block.parameters)
        self.room = min(max(_BLOCK_NUMBERS // (cells * self.n), self.n + 1), _MOST_SADDLES)
        self.wide = np.full(cells, not block.shape or cells <= _WIDE_CELLS)
        self.wide[(quasi_random(np.arange(_WIDE_CELLS), 1)[:, 0] * cells).astype(int)] = True
        self.wide[[0, -1]] = True

    def run(self) -> Equilibria:
        return super().run()._replace(cut=np.ones(len(self.block), bool))

    def _start_counts(self) -> Indices:
        return np.where(self.wide, _WIDE_STARTS * self.n, _OTHER_STARTS)

    def _first_starts(self) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Also each species alone, since the state without any may be too unstable to be listed."""
        yield from super()._first_starts()
        faces = self.bits.sum() ^ self.bits[self.functions.factored]
        for cells in self._batches(np.flatnonzero(self.wide), len(faces)):
            x = np.broadcast_to(self.scale, (len(cells) * len(faces), self.n))
            yield cells.repeat(len(faces)), np.tile(faces, len(cells)), x

    def _batches(self, rows: Indices, each: int) -> list[Indices]:
        return np.array_split(rows, max(len(rows) * each // self.batch, 1))

    def _try(self, starts: Starts) -> None:
        """List the roots that matter, and from the others let the community assemble."""
        for turn in range(_JOINT_ROUNDS + 2 * self.n):
            if not len(starts.cell):
                return
            ends = self._converge(starts)
            negative = self.functions.factored & (ends.x < 0)
            rows = np.flatnonzero(negative.any(axis=1))
            leaving = (
                ends.cell[rows],
                ends.x[rows],
                np.where(negative, -ends.x / self.scale, 0)[rows],
            )
            found = _distinct(self._new_roots(ends), self.scale)
            invasion = self._invasion_rates(found.cell, found.x)
            wanted = self._matter(found, invasion > 0)
            self._add(Starts(*(column[wanted] for column in found)))
            rows = np.flatnonzero(~wanted & (invasion > 0).any(axis=1))
            entering = found.cell[rows], found.x[rows], invasion[rows]
            cell, x, urge = map(np.concatenate, zip(leaving, entering, strict=True))
            changing = urge > 0
            if turn >= _JOINT_ROUNDS:
                changing = (urge == urge.max(axis=1, keepdims=True)) & self.wide[cell, None]
            starts = self._on_other_faces(cell, x, changing)

    def _on_other_faces(self, cell: Indices, x: Floats, changing: Flags) -> Starts:
        """Starts beside `x` with the `changing` species added or dropped: one a cell and face."""
        face = ((x == 0) ^ changing) @ self.bits
        rows = np.flatnonzero(changing.any(axis=1) & (self.status[cell] == 0))
        rows = rows[_firsts(cell[rows], face[rows])]
        return starts_at(cell[rows], face[rows], np.where(changing & (x < 0), 0.0, x)[rows])

    def _invasion_rates(self, cell: Indices, x: Floats) -> Floats:
        """Per root, the growth rate of each absent species that can invade, and 0 for any other."""
        values = self.functions.newton(x, self.coefficients, cell)
        rates, terms = values[:, : self.n], values[:, -self.n :]
        invades = self.functions.factored & (x == 0) & (rates > AXIS_TOLERANCE * terms)
        return np.where(invades, rates, 0.0)

    def _unstable_roots(self, cell: Indices, x: Floats) -> Indices:
        parameters = self.block.parameters
        return equilibrium_spectra(self.model, parameters, self.delays, x, cell)[0].unstable

    def _matter(self, found: Starts, invaders: Flags) -> Flags:
        """Which of these roots, sorted by cell, are to be listed."""
        cell, unstable = found.cell, invaders.sum(axis=1)
        interior = np.all((found.x > 0) | ~populations(self.model), axis=1)
        spare = self.room - self.roots.count[cell]
        # Each invader gives an unstable root, so most faces need no spectrum.
        rows = np.flatnonzero(~interior & (unstable <= (spare > 0)))
        unstable[rows] = self._unstable_roots(cell[rows], found.x[rows])
        wanted = interior | (unstable <= 0)
        saddles = np.flatnonzero(~wanted & (unstable == 1))
        wanted[saddles] = by_cell(cell[saddles], len(self.block))[0] < spare[saddles]
        return wanted

    def _branch_out(self, first: int, partners: Floats) -> None:
        """Add each invader. Try every adjacent face of a stable root, or in a wide search."""
        cell, face, x = (
            column[first : first + len(partners)]
            for column in (self.roots.cell, self.roots.face, self.roots.x)
        )
        changing = self._invasion_rates(cell, x) > 0
        rows = np.flatnonzero(~changing.any(axis=1) & ~self.wide[cell])
        changing[rows[self._unstable_roots(cell[rows], x[rows]) == 0]] = True
        changing[self.wide[cell]] = True
        rows, species = np.nonzero(changing & self.functions.factored)
        self._try(self._on_other_faces(cell[rows], x[rows], np.eye(self.n, dtype=bool)[species]))
        rows = np.flatnonzero(np.isfinite(partners[:, 0]))
        self._try(starts_at(cell[rows], face[rows], partners[rows]))


def _firsts(cell: Indices, key: np.ndarray) -> Indices:
    """The first row with each pair of a cell and a key, sorted by cell."""
    order = np.lexsort((key, cell))
    repeats = (np.diff(cell[order]) == 0) & (key[order][1:] == key[order][:-1])
    return np.delete(order, 1 + np.flatnonzero(repeats))


def _distinct(found: Starts, scale: Floats) -> Starts:
    """The roots sorted by cell, and without the copies that agree in single precision."""
    digits = (found.x / scale).astype(np.float32).view(np.int32)
    mixture = np.random.default_rng(0).integers(1 << 62, size=len(scale))
    rows = _firsts(found.cell, digits @ mixture)
    return Starts(*(column[rows] for column in found))
