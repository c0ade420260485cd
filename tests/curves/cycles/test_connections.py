"""No connection is announced where an invariant curve forbids one, however near the miss."""

import numpy as np
import pytest

from bifatlas import build_model
from bifatlas.curves.cycles import find_connections

SIGNED = {"range": [-1e3, 1e3]}
PREY = "(0.8*prey*(1 - prey/K) - 2.5*prey*hunter/(1 + prey) - harvest)"
HUNTER = "(1.25*prey*hunter/(1 + prey) - 0.4*hunter)"


def enriched(shear="0", slope="0", harvest="h"):
    """Rosenzweig and MacArthur's model, in u = prey + shear(hunter)."""
    return build_model(
        {
            "variables": {"u": SIGNED, "hunter": {}},
            "parameters": {"K": 48, "h": 0},
            "definitions": {"prey": f"u - {shear}", "harvest": harvest},
            "equations": {"u": f"{PREY} + {slope}*{HUNTER}", "hunter": HUNTER},
        }
    )


@pytest.mark.parametrize("capacity", [44, 48, 60])
@pytest.mark.parametrize("shear", [("0", "0"), ("0.3*hunter", "0.3")])
def test_no_orbit_enters_an_invariant_line(capacity, shear):
    """The line prey = 0 is the origin's stable manifold. A harvest of 1e-50 would open it."""
    saddles = [[0, 0], [capacity, 0]]
    assert find_connections(enriched(*shear), [capacity, 0], equilibria=saddles) == []


@pytest.mark.parametrize("capacity", [44, 48, 60])
def test_no_orbit_enters_an_invariant_parabola(capacity):
    model = enriched("0.01*hunter^2", "0.02*hunter", harvest="h*prey")
    assert find_connections(model, [capacity, 0], equilibria=[[0, 0], [capacity, 0]]) == []


def test_a_small_parameter_must_have_its_own_six_digits():
    """The loop is at a harvest far below 1e-30."""
    assert find_connections(enriched(), [48, 5e-9], equilibria=[[6e-9, 0], [48, 0]]) == []


def test_duffings_loops_are_found_without_damping():
    """They are x = ±√2 sech t."""
    model = build_model(
        {
            "variables": {"x": SIGNED, "y": SIGNED},
            "parameters": {"stiffness": 1, "damping": 0},
            "equations": {"x": "y", "y": "stiffness*x - x^3 - damping*y"},
        }
    )
    loops = find_connections(model, [1, 0], equilibria=[[0, 0]])
    assert [loop.kind for loop in loops] == ["homoclinic"] * 2
    assert [np.abs(loop.states[:, 0]).max() for loop in loops] == pytest.approx([2**0.5] * 2, 1e-3)
    assert find_connections(model, [1, 1e-4], equilibria=[[0, 0]]) == []
