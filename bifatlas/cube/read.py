"""Opening a published cube."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bifatlas.cube.layout import FORMAT_VERSION
from bifatlas.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def read_attributes(path: Path) -> dict[str, Any]:
    """A cube's attributes, or nothing if there is no finished cube at `path`."""
    try:
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
    except (FileNotFoundError, NotADirectoryError, KeyError, TypeError, ValueError):
        return {}


def open_cube(path: str | os.PathLike[str], *, chunked: bool = False) -> xr.Dataset:
    """Open a cube. Nothing is read until it is used.

    Args:
        path: a `cube.zarr`, or the atlas's folder that holds one.
        chunked: give dask arrays, for reductions over a cube larger than memory.

    Raises:
        InputError: there is no finished cube there, or a later release wrote it in a newer format.
    """
    import xarray as xr

    path = Path(path)
    if (path / "cube.zarr").is_dir():
        path /= "cube.zarr"
    if not path.exists():
        raise InputError(f"{path}: there is no such cube; `bifatlas run` writes it")
    attributes = read_attributes(path)
    version = attributes.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path}: this is not a finished bifatlas cube (it has no format_version)")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: the cube has format_version {version}, and this bifatlas reads up to "
            f"{FORMAT_VERSION}; upgrade to bifatlas {attributes.get('bifatlas_version')} or later"
        )
    # Naming the backend spares xarray from importing every other one to see which fits.
    cube = xr.open_dataset(
        path.resolve(), engine=xr.backends.ZarrBackendEntrypoint, chunks={} if chunked else None
    )
    names = cube["variable"]
    return cube.assign_coords(variable=("variable", names.values.astype(object), names.attrs))
