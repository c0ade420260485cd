"""One layer on matplotlib axes: as a line, as a map, or as panels of slices."""

import math
import textwrap
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, TwoSlopeNorm, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from bifatlas.atlas.spec import Axis
from bifatlas.maps import overlays, style
from bifatlas.maps.axes import frame, log_ticks
from bifatlas.maps.colours import ColourScale, colour_scale, spans_decades
from bifatlas.maps.labels import Mark, label_marks
from bifatlas.maps.layers import Layer
from bifatlas.maps.sample import FEW_CELLS, MAP_CELLS, CubeSample, cell_edges
from bifatlas.maps.tables import runs
from bifatlas.maps.words import BLANK

#: Inches. With labels and a colour bar, a map is as wide as a journal's column.
MAP_SIZE, LINE_SIZE, PANEL_SIZE = (2.55, 2.4), (2.9, 1.9), (1.85, 1.65)
_MARGIN, _PANEL_GAP = 0.8, (0.14, 0.28)


class Overlays(NamedTuple):
    """The tables to draw over a map, and whether to mark the portraits."""

    curves: pd.DataFrame | None = None
    points: pd.DataFrame | None = None
    portraits: bool = False


def _even(axis: Axis) -> tuple[NDArray[np.intp], tuple[float, float]]:
    """The cell under each of a row of equal pixels, and the scaled ends of that row."""
    edges = cell_edges(axis)
    widths = np.diff(edges)
    if np.allclose(widths, widths.mean(), rtol=1e-3, atol=0):
        return np.arange(widths.size), (edges[0], edges[-1])
    centres = np.linspace(edges[0], edges[-1], 2 * MAP_CELLS + 1)[1::2]
    return np.searchsorted(edges, centres) - 1, (edges[0], edges[-1])


def _paint(
    ax: Axes, sample: CubeSample, layer: Layer, values: NDArray, scale: ColourScale | None
) -> AxesImage:
    """Show cells as one image, which draws far faster than a mesh and keeps a PDF small."""
    (columns, across), (rows, up) = map(_even, sample.axes[:2])
    pixels = values.take(columns, axis=0).T.take(rows, axis=0)
    image = AxesImage(ax, interpolation="none", origin="lower", extent=(*across, *up))
    if scale is None:
        palette = np.full((256, 4), 255, dtype=np.uint8)
        for code, category in (layer.categories or {}).items():
            palette[code] = np.round(255 * to_rgba_array(category.colour)[0])
        image.set_data(palette.take(pixels.astype(np.uint8), axis=0))
    else:
        image.set(data=pixels, cmap=scale.colours, norm=scale.norm, interpolation_stage="data")
    # The extent is in scaled positions, so the image skips the axes' own logarithm.
    image.set_transform(ax.transLimits + ax.transAxes)
    ax.add_image(image)
    image.set_clip_path(ax.patch)
    frame(ax, sample)
    return image


def _colour_bar(bar: Axes, image: AxesImage, scale: ColourScale) -> None:
    """Draw an image's colour bar on its own axes, with ticks that suit the scale."""
    drawn = bar.figure.colorbar(image, cax=bar, extend=scale.extend)
    low, high = map(float, bar.get_ylim())
    if isinstance(scale.norm, LogNorm):
        drawn.locator, drawn.formatter = log_ticks(low, high)
        drawn.minorticks_off()
    elif isinstance(scale.norm, TwoSlopeNorm):
        halves = ticker.MaxNLocator(3, steps=[1, 2, 5, 10])
        ticks = sorted({*halves.tick_values(low, 0), *halves.tick_values(0, high)})
        ticks = [tick for tick in ticks if low <= tick <= high]
        drawn.set_ticks(ticks, labels=[style.number(tick, 3) for tick in ticks])


def _swatches(layer: Layer) -> list[Artist]:
    """Legend entries for the categories that occur, or for a quantity's blank cells."""
    blanks = layer.categories is None and not np.isfinite(layer.values).all()
    entries = [(layer.blank, BLANK)] if blanks else list(layer.present().values())
    return [Patch(fc=colour, ec="0.4", lw=0.4, label=text) for text, colour in entries]


def _portrait_marks(sample: CubeSample, held: dict[str, float]) -> list[Mark]:
    found = overlays.portrait_positions(sample, held)
    return [Mark(x, y, letter) for letter, (x, y) in found]


def heading(sample: CubeSample, text: str) -> str:
    return f"{text} at {style.assignments(sample.fixed)}" if sample.fixed else text


def _thinning(sample: CubeSample) -> list[Artist]:
    """A note for the legend, where not every cell is drawn."""
    if max(sample.strides) == 1:
        return []
    return [Line2D([], [], ls="", label=f"1 cell in {math.prod(sample.strides)} shown")]


def draw_map(ax: Axes, sample: CubeSample, layer: Layer, over: Overlays) -> list[Artist]:
    """Draw a two-axis map, and return its legend entries."""
    scale = None if layer.categories else colour_scale(layer)
    image = _paint(ax, sample, layer, layer.values, scale)
    if scale and np.isfinite(layer.values).any():
        _colour_bar(ax.inset_axes((1.03, 0, 0.045, 1)), image, scale)
    ax.set_title(heading(sample, layer.heading(style.variable_label)))

    handles = _swatches(layer)
    if over.curves is not None and sample.has_every_axis:
        handles += overlays.draw_curves(ax, sample, over.curves)
    marks = []
    for kind, rows in overlays.special_points(sample, over.points).items():
        positions = rows[[axis.dimension for axis in sample.axes]].to_numpy(dtype=float)
        labels, handle = overlays.draw_special(ax, kind, positions)
        marks += labels
        handles.append(handle)
    portraits = _portrait_marks(sample, dict(sample.fixed)) if over.portraits else []
    handles += overlays.draw_portraits(ax, portraits)
    label_marks(ax, marks + portraits)
    return handles + _thinning(sample)


def spans(axis: Axis, chosen: NDArray[np.bool_]) -> list[tuple[float, float]]:
    """The start and the width of each stretch of chosen cells."""
    edges = 10 ** cell_edges(axis) if axis.log else cell_edges(axis)
    return [(edges[a], edges[b] - edges[a]) for a, b in runs(chosen) if chosen[a]]


def draw_line(ax: Axes, sample: CubeSample, layer: Layer, over: Overlays) -> list[Artist]:
    """Draw a layer along one axis, and return its legend entries."""
    (axis,) = sample.axes
    frame(ax, sample)
    handles: list[Artist] = []
    if layer.categories:
        present = layer.present()
        for row, (code, (_, colour)) in enumerate(present.items()):
            stretches = spans(axis, layer.values == code)
            ax.broken_barh(stretches, (row - 0.2, 0.4), fc=colour, ec="0.25", lw=0.4, zorder=2)
        ax.set_yticks(range(len(present)), [textwrap.fill(c.words, 12) for c in present.values()])
        ax.set_ylim(-0.6, len(present) - 0.1)
    else:
        known = np.isfinite(layer.values)
        alone = known & ~np.r_[False, known[:-1]] & ~np.r_[known[1:], False]
        dotted = known if known.size <= FEW_CELLS else alone
        colour = style.LINE_COLOURS[0]
        ax.plot(axis.values, layer.values, color=colour, marker="o", ms=2.2, markevery=dotted)
        along = ax.get_xaxis_transform()
        if not known.any():
            ax.set_yticks([])
        ax.broken_barh(spans(axis, ~known), (0, 1), transform=along, fc=BLANK, zorder=0)
        handles += _swatches(layer)
        if layer.scale == "signed":
            ax.axhline(0, color="0.3", lw=0.5, zorder=1)
        if spans_decades(layer):
            ax.set_yscale("log")
        ax.margins(y=0.12)
    ax.set_title(heading(sample, layer.heading(style.variable_label)))
    handles += overlays.draw_point_lines(ax, sample, over.points)
    if over.portraits:
        bottom = ax.get_ylim()[0]
        found = overlays.portrait_positions(sample, dict(sample.fixed))
        marks = [Mark(x, bottom, letter) for letter, (x,) in found]
        ax.set_ylim(ax.get_ylim())
        handles += overlays.draw_portraits(ax, marks)
        label_marks(ax, marks)
    return handles + _thinning(sample)


def _panel_grid(sample: CubeSample) -> tuple[int, int]:
    """Rows and columns. A fourth axis runs down the rows; a third alone wraps."""
    if len(sample.axes) == 4:
        return sample.shape[3], sample.shape[2]
    columns = 2 if sample.shape[2] in (2, 4) else 3
    return math.ceil(sample.shape[2] / columns), columns


def figure_size(sample: CubeSample) -> tuple[float, float]:
    """Inches for the plot of a sample, with a margin for its labels."""
    width, height = MAP_SIZE if len(sample.axes) == 2 else LINE_SIZE
    if len(sample.axes) > 2:
        rows, columns = _panel_grid(sample)
        width = columns * (PANEL_SIZE[0] + _PANEL_GAP[0])
        height = rows * (PANEL_SIZE[1] + _PANEL_GAP[1])
    return width + 2 * _MARGIN, height + 2 * _MARGIN


def single_axes(figure: Figure) -> Axes:
    width, height = figure.get_size_inches() - 2 * _MARGIN
    return style.place(figure, _MARGIN, _MARGIN, width, height)


def draw_panels(figure: Figure, sample: CubeSample, layer: Layer, over: Overlays) -> Axes:
    """Draw a map for each slice, on one colour scale. Returns the first panel."""
    rows, columns = _panel_grid(sample)
    (width, height), (across, up) = PANEL_SIZE, np.add(PANEL_SIZE, _PANEL_GAP)
    scale = None if layer.categories else colour_scale(layer)
    slices = [index[::-1] for index in np.ndindex(sample.shape[:1:-1])]
    panels, marked = [], []
    for k, index in enumerate(slices):
        row, column = divmod(k, columns)
        left, bottom = _MARGIN + column * across, _MARGIN + (rows - 1 - row) * up
        ax = style.place(figure, left, bottom, width, height)
        image = _paint(ax, sample, layer, layer.values[:, :, *index], scale)
        held = {a.name: float(a.values[i]) for a, i in zip(sample.axes[2:], index, strict=True)}
        ax.set_title(style.assignments(held.items(), 4))
        if column:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False)
        if k + columns < len(slices):
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
        if over.portraits:
            marks = _portrait_marks(sample, held | dict(sample.fixed))
            marked += overlays.draw_portraits(ax, marks)
            label_marks(ax, marks)
        panels.append(ax)

    if scale and np.isfinite(layer.values).any():
        left, bottom = _MARGIN + columns * across, _MARGIN + (rows - 1) * up
        _colour_bar(style.place(figure, left, bottom, 0.11, height), image, scale)
    title = heading(sample, layer.heading(style.variable_label))
    style.headline(figure, _MARGIN, _MARGIN + rows * up, title)
    handles = _swatches(layer) + marked[:1] + _thinning(sample)
    style.legend_below(panels[(rows - 1) * columns], handles, columns + 1)
    return panels[0]


def draw_single(ax: Axes, sample: CubeSample, layer: Layer, over: Overlays) -> list[Artist]:
    return (draw_line if len(sample.axes) == 1 else draw_map)(ax, sample, layer, over)


def draw_figure(figure: Figure, sample: CubeSample, layer: Layer, over: Overlays) -> Axes:
    """Fill a figure of `figure_size` with the layer and its legend."""
    if len(sample.axes) > 2:
        return draw_panels(figure, sample, layer, over)
    ax = single_axes(figure)
    style.legend_below(ax, draw_single(ax, sample, layer, over))
    return ax
