"""Characteristic roots of one equilibrium, in numpy.

This is the general method, which takes multiple roots and needs no compiled code. The curves use
it throughout. The sweep tries the kernels' `follow_roots` first, and falls back on it.
"""

from bifatlas.spectrum.characteristic import CharacteristicMatrix
from bifatlas.spectrum.roots import TooManyRoots, leading_roots, roots_near_axis

__all__ = ["CharacteristicMatrix", "TooManyRoots", "leading_roots", "roots_near_axis"]
