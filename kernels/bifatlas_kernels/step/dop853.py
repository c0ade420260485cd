"""Dormand and Prince's explicit pair of order 8, with its continuation of order 7.

Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.10.
"""

import numpy as np
from scipy.integrate import DOP853

from bifatlas_kernels.jit import Array, inline, kernel
from bifatlas_kernels.step.stepper import (
    DEGREES,
    END,
    STAGES,
    Stepper,
    allowance,
    complete_overlaps,
    evaluate,
)
from bifatlas_kernels.vector.simd import Pack, load, row_address, splat, store, where

#: The three stages after the step's end serve the continuation alone.
NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
#: h·|λ| beyond which stability, not accuracy, is holding the step back. The limit is about 6.
STIFF_PRODUCT = 4.0
#: Far beyond that limit, a variable at rest can end a step well and yet stray far within it. So the
#: continuation's last term, whose factor θ⁴(1 - θ)³ peaks at 0.0084, may be only 10 tolerances.
#: This also covers the chance zeros of the pair's own estimate, which cause rejected steps.
_BULGE = 0.0084 / 10


def _weights() -> Array:
    """Sums of the stages: a row per stage, two for the error, and four for the continuation."""
    table = np.zeros((STAGES + 2, STAGES))
    table[:END, :END], table[END, :END] = DOP853.A, DOP853.B
    table[END + 1 : STAGES] = DOP853.A_EXTRA
    table[STAGES:, : END + 1] = DOP853.E5, DOP853.E3
    return np.vstack([table, DOP853.D])


_TABLE = _weights()
_ERROR_5, _ERROR_3, _CONTINUATION = STAGES, STAGES + 1, STAGES + 2
# The table without its zeros.
_FIRST = np.concatenate([[0], np.cumsum(np.count_nonzero(_TABLE, axis=1))]).astype(np.uint64)
_STAGE = np.nonzero(_TABLE)[1].copy()
#: For the stepper's `weights`. As constants, LLVM would copy them all to the stack at every step.
WEIGHTS = _TABLE[_TABLE != 0]


@inline
def _combine(s: Stepper, row: int, i: int) -> Pack:
    """Variable i of the sum of the stages with one row of weights."""
    total = splat(0.0)
    for entry in range(_FIRST[row], _FIRST[row + 1]):
        total += s.weights[entry] * load(s.k, _STAGE[entry] * s.n + i)
    return total


@inline
def _evaluate(s: Stepper, stage: int, rows: Array) -> None:
    """The rates at `rows` (n, LANES) into a stage of `k`."""
    complete_overlaps(s, stage, rows)
    evaluate(s, s.rates, rows, stage, NODES[stage], row_address(s.k, stage * s.n))


@inline
def _stage(s: Stepper, stage: int, rows: Array) -> None:
    """Form a stage's state in `rows` (n, LANES), and evaluate it."""
    for i in range(s.n):
        store(rows, i, load(s.y, i) + load(s.h) * _combine(s, stage, i))
    _evaluate(s, stage, rows)


@inline
def _continue(s: Stepper, i: int) -> Pack:
    """Multiply out y + θ(f0 + (1 - θ)(f1 + θ(f2 + ...))) into `dense`. Returns the last term."""
    y, h, first = load(s.y, i), load(s.h), i * DEGREES
    f6, f5 = h * _combine(s, _CONTINUATION + 3, i), h * _combine(s, _CONTINUATION + 2, i)
    store(s.dense, first + 7, -f6)
    store(s.dense, first + 6, 3.0 * f6 - f5)
    f4 = h * _combine(s, _CONTINUATION + 1, i)
    store(s.dense, first + 5, f4 + 3.0 * (f5 - f6))
    f3 = h * _combine(s, _CONTINUATION, i)
    store(s.dense, first + 4, f3 - 2.0 * f4 - 3.0 * f5 + f6)
    f0, slope = load(s.trial, i) - y, h * load(s.k, i)
    f2 = 2.0 * f0 - slope - h * load(s.k, END * s.n + i)
    store(s.dense, first + 3, f4 + f5 - f2 - 2.0 * f3)
    store(s.dense, first + 2, f2 + f3 - (slope - f0))
    store(s.dense, first + 1, slope)
    store(s.dense, first, y)
    return f6


@kernel
def step(s: Stepper) -> Pack:
    """Try a step of length `h`: fill `trial` and `dense`, and count it if it is stiff.

    Returns the squared error in units of the tolerance, which is NaN where the rates are.
    """
    n = s.n
    if s.stale:
        _evaluate(s, 0, s.y)
    for stage in range(1, END):
        _stage(s, stage, s.stage)
    _stage(s, END, s.trial)

    fifth = third = pull = gap = splat(1e-300)
    for i in range(n):
        unit = 1.0 / allowance(s, i)
        e5, e3 = _combine(s, _ERROR_5, i) * unit, _combine(s, _ERROR_3, i) * unit
        fifth, third = fifth + e5 * e5, third + e3 * e3
        # The last two stages are at the same time, so they give a difference quotient.
        df = (load(s.k, END * n + i) - load(s.k, (END - 1) * n + i)) * unit
        dy = (load(s.trial, i) - load(s.stage, i)) * unit
        pull, gap = pull + df * df, gap + dy * dy
    h = load(s.h)
    stiff = (h * h * pull > STIFF_PRODUCT**2 * gap) & (gap > 1e-290)  # so the stages differ
    store(s.stiff_steps, load(s.stiff_steps) + where(stiff, 1.0, 0.0))
    # Hairer's blend of the two estimates. The last term only passes on a NaN.
    error = h * h * fifth * (fifth / (fifth + 0.01 * third)) + 0.0 * pull

    if s.interpolate:
        for stage in range(END + 1, STAGES):
            _stage(s, stage, s.stage)
        for i in range(n):
            bulge = _BULGE * _continue(s, i) / allowance(s, i)
            error += bulge * bulge
    return error
