"""The values that the tables give for a bifurcation."""

from itertools import compress
from typing import Any

import numpy as np

from bifatlas.curves.arrays import Array
from bifatlas.curves.equilibria import normal_forms
from bifatlas.curves.equilibria.path import SAME
from bifatlas.curves.equilibria.problems import BlockRoots, DefiningSystem
from bifatlas.curves.equilibria.space import Space
from bifatlas.curves.linearisation import Linearisation
from bifatlas.curves.records import SpecialPoint

#: Kinds that are both reported where they fall on one point of a branch.
_COINCIDING = {"fold", "branch", "hopf"}

#: Another root within this share of the frequency makes a Hopf pair multiple.
_MULTIPLE = 1e-7

#: The axes unfold a double zero unless the two products of their determinant agree to this.
_DEPENDENT = 1e-9

#: Points at one place are the same if their frequencies agree to this.
_SAME_FREQUENCY = 1e-4


def hopf_form(problem: DefiningSystem, y: Array, others: BlockRoots) -> normal_forms.HopfForm:
    """The normal form at a solution of a Hopf problem. A multiple root has none."""
    (root,), face, linear = problem.roots_at(y), problem.face, problem.linearise(y)
    gap = np.abs(np.concatenate(others.roots) - 1j * root.frequency).min(initial=np.inf)
    if problem.is_multiple or gap < _MULTIPLE * root.frequency:
        return normal_forms.HopfForm(root.frequency)
    return normal_forms.hopf(linear, root.frequency, face.free, face.around(root.block))


def zero_form(problem: DefiningSystem, y: Array) -> normal_forms.SimpleZero:
    """The normal form at a solution of a fold or branch problem."""
    linear, within = problem.linearise(y), problem.face.around(problem.roots[0].block)
    return normal_forms.simple_zero(linear, problem.space.state_scale(linear.state), within)


def degenerate_point(state: Array, coordinates: Array, note: str) -> SpecialPoint:
    """A point with a zero root that fits no kind, and a note that says why."""
    return SpecialPoint("degenerate", coordinates, state, {"frequency": 0.0, "note": note})


def hopf_values(space: Space, form: normal_forms.HopfForm) -> dict[str, Any]:
    """The columns of a Hopf point."""
    values = {"frequency": form.frequency, "l1": form.l1}
    values |= {"c1_real": form.c1.real, "c1_imag": form.c1.imag}
    drifts = zip(space.window.axes, form.drift, strict=False)
    return values | {f"crossing_{axis.dimension}": drift.real for axis, drift in drifts}


def double_zero_point(space: Space, state: Array, coordinates: Array) -> SpecialPoint:
    """A Bogdanov-Takens point, or a degenerate one if its normal form is not generic."""
    form = normal_forms.double_zero(Linearisation(space.system, state, coordinates))
    unfolding = form.unfolding * space.window.slope(coordinates)
    products = unfolding[0] * unfolding[1, ::-1]
    if not (form.a > 0 and abs(form.b) > 0):
        note = "double zero root with a vanishing normal-form coefficient"
    elif not abs(products[0] - products[1]) > _DEPENDENT * np.abs(products).sum():
        note = "double zero root that the axes do not unfold"
    else:
        values = {"frequency": 0.0, "bt_a": form.a, "bt_b": form.b}
        for (row, axis), slope in np.ndenumerate(form.unfolding):
            values[f"bt_beta{row + 1}_{space.window.axes[axis].dimension}"] = slope
        return SpecialPoint("bogdanov_takens", coordinates, state, values)
    return degenerate_point(state, coordinates, note)


def add_point(
    space: Space, points: list[SpecialPoint], point: SpecialPoint, within: float = SAME
) -> bool:
    """Add a special point, unless it has been reached along another curve or lies outside."""
    if not space.window.contains(point.coordinates):
        return False
    for known in compress(points, space.distances(point, points) < within):
        if point.kind != known.kind and {point.kind, known.kind} <= _COINCIDING:
            continue
        # Different pairs of roots can cross at one place, as they do in a ring of cells.
        first, second = (p.values.get("frequency", 0.0) for p in (point, known))
        if not (first and second) or abs(first - second) < _SAME_FREQUENCY * first:
            return False
    point.values["interior"] = space.is_interior(point.state)
    points.append(point)
    return True
