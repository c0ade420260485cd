"""cells.parquet, summary.csv and sensitivity.csv, from one pass over a cube."""

from __future__ import annotations

import contextlib
import csv
import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from bifatlas.fields import Regime, Stability
from bifatlas.files import replacing
from bifatlas.statistics.blocks import Block, Blocks
from bifatlas.statistics.cells import Cells, Columns
from bifatlas.statistics.files import write_parquet
from bifatlas.statistics.quantiles import Sample
from bifatlas.statistics.sobol import Shares

_LEVELS = {"min": 0, "q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95, "max": 1}


def write_tables(cube: Path, folder: Path) -> None:
    """Write a cube's three tables into a folder."""
    blocks = Blocks(cube)
    cells = Cells(blocks)
    with contextlib.ExitStack() as scratch:
        tally = _Tally(blocks, cells.category, folder, scratch)
        with replacing(folder / "cells.parquet") as draft:
            write_parquet(draft, map(cells.as_table, tally.watch(cells)), blocks.cube.attrs)
        _write_csv(folder / "summary.csv", tally.summary())
        _write_csv(folder / "sensitivity.csv", tally.sensitivity())


class _Tally:
    """The statistics of the rows that have gone by."""

    def __init__(
        self, blocks: Blocks, category: str, folder: Path, scratch: contextlib.ExitStack
    ) -> None:
        self._atlas, self._category = blocks.atlas, category
        self._folder, self._scratch = folder, scratch
        attractors = category == "regime"
        amplitudes = [f"amplitude_{v.name}" for v in blocks.atlas.model.variables] * attractors
        self._classes = list(Regime if attractors else Stability)
        self._counts = np.zeros(len(self._classes), np.int64)
        self._measures = amplitudes + ["period"] * attractors
        self._samples: dict[tuple[int, str], Sample] = {}
        self._shares = {name: Shares(blocks.counts) for name in ("growth_rate", *amplitudes)}

    def watch(self, rows: Iterable[tuple[Block, Columns]]) -> Iterator[Columns]:
        for block, columns in rows:
            for name, shares in self._shares.items():
                shares.add(block, columns[name])
            for code in range(len(self._classes)):
                members = columns[self._category] == code
                if count := np.count_nonzero(members):
                    self._counts[code] += count
                    self._keep(code, members, columns)
            yield columns

    def _keep(self, code: int, members: np.ndarray, columns: Columns) -> None:
        for name in self._measures:
            values = columns[name][members & np.isfinite(columns[name])]
            if values.size:
                if (code, name) not in self._samples:
                    # Beside the results, since /tmp is often small or held in memory.
                    file = self._scratch.enter_context(tempfile.TemporaryFile(dir=self._folder))  # noqa: SIM115
                    self._samples[code, name] = Sample(file)
                self._samples[code, name].add(values)

    def summary(self) -> Iterator[Sequence[object]]:
        quantiles = (f"{name}_{level}" for name in self._measures for level in _LEVELS)
        yield self._category, "cells", "share", *quantiles
        for code, count in zip(self._classes, self._counts.tolist(), strict=True):
            row = [code.name, count, count / math.prod(self._atlas.shape)]
            for name in self._measures:
                sample = self._samples.get((code, name))
                levels = list(_LEVELS.values())
                row += sample.quantiles(levels).tolist() if sample else [math.nan] * len(levels)
            yield row

    def sensitivity(self) -> Iterator[Sequence[object]]:
        yield "quantity", "axis", "first_order", "total", "mean", "variance", "defined_share"
        for name, shares in self._shares.items():
            defined = shares.cells / math.prod(self._atlas.shape)
            for k, axis in enumerate(self._atlas.axes):
                yield (
                    name,
                    axis.dimension,
                    *shares.indices(k),
                    shares.mean,
                    shares.variance,
                    defined,
                )


def _write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            ["" if value != value else value for value in row] for row in rows
        )
