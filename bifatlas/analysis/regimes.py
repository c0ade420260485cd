"""From a census to the attractor layer: ranking, regimes and basin shares."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bifatlas.analysis.census import COLLAPSE, LISTED, UNBOUNDED, Census
from bifatlas.analysis.grid import Indices, across, by_cell, slot_table, slots
from bifatlas.analysis.integrator import to_states
from bifatlas.compile.functions import logarithmic
from bifatlas.fields import ATTRACTOR_FACTS, SLOT_LIMITS, AttractorKind, Regime, Status
from bifatlas_kernels.attractors.state import Figure, Outcome

_KINDS = np.full(len(Outcome), -1)
_KINDS[[Outcome.stalled, Outcome.cycle, Outcome.torus, Outcome.chaos]] = list(AttractorKind)


class Ranking(NamedTuple):
    """A row per attractor, by cell and rank. `place` is as in `Census.add`."""

    cell: Indices
    slot: Indices
    place: Indices
    facts: dict[str, NDArray]


def _found(census: Census) -> dict[str, NDArray]:
    model, population = census.model, census.landscape.populations
    rows = np.flatnonzero(_KINDS[census.table.outcome[: census.size]] >= 0)
    orbits = census.table[rows]
    runs, kind, absent = orbits.runs, _KINDS[orbits.outcome], orbits.absent()
    low = orbits.figures[:, Figure.low]
    depth = np.where(logarithmic(model), low, np.log(low)) / np.log(10)
    peaks = np.rint(orbits.figures[:, Figure.peaks] / np.maximum(runs["repeats"], 1)[:, None])
    cycle, wanders = kind == AttractorKind.cycle, kind > AttractorKind.cycle
    return {
        "place": rows,
        "cell": orbits.cell,
        "kind": kind,
        "persists": runs["absent"] == 0,
        "survives": ~absent @ population,
        "state": to_states(model, orbits.figures[:, Figure.state]) * ~absent,
        "minimum": to_states(model, low) * ~absent,
        "maximum": to_states(model, orbits.figures[:, Figure.high]) * ~absent,
        "mean": orbits.figures[:, Figure.mean] * ~absent,
        "log10_minimum": np.where(absent, -np.inf, depth),
        "peaks": np.where(cycle[:, None], peaks * ~absent, -1).astype(np.int16),
        "period": np.where(cycle, runs["time"] / np.maximum(runs["repeats"], 1), np.nan),
        "lyapunov_exponent": np.where(wanders, runs["exponent"], np.nan),
        "lyapunov_error": np.where(wanders, runs["exponent_error"], np.nan),
        "observed_time": np.where(wanders, runs["time"], np.nan),
    }


def _listed(census: Census) -> dict[str, NDArray]:
    steady, rows = census.steady, np.flatnonzero(census.landscape.attracting)
    x, undefined = steady.state.take(rows, axis=0), np.full(len(rows), np.nan)
    return {
        "place": LISTED - rows,
        "cell": steady.cell[rows],
        "kind": np.full(len(rows), AttractorKind.steady),
        "persists": steady.interior[rows],
        "survives": (x > 0) @ census.landscape.populations,
        **dict.fromkeys(("state", "minimum", "maximum", "mean"), x),
        "log10_minimum": np.log10(x),
        "peaks": np.full(x.shape, -1, np.int16),
        **dict.fromkeys(
            ("period", "lyapunov_exponent", "lyapunov_error", "observed_time"), undefined
        ),
    }


def rank(census: Census) -> Ranking:
    """Persisting attractors first, then by amplitude, then by the first variable's mean."""
    found, listed = _found(census), _listed(census)
    facts = {name: np.concatenate([found[name], listed[name]]) for name in found}
    facts["amplitude"] = facts["maximum"] - facts["minimum"]
    facts["log10_minimum"][:, ~census.landscape.populations] = np.nan
    cell = facts["cell"]
    order = np.argsort(cell, kind="stable")
    shared = np.flatnonzero(np.bincount(cell)[cell[order]] > 1)
    rows = order[shared]
    # Mirror images differ in amplitude by their errors alone, which must not decide.
    widest = np.rint(2e3 * np.log(across(np.maximum, facts["amplitude"][rows])))
    keys = -facts["mean"][rows, 0], -widest, ~facts["survives"][rows], ~facts["persists"][rows]
    order[shared] = rows[np.lexsort((*keys, cell[rows]))]
    slot = by_cell(cell[order], len(census.block))[0]
    crowded = slot >= SLOT_LIMITS["attractor"]
    census.status[cell[order[crowded]]] = Status.too_many_attractors
    kept = order[~crowded]
    facts = {name: column.take(kept, axis=0) for name, column in facts.items()}
    return Ranking(facts.pop("cell"), slot[~crowded], facts.pop("place"), facts)


def attractor_arrays(
    census: Census, tallies: list[tuple[Indices, Indices]], samples: int
) -> dict[str, NDArray]:
    """`tallies` count the basin samples by cell and place."""
    cell, slot, place, facts = rank(census)
    cells, resolved = len(census.block), census.status == Status.ok
    persisting = np.bincount(cell[facts["persists"]], minlength=cells)
    surviving = np.bincount(cell[facts.pop("survives")], minlength=cells)
    facts["persists"] = facts["persists"].astype(np.int8)
    table = slot_table(cell, slot, cells)
    arrays = {f"attractor_{name}": slots(table, fact) for name, fact in facts.items()}
    for name in ATTRACTOR_FACTS:
        main = arrays[name] = arrays[f"attractor_{name}"][:, 0].copy()
        main[~resolved] = np.nan if main.dtype.kind == "f" else -1
    arrays["regime"] = np.select(
        [~resolved, persisting > 1, persisting == 1, surviving > 0, census.escapes],
        [
            Regime.unresolved,
            Regime.multistable,
            arrays["attractor_kind"][:, 0],  # the kinds have their regimes' codes
            Regime.partial_extinction,
            Regime.unbounded,
        ],
        Regime.collapse,
    )
    arrays["attractor_count"], arrays["status"] = np.bincount(cell, minlength=cells), census.status

    lowest = LISTED - len(census.steady.cell)
    reached, collapsed, escaped = np.zeros(census.size - lowest), np.zeros(cells), np.zeros(cells)
    for keys, counts in tallies:
        np.add.at(reached, keys[:, 1] - lowest, counts)
        np.add.at(collapsed, keys[:, 0], counts * (keys[:, 1] == COLLAPSE))
        np.add.at(escaped, keys[:, 0], counts * (keys[:, 1] == UNBOUNDED))
    unit = np.where(resolved, 1 / samples if samples else np.nan, np.nan)
    arrays["basin_share"] = slots(table, reached[place - lowest] * unit[cell])
    arrays["collapse_share"], arrays["unbounded_share"] = collapsed * unit, escaped * unit
    return arrays
