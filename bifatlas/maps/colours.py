"""Colour scales for quantities."""

from typing import Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, TwoSlopeNorm

from bifatlas.maps.layers import Layer
from bifatlas.maps.words import BLANK

Extend = Literal["neither", "min", "max", "both"]

#: Values that differ by this factor get a logarithmic scale. A signed scale reaches this many times
#: the noise, which then looks like 0.
_WIDE = 20
#: Values that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-9


class ColourScale(NamedTuple):
    """`extend` names the ends past which some values lie, to be drawn as arrows on the bar."""

    colours: Colormap
    norm: Normalize
    extend: Extend = "neither"


def _part(name: str, start: float, stop: float) -> Colormap:
    """A stretch of a colour map. Its darkest end is left out, so that black curves show."""
    return ListedColormap(colormaps[name](np.linspace(start, stop, 256))).with_extremes(bad=BLANK)


def _reach(distances: np.ndarray) -> float:
    """The largest value, unless a few outliers would take most of the scale."""
    if not distances.size:
        return 0.0
    most, largest = np.quantile(distances, 0.99), distances.max()
    return float(most if 0 < most < largest / 2 else largest)


def spans_decades(layer: Layer) -> bool:
    finite = layer.values[np.isfinite(layer.values)]
    return layer.scale == "wide" and finite.size > 0 and 0 < _WIDE * finite.min() < finite.max()


def colour_scale(layer: Layer) -> ColourScale:
    """A scale that is uniform to the eye and safe for colour-blind readers."""
    finite = layer.values[np.isfinite(layer.values)]
    # Light where values are low, since that is where black Hopf curves run.
    sequential = _part("YlGnBu", 0.08, 0.9)
    if layer.scale == "share" or not finite.size:
        return ColourScale(sequential, Normalize(0, 1))
    least, most = float(finite.min()), float(finite.max())
    if spans_decades(layer):
        return ColourScale(sequential, LogNorm(least, most))

    if layer.scale == "signed":
        low, high = -_reach(-finite[finite < 0]), _reach(finite[finite > 0])
        if layer.noise:
            low, high = min(low, -_WIDE * layer.noise), max(high, _WIDE * layer.noise)
        # Each sign has its own half of the bar, since decay and growth often differ tenfold.
        if low < 0 < high:
            scale = ColourScale(_part("RdBu_r", 0.04, 0.96), TwoSlopeNorm(0, low, high))
        elif low < 0:
            scale = ColourScale(_part("RdBu_r", 0.04, 0.5), Normalize(low, 0))
        else:
            high = high or 1.0
            scale = ColourScale(_part("RdBu_r", 0.5, 0.96), Normalize(0, high))
    else:
        low, high = least, least + _reach(finite[finite > least] - least)
        if high - low <= _ROUNDING * abs(low):
            high = low + (abs(low) or 1.0)
        scale = ColourScale(sequential, Normalize(low, high))

    ends: tuple[Extend, ...] = ("neither", "min", "max", "both")
    beyond = _ROUNDING * (high - low)
    return scale._replace(extend=ends[(least < low - beyond) + 2 * (most > high + beyond)])
