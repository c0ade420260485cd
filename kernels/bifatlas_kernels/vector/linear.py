"""Small linear systems, one per lane. A matrix is n·n rows of lanes, in row-major order."""

from bifatlas_kernels.jit import Array, kernel
from bifatlas_kernels.vector.simd import bits, load, store, where


@kernel
def factorise(matrix: Array, n: int) -> None:
    """LU factorisation in place, with the reciprocal pivots on the diagonal.

    Lanes pivot differently, so rows are exchanged under a mask. The masks go in a second n·n
    block after the matrix.
    """
    for k in range(n):
        for i in range(k + 1, n):
            larger = abs(load(matrix, i * n + k)) > abs(load(matrix, k * n + k))
            store(matrix, (n + i) * n + k, where(larger, 1.0, 0.0))
            if bits(larger):
                for j in range(k, n):
                    upper, lower = load(matrix, k * n + j), load(matrix, i * n + j)
                    store(matrix, k * n + j, where(larger, lower, upper))
                    store(matrix, i * n + j, where(larger, upper, lower))
        inverse = 1.0 / load(matrix, k * n + k)
        store(matrix, k * n + k, inverse)
        for i in range(k + 1, n):
            factor = load(matrix, i * n + k) * inverse
            store(matrix, i * n + k, factor)
            if not bits(~(factor == 0.0)):  # as in most rows of a large web
                continue
            for j in range(k + 1, n):
                store(matrix, i * n + j, load(matrix, i * n + j) - factor * load(matrix, k * n + j))


@kernel
def solve(matrix: Array, n: int, rows: Array, first: int) -> None:
    """Overwrite the right-hand side in `rows[first : first + n]` with the solution."""
    for k in range(n):
        upper = load(rows, first + k)
        for i in range(k + 1, n):
            exchanged = load(matrix, (n + i) * n + k) > 0.0
            lower = load(rows, first + i)
            store(rows, first + i, where(exchanged, upper, lower))
            upper = where(exchanged, lower, upper)
        store(rows, first + k, upper)
        for i in range(k + 1, n):
            store(rows, first + i, load(rows, first + i) - load(matrix, i * n + k) * upper)
    for i in range(n - 1, -1, -1):
        total = load(rows, first + i)
        for j in range(i + 1, n):
            total -= load(matrix, i * n + j) * load(rows, first + j)
        store(rows, first + i, total * load(matrix, i * n + i))
