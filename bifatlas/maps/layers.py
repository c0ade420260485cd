"""What each map shows: one value per cell, with the words and the scale to read it by."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bifatlas.errors import InputError
from bifatlas.fields import AttractorKind
from bifatlas.maps import words
from bifatlas.maps.sample import CubeSample
from bifatlas.model.names import suggest
from bifatlas.model.spec import Variable

Scale = Literal["linear", "wide", "signed", "share"]


@dataclass(frozen=True, eq=False)
class Layer:
    """One value per cell of a sample.

    Attributes:
        title: what the values are. "{}" in it stands for `variable`.
        categories: the meaning of each code, or None for a quantity.
        scale: "wide" turns logarithmic where values span decades, and "signed" is centred on 0.
        blank: what a NaN means.
        noise: signed values up to this size stand for 0, and must look like it.
    """

    title: str
    values: NDArray
    variable: Variable | None = None
    categories: dict[int, words.Category] | None = None
    scale: Scale = "linear"
    blank: str = ""
    noise: float = 0.0

    def heading(self, name: Callable[[Variable], str]) -> str:
        return self.title.format(name(self.variable)) if self.variable else self.title

    def present(self) -> dict[int, words.Category]:
        """The categories that occur, in the legend's order."""
        known = self.categories or {}
        return {code: known[code] for code in known if np.any(self.values == code)}


class _Quantity(NamedTuple):
    title: str
    blank: str
    scale: Scale = "linear"


_QUANTITIES = {
    "amplitude": _Quantity("Amplitude of {}", "no attractor found"),
    "minimum": _Quantity("Minimum of {}", "no attractor found"),
    "maximum": _Quantity("Maximum of {}", "no attractor found"),
    "mean": _Quantity("Mean of {}", "no attractor found"),
    "log10_minimum": _Quantity("Decimal logarithm of the minimum of {}", "no positive minimum"),
    "period": _Quantity("Period", "not periodic", "wide"),
    "lyapunov_exponent": _Quantity("Largest Lyapunov exponent", "not computed", "signed"),
    "basin_share": _Quantity("Share of starts that reach {}", "no such attractor", "share"),
    "collapse_share": _Quantity("Share of starts that collapse", "unknown", "share"),
    "unbounded_share": _Quantity("Share of starts that grow unbounded", "unknown", "share"),
}

#: What cannot be said of a cell that is blank for being unresolved.
_DENIALS = ("not periodic", "no positive minimum", "no such attractor", "no interior equilibrium")

LAYER_NAMES = ("regime", "stability", "growth_rate", "peaks", "status", *_QUANTITIES)


def _growth_rate(sample: CubeSample) -> NDArray[np.float64]:
    """The growth rate of the most stable interior equilibrium, whose sign is `stability`."""
    populations = [k for k, v in enumerate(sample.atlas.model.variables) if v.is_population]
    least = np.full(sample.shape, np.nan)
    for slot in range(sample.cube.sizes["equilibrium"]):
        state = sample.read("equilibrium_state", equilibrium=slot)
        interior = np.logical_and.reduce([state[..., k] > 0 for k in populations])
        if np.any(interior):
            np.fmin(least, sample.read("growth_rate", equilibrium=slot), out=least, where=interior)
    return least


def _peaks(sample: CubeSample, variable: int | None) -> Layer:
    """The peaks per period of one variable, or the most of any, in the classes of `PEAKS`."""
    counts = sample.read("peaks")
    counts = counts.max(axis=-1) if variable is None else counts[..., variable]
    codes = np.digitize(counts, words.LEAST_PEAKS).astype(np.int8)
    codes[(codes == 0) & (sample.status > 0)] = words.UNRESOLVED_PEAKS
    if variable is None:
        return Layer("Peaks per period, most of any variable", codes, categories=words.PEAKS)
    named = sample.atlas.model.variables[variable]
    return Layer("Peaks of {} per period", codes, named, words.PEAKS)


def read_layer(
    sample: CubeSample, name: str, variable: int | None = None, attractor: int = 0
) -> Layer:
    """Read one layer. `variable` and `attractor` are positions, for the layers that have them."""
    if name not in LAYER_NAMES:
        raise InputError(f"there is no map of '{name}'{suggest(str(name), LAYER_NAMES)}")
    if name not in sample.cube:
        raise InputError(f"this cube has no '{name}'; add 'attractors' to the atlas's layers")

    layer = _read(sample, name, variable, attractor)
    if layer.blank in _DENIALS and (np.isnan(layer.values) & (sample.status > 0)).any():
        return replace(layer, blank=f"{layer.blank} or unresolved")
    return layer


def _read(sample: CubeSample, name: str, variable: int | None, attractor: int) -> Layer:
    """The layer of a name that the cube is known to have."""
    if name == "regime":
        return Layer("Long-term behaviour", sample.read(name), categories=words.REGIMES)
    if name == "stability":
        return Layer("Interior equilibria", sample.read(name), categories=words.STABILITIES)
    if name == "status":
        categories = words.status_categories(np.unique(sample.status).tolist())
        return Layer("Why cells are unresolved", sample.status, categories=categories)
    if name == "growth_rate":
        title, blank = "Growth rate at the most stable equilibrium", "no interior equilibrium"
        return Layer(title, _growth_rate(sample), scale="signed", blank=blank)
    if name == "peaks":
        return _peaks(sample, variable)

    title, blank, scale = _QUANTITIES[name]
    if name == "basin_share":
        if not 0 <= attractor < sample.cube.sizes["attractor"]:
            raise InputError(f"no cell of this cube has an attractor at position {attractor}")
        title = title.format(f"attractor {attractor + 1}" if attractor else "the main attractor")
        return Layer(title, sample.read(name, attractor=attractor), scale=scale, blank=blank)
    if name == "lyapunov_exponent":
        values, noise = sample.read(name), 0.0
        if np.isfinite(values).any() and sample.cube.sizes["attractor"]:
            tori = sample.read("attractor_kind", attractor=0) == AttractorKind.quasiperiodic
            noise = float(np.nanmax(np.abs(values[tori]), initial=0))
        return Layer(title, values, scale=scale, blank=blank, noise=noise)
    if "variable" in sample.cube[name].dims:
        index = variable or 0
        named = sample.atlas.model.variables[index]
        return Layer(title, sample.read(name, variable=index), named, scale=scale, blank=blank)
    return Layer(title, sample.read(name), scale=scale, blank=blank)


def variable_suffixes(variables: tuple[Variable, ...]) -> list[str]:
    """What tells each variable's file from the first's, even where file names ignore case."""
    folded = [variable.name.casefold() for variable in variables]
    return [""] + [
        f"_{v.name}" if v.name.isascii() and folded.count(folded[k]) == 1 else f"_{k + 1}"
        for k, v in enumerate(variables)
        if k
    ]


def _with_figures(sample: CubeSample) -> dict[int, str]:
    """The file suffix of each variable, by its position. A counter has no figures."""
    model = sample.atlas.model
    suffixes = enumerate(variable_suffixes(model.variables))
    return {k: suffix for k, suffix in suffixes if k not in model.counters}


def diagram_stems(sample: CubeSample) -> dict[int, str]:
    """The file name of each variable's bifurcation diagram, which only a line of cells has."""
    suffixes = _with_figures(sample) if len(sample.axes) == 1 else {}
    return {k: f"diagram{suffix}" for k, suffix in suffixes.items()}


def standard_layers(sample: CubeSample) -> Iterator[tuple[str, Layer]]:
    """An atlas's maps, by file name. Those after the period are left out where they are empty."""
    if "regime" in sample.cube:
        yield "regime", read_layer(sample, "regime")
    yield "stability", read_layer(sample, "stability")
    yield "growth_rate", read_layer(sample, "growth_rate")
    if "regime" in sample.cube:
        for k, suffix in _with_figures(sample).items():
            yield f"amplitude{suffix}", read_layer(sample, "amplitude", k)
        yield "period", read_layer(sample, "period")

    optional = [("peaks", "peaks", 0), ("lyapunov_exponent", "lyapunov_exponent", 0)]
    if sample.atlas.basin_samples:
        slots = range(sample.cube.sizes.get("attractor", 0))
        optional += [(f"basin_share{f'_{k + 1}' if k else ''}", "basin_share", k) for k in slots]
        optional += [(name, name, 0) for name in ("collapse_share", "unbounded_share")]
    for stem, name, slot in [*optional, ("status", "status", 0)]:
        if name in sample.cube:
            layer = read_layer(sample, name, attractor=slot)
            shown = np.isfinite(layer.values) if layer.scale == "signed" else layer.values > 0
            if shown.any():
                yield stem, layer
