"""The few numbers that stand for a state, which for a delay equation is a whole history."""

import numpy as np

from bifatlas_kernels.jit import kernel
from bifatlas_kernels.step import history
from bifatlas_kernels.step.stepper import Stepper
from bifatlas_kernels.vector.simd import Pointer, element, load8

#: Samples of each variable of a delay equation: now, and three from its past.
SAMPLES = 4
#: As shares of the longest delay. They are uneven, so that no period makes them all alike.
_AGES = np.array([0.0, 0.31, 0.64, 1.0, 0.0, 0.0, 0.0, 0.0])


@kernel
def sample(s: Stepper, lane: int, first: int, count: int, out: Pointer) -> None:
    """Write `count` variables from `first` on: SAMPLES numbers each with delays, else one."""
    for i in range(count):
        if s.terms:
            values = history.recall(s, lane, first + i, load8(_AGES, 0), history.longest(s, lane))
            for k in range(1, SAMPLES):
                out[i * SAMPLES + k] = element(values, k)
        out[i * SAMPLES if s.terms else i] = s.y[first + i, lane]
