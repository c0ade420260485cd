"""What every figure shares: type, line weights, users' text, and saving as PNG and PDF."""

from __future__ import annotations

import gc
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.transforms import Bbox, ScaledTranslation
from numpy.typing import NDArray

from bifatlas.model.spec import Variable
from bifatlas.model.symbols import plain, typeset

DPI = 300
#: In pixels: the border of a file, and a gap wider than any inside a title or a legend.
_PAD, _CLEAR = 12, 60

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
LINE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")

_MAIN_FONT = "STIXGeneral"
_FALLBACK_FONTS = ("DejaVu Sans", "Noto Sans CJK SC", "PingFang SC", "Microsoft YaHei")

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.titley": 1.0,
    "axes.labelsize": 10,
    "axes.labelpad": 3.5,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.use_mathtext": False,
    "lines.linewidth": 1.1,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "savefig.bbox": "standard",
    # Many journals refuse Type 3 fonts, matplotlib's default.
    "pdf.fonttype": 42,
    "pdf.compression": 3,
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {
            "labelsize": 8,
            "major.size": 2.5,
            "major.width": 0.6,
            "major.pad": 2,
            "minor.size": 1.4,
            "minor.width": 0.4,
        }.items()
    },
}


def journal_style() -> AbstractContextManager[None]:
    """The settings for figures that are written to files, in force within a `with` block."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    families = [_MAIN_FONT, *(name for name in _FALLBACK_FONTS if name in installed)]
    return mpl.rc_context({**_SETTINGS, "font.family": families})


def literal(text: str) -> str:
    """A user's text on one line, escaped so that matplotlib does not read it as mathematics."""
    return " ".join(text.split()).replace("$", r"\$")


@cache
def _main_glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(_MAIN_FONT)).get_charmap())


def variable_label(variable: Variable) -> str:
    """A variable's label and symbol, as in "prey u"."""
    label = literal(variable.label)
    # Text that holds mathematics cannot fall back on other fonts.
    symbol = typeset if _main_glyphs().issuperset(map(ord, label)) else plain
    return f"{label} {symbol(variable.name)}".strip()


def number(value: float, digits: int = 6) -> str:
    """A number for a label, with a true minus sign and a typeset power of ten."""
    mantissa, _, power = f"{value + 0.0:.{digits}g}".partition("e")
    text = mantissa.replace("-", "−")
    return f"{text}×$10^{{{int(power)}}}$" if power else text


def assignments(values: Iterable[tuple[str, float]], digits: int = 6) -> str:
    """Names with their values, as in "m = 0.3, τ = 2"."""
    return ", ".join(f"{typeset(name)} = {number(value, digits)}" for name, value in values)


def new_figure(width: float, height: float) -> Figure:
    """A figure of the given size in inches, which pyplot does not know of."""
    figure = Figure(figsize=(width, height), dpi=DPI)
    FigureCanvasAgg(figure)
    return figure


def place(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Add axes at a position in inches. A fixed layout draws twice as fast as a solved one."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def headline(figure: Figure, left: float, bottom: float, text: str) -> None:
    """Write a title for the whole figure at a position in inches."""
    across, up = figure.get_size_inches()
    figure.text(left / across, bottom / up, text, size="large")


def legend_below(ax: Axes, handles: Sequence[Artist], columns: int = 2) -> None:
    """Put a legend under the axis label, where it hides nothing."""
    if not handles:
        return
    drop = 3.3 * mpl.rcParams["font.size"] / 72
    ax.legend(
        handles=handles,
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans),
        ncols=columns if len(handles) > 2 else min(columns, len(handles)),
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        columnspacing=1.0,
        handlelength=1.9,
        handletextpad=0.5,
        labelspacing=0.3,
    )


@contextmanager
def _without_collection() -> Iterator[None]:
    """Embedding fonts makes many small objects, which are cheaper to collect all at once."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@cache
def _shared_canvas() -> FigureCanvasAgg:
    """matplotlib remembers the size of each text for as long as a canvas keeps its own size."""
    return FigureCanvasAgg(Figure())


def _render(figure: Figure, box: Bbox) -> NDArray[np.uint8]:
    """The RGBA pixels of a part of the figure, given in inches. They last until the next call."""
    own, shared = figure.canvas, _shared_canvas()
    shared.figure = figure
    figure.set_canvas(shared)
    try:
        figure.savefig(os.devnull, format="rgba", dpi=DPI, bbox_inches=box, facecolor="white")
    finally:
        figure.set_canvas(own)
    return np.asarray(shared.buffer_rgba())


def _cropped(figure: Figure) -> tuple[NDArray[np.uint8], Bbox]:
    """The pixels that hold the figure's content, and their place in inches.

    Looking for ink takes a fraction of the time that measuring every text and tick does.
    """
    right, top = np.ceil(figure.get_size_inches())
    box = Bbox.from_extents(-0.25, -1, right + 0.25, top + 0.25)
    for _ in range(2):
        pixels = _render(figure, box)
        ink = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
        rows, columns = (np.flatnonzero(ink.any(axis=k)) for k in (1, 0))
        gaps = rows[0], columns[0], ink.shape[0] - rows[-1], ink.shape[1] - columns[-1]
        if min(gaps) > _CLEAR:
            break
        box = figure.get_tightbbox().padded(2 * _CLEAR / DPI)
    y0, y1, x0, x1 = rows[0] - _PAD, rows[-1] + _PAD, columns[0] - _PAD, columns[-1] + _PAD
    place = np.array([[x0, len(pixels) - y1], [x1, len(pixels) - y0]]) / DPI + box.p0
    return pixels[y0:y1, x0:x1], Bbox(place)


@_without_collection()
def save(figure: Figure, stem: Path, formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
    """Write the figure, cropped to its content, with no date so that reruns are identical."""
    pixels, box = _cropped(figure)
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in formats]
    for path, suffix in zip(paths, formats, strict=True):
        if suffix.lower() == "png":
            imsave(path, pixels.copy(), dpi=DPI, pil_kwargs={"compress_level": 2})
        else:
            undated = {"CreationDate" if suffix.lower() == "pdf" else "Date": None}
            figure.savefig(path, dpi=DPI, bbox_inches=box, metadata=undated)
    return paths
