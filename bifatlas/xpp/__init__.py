"""Converting XPPAUT's .ode files to model files."""

from bifatlas.xpp.convert import convert

__all__ = ["convert"]
