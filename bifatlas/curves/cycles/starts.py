"""First orbits of branches: beside a Hopf point, beside another cycle, or from a simulation."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.integrate import LSODA
from scipy.interpolate import CubicSpline

from bifatlas.curves.cycles.collocation import scales
from bifatlas.curves.cycles.family import Family
from bifatlas.curves.cycles.kinks import JUMP
from bifatlas.curves.cycles.limits import SolverError
from bifatlas.curves.cycles.profile import MIN_INTERVALS, Profile
from bifatlas.curves.cycles.solver import (
    OrbitProblem,
    OrbitSolution,
    PhaseCondition,
    adapt,
    correct,
    factorise,
    solve,
    weights,
)
from bifatlas.curves.derivatives import Array
from bifatlas.curves.linearisation import Linearisation

#: An orbit that returns this close, relative to its size, is worth handing to Newton's method.
_RETURN = 0.02
_SIMULATION_STEPS = 2500


def linearise(family: Family, y: Array, p: Array) -> Linearisation:
    return Linearisation(family.system, family.to_states(y), family.coordinates(p))


def eigenvector(family: Family, y: Array, p: Array, root: complex) -> NDArray[np.complex128]:
    """Of the equilibrium y of the model itself, in the family's coordinates."""
    vector = linearise(family, y, p).null_vectors(root)[1]
    vector = vector / np.where(family.logs, family.to_states(y), 1.0)
    return (vector / vector[np.argmax(np.abs(vector))]).astype(complex)


def from_hopf(
    problem: OrbitProblem, y: Array, p: Array, root: complex, within: float = 1e-3
) -> OrbitSolution:
    """A small cycle whose parameter is `within` this of the Hopf point's, headed away from it.

    `root` is the model's own. It has a real part only where a `ShiftHomotopy` family cancels that.
    """
    family, system, frequency = problem.family, problem.family.system, root.imag
    vector = eigenvector(family, y, p, root)
    absent = (system.lower == 0) & ~family.logs
    if np.any(np.abs(vector[absent]) > 1e-6):
        raise SolverError("its cycles make a population negative")
    vector[absent] = 0
    period = 2 * np.pi / frequency
    mesh = np.linspace(0, period, MIN_INTERVALS + 1)
    wave = Profile.sample(lambda t: np.outer(np.exp(1j * frequency * t), vector).real, mesh, p)
    direction = Profile(wave.nodes, np.zeros(MIN_INTERVALS), np.zeros(1))
    typical = np.maximum(np.abs(y), np.minimum((system.upper - system.lower) / 10, 1.0))
    radius = 0.03 / np.max(np.abs(vector) / np.where(family.logs, 1.0, typical))

    def cycle(radius: float) -> OrbitSolution | None:
        try:
            found = correct(
                problem, Profile(y + radius * wave.nodes, wave.log_widths, p), direction
            )
        except SolverError as error:
            if family.budget.spent or str(error) == JUMP:
                raise
            return None
        near = abs(found.orbit.p[0] - p[0]) < within
        return found if near and abs(found.orbit.duration / period - 1) < 3e-3 else None

    # The variables' units are unknown, so the first radius may be far too large or too small.
    for shrunk in range(22):
        if found := cycle(radius / 4**shrunk):
            break
    else:
        raise SolverError("no small cycle converges beside it")
    larger: OrbitSolution | None = found
    for grown in range(1, 1 if shrunk else 14):
        if larger is None or abs(larger.orbit.p[0] - p[0]) > 1e-4 * within:
            found = larger or found
            break
        larger = cycle(radius * 8**grown)
    return adapt(problem, found)


def null_vectors(
    family: Family, matrix: sparse.csc_array, phase: PhaseCondition
) -> tuple[Array, Array]:
    """The right and left vectors of the least singular value, by inverse iteration."""
    size = matrix.shape[0]
    units, row_scale = phase.units[:size], phase.row_scale[:size]
    # The matrix may be singular to the last digit, and then has no LU factors until it is blurred.
    blurred = matrix.copy()
    blurred.data *= 1 + 1e-12 * np.cos(np.arange(blurred.nnz) ** 2.0)
    factors = factorise(family, blurred, row_scale)
    right = np.cos(np.arange(size) ** 2.0)
    for _ in range(3):
        left = factors.solve(right / units, "T")
        left /= np.linalg.norm(left)
        right = factors.solve(left) / units
        right /= np.abs(right).max()
    return right * units, left * row_scale


def branch_off(
    problem: OrbitProblem, cycle: Profile, laps: int, distance: float
) -> tuple[OrbitProblem, OrbitSolution]:
    """The start of the branch that leaves a cycle where `laps` turns of it have multiplier 1."""
    family = problem.family
    nodes = np.concatenate([*[cycle.nodes[:-1]] * laps, cycle.nodes[-1:]])
    cycle = Profile(nodes, np.tile(cycle.log_widths, laps), cycle.p)
    phase, size = PhaseCondition(problem, cycle), cycle.vector.size - 1
    matrix = problem.equations(cycle, phase)[1].matrix(size, size)
    mode = np.append(null_vectors(family, matrix, phase)[0], 0)
    direction = cycle.like(mode / np.sqrt(weights(family, cycle) @ mode**2))
    invading = (family.system.lower == 0) & ~family.logs
    invading &= np.abs(direction.nodes).max(axis=0) > 1e-6 * phase.scale.max(axis=0)
    if laps > 1 or not invading.any():
        return problem, adapt(
            problem, correct(problem, cycle.moved(direction, distance), direction)
        )
    # An absent population can invade. Its logarithm then is the coordinate along the branch.
    problem = replace(problem, family=replace(family, logs=family.logs | invading))
    profile = np.abs(direction.nodes[:, invading])
    direction = Profile(np.zeros(nodes.shape) + invading, 0 * cycle.log_widths, np.zeros(1))
    for level in (1e-3, 1e-5, 1e-7):
        guess = Profile(nodes.copy(), cycle.log_widths, cycle.p)
        guess.nodes[:, invading] = np.log(level * np.maximum(profile / profile.max(), 1e-300))
        found = solve(problem, guess, direction)
        if abs(found.orbit.p[0] - cycle.p[0]) < 1e-3:
            break
    return problem, found


def through_samples(times: Array, y: Array, skip: float = 0.0) -> Profile:
    """A guess from a sampled orbit, without the share `skip` of its first step."""
    # Half the mesh follows the samples, and half the length of the path.
    size = np.ptp(y, axis=0)
    path = np.linalg.norm(np.diff(y, axis=0) / np.maximum(size, 1e-6 * size.max()), axis=1)
    progress = np.append(0, np.cumsum(path / path.mean() + 1))
    intervals = int(np.clip(len(path) // 4, 16, 120))
    mesh = np.interp(np.linspace(skip * progress[1], progress[-1], intervals + 1), progress, times)
    return Profile.sample(CubicSpline(times, y), mesh, np.empty(0))


def last_period(times: Array, y: Array) -> Profile | None:
    """The stretch of a sampled orbit since it was last near its end, as a guess for a cycle."""
    if len(times) < 12 or not np.isfinite(y).all():
        return None
    recent = np.ptp(y[len(y) // 2 :], axis=0)
    if np.max(recent / np.maximum(np.abs(y[-1]), 1e-300)) < 1e-4:
        return None
    offset = (y - y[-1]) / np.maximum(recent, 1e-6 * recent.max())
    height = offset @ (offset[-1] - offset[-2])
    crossings = np.flatnonzero((height[:-2] <= 0) & (height[1:-1] > 0))
    for k in [*crossings[::-1], 0]:
        share = np.clip(height[k] / (height[k] - height[k + 1] - 1e-300), 0, 1)
        miss = np.abs(offset[k] + share * (offset[k + 1] - offset[k])).max()
        if len(y) - k > 10 and miss < _RETURN * np.ptp(offset[k:], axis=0).max():
            return through_samples(times[k:], y[k:], share)
    return None


def solve_cycle(problem: OrbitProblem, guess: Profile) -> OrbitSolution | None:
    """The cycle near a guess, at its least period, if there is one."""
    try:
        found = solve(problem, guess)
    except SolverError as error:
        if str(error) == JUMP:
            raise
        return None
    orbit = found.orbit
    if orbit.amplitude.max() < 0.05 * guess.amplitude.max():
        return None  # The orbit is settling on an equilibrium.
    times, size = orbit.mesh[:-1], scales(problem.family, orbit).max(axis=0)
    for laps in (2, 3, 5, 7):
        period = orbit.duration / laps
        if np.abs((orbit.periodic_at(times + period) - orbit.at(times)) / size).max() < 1e-4:
            mesh = np.append(times[times < period][:-1], period)
            return solve_cycle(problem, orbit.on(mesh))
    return found


def simulate(
    family: Family, start: Array, *, backward: bool = False, tolerance: float = 1e-6
) -> Iterator[tuple[Array, Array]]:
    """Ever longer stretches (times, y) of an ODE's orbit from y = `start`, until it ends."""
    system, logs, sign = family.system, family.logs, -1.0 if backward else 1.0
    z = system.steady(start, family.coordinates(np.empty(0)))
    lowest, highest = np.where(logs, -300.0, 0.0), np.where(logs, 300.0, 0.0)

    def rate(_: float, y: Array) -> Array:
        stretch = np.exp(np.minimum(np.maximum(y, lowest), highest))
        z[: system.n] = np.where(logs, stretch, y)
        return sign * system.rhs(z) / stretch

    floor = tolerance * np.where(logs, 1.0, 1e-3 * max(np.abs(start).max(), 1e-6))
    stepper = LSODA(rate, 0.0, start, 1e12, rtol=tolerance, atol=floor)
    ceiling = np.where(logs, 100.0, 1e40)
    times, values, going = [0.0], [start], True
    while going and len(times) < _SIMULATION_STEPS:
        count = max(150, len(times) // 2)
        family.budget.spend(count * system.n / 100)
        with warnings.catch_warnings(action="ignore"):
            for _ in range(count):
                stepper.step()
                advanced = stepper.status == "running" and stepper.t > times[-1] * (1 + 1e-12)
                if not (
                    going := advanced
                    and (np.where(logs, stepper.y, abs(stepper.y)) < ceiling).all()
                ):
                    break
                times.append(stepper.t)
                values.append(stepper.y)
        yield np.array(times), np.array(values)


def by_simulation(
    problem: OrbitProblem, start: Array, *, backward: bool = False
) -> OrbitSolution | None:
    """The cycle that the orbit of an ODE from y = `start` approaches, if it does so soon."""
    attempts = 0
    for times, y in simulate(problem.family, start, backward=backward):
        if (guess := last_period(times, y)) is None:
            continue
        if backward:
            guess = Profile(guess.nodes[::-1], guess.log_widths[::-1], guess.p)
        if found := solve_cycle(problem, guess):
            return found
        if (attempts := attempts + 1) == 3:
            break
    return None
