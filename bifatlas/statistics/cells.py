"""The table with a row for each cell, a block at a time."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum

import numpy as np
import pyarrow as pa

from bifatlas.fields import FIELDS
from bifatlas.statistics.blocks import Block, Blocks
from bifatlas.statistics.margins import Margins

#: Arrays over a block. Missing values are NaN, or -1 in integer arrays.
Columns = dict[str, np.ndarray]

_VERDICTS = ("regime", "stability", "status", "equilibrium_count", "attractor_count")
_OF_EQUILIBRIUM = ("equilibrium_type", "growth_rate", "frequency", "unstable_roots")
_OF_ATTRACTOR = (
    *("period", "amplitude", "minimum", "maximum", "mean", "log10_minimum", "peaks"),
    *("lyapunov_exponent", "lyapunov_error"),
)
_SAMPLED = ("basin_share", "collapse_share", "unbounded_share")
#: These get a column if they are 1 in any cell.
_CAVEATS = ("equilibria_cut", "start_dependent")


class Cells:
    """The rows of cells.parquet.

    Attributes:
        category: the column that classes cells, which is `regime` if the cube has it.
    """

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._margins = Margins(blocks)
        self.category = self._margins.category
        atlas = blocks.atlas
        self._variables = atlas.model.variables
        self._optional = _SAMPLED * bool(atlas.basin_samples) + tuple(
            name
            for name in _CAVEATS
            if name in blocks.cube
            and any((blocks.read(name, block) == 1).any() for block in blocks)
        )
        flags = {name: field.flags for name, field in FIELDS.items() if field.flags}
        flags |= {f"beyond_{axis.name}": flags[self.category] for axis in atlas.axes}
        self._words = {name: _words(categories) for name, categories in flags.items()}

    def __iter__(self) -> Iterator[tuple[Block, Columns]]:
        return ((block, self._columns(block)) for block in self._blocks)

    def as_table(self, columns: Columns) -> pa.Table:
        """A block's rows, with categories as words and missing values as nulls."""
        return pa.table({name: self._as_arrow(name, values) for name, values in columns.items()})

    def _as_arrow(self, name: str, values: np.ndarray) -> pa.Array:
        values = values.ravel()
        known = values == values if values.dtype.kind == "f" else values >= 0
        validity = None if known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
        kind = pa.from_numpy_dtype(values.dtype)
        array = pa.Array.from_buffers(kind, len(values), [validity, pa.py_buffer(values)])
        if name in self._words:
            return pa.DictionaryArray.from_arrays(array, self._words[name])
        return array

    def _columns(self, block: Block) -> Columns:
        blocks, axes = self._blocks, self._blocks.atlas.axes
        lines = (axis.values[part] for axis, part in zip(axes, blocks.region(block), strict=True))
        grids = np.meshgrid(*lines, indexing="ij", copy=False)
        columns = {axis.dimension: grid for axis, grid in zip(axes, grids, strict=True)}

        def read(names: tuple[str, ...]) -> Columns:
            return {name: blocks.read(name, block) for name in names if name in blocks.cube}

        arrays = read(_VERDICTS) | self._most_stable(block) | read(_OF_ATTRACTOR)
        for name, values in (arrays | read(self._optional)).items():
            if "variable" in FIELDS[name].dims:
                columns |= {f"{name}_{v.name}": values[k] for k, v in enumerate(self._variables)}
            else:
                columns[name] = values
        for k, axis in enumerate(axes):
            margins = self._margins.columns(block, columns[self.category], k)
            columns |= {f"{name}_{axis.name}": values for name, values in margins.items()}
        return columns

    def _most_stable(self, block: Block) -> Columns:
        """The interior equilibrium of least growth rate, whose sign decides `stability`."""
        blocks = self._blocks
        count = blocks.read("equilibrium_count", block)
        best = {
            name: np.full(count.shape, -1 if "int" in (d := FIELDS[name].dtype) else np.nan, d)
            for name in _OF_EQUILIBRIUM
        }
        best["equilibrium_state"] = np.full((len(self._variables), *count.shape), np.nan)
        least = np.full(count.shape, np.inf)
        for slot in range(count.max()):
            state = blocks.read("equilibrium_state", block, slot)
            better = count > slot
            for values, variable in zip(state, self._variables, strict=True):
                if variable.is_population:
                    better &= values > 0
            if not better.any():
                continue
            rate = blocks.read("growth_rate", block, slot)
            better &= rate < least
            if not better.any():
                continue
            np.copyto(least, rate, where=better)
            read = {"equilibrium_state": state, "growth_rate": rate}
            for name, values in best.items():
                found = read[name] if name in read else blocks.read(name, block, slot)
                np.copyto(values, found, where=better)
        return best


def _words(categories: type[IntEnum]) -> pa.Array:
    return pa.array([categories(code).name for code in range(len(categories))])
