"""A torus or chaos, by the largest Lyapunov exponent of an orbit that does not close.

The source follows a tangent vector with the orbit. After a lead-in, the stretch is cut into
batches, whose scatter gives the exponent's standard error.

The source calls `begin`. After each return it calls `judge`, having measured the orbit since the
lead-in if `batch_ends`. The outcome is `running` until it is one of:

    chaos      the tangent grows steadily
    torus      it does not, and the returns move round a curve
    neutral    volumes are conserved, so there is no attractor
    unsettled  the orbit closed after all, or was still changing, or fits none of these
"""

import math

from bifatlas_kernels.jit import inline, kernel
from bifatlas_kernels.outcomes import Outcome
from bifatlas_kernels.recurrence.returns import (
    REMEMBERED,
    Returns,
    best_lag,
    closest,
    distance,
    past,
)
from bifatlas_kernels.vector.structs import Struct, array

#: Batches, and as many more as the tangent needs to turn to its fastest direction.
BATCHES, _LEAD_IN = 32, 4
#: Chaos needs an exponent this many standard errors above 0, and this much logarithmic growth in
#: each half. On a torus, shear makes the tangent grow too, but by less than half of that.
_SIGNIFICANCE, _GROWTH = 5.0, 8.0
#: How much the returns' range may differ between the halves. Chaos visits its extremes rarely.
_TORUS_DRIFT, _CHAOS_DRIFT = 0.02, 0.35
#: Returns as close as this have closed.
_CLOSED = 1e-6
#: On a torus, the shift of the closest return changes by less than the first share of itself, at
#: the ends of at least so many batches.
_BEND, _ROTATING = 0.7, 20
#: Volumes are conserved if their logarithm changes by less than this per return.
_CONSERVED = 1e-3


class Lyapunov(Struct):
    returns: Returns
    length: int  # of the stretch, in returns; a multiple of BATCHES
    done: int  # returns since the lead-in
    rotating: int  # batches at whose end the returns were moving round a curve
    closed: int  # batches in a row at whose end they had closed
    exponent: float
    error: float
    unevenness: float  # see `_unevenness`
    time = array(float, BATCHES + 1)  # these three are at the ends of the batches
    growth = array(float, BATCHES + 1)
    volume = array(float, BATCHES + 1)
    least = array(float, 2, "width")  # of the returns in each half
    most = array(float, 2, "width")
    total = array(float, 2, "width")  # their sum, with Birkhoff weights
    weight = array(float, 2)


@inline
def begin(stretch: Lyapunov, length: int) -> None:
    """Start the lead-in to a stretch of so many returns."""
    stretch.length, stretch.done = length, -_LEAD_IN * (length // BATCHES)
    stretch.rotating = stretch.closed = 0


@inline
def presume_rotation(stretch: Lyapunov) -> None:
    """After `begin`, for an orbit whose returns have already been seen to move round a curve."""
    stretch.rotating = _ROTATING


@inline
def batch_ends(stretch: Lyapunov) -> bool:
    """Whether the return about to be judged ends a batch, so that `judge` needs the `Metric`."""
    return stretch.done >= 0 and (stretch.done + 1) % (stretch.length // BATCHES) == 0


@inline
def lead_in_ends(stretch: Lyapunov) -> bool:
    """Whether the stretch starts at the return about to be judged."""
    return stretch.done == -1


@kernel
def _drift(stretch: Lyapunov) -> float:
    """The change in the returns' range from one half to the other, relative to that range."""
    least, most, change, extent = stretch.least, stretch.most, 0.0, 1e-300
    for k in range(stretch.returns.width):
        unit = stretch.returns.metric.unit[k]
        extent = max(extent, (most[1, k] - least[1, k]) * unit)
        change = max(change, abs(least[1, k] - least[0, k]) * unit)
        change = max(change, abs(most[1, k] - most[0, k]) * unit)
    return change / extent


@kernel
def _unevenness(stretch: Lyapunov) -> float:
    """How far the halves' weighted Birkhoff averages differ, relative to the returns' range.

    They converge faster than any power on a torus, and like a random walk in chaos (Das, Saiki,
    Sander and Yorke, Nonlinearity 30, 2017).
    """
    total, weight, change, extent = stretch.total, stretch.weight, 0.0, 1e-300
    for k in range(stretch.returns.width):
        unit = stretch.returns.metric.unit[k]
        extent = max(extent, (stretch.most[1, k] - stretch.least[1, k]) * unit)
        change = max(change, abs(total[1, k] / weight[1] - total[0, k] / weight[0]) * unit)
    return change / extent


@kernel
def _rotates(returns: Returns) -> bool:
    """Whether the closest return is shifted much as it was the time before.

    That tells a torus from a long cycle and from faint chaos, whose exponents are also about 0:
    their returns alternate or scatter.
    """
    lag, shift = closest(returns, REMEMBERED // 2 - 1)
    new, old, older, bend = past(returns, 0), past(returns, lag), past(returns, 2 * lag), 0.0
    for k in range(returns.width):
        bend = max(bend, abs(new[k] - 2.0 * old[k] + older[k]) * returns.metric.unit[k])
    return bend < _BEND * shift


@kernel
def _conclude(stretch: Lyapunov) -> Outcome:
    """Set the exponent and its error from the batches, and name the orbit."""
    time, growth = stretch.time, stretch.growth
    early, late = growth[BATCHES // 2] - growth[0], growth[BATCHES] - growth[BATCHES // 2]
    duration = time[BATCHES] - time[0]
    exponent, squares = (early + late) / duration, 0.0
    for b in range(BATCHES):
        squares += (growth[b + 1] - growth[b] - exponent * (time[b + 1] - time[b])) ** 2
    error = math.sqrt(squares * BATCHES / (BATCHES - 1)) / duration
    stretch.exponent, stretch.error, drift = exponent, error, _drift(stretch)
    stretch.unevenness = _unevenness(stretch)
    if not drift < _CHAOS_DRIFT:
        return Outcome.unsettled
    if abs(stretch.volume[BATCHES] - stretch.volume[0]) < _CONSERVED * stretch.length:
        return Outcome.neutral
    if min(early, late) > _GROWTH and exponent > _SIGNIFICANCE * error:
        return Outcome.chaos
    bounded = max(abs(early), abs(late)) < 0.5 * _GROWTH and drift < _TORUS_DRIFT
    return Outcome.torus if bounded and stretch.rotating >= _ROTATING else Outcome.unsettled


@kernel
def judge(stretch: Lyapunov, time: float, growth: float, volume: float) -> Outcome:
    """Take in the newest return, with the logarithms of the tangent's length and of a volume.

    `volume` is NaN where there is none to follow.
    """
    returns, per_batch = stretch.returns, stretch.length // BATCHES
    stretch.done = done = stretch.done + 1
    if done < 0:
        return Outcome.running
    half, first = int(2 * done >= stretch.length), done == 0 or 2 * done == stretch.length
    share = 2 * done / stretch.length - half
    weight = math.exp(-1.0 / (share * (1.0 - share))) if 0.0 < share < 1.0 else 0.0
    stretch.weight[half] = 0.0 if first else stretch.weight[half] + weight
    for k in range(returns.width):
        z = past(returns, 0)[k]
        stretch.total[half, k] = 0.0 if first else stretch.total[half, k] + weight * z
        stretch.least[half, k] = z if first else min(stretch.least[half, k], z)
        stretch.most[half, k] = z if first else max(stretch.most[half, k], z)
    if done % per_batch:
        return Outcome.running
    b = done // per_batch
    stretch.time[b], stretch.growth[b], stretch.volume[b] = time, growth, volume
    if b:
        stretch.rotating += _rotates(returns)
        closed = distance(returns, best_lag(returns, 0.0), _CLOSED) < _CLOSED
        stretch.closed = stretch.closed + 1 if closed else 0
    # Chaos has close returns too, but hardly in two batches running.
    if b < BATCHES and stretch.closed < 2:
        return Outcome.running
    return Outcome.unsettled if stretch.closed else _conclude(stretch)
