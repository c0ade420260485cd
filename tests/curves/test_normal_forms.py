"""Special points and their coefficients, in models whose answers are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

from bifatlas.curves.equilibria import normal_forms
from bifatlas.curves.linearisation import Linearisation
from bifatlas.curves.system import System
from bifatlas.model import build_model


def test_cusp(study, toy):
    found = study.of(toy({"x": "a + b*x - x^3"}), cells=13, a=(-1, 1), b=(-1, 2))
    found.audit()
    fold = found.rows("fold")
    assert np.allclose(27 * fold.a**2, 4 * fold.b**3, rtol=0, atol=1e-10)
    assert np.allclose(fold.fold_coefficient, 3 * fold.x.abs(), rtol=0, atol=1e-9)
    assert list(found.point("cusp")[["a", "b", "x"]]) == approx([0, 0, 0], abs=1e-8)


def test_bogdanov_takens_and_no_neutral_saddles(study, toy):
    # The normal form in w0 = x, w1 = y - 1, with β1 = a + b and β2 = 2b.
    model = toy({"x": "y - 1", "y": "a + b + 2*b*(y - 1) + 2*x^2 - 3*x*(y - 1)"})
    found = study.of(model, a=(-1, 1), b=(-1, 1))
    found.audit()
    expected = {"a": 0, "b": 0, "bt_a": 2, "bt_b": -3}
    expected |= {"bt_beta1_a": 1, "bt_beta1_b": 1, "bt_beta2_a": 0, "bt_beta2_b": 2}
    assert dict(found.point("bogdanov_takens")[list(expected)]) == approx(expected, abs=1e-8)
    hopf = found.rows("hopf")
    assert np.allclose(hopf.frequency**2, -4 * hopf.x, rtol=0, atol=1e-9)
    assert hopf.b.max() == approx(0, abs=1e-8)


def test_bogdanov_takens_with_a_delay(study, toy):
    # Expanding x(t - 1) gives x''/2 = a + (b - 1)x' + x² + x'''/6, and there x''' = 4xx'.
    found = study.of(toy({"x": "-a + b*(x - x(t - 1)) - x^2"}), a=(-1, 1), b=(0, 2))
    found.audit()
    expected = {"a": 0, "b": 1, "bt_a": 2, "bt_b": 4 / 3, "bt_beta1_a": 2, "bt_beta2_b": 2}
    assert dict(found.point("bogdanov_takens")[list(expected)]) == approx(expected, abs=1e-8)


def test_generalized_hopf(study, toy):
    growth = "(a + b*(x^2 + y^2) - (x^2 + y^2)^2)"
    model = toy({"x": f"{growth}*x - 4*y", "y": f"4*x + {growth}*y"})
    found = study.of(model, a=(-1, 1.1), b=(-1, 1.3))
    found.audit()
    hopf = found.rows("hopf")
    # With a unit eigenvector, x² + y² = 2|z|².
    assert np.allclose(hopf.l1, 2 * hopf.b / 4, rtol=0, atol=1e-10)
    assert np.allclose(hopf[["crossing_a", "crossing_b"]], [1, 0], rtol=0, atol=1e-10)
    assert list(found.point("generalized_hopf")[["a", "b"]]) == approx([0, 0], abs=1e-8)


def test_every_kind_of_point_in_the_extended_lorenz_84_model(study, toy):
    """Places are checked through the eigenvalues, and through the symmetry (U, b) -> (-U, -b)."""
    equations = {
        "X": "-Y^2 - Z^2 - X/4 + a/4 - 0.987*U^2",
        "Y": "X*Y - X*Z - Y + 0.25",
        "Z": "X*Y + X*Z - Z",
        "U": "-1.04*U + 0.987*U*X + b",
    }
    found = study.of(toy(equations), a=(1, 3), b=(-0.1, 0.11))
    found.audit()
    pairs = ["bogdanov_takens", "generalized_hopf", "hopf_hopf", "zero_hopf"]
    assert sorted(found.points.kind) == sorted([*pairs, *pairs, "cusp"])
    assert np.allclose(found.points.groupby("kind")[["b", "U"]].sum(), 0, rtol=0, atol=1e-8)
    assert found.point("cusp")["X"] == approx(1.04 / 0.987, abs=1e-8)


def test_zero_hopf(study, toy):
    model = toy({"z": "a + z^2 + x^2 + y^2", "x": "(b + z)*x - 2*y", "y": "2*x + (b + z)*y"})
    found = study.of(model, a=(-1, 1), b=(-1, 1))
    found.audit()
    assert list(found.point("zero_hopf")[["a", "b", "frequency"]]) == approx([0, 0, 2], abs=1e-8)


def test_hopf_curves_of_a_scalar_delay_equation(study, toy):
    found = study.of(toy({"x": "a*x + b*x(t - 1) - x^3"}), a=(-3, 0.9), b=(-9, -0.95))
    found.audit()
    hopf = found.rows("hopf")
    a, b, omega = (hopf[name].to_numpy() for name in ("a", "b", "frequency"))
    assert set(omega // (2 * np.pi)) == {0, 1}
    assert np.allclose(a + b * np.exp(-1j * omega), 1j * omega, rtol=0, atol=1e-9)
    assert np.allclose(hopf.c1_real + 1j * hopf.c1_imag, -3 / (1 - a + 1j * omega), rtol=1e-8)


TERMS = [(2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3)]


@pytest.fixture(scope="module")
def cubic(toy):
    """A rotation with any quadratic and cubic terms."""
    f, g = (" + ".join(f"{c}{i}{j} * x^{i} * y^{j}" for i, j in TERMS) for c in "fg")
    others = {f"{c}{i}{j}": 0 for c in "fg" for i, j in TERMS}
    return build_model(toy({"x": f"a*x - b*y + {f}", "y": f"b*x + a*y + {g}"}, **others))


@settings(max_examples=15)
@given(st.floats(0.1, 10), st.lists(st.integers(-9, 9), min_size=14, max_size=14))
def test_l1_equals_the_planar_formula(cubic, omega, terms):
    """Guckenheimer and Holmes's coefficient of r³, which is half of Re c1."""
    f20, f11, f02, f30, _, f12, _, g20, g11, g02, _, g21, _, g03 = terms
    quadratic = f11 * (f20 + f02) - g11 * (g20 + g02) - 2 * f20 * g20 + 2 * f02 * g02
    expected = (3 * f30 + f12 + g21 + 3 * g03 + quadratic / omega) / 4
    linear = Linearisation(System.at(cubic, [0, omega, *terms]), np.zeros(2), np.empty(0))
    form = normal_forms.hopf(linear, omega, np.arange(2), np.arange(2))
    assert form.l1 == approx(expected / omega, rel=1e-9, abs=1e-9)


def test_hassards_quantities_predict_the_cycle(study):
    point = study.of("holling_harvest", h0=(0, 0.2)).point("hopf")
    offset = 2e-4
    squared = offset / point.hassard_mu2
    # The eigenvector is (J12, iω) over its length, and u swings by twice its first entry.
    swing = 2 * np.sqrt(squared) * 0.375 / np.hypot(0.375, point.frequency)

    def rates(_, state):
        u, v = state
        intake = u / (1.8 + u)
        return u * (1 - u / 3.6) - intake * v - point.h0 - offset, v * (3.2 * intake - 1.2)

    def section(_, state):
        return state[0] - 1.08

    section.direction = -1

    def lap(v):
        orbit = solve_ivp(rates, (0, 12), [1.08, v], "DOP853", events=section, rtol=1e-12, atol=0)
        return orbit.y_events[0][-1, 1] - v, orbit.t_events[0][-1]

    v = point.v + swing * point.frequency / 0.375
    for _ in range(6):
        slope = (lap(v + 1e-5)[0] - lap(v - 1e-5)[0]) / 2e-5
        v -= lap(v)[0] / slope
    period = lap(v)[1]
    assert (v - point.v) * 0.375 / point.frequency == approx(swing, rel=0.05)
    assert period * point.frequency / (2 * np.pi) - 1 == approx(
        point.hassard_t2 * squared, rel=0.01
    )
    assert np.log1p(slope) / period == approx(point.hassard_beta2 * squared, rel=0.01)
