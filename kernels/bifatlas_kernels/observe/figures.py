"""The figures of the lap that stands as an orbit's result, and how another lap differs from it."""

import numpy as np

from bifatlas_kernels.coordinates import UNDERFLOW, to_value, whole_turns
from bifatlas_kernels.jit import kernel
from bifatlas_kernels.observe.extent import FAINTEST, Extent, size
from bifatlas_kernels.vector.structs import Struct, array

#: The rows of an orbit's figures, which have a column per variable: the lap's end, its extremes,
#: the mean of the variable itself, never of its logarithm, the number of its peaks, and the net
#: turns of an angle that rotates. An angle's figures are not brought into its range.
FIGURES = 6
STATE, LOW, HIGH, MEAN, PEAKS, TURNS = range(FIGURES)
#: A population's minimum is promised to ten times the error of the other figures.
_MINIMUM_WEIGHT = 0.1


class RecordedLap(Struct):
    extent: Extent
    time: float
    absent: int  # populations that are dying out, as bits
    figures = array(float, FIGURES, "variables")


@kernel
def record(lap: RecordedLap) -> None:
    """Take the present lap's figures."""
    extent, seen, lane = lap.extent, lap.extent.observer, lap.extent.lane
    lap.time, lap.absent = seen.elapsed[lane], extent.absent
    for i in range(extent.coordinates.n):
        lap.figures[STATE, i] = extent.stepper.y[i, lane]
        lap.figures[LOW, i], lap.figures[HIGH, i] = seen.low[i, lane], seen.high[i, lane]
        lap.figures[MEAN, i] = seen.integral[i, lane] / lap.time
        # A closed lap has 2p rises and falls, or one more where it starts on a slope.
        lap.figures[PEAKS, i] = seen.runs[i, lane] // 2
        period, change = extent.coordinates.period[i], lap.figures[STATE, i] - seen.start[i, lane]
        lap.figures[TURNS, i] = change / period if period else 0.0


@kernel
def count_turns(lap: RecordedLap, closed: bool) -> None:
    """Leave `TURNS` to the angles that rotate.

    In a `closed` lap those gain whole turns. In any other, they cover their circle.
    """
    c, figures = lap.extent.coordinates, lap.figures
    for i in range(c.n if c.angles else 0):
        if closed:
            figures[TURNS, i] = np.rint(figures[TURNS, i])
        elif figures[HIGH, i] - figures[LOW, i] < c.period[i]:
            figures[TURNS, i] = 0.0


@kernel
def discrepancy(lap: RecordedLap) -> float:
    """The largest relative difference of the present lap's figures from the recorded ones."""
    extent, seen, lane = lap.extent, lap.extent.observer, lap.extent.lane
    c, worst = extent.coordinates, abs(seen.elapsed[lane] / lap.time - 1.0)
    for i in range(c.n):
        if extent.absent >> i & 1:
            continue
        low, mean = lap.figures[LOW, i], lap.figures[MEAN, i]
        least, most = to_value(c, i, low), to_value(c, i, lap.figures[HIGH, i])
        drift = seen.integral[i, lane] / seen.elapsed[lane] - mean
        turns = whole_turns(c, i, drift)
        down = to_value(c, i, seen.low[i, lane]) - least - turns
        up = to_value(c, i, seen.high[i, lane]) - most - turns
        scale = most if c.logarithmic[i] else size(extent, i)
        span = most - least + FAINTEST * extent.returns.metric.swing * scale + UNDERFLOW
        span, drift = min(span, c.period[i]) if c.period[i] else span, abs(drift - turns)
        worst = max(worst, max(abs(up), abs(up - down), drift) / span)
        if c.population[i]:
            depth = max(1.0, abs(low)) if c.logarithmic[i] else abs(low) + UNDERFLOW
            sinking = _MINIMUM_WEIGHT * abs(seen.low[i, lane] - low) / depth
            worst = max(worst, drift / (mean + UNDERFLOW), sinking)
    return worst
