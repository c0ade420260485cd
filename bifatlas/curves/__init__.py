"""Bifurcation curves and special points, found from a cube."""

from bifatlas.curves.layer import compute_branches, compute_curves, write_curves

__all__ = ["compute_branches", "compute_curves", "write_curves"]
