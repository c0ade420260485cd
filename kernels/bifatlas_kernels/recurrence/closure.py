"""How well a lap must close, and the tolerance that the source needs for that.

A lap that misses its start by d is d/gap from the cycle, where the *gap* is the distance from 1 of
the nearest Floquet multiplier.
"""

import math

from bifatlas_kernels.jit import inline, kernel
from bifatlas_kernels.recurrence.returns import Returns, distance, past, separation
from bifatlas_kernels.vector.structs import Struct

#: The loosest tolerance that keeps an orbit in its basin, and the tightest that rounding allows.
LOOSEST, TIGHTEST = 3e-7, 1e-14
#: The error aimed at from each of two causes, closure and step size; 1e-4 is promised.
TARGET = 3e-5
#: Returns closer than this are one point of a cycle.
SAME = 2e-4
#: The share of the way to a cycle's next return that an error or a perturbation may take. Any
#: further, and the two halves of a doubled cycle could be mistaken for each other.
_APART = TARGET / SAME
#: Keeps that way above 0, where two returns coincide.
_LEAST_PARTING = 1e-7
#: The perturbation that tests a cycle's stability, as a share of its size: well above TARGET, and
#: still linear. A long cycle gets less, but at least the second share of it.
PERTURBATION, _LEAST_SHARE = 3e-3, 0.003
#: The errors of a lap's steps add up to about this many tolerances.
_ERRORS_PER_LAP = 3.0
#: The tolerance is this share of the miss, so that shifts can be extrapolated, but it need not be
#: below the second share of the margin.
_OF_MISS, _OF_MARGIN = 0.003, 0.1
#: An orbit that misses or moves by more than this is beyond what was learnt of its cycle.
FAR = 0.02
#: Figures change by up to this many misses as an orbit moves; more is the error of the steps. A
#: miss within the second many noises may be that error too.
_MOVING, _NOISY = 10.0, 100.0
#: The factor by which a tolerance that has proved too loose is tightened.
_TIGHTER = 4.0


class Closure(Struct):
    returns: Returns
    tolerance: float  # the relative error that the source may make in a step
    ceiling: float  # of the tolerance
    granted: float  # if positive, a lap that closes to within this is the cycle
    proven: bool  # whether `gap` and `sensitivity` come from a test of stability
    gap: float
    widest_gap: float  # that a weak response to a perturbation allows
    sensitivity: float  # of the lap's figures to its start
    perturbation: float  # for a cycle of one return
    parting: float  # from the recorded lap's end to the nearest other return of its cycle
    recorded_miss: float
    recorded_tolerance: float
    repeats: int  # periods in the recorded lap


@kernel
def begin(c: Closure, tolerance: float, granted: float, gap: float, repeats: int) -> None:
    """Start on an orbit. A positive `granted` vouches for a stable cycle with this gap."""
    doubt(c)
    c.granted, c.proven, c.perturbation, c.repeats = granted, granted > 0.0, PERTURBATION, repeats
    c.gap, c.ceiling = (gap, tolerance) if c.proven else (1.0, LOOSEST)
    set_tolerance(c, tolerance)


@inline
def noise(c: Closure) -> float:
    """The miss that the source's errors alone can cause."""
    return _ERRORS_PER_LAP * c.tolerance / c.returns.metric.finest


@inline
def perturbation_size(c: Closure) -> float:
    """A long cycle lies closer to its rivals, so its surroundings are linear over a shorter way."""
    share = max(1.0 / (c.returns.lag * math.sqrt(c.returns.lag)), _LEAST_SHARE)
    return c.perturbation * min(share, _APART * c.parting / PERTURBATION)


@kernel
def margin(c: Closure) -> float:
    """How well a lap must close. Before the test, that is also well within the perturbation."""
    if c.granted > 0.0:
        return c.granted
    if c.proven:
        return c.gap * min(TARGET / c.sensitivity, _APART * c.parting)
    return TARGET * c.gap / c.sensitivity * abs(perturbation_size(c)) / PERTURBATION


@inline
def closes(c: Closure, miss: float, tolerance: float) -> bool:
    """Whether a lap at this tolerance has closed, and not by the luck of its errors."""
    return max(miss, _ERRORS_PER_LAP * tolerance / c.returns.metric.finest) < margin(c)


@inline
def needed_tolerance(c: Closure, miss: float) -> float:
    """For the lap after one with this miss."""
    return min(c.ceiling, c.returns.metric.finest * max(_OF_MISS * miss, _OF_MARGIN * margin(c)))


@inline
def set_tolerance(c: Closure, tolerance: float) -> None:
    c.tolerance = max(tolerance, TIGHTEST)


@inline
def tighten(c: Closure) -> None:
    """Lower the tolerance for good."""
    c.ceiling = c.tolerance / _TIGHTER
    set_tolerance(c, c.ceiling)


@inline
def distrust(c: Closure) -> None:
    """Ask for a test of stability again."""
    c.proven, c.granted = False, 0.0


@inline
def doubt(c: Closure) -> None:
    """Drop what was known of a cycle that the orbit has turned out not to be on."""
    distrust(c)
    c.sensitivity = c.widest_gap = c.parting = 1.0


@inline
def set_gap(c: Closure, gap: float, proven: bool) -> None:
    c.gap, c.proven = min(gap, 1.0), proven


@inline
def guess_gap(c: Closure, gap: float) -> None:
    """Take a gap from the way that the orbit approaches, unless a better one is known."""
    c.gap = c.gap if c.proven else min(gap, c.widest_gap)


@inline
def bound_gap(c: Closure, gap: float) -> None:
    """The gap is at most this, whatever the approach suggests."""
    c.widest_gap = min(gap, 1.0)


@inline
def set_sensitivity(c: Closure, sensitivity: float) -> None:
    c.sensitivity = max(1.0, sensitivity)


@inline
def scale_perturbation(c: Closure, factor: float) -> None:
    c.perturbation *= factor


@kernel
def _repeats_after(returns: Returns, lag: int) -> bool:
    """All returns must agree, since a doubled cycle's halves may all but meet at some of them."""
    for age in range(returns.lag - lag + 1):
        if not separation(returns, past(returns, age), past(returns, age + lag), SAME) < SAME:
            return False
    return True


@kernel
def record(c: Closure, miss: float) -> None:
    """Note a closed lap: its accuracy, its shortest period, and how near it comes to itself."""
    returns, lag = c.returns, 1
    c.recorded_miss, c.recorded_tolerance, c.parting = miss, c.tolerance, 1.0
    while lag < returns.lag and not (returns.lag % lag == 0 and _repeats_after(returns, lag)):
        c.parting = min(c.parting, distance(returns, lag, c.parting) + _LEAST_PARTING)
        lag += 1
    c.repeats = returns.lag // lag


@kernel
def revise(c: Closure, miss: float, discrepancy: float) -> None:
    """Ask more of the next lap, since this one has failed to confirm the recorded one.

    Their figures differ because the orbit is still moving, or because the steps were too long.
    """
    agrees = discrepancy < TARGET
    if not agrees and discrepancy < _MOVING * miss:
        c.sensitivity = max(2.0 * c.sensitivity, 2.0 * discrepancy / miss)
    moved = miss > 2.0 * c.recorded_miss or miss < _NOISY * noise(c)
    if agrees or moved or discrepancy >= _MOVING * miss:
        c.ceiling = min(c.ceiling, _TIGHTER * c.tolerance if agrees else c.tolerance)
