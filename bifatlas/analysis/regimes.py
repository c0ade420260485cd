"""From a census to the attractor layer: ranking, regimes and basin shares."""

import numpy as np
from numpy.typing import NDArray

from bifatlas.analysis.census import Census
from bifatlas.analysis.grid import Indices, blank_slots
from bifatlas.compile import cache
from bifatlas.fields import ATTRACTOR_FACTS, SLOT_LIMITS, Status
from bifatlas_kernels.attractors.ranking import Facts, rank
from bifatlas_kernels.attractors.register import COLLAPSE, LISTED, NOWHERE, UNBOUNDED


def attractor_arrays(census: Census) -> tuple[dict[str, NDArray], Indices]:
    """The layer without its basin shares, and the place of each attractor, by slot and cell."""
    land, cells = census.landscape, len(census.block)
    most = (census.register.held + land.terrain.sinks).max(initial=1)
    shape = min(most, SLOT_LIMITS["attractor"]), cells
    facts = Facts(*(blank_slots(f"attractor_{name}", *shape, land.n) for name in Facts._fields))
    places, regime = np.empty(shape, np.int64), np.empty(cells, np.int8)
    cache.run(rank, census.register, land.land, np.empty(most, np.int64), facts, places, regime)

    arrays = {f"attractor_{name}": fact.swapaxes(0, 1) for name, fact in facts._asdict().items()}
    unresolved = np.flatnonzero(census.status != Status.ok.value)
    for name in ATTRACTOR_FACTS:
        main = arrays[name] = getattr(facts, name)[0].copy()
        main[unresolved] = np.nan if main.dtype.kind == "f" else -1
    count = (places != NOWHERE).sum(axis=0, dtype=np.int16)
    return arrays | {"regime": regime, "attractor_count": count, "status": census.status}, places


def basin_arrays(
    census: Census, places: Indices, tallies: list[tuple[Indices, Indices]], samples: int
) -> dict[str, NDArray]:
    """`tallies` count the basin samples by cell and place."""
    cells, lowest = len(census.block), LISTED - len(census.steady.cell)
    shares, (collapsed, escaped) = np.full(places.shape, np.nan), np.full((2, cells), np.nan)
    if samples:
        reached, (collapsed, escaped) = np.zeros(census.size - lowest), np.zeros((2, cells))
        for keys, counts in tallies:
            np.add.at(reached, keys[:, 1] - lowest, counts)
            np.add.at(collapsed, keys[:, 0], counts * (keys[:, 1] == COLLAPSE))
            np.add.at(escaped, keys[:, 0], counts * (keys[:, 1] == UNBOUNDED))
        unit = np.where(census.status == Status.ok, 1 / samples, np.nan)
        shares = np.where(places == NOWHERE, np.nan, reached[places - lowest] * unit)
        collapsed, escaped = collapsed * unit, escaped * unit
    return {"basin_share": shares.T, "collapse_share": collapsed, "unbounded_share": escaped}
