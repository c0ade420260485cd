"""Cycles from simulation: an orbit is integrated, and its last period is a guess."""

import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.integrate import LSODA
from scipy.interpolate import CubicSpline

from bifatlas.curves.arrays import TINY, Array
from bifatlas.curves.cycles.collocation import scales
from bifatlas.curves.cycles.family import LOG_FLOOR, Family
from bifatlas.curves.cycles.kinks import JUMP
from bifatlas.curves.cycles.profile import Profile
from bifatlas.curves.cycles.solver import TOLERANCE, OrbitProblem, Solution, solve
from bifatlas.curves.newton import SolverError

#: A simulation is only a search: it stops after so many steps, or so many guesses that fail.
_MAX_STEPS, _MAX_GUESSES = 2500, 3
#: An orbit has escaped at this size, or at this logarithm of a population.
_ESCAPED, _ESCAPED_LOG = 1e40, 100.0
#: It has met a singularity once a step is this share of the time so far.
_STALLED = 1e-12
#: The steps run out long before this time.
_FOREVER = 1e12
#: A period has more samples than this, and swings by more than this share of the state.
_LEAST_SAMPLES, _LEAST_SWING = 10, 1e-4
#: No variable's amplitude counts as less than this share of the largest.
_FAINT = 1e-6
#: An orbit that returns this close, relative to its size, is worth handing to Newton's method.
_RETURN = 0.02
#: Samples whose ends agree to this share of their swing are whole periods. Others are tried back
#: to so many returns.
_CLOSED, _MOST_RETURNS = 1e-4, 4
#: A solution that shrinks to this share of its guess is an equilibrium.
_COLLAPSED = 0.05
#: A cycle that repeats to this share of its size has been gone round several times.
_REPEATS = 1e-4


def through_samples(times: Array, y: Array, skip: float = 0.0) -> Profile:
    """A guess from samples (K,) and (K, n), without the share `skip` of the first step."""
    # Half the mesh follows the samples, and half the length of the path.
    size = np.ptp(y, axis=0)
    path = np.linalg.norm(np.diff(y, axis=0) / np.maximum(size, _FAINT * size.max()), axis=1)
    progress = np.append(0, np.cumsum(path / path.mean() + 1))
    intervals = int(np.clip(len(path) // 4, 16, 120))
    mesh = np.interp(np.linspace(skip * progress[1], progress[-1], intervals + 1), progress, times)
    return Profile.sample(CubicSpline(times, y), mesh, np.empty(0))


def last_periods(times: Array, y: Array) -> Iterator[Profile]:
    """The stretches of samples (K,) and (K, n) since they were near their end, shortest first."""
    if len(times) <= _LEAST_SAMPLES + 1 or not np.isfinite(y).all():
        return
    recent = np.ptp(y[len(y) // 2 :], axis=0)
    if np.max(recent / np.maximum(np.abs(y[-1]), TINY)) < _LEAST_SWING:
        return
    offset = (y - y[-1]) / np.maximum(recent, _FAINT * recent.max())
    height = offset @ (offset[-1] - offset[-2])
    crossings = np.flatnonzero((height[:-2] <= 0) & (height[1:-1] > 0))
    for k in [*crossings[::-1], 0]:
        share = np.clip(height[k] / (height[k] - height[k + 1] - TINY), 0, 1)
        miss = np.abs(offset[k] + share * (offset[k + 1] - offset[k])).max()
        if len(y) - k > _LEAST_SAMPLES and miss < _RETURN * np.ptp(offset[k:], axis=0).max():
            yield through_samples(times[k:], y[k:], share)


def period_guesses(times: Array, y: Array) -> Iterator[Profile]:
    """The stretches of a settled orbit, (K,) and (K, n), that may be its period, likeliest first.

    A doubled cycle nearly closes after one lap, and with a delay its state can do so exactly.
    """
    returns = list(islice(last_periods(times, y), _MOST_RETURNS))
    if returns and (np.abs(y[-1] - y[0]) <= _CLOSED * np.ptp(y, axis=0)).all():
        yield through_samples(times, y)
    yield from returns


def solve_cycle(problem: OrbitProblem, guess: Profile) -> Solution | None:
    """The cycle near a guess, at its least period, if there is one.

    Raises:
        SolverError: only if it crosses a jump in the equations, of which the user must be told.
    """
    try:
        found = solve(problem, guess)
    except SolverError as error:
        if str(error) == JUMP:
            raise
        return None
    orbit = found.orbit
    if orbit.amplitude.max() < _COLLAPSED * guess.amplitude.max():
        return None
    times, size = orbit.mesh[:-1], scales(problem.family, orbit).max(axis=0)
    for period in orbit.duration / np.array([2, 3, 5, 7]):
        if np.abs((orbit.periodic_at(times + period) - orbit.at(times)) / size).max() < _REPEATS:
            return solve_cycle(problem, orbit.on(np.append(times[times < period][:-1], period)))
    return found


def simulate(
    family: Family, start: Array, *, backward: bool = False, tolerance: float = TOLERANCE
) -> Iterator[tuple[Array, Array]]:
    """Ever longer stretches, times (K,) and y (K, n), of an ODE's orbit from y = `start`.

    They end when the orbit escapes or stalls, or after `_MAX_STEPS`.
    """
    system, logs, sign = family.system, family.logs, -1.0 if backward else 1.0
    z = system.steady(start, family.coordinates(np.empty(0)))
    lowest, highest = LOG_FLOOR * logs, -LOG_FLOOR * logs

    def rate(_: float, y: Array) -> Array:
        stretch = np.exp(np.minimum(np.maximum(y, lowest), highest))
        z[: system.n] = np.where(logs, stretch, y)
        return sign * system.rhs(z) / stretch

    floor = tolerance * np.where(logs, 1.0, 1e-3 * max(np.abs(start).max(), _FAINT))
    solver = LSODA(rate, 0.0, start, _FOREVER, rtol=tolerance, atol=floor)
    times, values, going = [0.0], [start], True
    while going and len(times) < _MAX_STEPS:
        count = max(150, len(times) // 2)
        family.budget.spend(count * system.n / 100)
        with warnings.catch_warnings(action="ignore"):
            for _ in range(count):
                solver.step()
                bounded = np.where(logs, solver.y < _ESCAPED_LOG, abs(solver.y) < _ESCAPED).all()
                advanced = solver.status == "running" and solver.t > times[-1] * (1 + _STALLED)
                if not (going := advanced and bounded):
                    break
                times.append(solver.t)
                values.append(solver.y)
        yield np.array(times), np.array(values)


def by_simulation(
    problem: OrbitProblem, start: Array, *, backward: bool = False
) -> Solution | None:
    """The cycle that the orbit of an ODE from y = `start` approaches, if it does so soon."""
    stretches = simulate(problem.family, start, backward=backward)
    guesses = (next(last_periods(*stretch), None) for stretch in stretches)
    for guess in islice(filter(None, guesses), _MAX_GUESSES):
        if backward:
            guess = Profile(guess.nodes[::-1], guess.log_widths[::-1], guess.p)
        if found := solve_cycle(problem, guess):
            return found
    return None
