"""Reading a cube in boxes of whole chunks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bifatlas.cube import atlas_of, open_cube
from bifatlas.cube.direct import Reader
from bifatlas.errors import InputError

#: Which block, as its position along each axis.
Block = tuple[int, ...]

#: Cells in a block, times the model's variables and two. This bounds the memory of every pass.
BLOCK_VALUES = 2**20


class Blocks:
    """A cube on disk, cut into blocks that span as much of the last axes as memory allows.

    Attributes:
        sides: a block's cells along each axis.
        counts: the blocks along each axis.
    """

    def __init__(self, path: Path) -> None:
        self.cube = open_cube(path)
        self.atlas = atlas_of(self.cube)
        shape = self.atlas.shape
        if self.cube["status"].shape != shape:
            raise InputError(f"{path}: the cube has been cut; give it as bifatlas wrote it")
        self._reader = Reader(path, self.cube)
        room = BLOCK_VALUES // (len(self.atlas.model.variables) + 2) // math.prod(self._reader.tile)
        sides: list[int] = []
        for length, side in zip(shape[::-1], self._reader.tile[::-1], strict=True):
            tiles = -(-length // side)
            sides.insert(0, side * max(1, min(tiles, room)))
            room //= tiles
        self.sides = tuple(sides)
        self.counts = tuple(-(-n // side) for n, side in zip(shape, sides, strict=True))

    def __iter__(self) -> Iterator[Block]:
        return itertools.product(*map(range, self.counts))

    def region(self, block: Block) -> tuple[slice, ...]:
        return tuple(
            slice(k * side, min((k + 1) * side, length))
            for k, side, length in zip(block, self.sides, self.atlas.shape, strict=True)
        )

    def read(self, name: str, block: Block, slot: int = 0) -> np.ndarray:
        """One slot of an array over a block, with any `variable` dimension first."""
        return self._reader.read(name, self.region(block), slot)
