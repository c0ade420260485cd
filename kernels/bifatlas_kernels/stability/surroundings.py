"""The scales of each cell, and the neighbourhood of each equilibrium as orbits meet it."""

import math

from bifatlas_kernels.codes import EquilibriumType
from bifatlas_kernels.coordinates import (
    SIGNED_FLOOR,
    TRACE,
    Coordinates,
    to_coordinate,
    whole_turns,
)
from bifatlas_kernels.jit import Array, entry, inline
from bifatlas_kernels.stability.verdicts import ATTRACTS, Steady
from bifatlas_kernels.vector.structs import Struct, array

#: The most trapping regions, and the most centres, that one orbit takes note of.
WATCHED = 8
#: Relative distances from an equilibrium. A trapping region and a start stay within these, where
#: the equations are nearly linear, and within the third share of the way to any other equilibrium.
_WIDEST_TRAP, _FURTHEST_START, _OF_CLEARANCE = 0.05, 0.02, 0.1
#: But neither is smaller than the steps can resolve, nor a start beside a focus than the second.
_NARROWEST, _NEAREST_TO_FOCUS = 1e-7, 1e-5
#: Linear decay outweighs the quadratic terms within this share of decay rate / coupling.
_OF_DECAY = 0.25
#: A start beside a focus is at this share of the radius of the cycle that a Hopf point sheds.
_OF_HOPF_RADIUS = 0.1
#: Starts of our own choosing are at least this many times the extinction threshold.
ABOVE_THRESHOLD = 2.0


class Surroundings(Struct):
    """A row is an equilibrium of `steady`."""

    coordinates: Coordinates
    steady: Steady
    of_term = array(int, "terms")  # the variable of each delayed term
    usual = array(float, "cells", "n")  # the typical size, or the least positive equilibrium value
    trace = array(float, "cells", "n")  # the coordinate below which a falling population is dying
    sinks = array(int, "cells")  # how many equilibria attract
    settles = array(bool, "cells")  # whether an interior one does
    signature = array(int, "cells")  # the same in cells whose equilibria are of the same kinds
    size = array(float, "rows", "n")  # what distances are relative to
    clearance = array(float, "rows")  # the relative distance to the nearest other equilibrium
    coupling = array(float, "rows")  # the Jacobian's largest entry in relative units: a rate
    attracting = array(bool, "rows")  # stable, and not ruled out by the extinction threshold
    marginal = array(bool, "rows")  # likewise, but nonhyperbolic and without an unstable root
    is_centre = array(bool, "rows")  # whether cycles may surround it
    is_weak = array(bool, "rows")  # whether it holds only what is seen to creep towards it
    position = array(float, "rows", "n")  # in the integrated coordinates
    lower = array(float, "rows", "n")  # likewise, the corners of its trapping region, or NaN
    upper = array(float, "rows", "n")


@inline
def _offset(around: Surroundings, row: int) -> float:
    """The furthest from an equilibrium that a start is still beside it."""
    return min(_FURTHEST_START, _OF_CLEARANCE * around.clearance[row] + _NARROWEST)


@inline
def _measure(around: Surroundings, cell: int) -> None:
    """A cell's `usual` sizes and `trace`, and the `size` and `clearance` of its equilibria."""
    c, state = around.coordinates, around.steady.state
    rows = range(around.steady.first[cell], around.steady.first[cell + 1])
    for i in range(c.n):
        usual, population = c.typical[i], c.population[i]
        for row in rows:
            if population and 0.0 < state[row, i] < usual:
                usual = state[row, i]
        around.usual[cell, i] = usual
        around.trace[cell, i] = to_coordinate(c, i, TRACE * usual if population else -math.inf)
        for row in rows:
            x = state[row, i]
            signed = abs(x) + SIGNED_FLOOR * usual
            around.size[row, i] = (x if x > 0.0 else usual) if population else signed
            if c.period[i]:
                around.size[row, i] = c.period[i] / math.tau
    for row in rows:
        clearance = 1.0
        for other in rows:
            if other != row:
                apart = 0.0
                for i in range(c.n):
                    change = state[other, i] - state[row, i]
                    change -= whole_turns(c, i, change)
                    apart = max(apart, abs(change) / around.size[row, i])
                clearance = min(clearance, apart)
        around.clearance[row] = clearance


@inline
def _judge(around: Surroundings, row: int) -> None:
    """What an equilibrium means for the orbits near it."""
    c, steady, allowed = around.coordinates, around.steady, True
    for i in range(c.n):
        allowed &= not (c.population[i] and 0.0 < steady.state[row, i] < c.threshold)
    kind, spirals = steady.type[row], steady.rightmost[row].imag != 0.0
    marginal = kind == EquilibriumType.nonhyperbolic and steady.unstable[row] == 0
    around.attracting[row], around.marginal[row] = allowed and ATTRACTS[kind], allowed and marginal
    planar_saddle = c.n == 2 and kind == EquilibriumType.saddle
    around.is_weak[row] = around.marginal[row] and not spirals
    around.is_centre[row] = spirals or (steady.interior[row] and not planar_saddle)


@inline
def _enclose(around: Surroundings, row: int) -> None:
    """An equilibrium's trapping region, a box in which the linear terms rule.

    A marginal one has a box that orbits enter only if the nonlinear terms draw them in.
    """
    c, reach = around.coordinates, _WIDEST_TRAP
    traps = around.attracting[row] or around.marginal[row]
    if around.attracting[row]:
        reach = -_OF_DECAY * around.steady.rightmost[row].real / around.coupling[row]
    elif not around.is_weak[row]:
        reach *= _offset(around, row)
    reach = max(min(reach, _OF_CLEARANCE * around.clearance[row], _WIDEST_TRAP), _NARROWEST)
    for i in range(c.n):
        x, radius = around.steady.state[row, i], reach * around.size[row, i]
        lower = max(x - radius, 0.0) if c.population[i] else x - radius
        around.position[row, i] = to_coordinate(c, i, x)
        around.lower[row, i] = to_coordinate(c, i, lower) if traps else math.nan
        around.upper[row, i] = to_coordinate(c, i, x + radius) if traps else math.nan


@entry
def measure(around: Surroundings) -> None:
    """Fill in the scales of every cell and equilibrium. `couple` and `survey` come next."""
    for cell in range(around.steady.status.size):
        _measure(around, cell)


@entry
def couple(around: Surroundings, first: int, jacobians: Array) -> None:
    """Fill in `coupling` from row `first` on, with `jacobians` as in `Linearisations`."""
    n, size = around.coordinates.n, around.size
    for k in range(jacobians.shape[0]):
        row, largest = first + k, 0.0
        for i in range(n):
            most = 0.0
            for j in range(n):
                most = max(most, abs(jacobians[k, i * n + j]) * size[row, j])
            for term in range(around.of_term.size):
                slope = jacobians[k, (n + term) * n + i]
                most = max(most, abs(slope) * size[row, around.of_term[term]])
            largest = max(largest, most / size[row, i])
        around.coupling[row] = largest


@entry
def survey(around: Surroundings) -> None:
    """Fill in the rest of what follows `of_term`, which must be zero."""
    steady = around.steady
    for cell in range(steady.status.size):
        for row in range(steady.first[cell], steady.first[cell + 1]):
            _judge(around, row)
            _enclose(around, row)
            attracting, interior = around.attracting[row], steady.interior[row]
            code = steady.type[row] + 8 * interior + 16 * steady.unstable[row]
            around.signature[cell] += (code * (1 + 97 * steady.slot[row]) + 1) * (1 + attracting)
            around.sinks[cell] += attracting
            around.settles[cell] |= attracting and interior


@entry
def beside(around: Surroundings, rows: Array, side: Array, y: Array, offsets: Array) -> None:
    """Fill `y` (rows, n) with a start near each equilibrium, and `offsets` with how near.

    Its direction is of no special kind, and `side` is 1 or -1.
    """
    c = around.coordinates
    for k in range(rows.size):
        row = rows[k]
        offset, root = _offset(around, row), around.steady.rightmost[row]
        if root.imag != 0.0 and not around.marginal[row]:
            radius = math.sqrt(abs(root.real) / around.coupling[row])
            offset = min(offset, max(_OF_HOPF_RADIUS * radius, _NEAREST_TO_FOCUS))
        offsets[k] = offset
        for i in range(c.n):
            x, direction = around.steady.state[row, i], math.cos(0.3 + 2.1 * i)
            inward = c.population[i] and x == 0.0
            x += offset * (abs(direction) if inward else side[k] * direction) * around.size[row, i]
            x = max(x, ABOVE_THRESHOLD * c.threshold) if c.population[i] else x
            y[k, i] = to_coordinate(c, i, x)


@entry
def too_near(around: Surroundings, cell: Array, x: Array, rows: Array) -> None:
    """Per start in `x` (starts, n), the marginal equilibrium that it is all but on, or -1."""
    steady = around.steady
    for k in range(cell.size):
        rows[k] = -1
        for row in range(steady.first[cell[k]], steady.first[cell[k] + 1]):
            near = around.marginal[row]
            for i in range(x.shape[1]):
                change = x[k, i] - steady.state[row, i]
                change -= whole_turns(around.coordinates, i, change)
                apart = abs(change) / around.size[row, i]
                near &= apart < 0.5 * _offset(around, row)
            if near:
                rows[k] = row
