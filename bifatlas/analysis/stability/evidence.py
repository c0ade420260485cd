"""Whether a residual that is as small as rounding shows a root.

Rounding is relative to an equation's largest terms. Where those cancel, as k·exp(T) does with
k·x·exp(T) at x = 1, it can be larger than all the others, and then any state passes. So a root that
rounding leaves in doubt needs other evidence: either Newton's correction and its own uncertainty
are negligible, or no term of any equation is lost in the rounding.
"""

from collections.abc import Callable

import numpy as np

from bifatlas.analysis.grid import Floats
from bifatlas.analysis.terms import term_sizes
from bifatlas.compile.functions import balance
from bifatlas.model.spec import Model
from bifatlas_kernels.stability.newton import ROUNDING

#: A root is beyond doubt if it is known to this share of its size, a tenth of the stated accuracy.
CERTAIN = 1e-9
#: Shares of an equation's least term. Rounding below the first can hide nothing that matters, so
#: the doubt comes from a singular Jacobian. Beyond the second, a small residual proves nothing.
_HARMLESS, _HIDING = 1e-9, 1e-3
#: Newton's steps that a doubtful root is given to become certain.
_STEPS = 5


def confirm(
    model: Model, parameters: Floats, x: Floats, error: Floats, size: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Doubtful roots (rows, n) and their errors, improved where possible, and NaN where false.

    `size` gives what each variable's error is relative to.
    """
    free = ~(balance(model).factored & (x == 0))
    terms = term_sizes(model, parameters, x)
    hidden = np.where(free & (terms.least > 0), ROUNDING * terms.total / terms.least, 0).max(axis=1)
    rows = np.flatnonzero(~(hidden <= _HARMLESS))
    trial, error = x[rows], error.copy()
    x = np.where((hidden <= _HIDING)[:, None], x, np.nan)
    for _ in range(_STEPS):
        if not rows.size:
            break
        step, blur = _correction(model, parameters[rows], trial, free[rows], size(trial))
        trial, doubt = trial - step, abs(step) + blur
        certain = np.all(doubt <= CERTAIN * size(trial), axis=1)
        x[rows[certain]], error[rows[certain]] = trial[certain], doubt[certain]
        going = ~certain & np.isfinite(doubt).all(axis=1)
        rows, trial = rows[going], trial[going]
    return x, error


def _correction(
    model: Model, parameters: Floats, x: Floats, free: np.ndarray, size: Floats
) -> tuple[Floats, Floats]:
    """Newton's step in the `free` variables, and a bound on its rounding error; NaN if singular."""
    n, newton = x.shape[1], balance(model).newton
    values = newton(x, newton.coefficients(parameters)).reshape(-1, n + 2, n)
    residual = np.where(free, values[:, 0], 0.0)
    noise = np.where(free, ROUNDING * term_sizes(model, parameters, x).computed, 0.0)
    jacobian = np.where(free[:, :, None] & free[:, None], values[:, 1:-1], np.eye(n))
    jacobian = jacobian * size[:, None]
    largest = abs(jacobian).max(axis=2, keepdims=True)
    jacobian, inverse = jacobian / largest, np.full_like(jacobian, np.nan)
    regular = np.isfinite(np.linalg.slogdet(jacobian)[1])
    inverse[regular] = np.linalg.inv(jacobian[regular])
    inverse *= size[:, :, None] / largest.swapaxes(1, 2)
    step = np.where(free, (inverse @ residual[:, :, None])[:, :, 0], 0.0)
    return step, (abs(inverse) @ noise[:, :, None])[:, :, 0]
