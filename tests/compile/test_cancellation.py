"""Terms that would cancel keep their digits."""

import numpy as np
import pytest

from bifatlas import build_model
from bifatlas.compile.functions import balance


@pytest.mark.parametrize("rate", ["1 - exp(-x/a)", "a*(1 - exp(-x/a))/2", "(a - a*exp(-x/a))/2"])
def test_ivlevs_response_to_rare_prey(rate):
    model = build_model({"variables": ["x"], "parameters": {"a": 2}, "equations": {"x": rate}})
    function, x = balance(model).linearise, np.logspace(-200, 3, 40)[:, None]
    rates = function(x, function.coefficients(np.full((40, 1), 2.0)))[:, :1]
    np.testing.assert_allclose(rates, -np.expm1(-x / 2), rtol=1e-14)
