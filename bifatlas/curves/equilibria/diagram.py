"""An atlas of one axis: the branches of equilibria and their bifurcation points."""

from typing import Any

import numpy as np

from bifatlas.curves.equilibria.cells import CubeSummary
from bifatlas.curves.equilibria.describe import add_point, hopf_form, hopf_values, zero_form
from bifatlas.curves.equilibria.path import SAME
from bifatlas.curves.equilibria.problems import GridLine
from bifatlas.curves.equilibria.scan import Bifurcation, ScannedBranch, scan
from bifatlas.curves.equilibria.space import Space
from bifatlas.curves.notes import NOT_FOLLOWED, NOT_SIMPLE, UNEXPLAINED, Omissions
from bifatlas.curves.records import Branch, Findings, SpecialPoint
from bifatlas.curves.window import BETWEEN_CELLS

#: Short enough for a smooth diagram.
_MAX_STEP = 1 / 128


def find_diagram(space: Space, summary: CubeSummary) -> Findings:
    """Follow every equilibrium of the cube along the axis, and note changes that none explains."""
    window, notes, found = space.window, Omissions(space.window), Findings()
    values = window.axes[0].values
    line = GridLine(0, window.lower, window.lower[0], window.upper[0])
    # Cells beside a change come last: they may lie right on a bifurcation.
    beside = {cell for edge in summary.edges for cell in edge.cells}
    cells = sorted(summary.equilibria, key=lambda cell: (cell in beside, cell))
    seeds = ((state, values[[*cell]]) for cell in cells for state in summary.equilibria[cell])
    edges = [edge for edge in summary.edges if not edge.faces_only]
    gaps = np.sort([values[np.ravel(edge.cells)] for edge in edges]).reshape(-1, 2)
    middles = gaps.mean(axis=1)
    stops = ((middles[1:] + middles[:-1]) / 2).tolist()

    changes = []
    for scanned in scan(space, line, seeds, notes, _MAX_STEP, stops):
        branch = _branch(space, scanned)
        found.branches.append(branch)
        changes += [event.coordinates[0] for event in scanned.events]
        changes += [coordinates[0] for coordinates in scanned.loose_ends]
        for event in scanned.events:
            point = _point(space, event)
            if point.kind != "border_collision":
                point.values["other_unstable_roots"] = scanned.roots.unstable(event.position)
            point.on = branch
            if add_point(space, found.points, point) and point.kind == "degenerate":
                notes.add(point.values["note"], point.coordinates)

    for (low, high), middle in zip(gaps, middles, strict=True):
        reach = BETWEEN_CELLS * (high - low) + SAME * abs(window.slope([middle])[0])
        if not np.any(np.abs(np.array(changes) - middle) <= reach):
            notes.add(UNEXPLAINED, np.array([middle]))
    units = window.to_unit(np.array(changes)[:, None])
    notes.withdraw(NOT_FOLLOWED, lambda at: bool(np.any(abs(units - window.to_unit(at)) < SAME)))
    found.points.sort(key=lambda point: point.coordinates[0])
    found.notes = notes.lines()
    return found


def _branch(space: Space, scanned: ScannedBranch) -> Branch:
    """The rows of a branch. A bifurcation point is a row, and ends the stable stretch beside it."""
    path, roots = scanned.path, scanned.roots
    rows = {position: path.place(position) for position in roots.samples}
    rows |= {event.position: (event.state, event.coordinates) for event in scanned.events}
    # Two bifurcations within one step have a stretch between them, which needs a row.
    for first, second in zip(roots.crossings, roots.crossings[1:], strict=False):
        middle = (first.position + second.position) / 2
        rows.setdefault(middle, path.place(middle))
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


def _point(space: Space, event: Bifurcation) -> SpecialPoint:
    """The row of a bifurcation on a branch, with its normal form."""
    values: dict[str, Any] = {"frequency": event.frequency}
    point = SpecialPoint("degenerate", event.coordinates, event.state, values)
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
        if not abs(form.l1) > 0:
            values["note"] = "degenerate: l1 does not decide whether a cycle is born"
    return point
