"""Cubes: their layout, how tiles are stored and published, and how to open one."""

from bifatlas.cube.layout import FORMAT_VERSION, atlas_of
from bifatlas.cube.read import open_cube

__all__ = ["FORMAT_VERSION", "atlas_of", "open_cube"]
