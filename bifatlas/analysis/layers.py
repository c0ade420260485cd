"""The layers of a cube for a tile or for loose points."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bifatlas.analysis.census import Census
from bifatlas.analysis.exploration import Exploration, strides
from bifatlas.analysis.grid import Block, Floats, Indices
from bifatlas.analysis.integrator import integrate
from bifatlas.analysis.regimes import attractor_arrays, basin_arrays
from bifatlas.analysis.stability import analyse_equilibria, stability_arrays
from bifatlas.atlas.spec import Atlas
from bifatlas.fields import FIELDS, AttractorKind
from bifatlas.model.spec import Model
from bifatlas_kernels.attractors.state import Figure

#: Points on a drawn cycle, and the crossings and points of a drawn orbit that does not close.
_CYCLE_POINTS, _DRAWN_CROSSINGS, _WANDERING_POINTS = 2001, 100, 12001


def analyse_tile(atlas: Atlas, region: tuple[slice, ...]) -> dict[str, NDArray]:
    """The arrays of `fields.FIELDS` over part of an atlas's grid."""
    values = [axis.values[part] for axis, part in zip(atlas.axes, region, strict=True)]
    parameters = atlas.parameter_values(*np.meshgrid(*values, indexing="ij", sparse=True))
    shape = parameters.shape[:-1]
    block = Block(parameters.reshape(int(np.prod(shape)), parameters.shape[-1]), shape)
    spacing = (1,) * len(shape) if atlas.thorough else strides(atlas.shape)
    attractors = "attractors" in atlas.layers
    arrays, _ = _analyse(
        atlas.model, block, attractors, spacing, atlas.basin_samples, atlas.extinction_threshold
    )
    return {name: array.reshape(*shape, *array.shape[1:]) for name, array in arrays.items()}


def analyse_points(
    model: Model,
    parameters: ArrayLike,
    *,
    attractors: bool = True,
    basin_samples: int = 0,
    extinction_threshold: float | None = None,
) -> dict[str, NDArray]:
    """The same arrays for unrelated parameter vectors, one per row."""
    block = Block(np.array(parameters, float, ndmin=2))
    return _analyse(model, block, attractors, (), basin_samples, extinction_threshold)[0]


@np.errstate(all="ignore")
def _analyse(
    model: Model,
    block: Block,
    attractors: bool,
    spacing: tuple[int, ...],
    basin_samples: int,
    threshold: float | None,
) -> tuple[dict[str, NDArray], tuple[Census, Indices] | None]:
    """The arrays and, with attractors, their census and their places in it."""
    steady = analyse_equilibria(model, block)
    arrays, found = stability_arrays(steady), None
    if attractors:
        census = Census(model, block, steady, threshold)
        exploration = Exploration(census)
        exploration.run(spacing, basin_samples)
        layer, places = attractor_arrays(census)
        arrays |= layer | basin_arrays(census, places, exploration.shares, basin_samples)
        found = census, places
    return {name: a.astype(FIELDS[name].dtype, copy=False) for name, a in arrays.items()}, found


@np.errstate(all="ignore")
def analyse_point_with_orbits(
    model: Model,
    parameters: ArrayLike,
    *,
    basin_samples: int = 0,
    extinction_threshold: float | None = None,
) -> tuple[dict[str, NDArray], list[tuple[Floats, Floats]]]:
    """The arrays of one point, and times and states on each attractor: one period of a cycle."""
    block = Block(np.array(parameters, float, ndmin=2))
    arrays, found = _analyse(model, block, True, (), basin_samples, extinction_threshold)
    assert found
    (census, places), orbits = found, []
    for k, kind in enumerate(arrays["attractor_kind"][0, : arrays["attractor_count"][0]]):
        if kind == AttractorKind.steady:
            orbits.append((np.zeros(1), arrays["attractor_state"][0, [k]]))
            continue
        end = census.table[places[k]]
        run = end.runs[0]
        if kind == AttractorKind.cycle:
            times = np.linspace(0, arrays["attractor_period"][0, k], _CYCLE_POINTS)
        else:
            times = np.linspace(
                0, run["time"] * _DRAWN_CROSSINGS / run["crossings"], _WANDERING_POINTS
            )
        past = census.follower.pool, np.array([[run["first"], run["size"]]])
        start = end.figures[:, Figure.state]
        states = integrate(model, block.parameters, start, times, 1e-10, past)[0]
        orbits.append((times, states * ~end.absent()))
    return arrays, orbits


@np.errstate(all="ignore")
def prepare(model: Model, attractors: bool = True) -> None:
    """Compile what every cell of this model needs, or load it from the cache."""
    block = Block(np.array([list(model.parameters.values())], float))
    steady = analyse_equilibria(model, block)
    stability_arrays(steady)
    if attractors:
        census = Census(model, block, steady, None)
        Exploration(census).load_kernels()
        attractor_arrays(census)
