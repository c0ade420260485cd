"""A block of cells, and the bookkeeping that its analyses share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bifatlas.fields import FIELDS
from bifatlas.model.spec import Model

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Block:
    """Cells in row-major order. Those of a block without `shape` are unrelated points."""

    parameters: Floats
    shape: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.parameters)

    def edges(self) -> Indices:
        """Per cell, the number of directions in which it is the first or the last."""
        count = np.zeros(self.shape, np.int64)
        for along, length in zip(np.indices(self.shape, sparse=True), self.shape, strict=True):
            count += ((along == 0) | (along == length - 1)) & (length > 1)
        return count.ravel() if self.shape else np.zeros(len(self), np.int64)


def quasi_random(index: Indices, dimensions: int) -> Floats:
    """Points of the additive recurrence on the generalised golden ratio, in the unit cube."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    points = 0.5 + (index[:, None] + 1) * ratio ** -np.arange(1.0, dimensions + 1)
    return points - np.floor(points)


def ranges(model: Model) -> tuple[Floats, Floats]:
    lower, upper = np.array([variable.range for variable in model.variables], float).T
    return lower, upper


def populations(model: Model) -> Flags:
    return np.array([variable.is_population for variable in model.variables])


def typical_sizes(model: Model) -> Floats:
    """The size of each variable, as far as its file tells."""
    sizes = []
    for variable in model.variables:
        ends = [abs(end) for end in variable.range if 0 < abs(end) < np.inf]
        sizes.append(abs(variable.initial or 0) or (0.5 * max(ends) if ends else 1.0))
    return np.array(sizes, float)


def by_cell(cell: Indices, cells: int) -> tuple[Indices, Indices]:
    """For rows sorted by cell: each row's rank in its cell, and where each cell's rows begin."""
    first = np.concatenate([[0], np.cumsum(np.bincount(cell, minlength=cells))])
    return np.arange(len(cell)) - first.take(cell), first


def blank_slots(name: str, slots: int, cells: int, variables: int) -> NDArray:
    """An array of the cube with every slot unused. Slots come first, as in its files."""
    field = FIELDS[name]
    shape = (slots, cells, variables) if "variable" in field.dims else (slots, cells)
    return np.full(shape, np.nan if np.dtype(field.dtype).kind == "f" else -1, field.dtype)


def across(operation: np.ufunc, rows: NDArray) -> NDArray:
    """`operation.reduce(rows, axis=-1)`, which numpy does slowly when rows are short."""
    total = rows[..., 0]
    for k in range(1, rows.shape[-1]):
        total = operation(total, rows[..., k])
    return total
