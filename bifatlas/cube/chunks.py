"""The chunk files of a cube, in zarr's format 3.

Workers encode chunks themselves. Going through zarr's arrays would need their shapes, which are
known only once the fullest cell has been seen, and would cost a millisecond for each of a tile's
dozens of files.
"""

from __future__ import annotations

import contextlib
import math
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import blosc

from bifatlas.cube.layout import fill_value, slot_dimension
from bifatlas.fields import Field

# With threads, the order of blocks in a file would differ from run to run.
blosc.use_threads = False

_LEVEL = 5
#: One folder per array, however many dimensions it has.
KEY_ENCODING: Any = {"name": "default", "configuration": {"separator": "."}}


def compressors(field: Field) -> list[Any]:
    """What `encode` does, in zarr's terms."""
    from zarr.codecs import BloscCodec, Crc32cCodec

    size = np.dtype(field.dtype).itemsize
    return [BloscCodec(cname="lz4", clevel=_LEVEL, shuffle="shuffle", typesize=size), Crc32cCodec()]


def chunk_shape(field: Field, tile: tuple[int, ...], variables: int) -> tuple[int, ...]:
    """A tile of one slot, so that a cube can gain slots without a chunk being written again."""
    return (*tile, *(variables if dimension == "variable" else 1 for dimension in field.dims))


def encode(
    field: Field, values: np.ndarray, position: tuple[int, ...], tile: tuple[int, ...]
) -> Iterator[tuple[str, bytes]]:
    """The name and content of each chunk of one tile of one array. Unused ones need no file."""
    slots = [position]
    blocks = [values]
    if slot_dimension(field):
        blocks = list(np.moveaxis(values, len(tile), 0))
        slots = [(*position, slot) for slot in range(len(blocks))]
    fill = fill_value(field)
    for index, block in zip(slots, blocks, strict=True):
        shape = (*tile, *block.shape[len(tile) :])
        dtype = np.dtype(field.dtype).newbyteorder("<")
        if block.shape == shape:
            chunk = np.ascontiguousarray(block, dtype)
        else:
            chunk = np.full(shape, fill, dtype)
            chunk[tuple(map(slice, block.shape))] = block
        if _is_blank(chunk, fill):
            continue
        packed = blosc.compress(chunk, b"lz4", _LEVEL, blosc.SHUFFLE)
        name = ".".join(map(str, ("c", *index, *[0] * ("variable" in field.dims))))
        yield name, packed + _checksum(packed)


def _is_blank(chunk: np.ndarray, fill: float) -> bool:
    # The first value settles it for most chunks.
    if math.isnan(fill):
        return math.isnan(chunk.item(0)) and bool(np.isnan(chunk).all())
    return chunk.item(0) == fill and bool((chunk == fill).all())


def _checksum(content: bytes) -> bytes:
    return google_crc32c.value(content).to_bytes(4, "little")


def is_intact(path: Path, size: int) -> bool:
    """Whether a chunk file has the size it was written with, and its checksum holds."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return False
    return len(content) == size and content[-4:] == _checksum(content[:-4])


def write_atomically(path: Path | str, content: bytes) -> None:
    """Write a file so that it is either whole or absent, whenever the process is killed."""
    # Building pathlib's objects would take half as long as the writing.
    folder = os.path.dirname(path) or os.curdir  # noqa: PTH120
    draft = f"{folder}/.{secrets.token_hex(8)}.partial"
    try:
        with open(draft, "wb") as file:  # noqa: PTH123
            file.write(content)
        os.replace(draft, path)  # noqa: PTH105
    except OSError as error:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)  # noqa: PTH108
        raise OSError(error.errno, error.strerror, folder) from None
