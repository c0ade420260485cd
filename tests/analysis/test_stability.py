"""Equilibria and roots against closed forms."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import lambertw

from bifatlas.analysis import analyse_points, characteristic_roots
from bifatlas.fields import EquilibriumType

ONLY = {"layers": ["stability"]}
ALONE = {"attractors": False}


def coordinates(cube, *names):
    return [axis.values for axis in xr.broadcast(*(cube[name] for name in names))]


def positive_roots(*coefficients):
    """Of a polynomial per cell, highest power first; NaN for the other roots."""
    lead, *rest = np.broadcast_arrays(*coefficients)
    companion = np.zeros((*lead.shape, len(rest), len(rest))) + np.eye(len(rest), k=-1)
    companion[..., 0, :] = -np.stack(rest, axis=-1) / lead[..., None]
    roots = np.linalg.eigvals(companion)
    return np.where((roots.imag == 0) & (roots.real >= 0), roots.real, np.nan)


def assert_equilibria(cube, *branches):
    """Each branch is a pair of coordinates, with a last axis of roots."""
    u, v = (np.concatenate(parts, axis=-1) for parts in zip(*branches, strict=True))
    u = np.where(np.isnan(v), np.nan, u)
    order = np.lexsort((v, u), axis=-1)
    expected = np.stack([np.take_along_axis(x, order, -1) for x in (u, v + 0 * u)], axis=-1)
    assert (cube.status == "ok").all()
    np.testing.assert_array_equal(cube.equilibrium_count, np.isfinite(u).sum(axis=-1))
    found = cube.equilibrium_state.values[..., : u.shape[-1], :]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "axes",
    [
        {"r": (1, 16, 512), "h0": (0, 2.2, 512)},
        {"r": (2.490, 2.497, 256), "h0": (0.1685, 0.1697, 256)},
        {"r": (2.492239, 2.492241, 40), "h0": (0.1690754631, 0.1690754632, 2)},  # across a fold
    ],
)
def test_fear_equilibria_are_the_polynomials_roots(grid, axes):
    cube = grid("fear_harvest", ONLY, **axes)
    r, h0 = coordinates(cube, "r", "h0")
    boundary = positive_roots(0.6, 0.2 - r, h0)
    interior = positive_roots(5.6, 5.8, 0.2 + h0 - r, h0)
    for roots in (boundary, interior):
        roots[roots == 0] = np.nan  # the equations are singular there
    assert_equilibria(cube, (boundary, 0 * boundary), (interior, interior))


def test_holling_equilibria_are_the_polynomials_roots(grid):
    cube = grid("holling_harvest", ONLY, k=(1.001, 6, 256), h0=(0, 1, 256))
    k, h0 = coordinates(cube, "k", "h0")
    boundary, u = positive_roots(1, -k, k * h0), np.full((*k.shape, 1), 1.08)
    v = (1 - u / k[..., None] - h0[..., None] / u) * (1.8 + u)
    assert_equilibria(cube, (boundary, 0 * boundary), (u, np.where(v > 0, v, np.nan)))


def test_sparse_equilibria_are_the_polynomials_roots(grid):
    cube = grid("sparse_stocking", ONLY, a0=(0.1, 6, 256), a1=(0.1, 10, 256))
    a0, a1 = (axis[..., None] for axis in coordinates(cube, "a0", "a1"))
    x = a1 - a0 + np.sqrt((a1 - a0) ** 2 + 2 * a0)
    y = np.where(a1 > 0.5, x - 1, np.nan)
    assert_equilibria(cube, (0 * a0, 0 * a0), (2 * a1, 0 * a1), (x, y))
    assert (cube.equilibrium_type[..., 0] == "nonhyperbolic").all()


def test_a_signed_variable_may_be_exactly_zero(grid):
    cube = grid("takens", ONLY, a=(-1.03, 1, 21), b=(-1.01, 1, 21))
    a, b = coordinates(cube, "a", "b")
    with np.errstate(invalid="ignore"):
        x = 0.5 * (np.sqrt(b * b - 4 * a)[..., None] * [-1, 1] - b[..., None])
    assert_equilibria(cube, (x, 0 * x))


def test_overflow_is_no_equilibrium(cell):
    def balance(heat):
        return 1.4 * np.exp(heat) / (1 + 0.1 * np.exp(heat)) - 3 * heat

    expected = [brentq(balance, *span, xtol=1e-14) for span in ((3, 5), (1.5, 3), (0, 1.5))]
    np.testing.assert_allclose(cell("reactor", ALONE).equilibrium_state[:, 1], expected, atol=1e-10)


def test_unstable_roots_of_the_migration_model_follow_the_closed_form(grid):
    cube = grid("migration_delay", ONLY, m=(0.22, 0.45, 300), tau=(0, 40, 300))
    m, tau = coordinates(cube, "m", "tau")
    eta = (m + 0.5) / (4 * m + 0.5)
    t1, t2, t3 = m + 0.5 - eta, 0.5 * eta, eta * (3 * m - 0.5)
    p, q = t1**2 - 2 * t3 - t2**2, t3**2 - t2**2
    expected = np.where(m < 0.25, 2.0, 0.0)
    for sign in (1, -1):
        with np.errstate(invalid="ignore"):
            omega = np.sqrt(0.5 * (sign * np.sqrt(p * p - 4 * q) - p))
            z = 1j * omega
            phase = -np.angle(-(z * z + t1 * z + t3) / (t2 * (1 - z))) % (2 * np.pi)
        expected += 2 * sign * np.nan_to_num(np.floor((omega * tau - phase) / (2 * np.pi)) + 1)
    np.testing.assert_array_equal(cube.unstable_roots[..., 1], expected)
    assert expected.max() >= 8


@settings(max_examples=40)
@given(st.floats(0.01, 50), st.sampled_from([0, 1e-30, 1e-9, 1e-4]) | st.floats(0.01, 20))
def test_hutchinson_roots_are_lambert_w(cell, a, tau):
    found = cell("hutchinson", ALONE, a=a, tau=tau).isel(equilibrium=1)
    root = lambertw(-a * tau) / tau if tau else -a
    assert found.growth_rate == pytest.approx(root.real, abs=1e-8)
    assert found.frequency == pytest.approx(abs(root.imag), abs=1e-8)
    assert found.unstable_roots == 2 * np.floor(a * tau / (2 * np.pi) + 0.75)


def test_three_delays_give_the_published_spectrum(cell, model):
    values = {"a21": 0.2072962661, "taus": 8.6340742204}
    found = cell("shayer_campbell", ALONE, **values).isel(equilibrium=0)
    assert found.growth_rate == pytest.approx(0.128390227103, abs=1e-8)
    assert found.frequency == pytest.approx(0.250928101075, abs=1e-8)
    neurons = model("shayer_campbell")
    roots = characteristic_roots(neurons, list((neurons.parameters | values).values()), [0, 0])
    assert abs(roots - (-0.109595854677 + 2.36401294639j)).min() < 1e-8


@pytest.mark.parametrize(
    ("tau1", "tau2", "omega"),
    [
        (1.2, 1.612902356, 0.9524620913),
        (1.618068881, 1.618068881, 0.9374373519),
        (0, 1.695588094, 0.9496430238),
    ],
)
def test_unequal_equal_and_zero_delays_cross_at_the_reference(cell, tau1, tau2, omega):
    found = cell("leslie_gower_delays", ALONE, tau1=tau1, tau2=tau2)
    assert found.stability == "marginal"
    assert found.frequency[2] == pytest.approx(omega, abs=1e-8)
    assert found.equilibrium_type[2] == "nonhyperbolic"


def test_a_conserved_total_is_named_instead_of_listing_equilibria(cell):
    found = cell("sir")
    assert found.status == "non_isolated_equilibria"
    assert found.regime == found.stability == "unresolved"


def test_a_cell_with_too_many_equilibria_says_so(cell):
    found = cell("washboard", {"attractors": False}, k=2000)
    assert (found.status, found.stability) == ("too_many_equilibria", "unresolved")
    assert found.equilibrium_count == -1


def test_planar_roots_and_types_are_those_of_the_eigenvalues(model):
    """Entries of very different sizes, where the quadratic formula would cancel."""
    random = np.random.default_rng(5)
    entries = random.normal(size=(300, 4)) * 10.0 ** random.integers(-2, 3, (300, 4))
    points = np.column_stack([entries, np.zeros(300)])
    found = analyse_points(model("linear"), points, attractors=False)
    roots = np.linalg.eigvals(entries.reshape(-1, 2, 2))
    unstable, turning = (roots.real > 0).sum(axis=1), abs(roots.imag).max(axis=1)
    np.testing.assert_allclose(found["growth_rate"][:, 0], roots.real.max(axis=1), rtol=1e-9)
    np.testing.assert_allclose(found["frequency"][:, 0], turning, rtol=1e-9)
    np.testing.assert_array_equal(found["unstable_roots"][:, 0], unstable)
    shapes = np.where(turning > 0, "focus", "node")
    names = [
        ("stable_" + s, "saddle", "unstable_" + s)[u] for s, u in zip(shapes, unstable, strict=True)
    ]
    assert [EquilibriumType(code).name for code in found["equilibrium_type"][:, 0]] == names
