"""A cube in the formats that other programs read."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bifatlas.cube.layout import fill_value, slot_dimension
from bifatlas.errors import InputError
from bifatlas.fields import FIELDS
from bifatlas.files import replacing
from bifatlas.statistics.blocks import Blocks
from bifatlas.statistics.cells import Cells
from bifatlas.statistics.files import write_csv


def export_cube(cube: Path, output: Path) -> None:
    """Write the whole cube as netCDF (.nc), or its table of cells as CSV (.csv)."""
    kind = output.suffix.lower()
    if kind not in (".nc", ".csv"):
        raise InputError(f"{output}: the name must end in .nc for netCDF, or in .csv")
    if not output.parent.is_dir():
        raise InputError(f"{output}: the folder {output.parent} does not exist")
    blocks = Blocks(cube)
    with replacing(output) as draft:
        if kind == ".nc":
            _write_netcdf(draft, blocks)
        else:
            cells = Cells(blocks)
            write_csv(draft, (cells.as_table(columns) for _, columns in cells))


def _write_netcdf(path: Path, blocks: Blocks) -> None:
    import h5netcdf
    import h5py

    cube = blocks.cube
    sides = tuple(map(min, blocks.sides, blocks.atlas.shape))
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(cube.attrs)
        file.dimensions = dict(cube.sizes)
        for name, labels in cube.coords.items():
            dtype = h5py.string_dtype() if labels.dtype == object else labels.dtype
            file.create_variable(name, (name,), dtype, labels.values).attrs.update(labels.attrs)
        for name, field in FIELDS.items():
            if name not in cube:
                continue
            array, slots = cube[name], slot_dimension(field)
            stored = file.create_variable(
                name,
                array.dims,
                field.dtype,
                # A fill value would have readers turn the integers into floats.
                fillvalue=fill_value(field) if array.dtype.kind == "f" else None,
                chunks=(*sides, *(cube.sizes[d] if d != slots else 1 for d in field.dims)),
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )
            stored.attrs.update(array.attrs)
            if field.flags:
                stored.attrs["flag_values"] = np.array(array.attrs["flag_values"], field.dtype)
            for block in blocks:
                for slot in range(cube.sizes[slots] if slots else 1):
                    values = blocks.read(name, block, slot)
                    if "variable" in field.dims:
                        values = np.moveaxis(values, 0, -1)
                    stored[(*blocks.region(block), *[slot] * bool(slots))] = values
