"""Whether an orbit is still getting somewhere: closing better, shrinking or growing."""

import math

from bifatlas_kernels.jit import inline
from bifatlas_kernels.vector.structs import Struct

#: Factors on the records that count as progress. An orbit on an attractor soon stops beating them.
_CLOSER, _SMALLER, _LARGER = 0.5, 0.85, 1.2


class Headway(Struct):
    total: int  # returns since the search began
    idle: int  # and since the orbit last got somewhere
    closest: float  # miss
    smallest: float  # and largest swing
    largest: float


@inline
def begin(headway: Headway) -> None:
    recount(headway)
    headway.closest, headway.smallest, headway.largest = math.inf, math.inf, 0.0


@inline
def recount(headway: Headway) -> None:
    """Allow the search its full number of returns again."""
    headway.total = headway.idle = 0


@inline
def count_return(headway: Headway) -> None:
    headway.total, headway.idle = headway.total + 1, headway.idle + 1


@inline
def credit(headway: Headway, closest: float) -> None:
    """Count the present as progress, with `closest` as the miss to beat."""
    headway.idle, headway.closest = 0, closest


@inline
def note_lap(headway: Headway, miss: float, swing: float) -> bool:
    """Whether a lap has made progress."""
    resized = swing < _SMALLER * headway.smallest or swing > _LARGER * headway.largest
    if not (resized or miss < _CLOSER * headway.closest):
        return False
    credit(headway, min(headway.closest, miss))
    headway.smallest, headway.largest = min(headway.smallest, swing), max(headway.largest, swing)
    return True
