"""The roots that detect bifurcations of delay equations, against Lambert's W."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

from bifatlas.atlas.spec import axis_symbol
from bifatlas.curves.linearisation import Linearisation
from bifatlas.curves.system import System
from bifatlas.model import build_model
from bifatlas.spectrum.roots import TooManyRoots, roots_near_axis


@pytest.fixture(scope="module")
def roots_of(toy):
    model = build_model(toy({"x": "a*x + b*x(t - tau)"}, tau=1))
    system = System(model, [axis_symbol(k) for k in range(3)], 3)

    def roots(*parameters):
        linear = Linearisation(system, np.zeros(1), np.array(parameters, float))
        with np.errstate(all="ignore"):
            return roots_near_axis(linear.block(np.arange(1)))

    return roots


@settings(max_examples=80)
@given(st.floats(-2, 1), st.floats(0.1, 4), st.sampled_from([-1, 1]), st.floats(-9, 2.3))
def test_unstable_roots_are_counted_from_tiny_to_long_delays(roots_of, a, size, sign, exponent):
    b, tau = sign * size, 10**exponent
    exact = a + lambertw(b * tau * np.exp(-a * tau), np.arange(-300, 301), tol=1e-14) / tau
    assume(np.abs(exact.real).min() > 1e-6)
    roots, noise = roots_of(a, b, tau)
    assert (roots.real > noise).sum() == (exact.real > 0).sum()


def test_a_delay_beyond_reach_is_refused(roots_of):
    with pytest.raises(TooManyRoots):
        roots_of(0, -1, 1e7)
