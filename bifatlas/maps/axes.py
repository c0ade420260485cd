"""The scales, limits and ticks of a figure's axes."""

import math

from matplotlib import ticker
from matplotlib.axes import Axes

from bifatlas.maps import style
from bifatlas.maps.sample import CubeSample
from bifatlas.model.symbols import typeset

#: A logarithmic axis has powers of ten outside `_PLAIN_NUMBERS`. Within them it has ticks at 1, 2
#: and 5 if it spans so many `_DECADES`, and those of a linear axis if it spans fewer.
_PLAIN_NUMBERS, _DECADES = (1e-4, 1e5), (0.7, 2.4)
#: An axis with no more values than this has a tick at each.
_FEW_VALUES = 5
#: A window that is narrower than this share of its values has long labels.
_NARROW = 0.02


def log_ticks(low: float, high: float) -> tuple[ticker.Locator, ticker.Formatter]:
    """Ticks that stay readable on a logarithmic scale of less than a few decades."""
    decades = math.log10(high / low)
    if decades > 3 or low < _PLAIN_NUMBERS[0] or high > _PLAIN_NUMBERS[1]:
        return ticker.LogLocator(numticks=7), ticker.LogFormatterSciNotation()
    locator = ticker.LogLocator(subs=(1, 2, 5) if decades < _DECADES[1] else (1,), numticks=12)
    plain = ticker.StrMethodFormatter("{x:g}")
    return locator if decades > _DECADES[0] else ticker.MaxNLocator(5), plain


def frame(ax: Axes, sample: CubeSample) -> None:
    """Scale, limit and label the horizontal axis, and on a map the vertical one."""
    sides = zip("xy", (ax.xaxis, ax.yaxis), sample.axes, sample.window, strict=False)
    for letter, drawn, axis, limits in sides:
        if axis.log or drawn.get_scale() != "linear":
            ax.set(**{f"{letter}scale": "log" if axis.log else "linear"})
        ax.set(**{f"{letter}lim": limits, f"{letter}label": typeset(axis.name)})
        if axis.values.size <= _FEW_VALUES:
            drawn.set_ticks(axis.values, [style.number(value, 4) for value in axis.values])
            drawn.set_minor_locator(ticker.NullLocator())
        elif axis.log:
            locator, formatter = log_ticks(*limits)
            drawn.set(major_locator=locator, major_formatter=formatter)
            drawn.set_minor_formatter(ticker.NullFormatter())
        else:
            drawn.set_major_locator(linear_ticks(*limits))


def linear_ticks(low: float, high: float) -> ticker.Locator:
    """Fewer ticks where a narrow window makes their labels long."""
    narrow = high - low < _NARROW * max(abs(low), abs(high))
    return ticker.MaxNLocator(4 if narrow else 6, steps=[1, 2, 5, 10])
