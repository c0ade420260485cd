"""Each cell's attractors in their order of rank, with their facts, and its regime."""

import math
from typing import NamedTuple

import numpy as np

from bifatlas_kernels import limits
from bifatlas_kernels.attractors.landscape import Land
from bifatlas_kernels.attractors.register import LISTED, NOWHERE, Register
from bifatlas_kernels.attractors.state import Figure, Outcome
from bifatlas_kernels.codes import AttractorKind, Regime, Status
from bifatlas_kernels.jit import Array, entry, inline, kernel

_STATE, _LOW, _HIGH, _MEAN, _PEAKS = (figure.value for figure in Figure)
_KINDS = np.full(len(Outcome), -1)
_KINDS[[Outcome.stalled, Outcome.cycle, Outcome.torus, Outcome.chaos]] = list(AttractorKind)


class Facts(NamedTuple):
    """By slot and cell, and for some by variable. What is not defined is left as it is."""

    kind: Array
    persists: Array
    state: Array
    minimum: Array
    maximum: Array
    mean: Array
    amplitude: Array
    log10_minimum: Array
    peaks: Array
    period: Array
    lyapunov_exponent: Array
    lyapunov_error: Array
    observed_time: Array


@inline
def _figure(register: Register, row: int, figure: int, i: int) -> float:
    y = register.table.figures[row, figure, i]
    if register.table.runs[row].absent >> i & 1:
        return 0.0
    return math.exp(y) if register.scales.logarithmic[i] and figure != _MEAN else y


@inline
def _lives(register: Register, land: Land, place: int) -> tuple[bool, bool]:
    """Whether all populations persist on an attractor, and whether any does."""
    population, some = land.variables.population, False
    if place < 0:
        for i in range(population.size):
            some |= population[i] and land.steady.state[LISTED - place, i] > 0.0
        return land.steady.interior[LISTED - place], some
    absent = register.table.runs[place].absent
    for i in range(population.size):
        some |= population[i] and not absent >> i & 1
    return absent == 0, some


@kernel
def _merit(register: Register, land: Land, place: int) -> tuple[int, float, float]:
    """Persisting attractors come first, then by amplitude, then by the first variable's mean."""
    persists, survives = _lives(register, land, place)
    if place < 0:
        return 2 * persists + survives, -math.inf, land.steady.state[LISTED - place, 0]
    widest = 0.0
    for i in range(land.variables.population.size):
        widest = max(widest, _figure(register, place, _HIGH, i) - _figure(register, place, _LOW, i))
    # Mirror images differ in amplitude by their errors alone, which must not decide.
    widest = np.rint(2e3 * math.log(widest))
    return 2 * persists + survives, widest, _figure(register, place, _MEAN, 0)


@inline
def _insert(register: Register, land: Land, order: Array, count: int, place: int) -> int:
    slot = count
    while slot and _merit(register, land, place) > _merit(register, land, order[slot - 1]):
        order[slot] = order[slot - 1]
        slot -= 1
    order[slot] = place
    return count + 1


@inline
def _describe_listed(land: Land, row: int, out: Facts, slot: int, cell: int) -> None:
    out.kind[slot, cell] = AttractorKind.steady
    for i in range(land.variables.population.size):
        x, at = land.steady.state[row, i], (slot, cell, i)
        out.state[at] = out.minimum[at] = out.maximum[at] = out.mean[at] = x
        out.amplitude[at] = 0.0
        if land.variables.population[i]:
            out.log10_minimum[at] = math.log10(x) if x else -math.inf


@inline
def _describe_found(
    register: Register, land: Land, row: int, out: Facts, slot: int, cell: int
) -> None:
    run, figures = register.table.runs[row], register.table.figures
    out.kind[slot, cell], repeats = _KINDS[run.outcome], max(run.repeats, 1)
    for i in range(land.variables.population.size):
        low, high = _figure(register, row, _LOW, i), _figure(register, row, _HIGH, i)
        at, absent = (slot, cell, i), run.absent >> i & 1
        out.minimum[at], out.maximum[at], out.amplitude[at] = low, high, high - low
        out.state[at] = _figure(register, row, _STATE, i)
        out.mean[at] = _figure(register, row, _MEAN, i)
        if land.variables.population[i]:
            depth = figures[row, _LOW, i] if register.scales.logarithmic[i] else math.log(low)
            out.log10_minimum[at] = -math.inf if absent else depth / math.log(10.0)
        if run.outcome == Outcome.cycle:
            out.peaks[at] = 0 if absent else np.rint(figures[row, _PEAKS, i] / repeats)
    if run.outcome == Outcome.cycle:
        out.period[slot, cell] = run.time / repeats
    elif run.outcome != Outcome.stalled:
        out.lyapunov_exponent[slot, cell] = run.exponent
        out.lyapunov_error[slot, cell], out.observed_time[slot, cell] = run.exponent_error, run.time


@inline
def _regime(register: Register, cell: int, persisting: int, surviving: int, kind: int) -> int:
    if register.status[cell] != Status.ok:
        return Regime.unresolved.value
    if persisting:  # the kinds have their regimes' codes
        return Regime.multistable.value if persisting > 1 else kind
    if surviving:
        return Regime.partial_extinction.value
    return Regime.unbounded.value if register.escapes[cell] else Regime.collapse.value


@entry
def rank(
    register: Register, land: Land, order: Array, out: Facts, places: Array, regime: Array
) -> None:
    """`order` is scratch, with room for all the attractors of a cell."""
    for cell in range(regime.size):
        count, row = 0, register.oldest[cell]
        while row >= 0:
            if _KINDS[register.table.runs[row].outcome] >= 0:
                count = _insert(register, land, order, count, row)
            row = register.next[row]
        for row in range(land.steady.first[cell], land.steady.first[cell + 1]):
            if land.terrain.attracting[row]:
                count = _insert(register, land, order, count, LISTED - row)
        if count > limits.ATTRACTORS:
            register.status[cell] = Status.too_many_attractors
        persisting = surviving = 0
        for slot in range(places.shape[0]):
            place = places[slot, cell] = order[slot] if slot < count else NOWHERE
            if place == NOWHERE:
                continue
            if place < 0:
                _describe_listed(land, LISTED - place, out, slot, cell)
            else:
                _describe_found(register, land, place, out, slot, cell)
            persists, survives = _lives(register, land, place)
            out.persists[slot, cell] = persists
            persisting, surviving = persisting + persists, surviving + survives
        regime[cell] = _regime(register, cell, persisting, surviving, out.kind[0, cell])
