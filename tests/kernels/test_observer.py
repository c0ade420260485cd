"""Extremes and turns within one step, against numpy's roots of its polynomial."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from bifatlas_kernels.attractors import observer
from bifatlas_kernels.attractors.state import WATCH
from bifatlas_kernels.integrate.lanes import DEGREES, STEPPER
from bifatlas_kernels.jit import entry, zeros
from bifatlas_kernels.simd import LANES


@entry
def watch_one_step(state, watch):
    for lane in range(LANES):
        observer.restart(state[0], watch[0], lane)
    observer.observe(state[0], watch[0])


def observed(polynomials):
    state, watch = zeros((1,), STEPPER), zeros((1,), WATCH)
    s, w = state[0], watch[0]
    s["busy"], s["accepted"], s["h"], s["floor"], s["tolerance"] = 2**LANES - 1, 1, 1, 1, 1e-12
    w["n"], w["depth"] = 1, 1e-12
    for lane, polynomial in enumerate(polynomials):
        s["dense"][: polynomial.coef.size, lane] = polynomial.coef
        s["y"][0, lane], s["trial"][0, lane] = polynomial([0, 1])
    watch_one_step(state, watch)
    return zip(w["low"][0], w["high"][0], w["runs"][0], strict=True)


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
