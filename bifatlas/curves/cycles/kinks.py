"""Keeps mesh points where an orbit crosses a kink of abs, min or max.

The equations then are smooth within each interval, and collocation keeps its order.
"""

import numpy as np

from bifatlas.curves.arrays import Array
from bifatlas.curves.cycles.collocation import scales
from bifatlas.curves.cycles.family import Family
from bifatlas.curves.cycles.profile import Profile, node_times
from bifatlas.curves.newton import SolverError

JUMP = "it crosses a jump in the equations; replace heaviside by a steep tanh"

#: Each of four rounds narrows a crossing to one of these parts.
_ZOOM = np.linspace(0, 1, 33)

#: A switch that varies by less than this along an orbit changes sign by rounding alone.
_FLAT = 1e-13
#: As shares of an interval: the least to which a shift may squeeze it, and a shift too small to
#: make.
_SQUEEZED, _IN_PLACE = 1e-4, 1e-6
#: Across a kink the rates change by less than this share of the orbit's size in an interval.
_CONTINUOUS = 1e-4


def _history(family: Family, orbit: Profile, times: Array) -> Array:
    """The present and then the delayed values (K, n + m), in the family's coordinates."""
    delayed = (
        orbit.periodic_at(times - lag)[:, source]
        for lag, source in zip(family.lags(orbit.p)[0], family.system.source, strict=True)
    )
    return np.column_stack([orbit.at(times), *delayed])


def _crossings(family: Family, orbit: Profile) -> Array:
    """The times at which any switch changes sign."""

    def levels(times: Array) -> Array:
        values = _history(family, orbit, times.ravel())
        z = family.arguments(values, family.coordinates(orbit.p))[0]
        return family.system.switches(z).reshape(*times.shape, -1)

    times = node_times(orbit.mesh)
    values = levels(times)
    node, which = np.nonzero(np.diff(values >= 0, axis=0) & (np.ptp(values, axis=0) > _FLAT))
    low, high, each = times[node], times[node + 1], np.arange(node.size)
    for _ in range(4 if node.size else 0):
        grid = low[:, None] + (high - low)[:, None] * _ZOOM
        first = np.argmax(np.diff(levels(grid)[each, :, which] >= 0, axis=1), axis=1)
        low, high = grid[each, first], grid[each, first + 1]
    return np.sort((low + high) / 2)


def aligned(family: Family, orbit: Profile, *, periodic: bool) -> Profile:
    """The same orbit, with the mesh point that is nearest each crossing moved onto it.

    Raises:
        SolverError: it crosses a jump, and not just a kink.
    """
    if not family.system.switches.entries or not (times := _crossings(family, orbit)).size:
        return orbit
    interval, place = orbit.find(times)
    _refuse_jumps(family, orbit, times, orbit.widths[interval])
    nearest = interval + (place > 0.5)
    shifts = np.zeros(orbit.intervals + 1)
    # Where two crossings want one point the closer has it, and the other waits for a finer mesh.
    for k in np.argsort(-np.abs(times - orbit.mesh[nearest])):
        shifts[nearest[k] % orbit.intervals] = times[k] - orbit.mesh[nearest[k]]
    shifts[[0, -1]] = shifts[0] if periodic else 0.0
    mesh = orbit.mesh + shifts
    squeezed = np.any(np.diff(mesh) < _SQUEEZED * orbit.widths)
    if squeezed or np.all(np.abs(shifts[1:]) < _IN_PLACE * orbit.widths):
        return orbit
    return Profile.sample(orbit.periodic_at if periodic else orbit.at, mesh, orbit.p)


def _refuse_jumps(family: Family, orbit: Profile, times: Array, widths: Array) -> None:
    """At a jump the variational equations need a further term, so multipliers would be wrong."""
    n = family.system.n
    sides = (_history(family, orbit, times + sign * _IN_PLACE * widths) for sign in (-1, 1))
    before, after = (family.rates(v[:, :n], v[:, n:], orbit.p).value for v in sides)
    jumps = np.abs(after - before) * widths[:, None] / scales(family, orbit).max(axis=0)
    if jumps.max() > _CONTINUOUS:
        raise SolverError(JUMP)
