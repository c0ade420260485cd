"""Decides where in an atlas to look for cycles, and turns what is found into records."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from bifatlas.curves.arrays import Array
from bifatlas.curves.cycles import loci, report
from bifatlas.curves.cycles.branch import BranchSettings
from bifatlas.curves.cycles.cells import CycleCells, UnexplainedCell
from bifatlas.curves.cycles.diagram import CycleDiagram, HopfPoint
from bifatlas.curves.cycles.ends import BranchEnd
from bifatlas.curves.cycles.family import Family
from bifatlas.curves.cycles.limits import OUT_OF_WORK, attempt
from bifatlas.curves.cycles.point_search import CycleSearch
from bifatlas.curves.cycles.profile import Profile
from bifatlas.curves.cycles.solver import OrbitProblem
from bifatlas.curves.notes import Omissions
from bifatlas.curves.records import Curve, Findings
from bifatlas.curves.system import System
from bifatlas.curves.window import EDGE_ROUNDING, Window
from bifatlas.fields import AttractorKind

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

#: For the branches of a one-axis atlas, which are results themselves.
_FINE = BranchSettings(
    tolerance=1e-6, reach=0.02, stride=0.1, stall=1e-5, steps=500, bifurcations=20
)
#: For lines across a two-axis atlas, which only supply starts for curves.
_COARSE = BranchSettings(
    tolerance=1e-4, reach=0.12, stride=0.25, stall=1e-3, steps=200, bifurcations=6
)

#: Where cycles are sought directly, in windows. The edges themselves are often degenerate.
_PLACES = {1: np.linspace(0.004, 0.996, 7), 2: np.linspace(0.004, 0.996, 3)}
#: Where lines cross each Hopf curve, as shares of its length.
_CROSSINGS = (0.03, 0.3, 0.7, 0.97)
#: How far from a Bogdanov-Takens or generalized Hopf point a line passes, in windows.
_BESIDE = 0.02
#: How many cells are searched because their cycles are unaccounted for.
_MAX_UNEXPLAINED = 8

#: Such a cell is moved this far into the window, whose edges are often degenerate.
_INSET = 1e-6
#: The tolerance of the mesh for cycles that only start a branch, and for branches of a delay model,
#: whose multipliers feel its error more.
_SEARCH_TOLERANCE, _DELAY_TOLERANCE = 1e-5, 3e-7


def follow_cycles(system: System, window: Window, found: Findings, cube: xr.Dataset) -> Findings:
    """Cycles, their bifurcations and connecting orbits, given what is known of the equilibria."""
    if system.is_ode and system.n < 2:
        return Findings()
    if system.k > 1 and not system.is_ode:
        log.info("bifurcations of cycles of a delay model are located in one-axis atlases only")
        return Findings()
    family = Family(system, np.zeros(system.n, bool), window, (0.0,) * system.k).released()
    notes = Omissions(window)
    with np.errstate(all="ignore"):
        findings = (_along_axis if system.k == 1 else _across_plane)(family, found, cube, notes)
    findings.notes = notes.lines()
    if family.budget.ran_out:
        findings.notes.append(
            "the search for cycles reached its work limit, so some may be missing; an atlas of a "
            "narrower window gets further"
        )
    return findings


def _along_axis(family: Family, found: Findings, cube: xr.Dataset, notes: Omissions) -> Findings:
    """The branches of one axis: from Hopf points, other branches, set places and the cube."""
    window, budget = family.window, family.budget
    assert window is not None
    settings = _FINE if family.system.is_ode else _FINE._replace(tolerance=_DELAY_TOLERANCE)
    line = CycleDiagram(family, settings, notes, generations=3)
    # Those at which an equilibrium loses its stability come first, in case the work runs out.
    hopf_points = sorted(
        (point for point in found.points if point.kind == "hopf"),
        key=lambda point: point.values.get("other_unstable_roots", 0),
    )
    points = [
        HopfPoint(window.to_unit(point.coordinates)[0], point.state, point.values["frequency"])
        for point in hopf_points
    ]
    line.from_hopf_points(points)
    budget.renew()
    line.switch_branches()

    def look_at(place: UnexplainedCell, *, simulate: bool = True) -> None:
        for problem, cycle in _search(family, place.unit, cube, notes, simulate=simulate):
            line.from_cycle(problem.family, cycle, place.unit[0])

    budget.renew(0.5)
    for p in _PLACES[1]:
        look_at(UnexplainedCell(np.array([p]), 0), simulate=False)
    if "attractor_kind" in cube:
        budget.renew(0.5)
        cells = CycleCells(window, cube)
        for left in _search_unexplained(
            lambda: cells.off_branches(report.diagram(line, points).branches), look_at
        ):
            notes.add(
                "the cube has a stable cycle that is on no branch", window.from_unit(left.unit)
            )
    for half in line.halves:
        where, period = family.describe(half.last.p), half.last.duration
        log.info("a branch of cycles ends at %s, with period %.6g: %s", where, period, half.ending)
    return report.diagram(line, points)


def _search_unexplained(
    unexplained: Callable[[], list[UnexplainedCell]], look_at: Callable[[UnexplainedCell], None]
) -> list[UnexplainedCell]:
    """Look at a few cells, far apart, and return those that are still unexplained."""
    tried: list[Array] = []
    while (left := unexplained()) and len(tried) < _MAX_UNEXPLAINED:
        gaps = [min((np.abs(s.unit - unit).max() for unit in tried), default=1.0) for s in left]
        if max(gaps) == 0:
            break
        cell = left[int(np.argmax(gaps)) if tried else len(left) // 2]
        tried.append(cell.unit)
        look_at(cell._replace(unit=np.clip(cell.unit, _INSET, 1 - _INSET)))
    return left


def _attractor_orbits(cube: xr.Dataset, coordinates: Array) -> list[tuple[Array, Array]]:
    """A cube holds one point of each attractor, which for a delay model is not enough."""
    from bifatlas.analysis import analyse_point_with_orbits
    from bifatlas.cube import atlas_of

    atlas = atlas_of(cube)
    values = atlas.parameter_values(*coordinates)
    return analyse_point_with_orbits(atlas.model, values, basin_samples=atlas.basin_samples)[1]


def _search(
    family: Family, unit: Array, cube: xr.Dataset, notes: Omissions, *, simulate: bool = False
) -> list[tuple[OrbitProblem, Profile]]:
    """The cycles at one point, sought from what the nearest cell of the cube holds.

    A delay model is integrated only if it is to `simulate`, since that takes compiled code.
    """
    window, system = family.window, family.system
    assert window is not None
    if family.budget.spent:
        return []
    place = window.from_unit(unit)
    nearest = {
        axis.dimension: int(np.argmin(np.abs(axis.values - value)))
        for axis, value in zip(window.axes, place, strict=True)
    }
    cell = cube.isel(nearest)
    states = cell["equilibrium_state"].to_numpy()
    search = CycleSearch(family.pinned(unit), _SEARCH_TOLERANCE)
    if system.is_ode:
        on_cycles = []
        if "attractor_state" in cell:
            cycles = cell["attractor_kind"].to_numpy() == AttractorKind.cycle
            on_cycles = list(cell["attractor_state"].to_numpy()[cycles])
        search.from_initial(on_cycles)
    elif simulate:
        with attempt(search.troubles.add):
            search.from_attractors(_attractor_orbits(cube, place))
    search.from_equilibria(states[np.isfinite(states).all(axis=1)])
    for why in sorted(search.troubles - {OUT_OF_WORK}):
        notes.add(f"a cycle was left out ({why})", place)
    return search.found


def _across_plane(family: Family, found: Findings, cube: xr.Dataset, notes: Omissions) -> Findings:
    """The curves of two axes, each traced from a bifurcation on a line across the window."""
    window, plane = family.window, loci.Loci(notes)
    assert window is not None

    def line_through(unit: Array, axis: int) -> CycleDiagram:
        along = replace(family, origin=tuple(unit), free=(axis,))
        return CycleDiagram(along, _COARSE, notes, generations=1)

    def trace_from(lines: Iterable[CycleDiagram]) -> None:
        halves = [half for line in lines for half in line.halves]
        for half in halves:
            if half.end is BranchEnd.SADDLE_NODE:
                where = half.problem.family.describe(half.last.p)
                log.info("cycles end on a fold curve at %s: %s", where, half.ending)
        plane.start_from([event for half in halves for event in half.events])

    def look_at(place: UnexplainedCell) -> None:
        line = line_through(*place)
        for problem, cycle in _search(family, place.unit, cube, notes):
            line.from_cycle(problem.family, cycle, place.unit[place.axis])
        trace_from([line])

    def unexplained() -> list[UnexplainedCell]:
        ours = report.curves(family, plane.loci, found.points, Omissions(window))
        return cells.between_curves(found.curves + ours)

    lines = []
    family.budget.renew(0.5)
    for unit, axis, hopf in _hopf_crossings(found, window):
        lines.append(line_through(unit, axis))
        lines[-1].from_hopf_points([hopf])
    for line in lines:
        line.switch_branches()
    family.budget.renew(0.5)
    lattice: dict[tuple[int, float], CycleDiagram] = {}
    for unit in map(np.array, product(_PLACES[2], repeat=2)):
        for (problem, cycle), axis in product(_search(family, unit, cube, notes), (0, 1)):
            line = lattice.setdefault((axis, unit[1 - axis]), line_through(unit, axis))
            line.from_cycle(problem.family, cycle, unit[axis])
    family.budget.renew(1.5)
    trace_from([*lines, *lattice.values()])
    if "attractor_kind" in cube:
        family.budget.renew(0.5)
        cells = CycleCells(window, cube)
        for left in _search_unexplained(unexplained, look_at):
            trouble = "the cube has a stable cycle that appears where no curve runs"
            notes.add(trouble, window.from_unit(left.unit))
    for locus in plane.loci:
        log.info("%s", locus.describe())
    return Findings(curves=report.curves(family, plane.loci, found.points, notes))


def _hopf_crossings(found: Findings, window: Window) -> Iterator[tuple[Array, int, HopfPoint]]:
    """Places on the Hopf curves, each with the axis that crosses the curve more steeply."""
    for curve in found.curves:
        if curve.kind != "hopf" or len(curve.coordinates) < 2:
            continue
        units = window.to_unit(curve.coordinates)
        for row in _crossing_rows(curve, units, window, found):
            axis = int(np.argmin(np.abs(np.gradient(units, axis=0)[row])))
            hopf = HopfPoint(units[row, axis], curve.states[row], curve.values["frequency"][row])
            yield units[row], axis, hopf


def _crossing_rows(curve: Curve, units: Array, window: Window, found: Findings) -> list[int]:
    """The rows of a Hopf curve through which lines run: spread out, and beside its points."""
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(units, axis=0), axis=1)))
    places = [share * length[-1] for share in _CROSSINGS]
    special = []
    for point in found.points:
        if point.kind in report.ORIGINS.values():
            distance = np.linalg.norm(units - window.to_unit(point.coordinates), axis=1)
            if distance.min() < _BESIDE:
                special.append(length[np.argmin(distance)])
    beside = min(_BESIDE, length[-1] / 5)
    near = [s + side * beside for s in special for side in (-1, 1)]
    near = [s for s in near if 0 < s < length[-1]]
    places = [s for s in places if all(abs(s - other) > 2 * beside for other in near)] + near
    usable = (curve.values["frequency"] > 0) & np.all(
        np.abs(units - 0.5) < 0.5 - EDGE_ROUNDING, axis=1
    )
    for s in special:
        usable &= np.abs(length - s) > beside / 4
    rows = np.flatnonzero(usable)
    if not rows.size:
        return []
    return list(dict.fromkeys(int(rows[np.argmin(np.abs(length[rows] - s))]) for s in places))
