"""The roots of x' = a x + b x(t - τ), against Lambert's W."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

from bifatlas.spectrum import CharacteristicMatrix, TooManyRoots, leading_roots, roots_near_axis
from bifatlas.spectrum.roots import SHORT_DELAY


def scalar(a, b, tau):
    present, delayed = np.array([[[a]], [[b]]], float)
    return CharacteristicMatrix(present, delayed, np.zeros(1, int), np.array([tau]))


def exact_roots(a, b, tau):
    return a + lambertw(b * tau * np.exp(-a * tau), np.arange(-300, 301), tol=1e-14) / tau


@settings(max_examples=80)
@given(st.floats(-2, 1), st.floats(0.1, 4), st.sampled_from([-1, 1]), st.floats(-9, 2.3))
def test_unstable_roots_are_counted_from_tiny_to_long_delays(a, size, sign, exponent):
    exact = exact_roots(a, sign * size, 10**exponent)
    assume(np.abs(exact.real).min() > 1e-6)
    with np.errstate(all="ignore"):
        roots, noise = roots_near_axis(scalar(a, sign * size, 10**exponent))
    assert (roots.real > noise).sum() == (exact.real > 0).sum()


@settings(max_examples=40)
@given(st.floats(-2, 1), st.floats(0.1, 4), st.sampled_from([-1, 1]), st.floats(-9, 1.3))
def test_the_rightmost_root_is_accurate(a, size, sign, exponent):
    exact = exact_roots(a, sign * size, 10**exponent)
    assume(np.sort(np.abs(exact - exact[300]))[1] > 1e-3)
    roots = leading_roots(scalar(a, sign * size, 10**exponent))
    assert roots.real.max() == pytest.approx(exact.real.max(), abs=1e-8)


@pytest.mark.parametrize("b", [-1, 1])
def test_roots_are_accurate_on_both_sides_of_the_short_delay_cutoff(b):
    """A cutoff three times higher spoils the count, and one three times lower the listed roots."""
    for tau in SHORT_DELAY * np.geomspace(0.1, 10, 60):
        delta, exact = scalar(0, b, tau), exact_roots(0, b, tau).real.max()
        counted, noise = roots_near_axis(delta)
        assert abs(counted.real.max() - exact) < noise
        for degree in (0, 40):
            assert abs(leading_roots(delta, degree).real.max() - exact) < 4e-9


@pytest.mark.parametrize("method", [roots_near_axis, leading_roots])
def test_a_delay_beyond_reach_is_refused(method):
    with pytest.raises(TooManyRoots):
        method(scalar(0, -1, 1e7))
