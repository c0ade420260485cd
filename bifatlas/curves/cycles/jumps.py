"""Notices a step that has passed the tip of a pitchfork and landed on the other branch.

The asymmetric cycles have the stability of the symmetric ones beyond the tip, so no multiplier is
seen to cross. One only heads for 1, and then turns away.
"""

from contextlib import suppress

import numpy as np

from bifatlas.curves.cycles.bifurcations import FloquetCycle
from bifatlas.curves.cycles.floquet import multipliers
from bifatlas.curves.cycles.solver import Solution
from bifatlas.curves.cycles.steps import OrbitStep
from bifatlas.curves.newton import SolverError

#: A step is suspect if a multiplier's trend would take it through 1 within this many of them.
_AHEAD = 2
#: A first step has no trend, and is suspect if a multiplier is this close to 1.
_CLOSE = 0.2
#: Closer to 1 than this, two meshes may put a multiplier on different sides.
_NOISE = 1e-5


def has_jumped(
    cycles: list[FloquetCycle], step: OrbitStep, end: Solution, reached: FloquetCycle
) -> bool:
    """Whether a step from the last of a branch's cycles has `reached` another branch.

    If that seems possible, the way is retraced from the step's `end`. It must lead back to a cycle
    as stable as the last.
    """
    family, last = step.problem.family, cycles[-1]
    if family.is_planar or reached.unstable != last.unstable or not _is_suspect(cycles, reached):
        return False
    tangent = end.reversed().tangent
    assert tangent is not None
    back = OrbitStep(step.problem, end.orbit, tangent, step.length)
    with suppress(SolverError):
        orbit = back.at(back.root(lambda orbit: orbit.p[0] - last.orbit.p[0])).orbit
        return (FloquetCycle(orbit, multipliers(family, orbit)).beyond(1) - last.beyond(1)) % 2 == 1
    return False


def _is_suspect(cycles: list[FloquetCycle], reached: FloquetCycle) -> bool:
    """Whether a real multiplier was about to reach 1 on the way to a cycle."""
    gap = _gap(cycles[-1])
    if cycles[-1].dominated or not _NOISE < abs(gap) < np.inf:
        return False
    if len(cycles) == 1:
        return abs(gap) < _CLOSE
    before, last, new = (cycle.orbit.p[0] for cycle in (*cycles[-2:], reached))
    return bool((_gap(cycles[-2]) / gap - 1) * (new - last) / (last - before) * _AHEAD > 1)


def _gap(cycle: FloquetCycle) -> float:
    """μ − 1 for the positive multiplier that is nearest to 1, or inf if there is none."""
    found = cycle.multipliers
    return float(min(found.real[(found.imag == 0) & (found.real > 0)] - 1, key=abs, default=np.inf))
