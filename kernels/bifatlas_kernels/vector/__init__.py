"""Vector types, their functions, and linking: the only code that touches numba's internals."""
