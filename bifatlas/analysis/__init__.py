"""What a model does in each of many cells: the numerics, from parameters to the cube's arrays."""

from bifatlas.analysis.layers import analyse_points, analyse_tile, code_version, prepare
from bifatlas.analysis.roots import characteristic_roots

__all__ = ["analyse_points", "analyse_tile", "characteristic_roots", "code_version", "prepare"]
