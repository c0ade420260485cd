"""The coordinates that are integrated, which are logarithms for some populations."""

import math

import numpy as np

from bifatlas_kernels.jit import inline
from bifatlas_kernels.vector.structs import Struct, array

#: Below this a population that is not integrated in logarithms loses its relative accuracy.
UNDERFLOW = 1e-280
#: The logarithm that stands for a population of 0, and for one that is held there.
LOG_OF_ZERO, EXTINCT = -1e30, -1e4
#: A falling population below this share of its usual size is dying out.
TRACE = 1e-9
#: Near 0, a variable that may change sign is measured against this share of its typical size.
SIGNED_FLOOR = 0.1


class Coordinates(Struct):
    n: int
    angles: int  # how many of the variables
    mortal: bool  # whether there is an extinction threshold
    threshold: float  # 0 for none
    population = array(bool, "n")
    logarithmic = array(bool, "n")
    typical = array(float, "n")  # a size, never its logarithm
    least = array(float, "n")  # the threshold as a coordinate; -inf for none
    bound = array(float, "n")  # an orbit beyond this is unbounded
    period = array(float, "n")  # of an angle, else 0
    origin = array(float, "n")  # the lower end of an angle's range


@inline
def to_value(coordinates: Coordinates, i: int, y: float) -> float:
    """Variable i from its coordinate."""
    return math.exp(y) if coordinates.logarithmic[i] else y


@inline
def to_coordinate(coordinates: Coordinates, i: int, x: float) -> float:
    """The coordinate of a value of variable i."""
    if not coordinates.logarithmic[i]:
        return x
    return math.log(x) if x else LOG_OF_ZERO


@inline
def whole_turns(coordinates: Coordinates, i: int, change: float) -> float:
    """The multiple of an angle's period that is nearest to a `change`; 0 for any other variable."""
    period = coordinates.period[i]
    return period * np.rint(change / period) if period else 0.0


@inline
def beyond_range(coordinates: Coordinates, i: int, y: float) -> float:
    """The whole turns that bring an angle into its range when they are taken off."""
    return whole_turns(coordinates, i, y - coordinates.origin[i] - 0.5 * coordinates.period[i])
