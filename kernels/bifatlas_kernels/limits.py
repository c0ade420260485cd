"""The largest models that the kernels can hold."""

VARIABLES = 32
DELAYS = 16
DELAYED_TERMS = 64
COEFFICIENTS = 4096
#: In one cell.
ATTRACTORS = 32
#: Taylor series that one step keeps, and the terms of each.
SERIES, SERIES_TERMS = 160, 23
