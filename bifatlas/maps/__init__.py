"""Maps of a cube, with its curves and special points drawn over them."""

from __future__ import annotations

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from bifatlas.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from xarray import Dataset

    from bifatlas.maps.sample import CubeSample

__all__ = ["journal_style", "plot_diagram", "plot_map", "write_maps"]


def journal_style() -> AbstractContextManager[None]:
    """The type and line weights of bifatlas's own files, in force within a `with` block."""
    from bifatlas.maps import style

    return style.journal_style()


def _sample(
    cube: Dataset, variable: str | None, path: Path | None = None
) -> tuple[CubeSample, int | None]:
    """The cells to draw, and the position of the named variable."""
    from bifatlas.cube import atlas_of
    from bifatlas.maps.sample import sample_cube

    atlas = atlas_of(cube)
    names = [v.name for v in atlas.model.variables]
    if variable is not None and variable not in names:
        raise InputError(f"the model has no variable '{variable}'; it has {', '.join(names)}")
    if cube.sizes.get("variable") != len(names) or "equilibrium" not in cube.dims:
        raise InputError("select from the cube only along its axes; use `variable=` for a variable")
    sizes = [cube.sizes[axis.dimension] for axis in atlas.axes if axis.dimension in cube.dims]
    if not sizes or 0 in sizes:
        raise InputError("this selection from the cube leaves no axis to plot along")
    index = None if variable is None else names.index(variable)
    return sample_cube(cube, atlas, path=path), index


def _pyplot_axes() -> Axes:
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(5.2, 5), layout="constrained")[1]


def plot_map(
    cube: Dataset,
    layer: str = "regime",
    ax: Axes | None = None,
    curves: DataFrame | None = None,
    points: DataFrame | None = None,
    *,
    variable: str | None = None,
    attractor: int = 0,
    legend: bool = True,
) -> Axes:
    """Draw one layer of a cube in the current matplotlib style, and return the axes.

    One axis gives a line plot and two give a map. More give a new figure of panels, whose first
    is returned; to draw on `ax`, choose a slice with `cube.sel` first.

    Args:
        cube: a cube, or a selection from one along its axes.
        layer: regime, stability, growth_rate, amplitude, minimum, maximum, mean, log10_minimum,
            period, peaks, lyapunov_exponent, basin_share, collapse_share, unbounded_share or
            status.
        ax: where to draw; by default in a new pyplot figure.
        curves, points: the atlas's tables, drawn if all of its axes are shown.
        variable: whose amplitude, minimum and so on to show; by default the first variable's.
        attractor: whose basin share to show, counted from 0.
        legend: whether to put a legend under the axes.
    """
    from bifatlas.maps import draw, style
    from bifatlas.maps.layers import read_layer

    sample, index = _sample(cube, variable)
    values = read_layer(sample, layer, index, attractor)
    over = draw.Overlays(curves, points)
    if len(sample.axes) > 2:
        if ax is not None:
            third = sample.axes[2]
            example = f"cube.sel({{'{third.dimension}': {float(third.values[0])!r}}})"
            raise InputError(f"one plot shows two axes at most; choose a slice, as in {example}")
        import matplotlib.pyplot as plt

        with style.journal_style():
            figure = plt.figure(figsize=draw.figure_size(sample))
            return draw.draw_panels(figure, sample, values, over)
    ax = ax or _pyplot_axes()
    handles = draw.draw_single(ax, sample, values, over)
    if legend:
        style.legend_below(ax, handles)
    return ax


def plot_diagram(
    cube: Dataset,
    variable: str | None = None,
    ax: Axes | None = None,
    branches: DataFrame | None = None,
    points: DataFrame | None = None,
    *,
    legend: bool = True,
) -> Axes:
    """Draw the bifurcation diagram of a cube, or of a selection from one, that has one axis.

    With `branches`, the table in branches.csv, equilibria and cycles are lines, unstable cycles
    included. Without it they are the grid's own, as dots. The rest is as in `plot_map`.
    """
    from bifatlas.maps.diagram import draw_diagram
    from bifatlas.maps.style import legend_below

    sample, index = _sample(cube, variable)
    if len(sample.axes) > 1:
        raise InputError("a bifurcation diagram has one axis; fix the others with `cube.sel`")
    ax = ax or _pyplot_axes()
    handles = draw_diagram(ax, sample, index or 0, branches, points)
    if legend:
        legend_below(ax, handles)
    return ax


def write_maps(atlas_dir: str | Path) -> list[Path]:
    """Draw the maps of the atlas in a results folder into its maps/, and return the files."""
    from bifatlas.cube import open_cube
    from bifatlas.maps import draw, style
    from bifatlas.maps.diagram import draw_diagram
    from bifatlas.maps.layers import diagram_stems, standard_layers
    from bifatlas.maps.tables import read_table

    folder = Path(atlas_dir)
    sample, _ = _sample(open_cube(folder / "cube.zarr"), None, folder)
    curves, points = read_table(folder / "curves.csv"), read_table(folder / "points.csv")
    branches = read_table(folder / "branches.csv")
    maps = folder / "maps"
    maps.mkdir(exist_ok=True)
    written = []
    with style.journal_style():
        for stem, layer in standard_layers(sample):
            figure = style.new_figure(*draw.figure_size(sample))
            over = draw.Overlays(curves, points, portraits=stem in ("regime", "stability"))
            draw.draw_figure(figure, sample, layer, over)
            written += style.save(figure, maps / stem)
        for k, stem in diagram_stems(sample).items():
            figure = style.new_figure(*draw.figure_size(sample))
            ax = draw.single_axes(figure)
            style.legend_below(ax, draw_diagram(ax, sample, k, branches, points))
            written += style.save(figure, maps / stem)
    return written
