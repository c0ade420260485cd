"""A model function at many points."""

from bifatlas_kernels.jit import Array, entry
from bifatlas_kernels.simd import LANES, call, row_address


@entry
def evaluate(
    function: int, states: Array, coefficients: Array, cell: Array, out: Array, rows: Array
) -> None:
    """Fill `out[k]` from `states[k]` and `coefficients[cell[k]]`, with the last of the results.

    `rows` is zeroed scratch, LANES wide, with a row per variable, coefficient and result.
    """
    count, n = states.shape
    results, wanted = n + coefficients.shape[1], rows.shape[0] - out.shape[1]
    for first in range(0, count, LANES):
        width = min(LANES, count - first)
        for lane in range(width):
            for i in range(n):
                rows[i, lane] = states[first + lane, i]
            for i in range(n, results):
                rows[i, lane] = coefficients[cell[first + lane], i - n]
        state = row_address(rows, 0)
        call(function, state, state, row_address(rows, n), row_address(rows, results))
        for lane in range(width):
            for i in range(out.shape[1]):
                out[first + lane, i] = rows[wanted + i, lane]
