"""Reading a cube in boxes of whole chunks."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path

import google_crc32c
import numpy as np
from numcodecs import blosc

from bifatlas.cube import atlas_of, open_cube
from bifatlas.cube.chunks import KEY_ENCODING
from bifatlas.cube.layout import fill_value, slot_dimension
from bifatlas.errors import InputError
from bifatlas.fields import FIELDS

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
        self._path = path / "cube.zarr" if (path / "cube.zarr").is_dir() else path
        shape = self.atlas.shape
        if self.cube["status"].shape != shape:
            raise InputError(f"{path}: the cube has been cut; give it as bifatlas wrote it")
        self._plain = {name for name in FIELDS if name in self.cube and self._is_plain(name)}
        self._tile = self.cube["status"].encoding["chunks"] if self._plain else (1,) * len(shape)
        room = BLOCK_VALUES // (len(self.atlas.model.variables) + 2) // math.prod(self._tile)
        sides: list[int] = []
        for length, side in zip(shape[::-1], self._tile[::-1], strict=True):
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
        field, region = FIELDS[name], self.region(block)
        slots = (slot,) if slot_dimension(field) else ()
        by_variable = "variable" in field.dims
        if name not in self._plain:
            values = self.cube[name].variable[(*region, *slots)].values
            return np.moveaxis(values, -1, 0).copy() if by_variable else values

        variables = (self.cube.sizes["variable"],) * by_variable
        values = np.empty((*variables, *(part.stop - part.start for part in region)), field.dtype)
        chunk = np.empty((*self._tile, *variables), field.dtype)
        source = np.moveaxis(chunk, -1, 0) if by_variable else chunk
        spans = [
            [
                (start // side, slice(start - part.start, start - part.start + side))
                for start in range(part.start, part.stop, side)
            ]
            for part, side in zip(region, self._tile, strict=True)
        ]
        for span in itertools.product(*spans):
            position, within = zip(*span, strict=True)
            target = values[(..., *within)]
            key = ".".join(map(str, ("c", *position, *slots, *[0] * by_variable)))
            if _decode(self._path / name / key, chunk):
                target[...] = source[tuple(map(slice, target.shape))]
            else:
                target[...] = fill_value(field)
        return values

    def _is_plain(self, name: str) -> bool:
        """Whether an array is stored as the sweep stores it, and not saved again by another tool.

        If so its chunks are decoded here, ten times as fast as through zarr.
        """
        metadata = json.loads((self._path / name / "zarr.json").read_bytes())
        extra = [self.cube.sizes[d] if d == "variable" else 1 for d in FIELDS[name].dims]
        return (
            [codec["name"] for codec in metadata["codecs"]] == ["bytes", "blosc", "crc32c"]
            and metadata["codecs"][0].get("configuration", {}).get("endian") != "big"
            and metadata["chunk_key_encoding"] == KEY_ENCODING
            and metadata["data_type"] == FIELDS[name].dtype
            and self.cube[name].encoding["chunks"]
            == (*self.cube["status"].encoding["chunks"], *extra)
        )


def _decode(path: Path, chunk: np.ndarray) -> bool:
    """Fill `chunk` from its file. A chunk whose every slot is unused has none."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return False
    packed, checksum = content[:-4], int.from_bytes(content[-4:], "little")
    if not packed or google_crc32c.value(packed) != checksum:
        raise InputError(f"{path}: this file is damaged; delete the cube and run its atlas again")
    blosc.decompress(packed, chunk)
    return True
