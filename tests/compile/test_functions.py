"""Generated vector code against sympy and numpy."""

import os
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

from bifatlas.compile.algebra import derivative, per_capita
from bifatlas.compile.functions import Function
from bifatlas.compile.source import Coefficients

x, y, p = sp.symbols("x0 x1 p0", real=True)
SMOOTH = [
    *(f(x) for f in (sp.exp, sp.log, sp.sqrt, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh)),
    *(sp.atan(x), x**y, x**p, x**7, x**-3, x ** sp.Rational(5, 2), 2**x),
    p * x / (sp.exp(p) + x) - y / (sp.exp(p) + x) ** 2,
]
KINKED = [abs(x - y), sp.Max(x, y, p), sp.Min(x, p * y), sp.Heaviside(x - y) * x]


def compiled(expressions, points):
    inputs = {x: "load(state, 0)", y: "load(state, 1)"}
    function = Function(inputs, expressions, Coefficients([p]))
    return function(points[:, :2], function.coefficients(points[:, 2:]))


def by_numpy(expressions, points):
    with np.errstate(all="ignore"):
        return np.stack([sp.lambdify((x, y, p), e)(*points.T) for e in expressions], axis=1)


def test_functions_are_right_over_the_whole_range_of_doubles():
    rng = np.random.default_rng(1)
    wide = rng.choice([-1, 1], 3000) * 10 ** rng.uniform(-30, 2.8, 3000)
    points = np.column_stack([[*wide, 800, -800, np.nan], rng.integers(-6, 6, (3003, 2)) / 2])
    found, expected = compiled(SMOOTH, points), by_numpy(SMOOTH, points)
    np.testing.assert_allclose(found[:, :10], expected[:, :10], rtol=2e-15)
    np.testing.assert_allclose(found[:-1], expected[:-1], rtol=1e-12)


def test_exp_at_the_ends():
    points = np.zeros((6, 3))
    points[:, 0] = -np.inf, -1e30, -708, 709, 1e30, np.inf
    expected = [0, 0, np.exp(-708), np.exp(709), np.inf, np.inf]
    np.testing.assert_allclose(compiled([sp.exp(x)], points)[:, 0], expected, rtol=2e-15)


def test_derivatives_match_differences():
    expressions = SMOOTH + KINKED
    points, step = np.random.default_rng(2).uniform(0.2, 1.4, (200, 3)), np.array([1e-6, 0, 0])
    ahead, behind = (by_numpy(expressions, points + side * step) for side in (1, -1))
    found = compiled([derivative(e, x) for e in expressions], points)
    np.testing.assert_allclose(found, (ahead - behind) / 2e-6, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("rate", [x * (1 - y) - p * x**2, (x * y) ** 2, x ** sp.Rational(3, 2)])
def test_a_visible_factor_is_taken_out(rate):
    assert sp.simplify(x * per_capita(rate, x) - rate) == 0


@pytest.mark.parametrize("rate", [x - p, sp.sqrt(x), x**p, y])
def test_no_factor_is_invented(rate):
    assert per_capita(rate, x) is None


def test_a_second_process_compiles_nothing():
    script = (
        "from bifatlas import analysis, load_model\nanalysis.prepare(load_model('holling_harvest'))"
    )
    for _ in range(2):
        environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
        log = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert "data loaded" in log
    assert "saved" not in log
