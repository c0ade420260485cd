"""Starts taken from the attractors of other cells."""

import numpy as np

from bifatlas.analysis.census import Census
from bifatlas.analysis.grid import Flags, Floats, Indices, across
from bifatlas.analysis.orbits import Orbits
from bifatlas_kernels.attractors.state import LOOSEST, Figure, Outcome

#: Cycles in neighbouring cells that differ by less than this share are taken for one family.
KINDRED = 0.1
#: A cell takes its neighbours' word for a cycle's stability if their gaps are at least this.
TRUSTED_GAP = 0.002


def transplant(census: Census, rows: Indices, cells: Indices) -> Orbits:
    """Starts in `cells` on the attractors in `rows`, with nothing taken on trust."""
    seeds = census.table[rows]
    runs, state = seeds.runs, seeds.figures[:, Figure.state]
    runs["cell"], runs["margin"], runs["tries"] = cells, 0.0, 0
    runs["tolerance"] = np.minimum(30 * runs["tolerance"], LOOSEST)
    runs["lag"] //= np.maximum(runs["repeats"], 1)
    resting = seeds.outcome == Outcome.stalled
    runs["h"][resting], runs["patience"][resting] = 0.02, 100
    if census.model.delayed:
        runs["implicit"] = 0  # which held for a delay of about 0 only
    # A population that died out there must get its chance here.
    trace = census.follower.cells.trace[cells]
    state[...] = np.where(seeds.absent() & (census.threshold is None), trace, state)
    return seeds


def interpolate(census: Census, rows: Indices, offsets: Floats, cells: Indices) -> Orbits:
    """Starts in `cells` on a cycle that the cells in line with them have.

    Args:
        rows: (4, cells) the cycle in the two cells either side, then in the two beyond those or -1.
        offsets: (4, cells) how far along the line those are.
    """
    table, seeds = census.table, census.table[rows[0]]
    runs, state = seeds.runs, seeds.figures[:, Figure.state]
    span = seeds.figures[:, Figure.high] - seeds.figures[:, Figure.low]
    others = [table[row] for row in np.where(rows[1:] < 0, rows[0], rows[1:])]
    changes = [other.figures[:, Figure.state] - state for other in others]
    usable = rows >= 0
    for k, (other, change) in enumerate(zip(others, changes, strict=True), start=1):
        usable[k] &= across(np.logical_and, np.abs(change) <= k * KINDRED * span) & usable[1]
        usable[k] &= (other.runs["which"] == runs["which"]) & (other.outcome == Outcome.cycle)
        usable[k] &= (other.runs["size"] > 0) == (runs["size"] > 0)
    for k, share in enumerate(_lagrange(offsets, usable)[1:]):
        runs["share"][:, k], runs["other_first"][:, k] = share, others[k].runs["first"]
        runs["other_size"][:, k] = others[k].runs["size"] * usable[k + 1]
        state += share[:, None] * changes[k]

    opposite = others[0].runs
    gaps = runs["gap"], opposite["gap"]
    trusted = np.minimum(*gaps) >= np.maximum(TRUSTED_GAP, 0.3 * np.maximum(*gaps))
    trusted &= (runs["lag"] == opposite["lag"]) & (runs["implicit"] == opposite["implicit"])
    if census.model.delayed:
        trusted &= (runs["implicit"] == 0) & (runs["size"] > 0)
        runs["implicit"] = 0
    runs["cell"], runs["gap"] = cells, 0.5 * (gaps[0] + gaps[1])
    runs["margin"] = trusted * np.minimum(runs["margin"], opposite["margin"])
    runs["tolerance"] = np.minimum(runs["tolerance"], opposite["tolerance"])
    return seeds


def _lagrange(nodes: Floats, usable: Flags) -> Floats:
    """The weights that interpolate at 0 from the usable nodes of each column."""
    weights = usable.astype(float)
    for j, weight in enumerate(weights):
        for k in range(len(nodes)):
            if k != j:
                weight *= np.where(usable[k] & usable[j], nodes[k] / (nodes[k] - nodes[j]), 1.0)
    return weights
