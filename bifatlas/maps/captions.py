"""A caption for each figure, for reports."""

_CURVES = (
    " Hopf curves are solid where supercritical and dashed where subcritical, "
    "and capitals label special points."
)

_CAPTIONS = {
    "regime": "Long-term behaviour, decided by the attractors on which every population persists. "
    "Small letters mark portraits." + _CURVES,
    "stability": "Stability of the equilibria at which every population is positive. "
    "Small letters mark portraits." + _CURVES,
    "growth_rate": "Real part of the rightmost characteristic root at the most stable interior "
    "equilibrium. Small disturbances die out where it is negative." + _CURVES,
    "amplitude": "Maximum minus minimum of one variable on the main attractor." + _CURVES,
    "period": "Period of the main attractor, where that is a cycle." + _CURVES,
    "peaks": "Local maxima per period of the main attractor, in the variable that has most.",
    "lyapunov_exponent": "Largest Lyapunov exponent of the main attractor, where it was needed. "
    "It is positive in chaos.",
    "basin_share": "Share of the sampled starts that reach one attractor. Attractors are ranked "
    "in each cell: persisting ones first, then by amplitude.",
    "collapse_share": "Share of the sampled starts that collapse.",
    "unbounded_share": "Share of the sampled starts that grow without limit.",
    "status": "Cells that could not be resolved, by cause.",
    "diagram": "Bifurcation diagram: equilibria, and the minimum and maximum of each cycle, "
    "solid where stable and dashed where unstable.",
}


def caption(stem: str) -> str:
    """The caption of the figure with this file name, less its extension."""
    return next((text for name, text in _CAPTIONS.items() if stem.startswith(name)), "")
