"""Newton's method in many digits, for roots on which double precision cannot decide.

Where huge terms cancel, the rates can be within their rounding errors far from any equilibrium.
"""

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np

from bifatlas.verify.equations import Floats

#: Enough to see a term of 1e-12 beside the largest double, to 30 digits.
_DIGITS = 350
#: Relative to the state: the start is moved by `_NUDGE`, off a root at which the Jacobian is
#: singular, and the iterates must stay within `_NEARBY`. That leaves room for a triple root.
_NUDGE, _NEARBY = 1e-5, 1e-3
#: The first step may only settle the largest terms, and hide the others.
_STEPS = 3


def has_root_nearby(
    linearised: Callable[..., Any], state: Floats, parameters: Floats, sizes: Floats
) -> bool:
    """Whether exact Newton steps stay beside a state (n,), or else say nothing against it.

    Args:
        linearised: (x, p) -> the n rates and then the rows of their Jacobian, in mpmath's numbers.
        sizes: (n,) of the variables, or 0 for one that is held where it is.
    """
    n, free = len(state), np.flatnonzero(sizes).tolist()
    start = state + _NUDGE * sizes * np.cos(np.arange(n))
    with mpmath.workdps(_DIGITS):
        x, p = ([mpmath.mpf(value) for value in v.tolist()] for v in (start, parameters))
        try:
            values = linearised([mpmath.mpf(value) for value in state.tolist()], p)
            if not any(values[i] for i in free):
                return True
            for _ in range(_STEPS):
                values = linearised(x, p)
                jacobian = mpmath.matrix([[values[n * (i + 1) + j] for j in free] for i in free])
                step = mpmath.lu_solve(jacobian, [values[i] for i in free])
                for i, change in zip(free, step, strict=True):
                    x[i] -= change
                if any(abs(x[i] - state[i]) > _NEARBY * sizes[i] for i in free):
                    return False
        except (ArithmeticError, TypeError, ValueError):
            pass  # A continuum of roots, or the edge of the equations' domain.
    return True
