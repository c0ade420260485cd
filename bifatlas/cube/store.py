"""The work store, where a cube grows tile by tile until it is published.

    <atlas>/.work/<key>/atlas.json      the atlas, for the workers
                        chunks/         the cube's chunk files, with no metadata until the end
                        tiles/<n>.json  written after tile n's chunks, and lists them
                        finished/       chunks/ once it is a whole cube

The key is a hash of the atlas and the code, so tiles of anything else are never reused. Each step
ends in a rename, so a run may be killed at any moment. Snakemake is not told of the store, since
it deletes the outputs of a job that fails.
"""

from __future__ import annotations

import contextlib
import json
import os
import secrets
import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bifatlas.cube import layout
from bifatlas.cube.fingerprint import tile_key
from bifatlas.cube.read import read_attributes
from bifatlas.cube.tiling import Tiling
from bifatlas.fields import FIELDS

if TYPE_CHECKING:
    from bifatlas.atlas import Atlas

WORK = ".work"
#: Held by whoever changes an atlas's work stores or its cube.
LOCK = ".lock"

#: What a tile's marker holds: `slots`, `chunks` (array -> file -> size), and the sweep's tallies.
Record = dict[str, Any]


class WorkStore:
    """The store at `path`. Hold the atlas's lock for all but `write_tile`."""

    def __init__(self, path: Path, atlas: Atlas) -> None:
        self.path = path
        self.atlas = atlas
        self.tiling = Tiling.of(atlas.shape)
        self._chunks = path / "chunks"
        self._tiles = path / "tiles"
        self._finished = path / "finished"

    @classmethod
    def beside(cls, cube: Path, atlas: Atlas) -> WorkStore:
        """The store of a cube. It is in the same folder, so that a rename can publish it."""
        return cls(cube.absolute().parent / WORK / tile_key(atlas), atlas)

    @classmethod
    def at(cls, path: Path) -> WorkStore:
        """A store that has been created."""
        return cls(path, layout.rebuild(json.loads((path / "atlas.json").read_bytes())))

    @property
    def is_finished(self) -> bool:
        return self._finished.is_dir()

    def remove_others(self) -> None:
        """Remove what is left of this atlas's earlier models, grids and code."""
        for other in self.path.parent.glob("*/"):
            if other != self.path:
                shutil.rmtree(other, ignore_errors=True)

    def create(self) -> None:
        from bifatlas.cube.chunks import write_atomically

        self._tiles.mkdir(parents=True, exist_ok=True)
        for name in layout.fields_of(self.atlas):
            (self._chunks / name).mkdir(parents=True, exist_ok=True)
        write_atomically(self.path / "atlas.json", json.dumps(layout.describe(self.atlas)).encode())

    def write_tile(self, number: int, arrays: layout.Arrays, tallies: Record) -> Record:
        """Store a tile's chunks and then its marker, which is returned."""
        from bifatlas.cube.chunks import encode, write_atomically

        position = self.tiling.position(number)
        sizes: dict[str, dict[str, int]] = {}
        for name, field in layout.fields_of(self.atlas).items():
            for file, content in encode(field, arrays[name], position, self.tiling.tile):
                write_atomically(f"{self._chunks}/{name}/{file}", content)
                sizes.setdefault(name, {})[file] = len(content)
        record = tallies | {"slots": layout.slot_counts(arrays), "chunks": sizes}
        write_atomically(self._tiles / f"{number}.json", json.dumps(record).encode())
        return record

    def marker(self, number: int) -> Record | None:
        """The marker of a tile, if it has been written."""
        with contextlib.suppress(FileNotFoundError, ValueError):
            return json.loads((self._tiles / f"{number}.json").read_bytes())
        return None

    def sound_tiles(self) -> tuple[dict[int, Record], int]:
        """The markers of the tiles whose every chunk reads back whole, and how many do not."""
        from bifatlas.cube.chunks import is_intact

        records, damaged = {}, 0
        for marker in list(self._tiles.glob("*.json")):
            with contextlib.suppress(KeyError, TypeError, ValueError):
                record = json.loads(marker.read_bytes())
                if all(
                    is_intact(self._chunks / name / file, size)
                    for name, sizes in record["chunks"].items()
                    for file, size in sizes.items()
                ):
                    records[int(marker.stem)] = record
                    continue
            marker.unlink()
            damaged += 1
        return records, damaged

    def audit(self, records: Mapping[int, Record]) -> set[int]:
        """Delete the files that no marker lists. Unmark and return the tiles that lack data."""
        damaged = set()
        for name in layout.fields_of(self.atlas):
            with os.scandir(self._chunks / name) as entries:
                found = {entry.name: entry.stat().st_size for entry in entries}
            for number, record in records.items():
                for file, size in record["chunks"].get(name, {}).items():
                    if found.pop(file, None) != size:
                        damaged.add(number)
            for file in found:
                (self._chunks / name / file).unlink(missing_ok=True)
        for number in damaged:
            (self._tiles / f"{number}.json").unlink(missing_ok=True)
        return damaged

    def finish(self, records: Mapping[int, Record]) -> None:
        """Turn the chunks of all the tiles into a cube, by writing the arrays' metadata."""
        import zarr

        from bifatlas.cube.chunks import KEY_ENCODING, chunk_shape, compressors

        assert len(records) == self.tiling.size
        sizes = layout.extra_sizes(self.atlas, (record["slots"] for record in records.values()))
        axes = [axis.dimension for axis in self.atlas.axes]
        store = zarr.storage.LocalStore(self._chunks)
        (self._chunks / "zarr.json").unlink(missing_ok=True)
        group = zarr.create_group(store, zarr_format=3)
        for name in layout.fields_of(self.atlas):
            field = FIELDS[name]
            group.create_array(
                name,
                shape=(*self.atlas.shape, *(sizes[dimension] for dimension in field.dims)),
                chunks=chunk_shape(field, self.tiling.tile, sizes["variable"]),
                dtype=field.dtype,
                fill_value=layout.fill_value(field),
                compressors=compressors(field),
                chunk_key_encoding=KEY_ENCODING,
                dimension_names=[*axes, *field.dims],
                attributes=layout.field_attributes(field),
            )
        for name, (values, attributes) in layout.coordinates(self.atlas).items():
            array = group.create_array(
                name,
                shape=values.shape,
                chunks=values.shape,
                dtype=str if values.dtype == object else values.dtype,
                dimension_names=[name],
                attributes=attributes,
                overwrite=True,
                # An axis that is the single value 0 is all fill, and would get no file.
                config={"write_empty_chunks": True},
            )
            array[:] = values
        with warnings.catch_warnings():
            # zarr warns that this is an extension of format 3; xarray warns if it is absent.
            warnings.simplefilter("ignore")
            zarr.consolidate_metadata(store)
        self._chunks.rename(self._finished)

    def publish(self, cube: Path) -> None:
        """Move the finished cube into place, described by the atlas as it now reads."""
        from bifatlas.cube.chunks import write_atomically

        root = self._finished / "zarr.json"
        metadata = json.loads(root.read_bytes())
        metadata["attributes"] = layout.describe(self.atlas) | {"fingerprint": self.path.name}
        write_atomically(root, json.dumps(metadata).encode())
        shutil.rmtree(self._tiles, ignore_errors=True)
        self.discard(cube)
        self._finished.rename(cube)
        shutil.rmtree(self.path.parent, ignore_errors=True)

    def discard(self, cube: Path) -> None:
        """Move a cube away, to be deleted later. Deleted in place, half of it would look whole."""
        if cube.exists():
            self.path.parent.mkdir(exist_ok=True)
            cube.rename(self.path.parent / f"discarded-{secrets.token_hex(4)}")

    def take_back(self, cube: Path) -> None:
        """Keep a published cube for publishing again, if its numbers are those of this atlas."""
        if read_attributes(cube).get("fingerprint") == self.path.name and not self.is_finished:
            self.path.mkdir(parents=True, exist_ok=True)
            cube.rename(self._finished)
