"""Numba numerics: arrays in, arrays out. Nothing here knows a file, a cluster or a model."""
