"""The layers of a cube for a tile or for loose points."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

import bifatlas_kernels
from bifatlas.analysis.grid import Block
from bifatlas.analysis.stability import analyse_equilibria, stability_arrays
from bifatlas.atlas.spec import Atlas
from bifatlas.compile import cache
from bifatlas.fields import FIELDS
from bifatlas.model.spec import Model


def analyse_tile(atlas: Atlas, region: tuple[slice, ...]) -> dict[str, NDArray]:
    """The arrays of `fields.FIELDS` over part of an atlas's grid."""
    values = [axis.values[part] for axis, part in zip(atlas.axes, region, strict=True)]
    parameters = atlas.parameter_values(*np.meshgrid(*values, indexing="ij", sparse=True))
    shape = parameters.shape[:-1]
    block = Block(parameters.reshape(int(np.prod(shape)), parameters.shape[-1]), shape)
    arrays = _analyse(atlas.model, block)
    return {name: array.reshape(*shape, *array.shape[1:]) for name, array in arrays.items()}


def analyse_points(model: Model, parameters: ArrayLike, *, attractors: bool = True) -> dict[str, NDArray]:
    """The same arrays for unrelated parameter vectors, one per row."""
    return _analyse(model, Block(np.array(parameters, float, ndmin=2)))


def _analyse(model: Model, block: Block) -> dict[str, NDArray]:
    with np.errstate(all="ignore"):
        arrays = stability_arrays(analyse_equilibria(model, block))
    return {name: array.astype(FIELDS[name].dtype, copy=False) for name, array in arrays.items()}


def prepare(model: Model, attractors: bool = True) -> None:
    """Compile what every cell of this model needs, or load it from the cache."""
    analyse_points(model, [list(model.parameters.values())], attractors=attractors)


@functools.cache
def code_version() -> str:
    """A hash of all the code that decides a cell's values."""
    here = Path(__file__).parent
    return cache.source_digest(here, here.parent / "compile", Path(bifatlas_kernels.__file__).parent)
