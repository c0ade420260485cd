"""Branches of equilibria, and the curves and points at which they bifurcate."""
