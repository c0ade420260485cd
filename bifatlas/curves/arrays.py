"""The array types and the floor that all of the curves' numerics share."""

import numpy as np
from numpy.typing import NDArray

from bifatlas.spectrum.characteristic import Array, Indices, Matrix

__all__ = ["TINY", "Array", "Flags", "Indices", "Matrix"]

Flags = NDArray[np.bool_]

#: Stands for 0 in a denominator or under a logarithm.
TINY = 1e-300
