"""Constraints and angles, as a model file gives them."""

import math

import pytest

from bifatlas import InputError, build_model
from bifatlas.model.algebra import evaluate


def model(constraints=(), x=None, rate="a - sin(x)"):
    variables = {"x": x or {"initial": 0.25}, "y": {"initial": 0.5}}
    equations = {"x": rate, "y": "x(t - 1) - y^2" if x is None else "cos(x(t - 1)) - y^2"}
    content = {"variables": variables, "parameters": {"a": 1}, "equations": equations}
    return build_model(content | {"constraints": list(constraints)})


@pytest.mark.parametrize(
    ("text", "margins"),
    [("x + y <= a", [0.25]), ("a ≥ 2x", [0.5]), ("0 < x < y", [0.25, 0.25]), ("x+y<=0.75", [0])],
)
def test_an_inequality_becomes_its_margin(text, margins):
    built = model([text])
    at = dict(zip((*built.state_symbols, *built.parameter_symbols), (0.25, 0.5, 1), strict=True))
    assert [evaluate(constraint, at) for constraint in built.constraints] == margins


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x + y = 1", "expected an inequality"),
        ("x + z <= 1", "unknown name 'z'"),
        ("x(t - 1) <= 1", "has no delay"),
        ("x >= y", "`initial` values break"),
        ("x <=", "this is empty"),
    ],
)
def test_a_bad_constraint_is_named(text, cause):
    with pytest.raises(InputError, match=f"constraints.*{cause}"):
        model([text])


def test_an_angle_spans_one_period_and_is_no_population():
    assert model(x={"period": "2*pi"}).variables[0].range == (-math.pi, math.pi)
    angle = model(x={"period": "2*pi", "range": [0, "2*pi"], "initial": -1}).variables[0]
    assert not angle.is_population


@pytest.mark.parametrize(
    ("entry", "rate", "cause"),
    [
        ({"period": "pi"}, "a - sin(x)", "not a period of the equations"),
        ({"period": "2*pi"}, "a - x/100 - sin(x)", "the rate of x changes"),
        ({"period": 0}, "a", "must be positive"),
        ({"period": "2*pi", "range": [0, 1]}, "a", "must be one period"),
    ],
)
def test_a_false_angle_is_refused(entry, rate, cause):
    with pytest.raises(InputError, match=f"variables.x.*{cause}"):
        model(x=entry, rate=rate)
