"""Atlases of what ODE and delay models do across their parameters."""

__version__ = "0.1.0"
SUMMARY = "Atlases of what ODE and delay models do across their parameters."
