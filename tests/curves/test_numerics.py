"""What equilibria and cycles share: derivatives, Newton's method and continuation."""

import subprocess
import sys
from itertools import islice
from typing import NamedTuple

import numpy as np
import pytest
import sympy as sp

from bifatlas.curves.continuation import continuation
from bifatlas.curves.derivatives import Derivatives
from bifatlas.curves.newton import Convergence, SolverError, solve_dense

RULE = Convergence(tolerance=1e-12, rounding=1e-9, longest=1.0)
x, n = sp.symbols("x n", real=True)


def circle(y):
    return np.array([y @ y - 1]), 2 * y[None]


class OnCircle(NamedTuple):
    """A kind of solution that the continuation knows nothing of. It ends at x = `end`."""

    y: np.ndarray
    tangent: np.ndarray
    end: float = -2.0

    def limit(self, length):
        return length

    def advance(self, length):
        guess = self.y + length * self.tangent
        y, tangent = solve_dense(circle, guess, np.ones(2), RULE, self.tangent)
        if y[0] < self.end:
            raise SolverError("the end")
        return OnCircle(y, tangent / np.linalg.norm(tangent), self.end), length / 0.1


def test_steps_settle_at_their_ideal_length_and_pass_turning_points():
    points = islice(continuation(OnCircle(*np.eye(2)), 5.0, 1e-9), 80)
    path = np.array([complex(*point.y) for point in points])
    assert np.abs(path) == pytest.approx(1, abs=1e-12)
    assert np.diff(np.unwrap(np.angle(path)))[5:] == pytest.approx(np.arcsin(0.1))


def test_a_branch_is_followed_right_up_to_where_no_step_succeeds():
    reached = []
    with pytest.raises(SolverError, match="the end"):
        for point in continuation(OnCircle(*np.eye(2), end=0.0), 0.1, 1e-9):
            reached.append(point.y[0])
    assert 0 <= reached[-1] < 1e-8


@pytest.mark.parametrize("guess", [0.0, 0.7, np.nan])
def test_newtons_method_says_when_there_is_no_root(guess):
    with pytest.raises(SolverError), np.errstate(all="ignore"):
        solve_dense(lambda y: (y**2 + 1, 2 * y[None]), np.array([guess]), np.ones(1), RULE)


def test_a_power_has_its_derivatives_by_the_exponent_at_an_extinct_population():
    jacobian = Derivatives.of([x, n], [n**2 + x**n]).differentiate()
    assert jacobian(np.array([0.0, 3.0])).tolist() == [[0, 6]]
    assert jacobian.differentiate()(np.array([0.0, 3.0])).tolist() == [[[0, 0], [0, 2]]]
    assert jacobian(np.array([2.0, 3.0]))[0] == pytest.approx([12, 6 + 8 * np.log(2)])


def test_the_side_of_a_kink_that_does_not_apply_cannot_spoil_a_derivative():
    jacobian = Derivatives.of([x], [sp.Max(sp.sqrt(x), 1)]).differentiate()
    assert jacobian(np.array([[0.0], [4.0]])).ravel().tolist() == [0, 0.25]


def test_the_curves_do_not_import_the_kernels():
    script = (
        "import sys, bifatlas.curves.search, bifatlas.curves.cycles.window_search\n"
        "sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
