"""Reading the arrays of a cube on disk straight from their chunks, ten times as fast as zarr."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import google_crc32c
import numpy as np
from numcodecs import blosc

from bifatlas.cube.chunks import KEY_ENCODING
from bifatlas.cube.layout import fill_value, slot_dimension
from bifatlas.errors import InputError
from bifatlas.fields import FIELDS

if TYPE_CHECKING:
    import xarray as xr

    from bifatlas.cube.tiling import Region


class Reader:
    """The arrays of `cube`, as `open_cube` gave it from `path`.

    Attributes:
        plain: the arrays that are stored as the sweep stores them. Those that another tool has
            saved again are read through xarray.
        tile: the cells of a plain array's chunk along each axis.
    """

    def __init__(self, path: Path, cube: xr.Dataset) -> None:
        self._cube = cube
        self._path = path / "cube.zarr" if (path / "cube.zarr").is_dir() else path
        self.plain = {name for name in FIELDS if name in cube and self._is_plain(name)}
        self.tile = cube["status"].encoding["chunks"] if self.plain else (1,) * cube["status"].ndim

    def read(self, name: str, region: Region, slot: int = 0) -> np.ndarray:
        """One slot of an array, with any `variable` dimension first. Slices may have steps."""
        field = FIELDS[name]
        slots = (slot,) if slot_dimension(field) else ()
        by_variable = "variable" in field.dims
        if name not in self.plain:
            values = self._cube[name].variable[(*region, *slots)].values
            return np.moveaxis(values, -1, 0).copy() if by_variable else values

        cells = [range(n)[part] for n, part in zip(self._cube["status"].shape, region, strict=True)]
        variables = (self._cube.sizes["variable"],) * by_variable
        values = np.empty((*variables, *map(len, cells)), field.dtype)
        chunk = np.empty((*self.tile, *variables), field.dtype)
        source = np.moveaxis(chunk, -1, 0) if by_variable else chunk
        for span in itertools.product(*map(_by_chunk, cells, self.tile)):
            position, within, target = zip(*span, strict=True)
            key = ".".join(map(str, ("c", *position, *slots, *[0] * by_variable)))
            found = _decode(self._path / name / key, chunk)
            values[(..., *target)] = source[(..., *within)] if found else fill_value(field)
        return values

    def _is_plain(self, name: str) -> bool:
        metadata = json.loads((self._path / name / "zarr.json").read_bytes())
        extra = [self._cube.sizes[d] if d == "variable" else 1 for d in FIELDS[name].dims]
        return (
            [codec["name"] for codec in metadata["codecs"]] == ["bytes", "blosc", "crc32c"]
            and metadata["codecs"][0].get("configuration", {}).get("endian") != "big"
            and metadata["chunk_key_encoding"] == KEY_ENCODING
            and metadata["data_type"] == FIELDS[name].dtype
            and str(metadata["fill_value"]).lower() == str(fill_value(FIELDS[name]))
            and self._cube[name].encoding["chunks"]
            == (*self._cube["status"].encoding["chunks"], *extra)
        )


def _by_chunk(cells: range, side: int) -> Iterator[tuple[int, slice, slice]]:
    """Each chunk that holds some of `cells`, with their places in it and among `cells`."""
    done = 0
    while done < len(cells):
        position, first = divmod(cells[done], side)
        count = min(len(range(first, side, cells.step)), len(cells) - done)
        within = slice(first, first + count * cells.step, cells.step)
        yield position, within, slice(done, done + count)
        done += count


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
