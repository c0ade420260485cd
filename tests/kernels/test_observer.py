"""Extremes and turns within one step, against numpy's roots of its polynomial."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from bifatlas.analysis.integrator import Lanes
from bifatlas.model import build_model
from bifatlas_kernels.jit import entry
from bifatlas_kernels.observe import steps
from bifatlas_kernels.step.stepper import DEGREES
from bifatlas_kernels.vector.simd import EVERY_LANE, LANES

ONE_VARIABLE = build_model(
    {"variables": {"x": {}}, "parameters": {"a": 1}, "equations": {"x": "a"}}
)


@entry
def watch_one_step(stepper, observer):
    for lane in range(LANES):
        steps.restart(stepper, observer, lane)
    steps.observe(stepper, observer)


def observed(polynomials):
    stepper = Lanes(ONE_VARIABLE).stepper
    stepper.busy, stepper.accepted, stepper.h, stepper.tolerance = EVERY_LANE, 1, 1, 1e-12
    stepper.floor[:], stepper.relative[:] = 1, 0
    observer = steps.Observer(n=1, depth=1e-12)
    for lane, polynomial in enumerate(polynomials):
        stepper.dense[: polynomial.coef.size, lane] = polynomial.coef
        stepper.y[0, lane], stepper.trial[0, lane] = polynomial([0, 1])
    watch_one_step(stepper, observer)
    return zip(observer.low[0], observer.high[0], observer.runs[0], strict=True)


@pytest.mark.parametrize("degree", range(2, DEGREES))
@pytest.mark.parametrize("flat", [False, True], ids=["distinct", "nearly flat"])
def test_every_turn_within_a_step_is_found(degree, flat):
    random = np.random.default_rng(degree)
    for _ in range(40):
        roots = random.uniform(-0.5, 1.5, (LANES, degree - 1)).astype(complex)
        if flat and degree > 3:
            roots[:, :2] = roots[:, 2:3] + random.uniform(0, 0.2, (LANES, 1)) * [1j, -1j]
        signs = random.choice([-1, 1], LANES)
        slopes = [Polynomial(Polynomial.fromroots(row).coef.real) for row in roots]
        polynomials = [sign * slope.integ() for sign, slope in zip(signs, slopes, strict=True)]
        found = observed(polynomials)
        for polynomial, row, (low, high, runs) in zip(polynomials, roots, found, strict=True):
            turns = np.sort(row.real[(row.imag == 0) & (row.real > 0) & (row.real < 1)])
            values = polynomial(np.array([0, *turns, 1]))
            apart = np.diff([0, *turns, 1]).min() > 1 / 16
            error = max(abs(low - values.min()), abs(high - values.max()))
            # Two turns a distance d apart differ by at most d³/12 times the third derivative.
            hidden = abs(polynomial.deriv(3)(np.linspace(0, 1, 33))).max() / 16**3 / 12
            assert error <= 1e-6 * np.ptp(values) + (0 if apart else hidden)
            assert runs == len(turns) + 1 or not apart
