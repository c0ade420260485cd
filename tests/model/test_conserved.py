"""Models whose equilibria are not isolated."""

import re

import pytest

from bifatlas.atlas import build_atlas
from bifatlas.model import build_model


def model(definitions=None, **equations):
    parameters = {"b": 3, "g": 1, "mu": 0.1} | ({"total": 1} if definitions else {})
    return build_model(
        {"variables": list(equations), "parameters": parameters, "equations": equations}
        | {"definitions": definitions}
    )


def test_following_the_advice_ends_the_warning():
    equations = {"S": "-b*S*I/(S + I + R) + mu*R", "I": "b*S*I/(S + I + R) - g*I"}
    (note,) = model(**equations, R="g*I - mu*R").notes
    assert "S + I + R is conserved" in note
    advice = re.search("add `(.*): (.*)` under `definitions`", note)
    assert advice.groups() == ("R", "total - S - I")
    assert not model({advice[1]: advice[2]}, **equations).notes


@pytest.mark.parametrize(
    ("equations", "cause"),
    [
        ({"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}, "Also, every state with I = 0"),
        ({"S": "-b*S*I", "I": "b*S*I - g*I"}, "add turnover"),
        ({"A": "2*(D - A^2)", "x": "1 - x", "D": "A^2 - D"}, "0.5*A + D is conserved"),
        ({"x": "1 - x*y", "y": "1 - x*y"}, "add `y: total + x`"),
        ({"x": "y - b*x", "y": "g*(b*x - y)"}, "a weighted total of x, y"),
        ({"S": "g*I(t - 1) - b*S*I", "I": "b*S*I - g*I"}, "a weighted total of S, I"),
        ({"x": "y - x", "y": "0"}, "y never changes"),
    ],
)
def test_the_warning_says_what_to_change(equations, cause):
    (note,) = model(**equations).notes
    assert cause in note


@pytest.mark.parametrize(
    "equations",
    [
        {"S": "mu - b*S*I - mu*S", "I": "b*S*I - (g + mu)*I", "R": "g*I - mu*R"},
        {"x": "y - x", "y": "x - y - 1e-9*y"},
        {"x": "y - x", "y": "x - y - max(0, y - 1e6)"},
        {"x": "1e9*(y - x)", "y": "x*(1 - x)"},
        {"x": "x*(1 - y)", "y": "y*(x - 1)"},
        {"x": "exp(1000*y) - x", "y": "log(x - 1e12)"},
        {"x": "x*(1 - x)"},
    ],
)
def test_no_false_alarm(equations):
    assert not model(**equations).notes


def test_an_atlas_can_switch_the_turnover_off():
    sis = model(S="mu*(1 - S) - b*S*I + g*I", I="b*S*I - (g + mu)*I")
    assert not build_atlas("a", {"axes": {"b": [1, 2]}}, sis).notes
    (note,) = build_atlas("a", {"axes": {"b": [1, 2]}, "parameters": {"mu": 0}}, sis).notes
    assert "S + I is conserved" in note
