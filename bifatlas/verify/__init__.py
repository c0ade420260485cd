"""A second opinion on a cube, from solvers that share no numerical code with the kernels."""

from bifatlas.verify.findings import Report
from bifatlas.verify.sample import verify_cube

__all__ = ["Report", "verify_cube"]
