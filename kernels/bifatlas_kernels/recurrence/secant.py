"""The slope of the shift against a lap's start, which is μ - 1 for the slowest multiplier μ."""

import math
from typing import NamedTuple

from bifatlas_kernels.jit import Array, inline, kernel
from bifatlas_kernels.recurrence.returns import Returns, past
from bifatlas_kernels.vector.structs import Struct, array

#: A change of the shift is real if it is this many times the noise.
SIGNIFICANT = 3.0


class Anchor(Struct):
    """An earlier lap, for the present one to be compared with."""

    returns: Returns
    valid: bool  # whether the orbit has kept to one slow mode since
    start = array(float, "width")
    shift = array(float, "width")


class Secant(NamedTuple):
    slope: float
    change: float  # the length of the shift's change
    misfit: float  # the sine of the angle between that change and the start's
    baseline: float  # the length of the start's change


@kernel
def place(anchor: Anchor, age: int, shift: Array, valid: bool) -> None:
    """Anchor at the lap that began `age` returns ago and had this `shift` (width)."""
    start, anchor.valid = past(anchor.returns, age), valid
    for k in range(anchor.returns.width):
        anchor.start[k], anchor.shift[k] = start[k], shift[k]


@inline
def drop(anchor: Anchor) -> None:
    anchor.valid = False


@kernel
def measure(anchor: Anchor) -> Secant:
    """From the anchor's lap to the last one, by least squares over the numbers of a return."""
    returns, unit = anchor.returns, anchor.returns.metric.unit
    start, xx, xy, yy = past(returns, returns.lag), 1e-300, 0.0, 1e-300
    for k in range(returns.width):
        x = (start[k] - anchor.start[k]) * unit[k]
        y = (returns.shift[k] - anchor.shift[k]) * unit[k]
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    misfit = math.sqrt(abs(1.0 - (xy / xx) * (xy / yy)))
    return Secant(xy / xx, math.sqrt(yy), misfit, math.sqrt(xx))
