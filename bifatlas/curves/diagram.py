"""An atlas of one axis: the branches of equilibria and their bifurcation points."""

from __future__ import annotations

from typing import Any

import numpy as np

from bifatlas.curves.continuation import SAME
from bifatlas.curves.describe import add_point, hopf_form, hopf_values, zero_form
from bifatlas.curves.notes import NOT_FOLLOWED, NOT_SIMPLE, UNEXPLAINED, Notes
from bifatlas.curves.problems import Line
from bifatlas.curves.records import Branch, Findings, Point
from bifatlas.curves.scan import Event, Track, scan
from bifatlas.curves.space import Space
from bifatlas.curves.survey import Survey

#: Short enough for a smooth diagram.
_MAX_STEP = 1 / 128


def find_diagram(space: Space, survey: Survey) -> Findings:
    window, notes, found = space.window, Notes(space.window), Findings()
    values = window.axes[0].values
    line = Line(0, window.lower, window.lower[0], window.upper[0])
    # Cells beside a change come last: they may lie right on a bifurcation.
    beside = {cell for edge in survey.edges for cell in edge.cells}
    cells = sorted(survey.equilibria, key=lambda cell: (cell in beside, cell))
    seeds = ((state, values[[*cell]]) for cell in cells for state in survey.equilibria[cell])
    edges = [edge for edge in survey.edges if not edge.faces_only]
    gaps = np.sort([values[np.ravel(edge.cells)] for edge in edges]).reshape(-1, 2)
    middles = gaps.mean(axis=1)
    stops = ((middles[1:] + middles[:-1]) / 2).tolist()

    changes = []
    for track in scan(space, line, seeds, notes, _MAX_STEP, stops):
        branch = _branch(space, track)
        found.branches.append(branch)
        changes += [event.coordinates[0] for event in track.events]
        changes += [coordinates[0] for coordinates in track.loose_ends]
        for event in track.events:
            point = _point(space, event)
            if point.kind != "border_collision":
                point.values["other_unstable_roots"] = track.roots.unstable(event.position)
            point.on = branch
            if add_point(space, found.points, point) and point.kind == "degenerate":
                notes.add(point.values["note"], point.coordinates)

    for (low, high), middle in zip(gaps, middles, strict=True):
        reach = 0.55 * (high - low) + 1e-6 * abs(window.slope([middle])[0])
        if not np.any(np.abs(np.array(changes) - middle) <= reach):
            notes.add(UNEXPLAINED, np.array([middle]))
    units = window.to_unit(np.array(changes)[:, None])
    notes.withdraw(NOT_FOLLOWED, lambda at: bool(np.any(abs(units - window.to_unit(at)) < SAME)))
    found.points.sort(key=lambda point: point.coordinates[0])
    found.notes = notes.lines()
    return found


def _branch(space: Space, track: Track) -> Branch:
    """The rows of a branch. A bifurcation point is a row, and ends the stable stretch beside it."""
    path, roots = track.path, track.roots
    rows = {position: path.problem.unpack(path.at(position)) for position in roots.samples}
    rows |= {event.position: (event.state, event.coordinates) for event in track.events}
    # Two bifurcations within one step have a stretch between them, which needs a row.
    for first, second in zip(roots.crossings, roots.crossings[1:], strict=False):
        middle = (first.position + second.position) / 2
        rows.setdefault(middle, path.problem.unpack(path.at(middle)))
    positions = sorted(rows)
    states, coordinates = (np.array([rows[s][part] for s in positions]) for part in (0, 1))
    unstable = np.array([roots.unstable(position) for position in positions])
    attracts = np.pad([roots.at(position).is_stable for position in positions], 1)
    stable = (unstable == 0) & (attracts[:-2] | attracts[1:-1] | attracts[2:])
    values = {
        "unstable_roots": unstable,
        "interior": np.array([space.is_interior(state) for state in states]),
    }
    return Branch("equilibrium", coordinates, stable, states, states, values)


def _point(space: Space, event: Event) -> Point:
    values: dict[str, Any] = {"frequency": event.frequency}
    point = Point("degenerate", event.coordinates, event.state, values)
    if event.solved is None:
        values["note"] = NOT_SIMPLE
        return point
    problem, node = event.solved
    if problem.is_multiple:
        _, values["frequency"], values["multiplicity"] = problem.roots_at(node.y)[0]
        values["note"] = "a multiple root crosses the imaginary axis"
        return point
    point.kind = problem.kind
    if point.kind == "border_collision":
        del values["frequency"]
    elif point.kind == "fold":
        values["fold_coefficient"] = zero_form(problem, node.y).coefficient
    elif point.kind == "hopf":
        form = hopf_form(problem, node.y, problem.spectrum(node.y))
        values |= hopf_values(space, form)
        values["hassard_mu2"], values["hassard_beta2"], values["hassard_t2"] = form.hassard()
        point.vectors["q"] = form.q
        if not abs(form.l1) > 0:
            values["note"] = "degenerate: l1 does not decide whether a cycle is born"
    return point
