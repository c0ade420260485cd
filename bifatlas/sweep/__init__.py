"""Running the analysis over a grid, tile by tile, here or on a cluster."""

from bifatlas.sweep.memory import sweep

__all__ = ["sweep"]
