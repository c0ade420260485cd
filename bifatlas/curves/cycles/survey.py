"""Decides where in an atlas to look for cycles, and turns what is found into records."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from bifatlas.curves.cycles import loci, report
from bifatlas.curves.cycles.audit import Audit, Suspect
from bifatlas.curves.cycles.branch import Effort
from bifatlas.curves.cycles.family import Family
from bifatlas.curves.cycles.line import Hopf, Line, describe_end
from bifatlas.curves.cycles.search import Search
from bifatlas.curves.derivatives import Array
from bifatlas.curves.records import Curve, Findings
from bifatlas.curves.system import System
from bifatlas.curves.window import Window
from bifatlas.fields import AttractorKind

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

#: For the branches of a one-axis atlas, which are results themselves.
DIAGRAM = Effort(tolerance=1e-6, reach=0.02, stride=0.1, stall=1e-5, steps=500)
#: For lines across a two-axis atlas, which only supply starts for curves.
SCOUTING = Effort(tolerance=1e-4, reach=0.12, stride=0.25, stall=1e-3, steps=150)

#: Where cycles are sought directly, in windows. The edges themselves are often degenerate.
_PLACES = {1: np.linspace(0.004, 0.996, 7), 2: np.linspace(0.004, 0.996, 3)}
#: Where lines cross each Hopf curve, as shares of its length.
_CROSSINGS = (0.03, 0.3, 0.7, 0.97)
#: How far from a Bogdanov-Takens or generalized Hopf point a line passes, in windows.
_BESIDE = 0.02
#: How many cells are searched because their cycles are unaccounted for.
_SUSPECTS = 8


def follow_cycles(system: System, window: Window, found: Findings, cube: xr.Dataset) -> Findings:
    """Cycles, their bifurcations and connecting orbits, given what is known of the equilibria."""
    if system.is_ode and system.n < 2:
        return Findings()
    family = Family(system, np.zeros(system.n, bool), window, (0.0,) * system.k).released()
    with np.errstate(all="ignore"):
        if system.k == 1:
            return _along_axis(family, found, cube)
        if system.is_ode:
            return _across_plane(family, found, cube)
    log.info("bifurcations of cycles of a delay model are located in one-axis atlases only")
    return Findings()


def _along_axis(family: Family, found: Findings, cube: xr.Dataset) -> Findings:
    assert family.window is not None
    effort = DIAGRAM if family.system.is_ode else DIAGRAM._replace(tolerance=3e-7)
    line = Line(family, effort)
    points = [
        Hopf(family.window.to_unit(point.coordinates)[0], point.state, point.values["frequency"])
        for point in found.points
        if point.kind == "hopf"
    ]
    line.from_hopf_points(points)

    def look_at(place: Suspect, *, simulate: bool = True) -> None:
        search = _search(family, place.unit, cube)
        if simulate and not family.system.is_ode:
            search.from_attractors(_attractor_orbits(cube, family.coordinates(place.unit)))
        for problem, cycle in search.found:
            line.from_cycle(problem.family, cycle, place.unit[0])

    for p in _PLACES[1]:
        look_at(Suspect(np.array([p]), 0), simulate=False)
    if "attractor_kind" in cube:
        audit = Audit(family.window, cube)
        left = _work_off(lambda: audit.off_branches(report.diagram(line, points).branches), look_at)
        if left:
            line.notes.append(
                f"{len(left)} of the cells checked have a stable cycle that is on no branch, "
                f"the first at {family.describe(left[0].unit)}"
            )
    for track in line.tracks:
        for half in track.halves:
            log.info("%s", describe_end(half))
    return report.diagram(line, points)


def _work_off(
    suspects: Callable[[], list[Suspect]], look_at: Callable[[Suspect], None]
) -> list[Suspect]:
    """Look at a few suspects, far apart, and return those that are still unexplained."""
    tried: list[Array] = []
    while (left := suspects()) and len(tried) < _SUSPECTS:
        gaps = [min((np.abs(s.unit - unit).max() for unit in tried), default=1.0) for s in left]
        if max(gaps) == 0:
            break
        suspect = left[int(np.argmax(gaps)) if tried else len(left) // 2]
        tried.append(suspect.unit)
        look_at(suspect._replace(unit=np.clip(suspect.unit, 1e-6, 1 - 1e-6)))
    return left


def _attractor_orbits(cube: xr.Dataset, coordinates: Array) -> list[tuple[Array, Array]]:
    """A cube holds one point of each attractor, which for a delay model is not enough."""
    from bifatlas.analysis import attractor_orbits
    from bifatlas.cube import atlas_of

    atlas = atlas_of(cube)
    return attractor_orbits(atlas.model, atlas.parameter_values(*coordinates))


def _search(family: Family, unit: Array, cube: xr.Dataset) -> Search:
    """The cycles at one point, sought from what the nearest cell of the cube holds."""
    window, system = family.window, family.system
    assert window is not None
    nearest = {
        axis.dimension: int(np.argmin(np.abs(axis.values - value)))
        for axis, value in zip(window.axes, window.from_unit(unit), strict=True)
    }
    cell = cube.isel(nearest)
    states = cell["equilibrium_state"].to_numpy()
    search = Search(family.pinned(unit), 1e-5)
    search.from_equilibria(states[np.isfinite(states).all(axis=1)])
    if system.is_ode:
        on_cycles = []
        if "attractor_state" in cell:
            cycles = cell["attractor_kind"].to_numpy() == AttractorKind.cycle
            on_cycles = list(cell["attractor_state"].to_numpy()[cycles])
        search.from_initial(on_cycles)
    return search


def _across_plane(family: Family, found: Findings, cube: xr.Dataset) -> Findings:
    assert family.window is not None
    plane = loci.Plane()

    def look_at(place: Suspect) -> None:
        line = _line_through(family, *place)
        for problem, cycle in _search(family, place.unit, cube).found:
            line.from_cycle(problem.family, cycle, place.unit[place.axis])
        plane.start_from(line)

    def curves() -> Findings:
        return report.curves(family, plane.loci, found.points)

    for line in _lines(family, found, cube):
        plane.start_from(line)
    if "attractor_kind" in cube:
        audit = Audit(family.window, cube)
        if left := _work_off(lambda: audit.between_curves(found.curves + curves().curves), look_at):
            plane.notes.append(
                f"between {len(left)} pairs of the cells checked a stable cycle appears though no "
                f"curve runs there, the first at {family.describe(left[0].unit)}"
            )
    for locus in plane.loci:
        log.info("%s", locus.describe())
    findings = curves()
    findings.notes[:0] = plane.notes
    return findings


def _line_through(family: Family, unit: Array, axis: int) -> Line:
    return Line(replace(family, origin=tuple(unit), free=(axis,)), SCOUTING, generations=1)


def _lines(family: Family, found: Findings, cube: xr.Dataset) -> Iterator[Line]:
    """Lines on which cycles have been followed: across Hopf curves, then through a lattice."""
    window = family.window
    assert window is not None
    for curve in found.curves:
        if curve.kind != "hopf" or len(curve.coordinates) < 2:
            continue
        units = window.to_unit(curve.coordinates)
        for row in _crossing_rows(curve, units, window, found):
            axis = int(np.argmin(np.abs(np.gradient(units, axis=0)[row])))
            line = _line_through(family, units[row], axis)
            frequency = curve.values["frequency"][row]
            line.from_hopf_points([Hopf(units[row, axis], curve.states[row], frequency)])
            yield line
    lattice: dict[tuple[int, float], Line] = {}
    for unit in map(np.array, product(_PLACES[2], repeat=2)):
        for (problem, cycle), axis in product(_search(family, unit, cube).found, (0, 1)):
            line = lattice.setdefault((axis, unit[1 - axis]), _line_through(family, unit, axis))
            line.from_cycle(problem.family, cycle, unit[axis])
    yield from lattice.values()


def _crossing_rows(curve: Curve, units: Array, window: Window, found: Findings) -> list[int]:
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
    usable = (curve.values["frequency"] > 0) & np.all(np.abs(units - 0.5) < 0.5 - 1e-9, axis=1)
    for s in special:
        usable &= np.abs(length - s) > beside / 4
    rows = np.flatnonzero(usable)
    if not rows.size:
        return []
    return list(dict.fromkeys(int(rows[np.argmin(np.abs(length[rows] - s))]) for s in places))
