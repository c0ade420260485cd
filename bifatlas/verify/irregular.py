"""Tori and chaos, told apart by how fast two neighbouring orbits part (Benettin's method)."""

import math

import numpy as np

from bifatlas.fields import AttractorKind
from bifatlas.verify.attractors import LimitSet, separation, time_average
from bifatlas.verify.cycles import Transversal
from bifatlas.verify.equations import Undecided
from bifatlas.verify.flows import InitialData, OdeFlow

#: The two orbits start this far apart, relative to the attractor: well above the solver's error.
_SEPARATION = 1e-4
#: The exponent's standard error comes from the means of batches.
_BATCHES, _INTERVALS_PER_BATCH = 10, 12
#: Orbits on a torus part by a bounded factor. Its logarithm is taken to be below this.
BOUNDED_GROWTH = 5.0

#: Two stretches are of one irregular attractor if their `separation` is below this.
ALIKE = 0.3
#: On a torus, the range of the maxima moves by less than this share of itself between two halves.
_FIXED_RANGE = 0.1


def torus_or_chaos(
    flow: OdeFlow, section: Transversal, start: InitialData, interval: float
) -> tuple[LimitSet | None, InitialData]:
    """The torus or chaos that an orbit stays on, if it does, and where the orbit got to.

    The two orbits are brought together again after every `interval`.

    Raises:
        Undecided: the exponent is positive, but not by two standard errors, or the orbit rotates
            and is not chaotic.
    """
    tolerance, alive = flow.tolerances[0], ~section.extinct
    offset = _SEPARATION * section.sizes * alive * np.cos(np.arange(len(alive)))
    twin = InitialData(start.times, start.states + offset)
    growth, means, lows, highs, maxima = [], [], [], [], []
    for _ in range((_BATCHES + 1) * _INTERVALS_PER_BATCH):
        path, other = (flow.advance(h, interval, tolerance, section.units) for h in (start, twin))
        if min(path.end, other.end) < interval:
            return None, start
        start = flow.history(path, interval)
        gap = (other.spline(interval + start.times) - path.spline(interval + start.times)) * alive
        factor = math.sqrt(np.mean((gap / section.sizes) ** 2)) / _SEPARATION or 1e-16
        twin = InitialData(start.times, start.states + gap / factor)
        growth.append(math.log(factor))
        means.append(time_average(flow, path, 0, interval))
        lows.append(path.states.min(axis=0))
        highs.append(path.states.max(axis=0))
        curve = path.component(section.index)
        maxima.append(curve(curve.derivative().roots(discontinuity=False)).max(initial=-np.inf))

    # The first batch only lets the gap turn to the direction that grows fastest.
    rates, averages, low, high = (
        np.reshape(values, (_BATCHES + 1, _INTERVALS_PER_BATCH, -1))[1:]
        for values in (np.divide(growth, interval), means, lows, highs)
    )
    duration = _BATCHES * _INTERVALS_PER_BATCH * interval
    exponent = float(rates.mean())
    error = float(rates.mean(axis=1).std(ddof=1)) / math.sqrt(_BATCHES)
    kind = AttractorKind.quasiperiodic
    if exponent * duration > BOUNDED_GROWTH:
        kind = AttractorKind.chaos

    def over(part: slice) -> LimitSet:
        least = np.where(alive, low[part].min(axis=(0, 1)), -np.inf)
        most = np.where(alive, high[part].max(axis=(0, 1)), -np.inf)
        return LimitSet(
            kind,
            flow.units,
            flow.natural(least),
            flow.natural(most),
            averages.mean(axis=(0, 1)) * alive,
            np.where(flow.populations, least, np.nan),
            exponent=exponent,
            exponent_error=error,
            mean_error=averages.mean(axis=1).std(axis=0, ddof=1) / math.sqrt(_BATCHES),
            observed_time=duration,
        ).on_circles(flow.units.angles & (most - least >= flow.units.periods))

    drift = separation(over(slice(_BATCHES // 2)), over(slice(_BATCHES // 2, None)))
    if exponent * duration < -BOUNDED_GROWTH or drift > ALIKE:
        return None, start
    if kind == AttractorKind.quasiperiodic and over(slice(None)).rotates:
        raise Undecided("a rotation that does not close cannot be told from one that locks slowly")
    if kind == AttractorKind.quasiperiodic:
        # On a torus the maxima wander over a fixed range. On the way to a cycle the range moves.
        early, late = (np.array([min(c), max(c)]) for c in np.array_split(maxima, 2))
        if not abs(early - late).sum() < _FIXED_RANGE * np.ptp(maxima):
            return None, start
    if kind == AttractorKind.chaos and exponent < 2 * error:
        raise Undecided(f"an orbit has the unclear Lyapunov exponent {exponent:.2g} ± {error:.2g}")
    return over(slice(None)), start
