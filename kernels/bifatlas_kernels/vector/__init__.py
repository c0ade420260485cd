"""Vector types and shared state. Only this and `linking` touch numba's internals."""
