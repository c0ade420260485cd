"""Long equations give code in proportion to their length, and the right values."""

import ast

import numpy as np
import pytest

from bifatlas import build_model
from bifatlas.analysis import analyse_points
from bifatlas.compile import module
from bifatlas.compile.functions import balance


def product_model(factors):
    product = "*".join(f"(x/{k}+1)" for k in range(1, factors + 1))
    equations = {"x": f"r - {product}"}
    return build_model({"variables": ["x"], "parameters": {"r": 1}, "equations": equations})


def test_the_code_of_a_product_grows_in_proportion_and_no_function_is_long():
    short, long = (balance(product_model(factors)).newton.source for factors in (100, 800))
    assert long.count("\n") < 12 * short.count("\n")  # n log n; n² would be 64
    functions = [node for node in ast.parse(long).body if isinstance(node, ast.FunctionDef)]
    assert max(len(function.body) for function in functions) <= module.LONGEST_FUNCTION


def test_a_long_product_has_its_root_and_slope():
    k = np.arange(1, 101)
    r = np.prod(0.5 / k + 1)
    found = analyse_points(product_model(100), [[r]])
    assert found["equilibrium_state"][0, 0, 0] == pytest.approx(0.5, rel=1e-10)
    assert found["growth_rate"][0, 0] == pytest.approx(-r * np.sum(1 / (0.5 + k)), rel=1e-10)


def test_a_function_cut_into_parts_gives_the_jacobian(monkeypatch):
    monkeypatch.setattr(module, "LONGEST_FUNCTION", 20)
    monkeypatch.setattr(module, "_PART", 17)
    names = [f"x{k}" for k in range(14)]
    equations = {name: f"-{name}" for name in names}
    equations["x0"] = "-3*a*exp(x1)*" + "*".join(names[1:]) + "/(1 + x0)"
    model = build_model({"variables": names, "parameters": {"a": 2}, "equations": equations})
    function = balance(model).linearise
    assert "def part3" in function.source
    x = np.random.default_rng(0).uniform(0.5, 2, (40, 14))
    out = function(x, function.coefficients(np.full((40, 1), 2.0)))
    rate = -6 * np.exp(x[:, 1]) * x[:, 1:].prod(axis=1) / (1 + x[:, 0])
    slopes = np.column_stack([-1 / (1 + x[:, 0]), 1 + 1 / x[:, 1], 1 / x[:, 2:]])
    np.testing.assert_allclose(out[:, 0], rate, rtol=1e-13)
    np.testing.assert_allclose(out[:, 14:28], rate[:, None] * slopes, rtol=1e-13)
