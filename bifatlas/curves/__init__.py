"""Bifurcation curves and special points, found from a cube."""
