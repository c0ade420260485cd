"""The scales of each cell and of each equilibrium's neighbourhood."""

import math
from typing import NamedTuple

from bifatlas_kernels.attractors.state import LOG_OF_ZERO, LOOSEST, TRACE, Cells
from bifatlas_kernels.codes import EquilibriumType
from bifatlas_kernels.jit import Array, entry, inline, kernel
from bifatlas_kernels.stability.verdicts import Steady


class Variables(NamedTuple):
    """Per variable, but for the last two."""

    population: Array
    logarithmic: Array
    typical: Array
    of_term: Array  # the variable of each delayed term
    threshold: float  # of extinction; 0 for none


class Terrain(NamedTuple):
    """The first four are per cell, and the rest per equilibrium."""

    usual: Array  # per variable, its typical size or its least positive equilibrium value
    sinks: Array  # how many equilibria attract
    settles: Array  # whether an interior one does
    signature: Array  # the same in cells whose equilibria are of the same kinds
    size: Array  # per variable, what distances are relative to
    clearance: Array  # the relative distance to the nearest other equilibrium
    attracting: Array  # stable, and not ruled out by the extinction threshold
    marginal: Array  # likewise, but nonhyperbolic and without an unstable root


class Land(NamedTuple):
    variables: Variables
    steady: Steady
    terrain: Terrain


@inline
def _coordinate(variables: Variables, i: int, x: float) -> float:
    if not variables.logarithmic[i]:
        return x
    return math.log(x) if x else LOG_OF_ZERO


@kernel
def _coupling(land: Land, row: int) -> float:
    """The largest entry of the Jacobian in relative units, which sets its time scale."""
    variables, steady, terrain = land
    n, largest = variables.typical.size, 0.0
    for i in range(n):
        most = 0.0
        for j in range(n):
            most = max(most, abs(steady.jacobian[row, i * n + j]) * terrain.size[row, j])
        for term in range(variables.of_term.size):
            size = terrain.size[row, variables.of_term[term]]
            most = max(most, abs(steady.jacobian[row, (n + term) * n + i]) * size)
        largest = max(largest, most / terrain.size[row, i])
    return largest


@inline
def _push(terrain: Terrain, row: int) -> float:
    """The furthest from an equilibrium that a start is still beside it."""
    return min(0.02, 0.1 * terrain.clearance[row] + 1e-7)


@inline
def _measure(land: Land, cell: int) -> None:
    variables, steady, terrain = land
    rows, n = range(steady.first[cell], steady.first[cell + 1]), variables.typical.size
    for i in range(n):
        usual, population = variables.typical[i], variables.population[i]
        for row in rows:
            if population and 0.0 < steady.state[row, i] < usual:
                usual = steady.state[row, i]
        terrain.usual[cell, i] = usual
        for row in rows:
            x = steady.state[row, i]
            terrain.size[row, i] = (x if x > 0.0 else usual) if population else abs(x) + 0.1 * usual
    for row in rows:
        clearance = 1.0
        for other in rows:
            if other != row:
                apart = 0.0
                for i in range(n):
                    distance = abs(steady.state[other, i] - steady.state[row, i])
                    apart = max(apart, distance / terrain.size[row, i])
                clearance = min(clearance, apart)
        terrain.clearance[row] = clearance


@inline
def _judge(land: Land, cells: Cells, row: int) -> None:
    variables, steady, terrain = land
    kind, n, allowed = steady.type[row], variables.typical.size, True
    for i in range(n):
        allowed &= not (
            variables.population[i] and 0.0 < steady.state[row, i] < variables.threshold
        )
    marginal = kind == EquilibriumType.nonhyperbolic and steady.unstable[row] == 0
    terrain.attracting[row] = allowed and kind <= EquilibriumType.stable_focus.value
    terrain.marginal[row] = allowed and marginal
    spirals, planar_saddle = steady.root[row].imag != 0.0, n == 2 and kind == EquilibriumType.saddle
    cells.is_weak[row] = terrain.marginal[row] and not spirals
    cells.is_centre[row] = spirals or (steady.interior[row] and not planar_saddle)


@inline
def _mark(land: Land, cells: Cells, row: int) -> None:
    """An equilibrium with the corners of its trap, a box in which the linear terms rule.

    A marginal one has a box that orbits enter only if the nonlinear terms draw them in.
    """
    variables, steady, terrain = land
    traps, reach = terrain.attracting[row] or terrain.marginal[row], 0.05
    if terrain.attracting[row]:
        reach = -0.25 * steady.root[row].real / _coupling(land, row)
    elif not cells.is_weak[row]:
        reach *= _push(terrain, row)
    reach = max(min(reach, 0.1 * terrain.clearance[row], 0.05), 1e-7)
    for i in range(variables.typical.size):
        x, radius = steady.state[row, i], reach * terrain.size[row, i]
        lower = max(x - radius, 0.0) if variables.population[i] else x - radius
        cells.landmarks[row, 0, i] = _coordinate(variables, i, x)
        cells.landmarks[row, 1, i] = _coordinate(variables, i, lower) if traps else math.nan
        cells.landmarks[row, 2, i] = _coordinate(variables, i, x + radius) if traps else math.nan


@entry
def survey(land: Land, cells: Cells) -> None:
    """Fill in the terrain, and the traces and landmarks of `cells`."""
    variables, steady, terrain = land
    for cell in range(steady.status.size):
        _measure(land, cell)
        for i in range(variables.typical.size):
            trace = TRACE * terrain.usual[cell, i] if variables.population[i] else -math.inf
            cells.trace[cell, i] = _coordinate(variables, i, trace)
        sinks, settles, signature = 0, False, 0
        for row in range(steady.first[cell], steady.first[cell + 1]):
            _judge(land, cells, row)
            _mark(land, cells, row)
            attracting, interior = terrain.attracting[row], steady.interior[row]
            code = steady.type[row] + 8 * interior + 16 * steady.unstable[row]
            signature += (code * (1 + 97 * steady.slot[row]) + 1) * (1 + attracting)
            sinks += attracting
            settles |= attracting and interior
        terrain.sinks[cell], terrain.settles[cell] = sinks, settles
        terrain.signature[cell] = signature


@entry
def beside(land: Land, rows: Array, side: Array, y: Array, tolerance: Array) -> None:
    """A start near each of these equilibria, in a direction of no special kind."""
    variables, steady, terrain = land
    for k in range(rows.size):
        row = rows[k]
        offset, root = _push(terrain, row), steady.root[row]
        if root.imag != 0.0 and not terrain.marginal[row]:
            # Well inside the cycle that a Hopf point sheds, whose radius goes as this square root.
            offset = min(offset, max(0.1 * math.sqrt(abs(root.real) / _coupling(land, row)), 1e-5))
        tolerance[k] = min(1e-3 * offset, LOOSEST)
        for i in range(variables.typical.size):
            x, direction = steady.state[row, i], math.cos(0.3 + 2.1 * i)
            inward = variables.population[i] and x == 0.0
            x += offset * (abs(direction) if inward else side[k] * direction) * terrain.size[row, i]
            if variables.population[i]:  # a start of our own choosing is not extinct already
                x = max(x, 2.0 * variables.threshold)
            y[k, i] = _coordinate(variables, i, x)


@entry
def too_near(land: Land, cell: Array, x: Array, rows: Array) -> None:
    """Per start, the marginal equilibrium that it is all but on, or -1."""
    _, steady, terrain = land
    for k in range(cell.size):
        rows[k] = -1
        for row in range(steady.first[cell[k]], steady.first[cell[k] + 1]):
            near = terrain.marginal[row]
            for i in range(x.shape[1]):
                apart = abs(x[k, i] - steady.state[row, i]) / terrain.size[row, i]
                near &= apart < 0.5 * _push(terrain, row)
            if near:
                rows[k] = row
