"""The state that the stepping methods share."""

import numpy as np

from bifatlas_kernels import limits
from bifatlas_kernels.jit import Struct, inline, struct
from bifatlas_kernels.simd import LANES, Pack, load

#: Rows for the variables, their tangents and the volume; an even count spreads the cache sets.
ROWS = 2 * limits.VARIABLES + 2
TERMS = 2 * limits.DELAYED_TERMS + 2
STAGES = 16
#: Coefficients of the polynomial in θ ∈ [0, 1] that continues a step between its ends.
DEGREES = 8
#: Where such a polynomial is best fitted.
NODES_OF_A_PIECE = 0.5 - 0.5 * np.cos(np.pi * np.arange(DEGREES) / (DEGREES - 1))
#: Stretches of its history that a lane can put aside.
SHELVES = 5

STEPPER = struct(
    n=int,
    rates=int,  # addresses of model functions
    jacobian=int,  # 0 chooses an explicit method
    expansion=int,  # 0 chooses Runge-Kutta stages
    order=int,  # these three are the Taylor method's
    exponentials=int,
    stiff_ratio=float,
    interpolate=int,  # whether `dense` is needed
    busy=int,  # lanes, as bits
    stale=int,  # lanes whose first stage is not known
    overflowed=int,  # lanes whose history has outgrown its ring
    overlapping=int,  # lanes whose step is longer than a delay
    attempts=int,
    busy_attempts=int,
    delays=int,
    terms=int,
    slots=int,  # of each lane's ring; a power of two
    term_variable=(int, TERMS),
    term_delay=(int, TERMS),
    by_delay=(int, TERMS),  # the terms; those of delay d begin at first_term[d]
    first_term=(int, limits.DELAYS + 1),
    weights=(float, STAGES * STAGES),  # of the Runge-Kutta sums
    floor=(float, ROWS),  # errors are measured against floor + relative·|y|
    relative=(float, ROWS),
    t=(float, LANES),
    stop=(float, LANES),  # the next time to land on
    end=(float, LANES),
    wanted=(float, LANES),  # the step that the error allows
    h=(float, LANES),  # the step being tried
    tolerance=(float, LANES),
    accepted=(float, LANES),
    last_h=(float, LANES),
    last_error=(float, LANES),  # as a binary logarithm
    steps=(float, LANES),
    stiff_steps=(float, LANES),
    retries=(float, LANES),  # of a Taylor step, or one that overlaps its own delayed values
    overlap_share=(float, LANES),
    task=(int, LANES),  # these two are the caller's
    done=(int, LANES),
    head=(int, LANES),  # the newest piece of history, counted without wrapping
    cursor=(int, limits.DELAYS, LANES),  # the first and last piece that the last step looked up
    reached=(int, limits.DELAYS, LANES),
    delay=(float, limits.DELAYS, LANES),
    overlap=(float, limits.DELAYS, LANES),
    y=(float, ROWS, LANES),
    trial=(float, ROWS, LANES),
    stage=(float, ROWS, LANES),
    k=(float, STAGES * ROWS, LANES),  # row stage·n + i
    dense=(float, DEGREES * ROWS, LANES),  # row i·DEGREES + degree
    delayed=(float, STAGES * TERMS, LANES),  # row stage·terms + term
    predicted=(float, TERMS, LANES),
    block=(float, 8 * TERMS, STAGES),  # on its way between lanes and history
    coefficients=(float, limits.COEFFICIENTS, LANES),
    matrix=(float, 2 * ROWS * ROWS, LANES),
    series=(float, limits.SERIES * limits.SERIES_TERMS, LANES),
)


@inline
def allowance(s: Struct, i: int) -> Pack:
    """The error that variable i may have in the step being tried."""
    size = max(abs(load(s.y, i)), abs(load(s.trial, i)))
    return load(s.tolerance) * (s.floor[i] + s.relative[i] * size)
