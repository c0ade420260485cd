"""A cube thinned to what a picture can show, so that memory does not grow with the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bifatlas.atlas.spec import Atlas, Axis
from bifatlas.cube.direct import Reader
from bifatlas.fields import FIELDS

#: The most cells read along a line plot, and along each side of a map or of a panel.
LINE_CELLS, MAP_CELLS, PANEL_CELLS = 4096, 1200, 400

#: Along an axis with about so few, single cells show.
FEW_CELLS = 32


@dataclass(frozen=True, eq=False)
class CubeSample:
    """Some of a cube's cells. Each is shown as it is: none is averaged with its neighbours.

    Attributes:
        cube: the chosen cells, not yet read.
        axes: the axes that vary, with the chosen values, ascending.
        fixed: the names and values of the other axes.
        window: the stretch to show of each of the first two axes.
        strides: how many cells of the grid each chosen one stands for, along the first two axes.
        stored: a faster way to the same cells, if they are a region of a cube on disk.
    """

    cube: xr.Dataset
    atlas: Atlas
    axes: tuple[Axis, ...]
    fixed: tuple[tuple[str, float], ...]
    window: tuple[tuple[float, float], ...]
    strides: tuple[int, ...]
    stored: tuple[Reader, tuple[slice, ...]] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.values.size for axis in self.axes)

    @property
    def has_every_axis(self) -> bool:
        """Whether the atlas's curves and points lie in the plane or on the line that is shown."""
        return not self.fixed and len(self.axes) <= 2

    @cached_property
    def status(self) -> NDArray:
        return self.read("status")

    def read(self, name: str, **slots: int) -> NDArray:
        """An array with the axes first, in order. `slots` picks along its other dimensions."""
        dimensions = [axis.dimension for axis in self.axes]
        if self.stored and slots.keys() | {"variable"} >= set(FIELDS[name].dims):
            (reader, region), variable = self.stored, slots.pop("variable", slice(None))
            values = reader.read(name, region, *slots.values())
            if "variable" in FIELDS[name].dims:
                values = np.moveaxis(values, 0, -1)[..., variable]
            values = values.reshape(*self.shape, *values.shape[len(region) :])
        else:
            values = self.cube[name].isel(slots).compute().transpose(*dimensions, ...).to_numpy()
        descending = [k for k, d in enumerate(dimensions) if _descends(self.cube[d].to_numpy())]
        return np.flip(values, tuple(descending))


def _descends(values: NDArray) -> bool:
    return bool(values[0] > values[-1])


def _spread(size: int, most: int) -> NDArray[np.intp]:
    """At most so many indices, spread evenly."""
    if most == 1:
        return np.array([size // 2])
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.intp)


def _as_in(cube: xr.Dataset, axis: Axis) -> Axis:
    return replace(axis, values=np.sort(cube[axis.dimension].to_numpy().astype(float)))


def sample_cube(
    cube: xr.Dataset,
    atlas: Atlas,
    side: int | None = None,
    slices: Sequence[int] | None = None,
    path: Path | None = None,
) -> CubeSample:
    """Choose at most `side` cells along the first two axes that vary, and `slices` along the next.

    Axes beyond those are held at their middle value. The cube may be a selection from the atlas's,
    unless `path` says where it was opened.
    """
    present = [axis for axis in atlas.axes if axis.dimension in cube.dims]
    varying = [axis for axis in present if cube.sizes[axis.dimension] > 1] or present[:1]
    if side is None:
        side = {1: LINE_CELLS, 2: MAP_CELLS}.get(len(varying), PANEL_CELLS)
    if slices is None:
        slices = (9,) if len(varying) == 3 else (3, 3)

    choice: dict[str, slice | NDArray[np.intp] | int] = {
        axis.dimension: cube.sizes[axis.dimension] // 2 for axis in present
    }
    strides = tuple(math.ceil(cube.sizes[axis.dimension] / side) for axis in varying[:2])
    for axis, stride in zip(varying, strides, strict=False):
        choice[axis.dimension] = slice(None, None, stride)
    for axis, most in zip(varying[2:], slices, strict=False):
        choice[axis.dimension] = _spread(cube.sizes[axis.dimension], most)
    chosen = cube.isel(choice)

    axes = tuple(_as_in(chosen, axis) for axis in varying if axis.dimension in chosen.dims)
    window = tuple(_limits(_as_in(cube, axis)) for axis in varying[:2])
    fixed = tuple(
        (axis.name, float(chosen[axis.dimension]))
        for axis in atlas.axes
        if axis.dimension not in chosen.dims and axis.dimension in chosen.coords
    )
    stored = None
    if path and len(varying) <= 2 and cube["status"].dims == tuple(choice):
        region = tuple(slice(k, k + 1) if isinstance(k, int) else k for k in choice.values())
        stored = Reader(path, cube), cast("tuple[slice, ...]", region)
    return CubeSample(chosen, atlas, axes, fixed, window, strides, stored)


def _scaled(axis: Axis, values: NDArray | float) -> NDArray[np.float64]:
    """Positions along an axis as it is drawn: logarithms if it is logarithmic."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log10(values) if axis.log else np.asarray(values, dtype=float)


def cell_edges(axis: Axis) -> NDArray[np.float64]:
    """Scaled positions of the cells' edges, half way between neighbours."""
    centres = _scaled(axis, axis.values)
    if centres.size == 1:
        half = 0.05 * abs(centres[0]) or 0.5
        return np.array([centres[0] - half, centres[0] + half])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _limits(axis: Axis) -> tuple[float, float]:
    """The stretch of an axis to show: its ends, or whole end cells where cells are coarse."""
    if axis.values.size >= FEW_CELLS:
        return float(axis.values[0]), float(axis.values[-1])
    low, high = cell_edges(axis)[[0, -1]]
    return (10**low, 10**high) if axis.log else (low, high)
