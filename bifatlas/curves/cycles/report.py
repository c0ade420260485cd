"""Branches and curves of orbits as the records that become tables."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bifatlas.curves.cycles.branch import NEUTRAL, CycleBranch, End, Event, Station
from bifatlas.curves.cycles.connections import Connection
from bifatlas.curves.cycles.family import Family
from bifatlas.curves.cycles.line import Hopf, Line, Track, hopf_at_end
from bifatlas.curves.cycles.loci import NATURAL_ENDS, Locus
from bifatlas.curves.cycles.orbit import Orbit
from bifatlas.curves.cycles.solver import Problem
from bifatlas.curves.derivatives import Array
from bifatlas.curves.records import Branch, Curve, Findings, Point

#: The kind of point from which each kind of curve must emerge.
ORIGINS = {"homoclinic": "bogdanov_takens", "cycle_fold": "generalized_hopf"}
#: A curve that ends this close to such a point, in windows, ends in it.
_JOIN = 0.01


class _Row(NamedTuple):
    coordinates: Array
    minimum: Array
    maximum: Array
    period: float
    multiplier: float


def extremes(family: Family, orbit: Orbit) -> tuple[Array, Array]:
    """In the model's own variables, with an absent population at exactly 0."""
    absent = (family.system.lower == 0) & ~family.logs
    low, high = (np.where(absent, 0.0, family.to_states(y)) for y in orbit.extremes())
    return low, high


def _facts(problem: Problem, orbit: Orbit) -> tuple[Array, dict[str, Any]]:
    """A connection's saddle, or the point of a cycle where its first moving variable peaks."""
    family = problem.family
    if isinstance(problem, Connection):
        state, values = problem.describe(orbit)
    else:
        moving = int(np.argmax(orbit.amplitude > 1e-9 * orbit.amplitude.max()))
        state = family.to_states(orbit.peak(moving))
        values = {"period": orbit.duration}
    noise = (family.system.lower == 0) & ~family.logs & (np.abs(state) < 1e-12)
    return np.where(noise, 0.0, state), values


def diagram(line: Line, hopf_points: list[Hopf]) -> Findings:
    """The branches and points of a one-axis atlas."""
    findings = Findings(notes=list(line.notes))
    for track in line.tracks:
        branch = _branch(line.family, track, hopf_points)
        findings.branches.append(branch)
        for half in track.halves:
            for point in _points(half):
                point.on = branch
                if not any(_same_point(point, other) for other in findings.points):
                    findings.points.append(point)
    return findings


def _same_point(first: Point, second: Point) -> bool:
    """Mirror images of a loop through one saddle would make identical rows."""
    return (
        first.kind == second.kind
        and np.allclose(first.coordinates, second.coordinates, rtol=1e-8, atol=1e-8)
        and np.allclose(first.state, second.state, rtol=1e-4, atol=1e-7)
    )


def _points(half: CycleBranch) -> list[Point]:
    family, points = half.problem.family, []
    for event in half.events:
        state, values = _facts(event.problem, event.orbit)
        if event.kind == "torus":
            values["angle"] = abs(np.angle(event.multiplier))
        if np.all(np.abs(event.orbit.p - 0.5) <= 0.5):
            points.append(Point(event.kind, family.coordinates(event.orbit.p), state, values))
    if half.saddle_node is not None:
        state, p = half.saddle_node
        values = {"note": "to a saddle-node"}
        points.append(Point("homoclinic", family.coordinates(p), state, values))
    return points


def _branch(family: Family, track: Track, hopf_points: list[Hopf]) -> Branch:
    def row(chart: Family, station: Station) -> _Row:
        orbit, largest = station.orbit, np.abs(station.multipliers).max(initial=0)
        return _Row(chart.coordinates(orbit.p), *extremes(chart, orbit), orbit.duration, largest)

    def end_rows(end: Hopf | Event | None, beside: _Row) -> list[_Row]:
        """The point in which a branch ends, as its limit."""
        if end is None:
            return []
        if isinstance(end, Hopf):
            where, period = family.coordinates(np.array([end.p])), 2 * np.pi / end.frequency
            return [_Row(where, end.state, end.state, period, np.nan)]
        limit = row(end.problem.family, Station(end.orbit, np.full(1, np.nan, complex)))
        return [limit._replace(period=limit.period * round(beside.period / limit.period))]

    halves = []
    for half in track.halves:
        rows = [row(half.problem.family, station) for station in half.stations]
        end = hopf_at_end(half, hopf_points) if half.end is End.HOPF else track.last
        halves.append(rows + end_rows(end, rows[-1]))
    before = halves[1][:0:-1] if len(halves) > 1 else end_rows(track.first, halves[0][0])
    coordinates, low, high, period, largest = map(np.array, zip(*before, *halves[0], strict=True))
    # A bifurcation point is drawn as stable if a neighbour is, so that solid lines reach it.
    stable = np.pad(largest < 1, 1)
    on_circle = np.isnan(largest) | (np.abs(largest - 1) < 10 * NEUTRAL)
    clear = stable & ~np.pad(on_circle, 1)
    values = {"period": period, "multiplier": largest}
    stable = np.where(on_circle, clear[:-2] | clear[2:], stable[1:-1])
    return Branch("cycle", coordinates, stable, low, high, values)


def curves(family: Family, traced: list[Locus], points: list[Point]) -> Findings:
    """The curves of a two-axis atlas, joined to the points in which they end."""
    findings, reached = Findings(), []
    for locus in traced:
        facts = [_facts(locus.problem, orbit) for orbit in locus.orbits]
        rows = [
            (family.coordinates(orbit.p), *fact)
            for orbit, fact in zip(locus.orbits, facts, strict=True)
        ]
        name = locus.kind.replace("_", " ")
        for side, end in zip((0, -1), locus.ends, strict=True):
            orbit = locus.orbits[side]
            if end in ("edge", "closed"):
                continue
            if origin := _origin(locus, orbit, points):
                reached.append(origin)
                limit = dict.fromkeys(facts[0][1], 0.0)
                if locus.problem.periodic:
                    limit = {"period": 2 * np.pi / origin.values.get("frequency", np.nan)}
                rows.insert(len(rows) if side else 0, (origin.coordinates, origin.state, limit))
            elif end not in NATURAL_ENDS:
                where = family.describe(orbit.p)
                findings.notes.append(f"a {name} curve could not be followed beyond {where}: {end}")
        coordinates, states, values = zip(*rows, strict=True)
        columns = {key: np.array([row[key] for row in values]) for key in values[0]}
        findings.curves.append(Curve(locus.kind, np.array(coordinates), np.array(states), columns))
    for kind, origin_kind in ORIGINS.items():
        for point in points:
            if point.kind == origin_kind and point not in reached:
                assert family.window is not None
                findings.notes.append(
                    f"no {kind.replace('_', ' ')} curve was followed into the "
                    f"{origin_kind} point at {family.window.describe(point.coordinates)}"
                )
    return findings


def _origin(locus: Locus, orbit: Orbit, points: list[Point]) -> Point | None:
    """The point of codimension 2 on which the orbits of a curve close in."""
    family = locus.problem.family
    assert family.window is not None
    states = family.to_states(orbit.nodes)
    sizes = [np.ptp(family.to_states(other.nodes), axis=0).max() for other in locus.orbits]
    size = np.ptp(states, axis=0).max()
    for point in points:
        near = np.abs(family.window.to_unit(point.coordinates) - orbit.p).max() < _JOIN
        inside = np.abs(states.mean(axis=0) - point.state).max() < 2 * size
        if point.kind == ORIGINS.get(locus.kind) and near and inside and size < 0.6 * max(sizes):
            return point
    return None
