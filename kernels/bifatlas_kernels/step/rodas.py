"""RODAS, the L-stable linearly implicit method of order 4, with its continuation of order 3.

Hairer and Wanner, Solving Ordinary Differential Equations II, section VI.4.
"""

import numpy as np

from bifatlas_kernels.jit import Array, inline, kernel
from bifatlas_kernels.step.stepper import DEGREES, Stepper, allowance, evaluate
from bifatlas_kernels.vector.linear import factorise, solve
from bifatlas_kernels.vector.simd import Pack, load, row_address, splat, store

_GAMMA = 0.25
_STAGES = 6
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]


def _padded(*rows: list[float]) -> Array:
    return np.array([row + [0.0] * (_STAGES - len(row)) for row in rows])


_A = _padded(
    [],
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _FIFTH,
    [*_FIFTH, 1.0],
)
# fmt: off
_C = _padded(
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
        -6.058818238834054],
)
_D = _padded(
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
        1.025137723295662],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386,
        -6.594389125716872],
)
# fmt: on
_NODES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
#: The weight of h·∂f/∂t in each stage.
_OF_TIME = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])


@inline
def _combine(s: Stepper, weights: Array, stages: int, i: int) -> Pack:
    """Variable i of the sum of the first `stages` with these weights."""
    total = splat(0.0)
    for stage in range(stages):
        total += weights[stage] * load(s.k, stage * s.n + i)
    return total


@kernel
def step(s: Stepper) -> Pack:
    """Try a step of length `h`: fill `trial` and `dense`.

    Returns the squared error in units of the tolerance, which is NaN where the matrix is singular.
    """
    n = s.n
    evaluate(s, s.jacobian, s.y, 0, 0.0, row_address(s.matrix, 0))
    # Until the step's end is known, `trial` holds h·∂f/∂t, which follows the Jacobian.
    for i in range(n if s.forced else 0):
        store(s.trial, i, load(s.h) * load(s.matrix, n * n + i))
    rate = 1.0 / load(s.h)
    for i in range(n * n):
        store(s.matrix, i, -load(s.matrix, i))
    for i in range(n):
        store(s.matrix, i * n + i, load(s.matrix, i * n + i) + rate * (1 / _GAMMA))
    factorise(s.matrix, n)
    for stage in range(_STAGES):
        for i in range(n):
            store(s.stage, i, load(s.y, i) + _combine(s, _A[stage], stage, i))
        evaluate(s, s.rates, s.stage, 0, _NODES[stage], row_address(s.k, stage * n))
        for i in range(n):
            row = stage * n + i
            store(s.k, row, load(s.k, row) + rate * _combine(s, _C[stage], stage, i))
            if s.forced:
                store(s.k, row, load(s.k, row) + _OF_TIME[stage] * load(s.trial, i))
        solve(s.matrix, n, s.k, stage * n)

    error = splat(0.0)
    for i in range(n):
        correction = load(s.k, (_STAGES - 1) * n + i)
        store(s.trial, i, load(s.stage, i) + correction)
        scaled = correction / allowance(s, i)
        error += scaled * scaled
        bend, twist = _combine(s, _D[0], _STAGES - 1, i), _combine(s, _D[1], _STAGES - 1, i)
        store(s.dense, i * DEGREES, load(s.y, i))
        store(s.dense, i * DEGREES + 1, load(s.trial, i) - load(s.y, i) + bend)
        store(s.dense, i * DEGREES + 2, twist - bend)
        store(s.dense, i * DEGREES + 3, -twist)
    return error
