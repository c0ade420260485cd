"""Lists of equilibria that are cut, against closed forms and the solution of every face."""

import itertools

import numpy as np
import pytest

from bifatlas.analysis import analyse_points, analyse_tile
from bifatlas.atlas import build_atlas
from bifatlas.fields import Regime, Stability, Status
from bifatlas.model import build_model


def competitors(matrix):
    """xᵢ′ = xᵢ (r − xᵢ − a Σ matrix[i, j] xⱼ), with r = 1 for every other species."""
    n = len(matrix)
    others = [" + ".join(f"{c}*x{j}" for j, c in enumerate(row) if c) for row in matrix]
    return build_model(
        {
            "variables": [f"x{i}" for i in range(n)],
            "parameters": {"a": 0.2, "r": 1},
            "equations": {
                f"x{i}": f"x{i}*({'r' if i % 2 else 1} - x{i} - a*({others[i]}))" for i in range(n)
            },
        }
    )


def those_that_matter(interaction):
    """The equilibria that are interior or have at most one unstable root, face by face."""
    n = len(interaction)
    present = np.array(list(itertools.product([False, True], repeat=n)))
    on_face = np.where(present[:, :, None], interaction, np.eye(n))
    x = np.linalg.solve(on_face, 1.0 * present[:, :, None])[:, :, 0] * present
    x = x[((x > 0) == present).all(axis=1)]
    jacobians = (1 - x @ interaction.T)[:, :, None] * np.eye(n) - x[:, :, None] * interaction
    unstable = (np.linalg.eigvals(jacobians).real > 0).sum(axis=1)
    return x[(unstable <= 1) | (x > 0).all(axis=1)]


def assert_same_states(found, expected):
    found = found[np.isfinite(found[:, 0])]
    found, expected = (x[np.lexsort(x.T > 0)] for x in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_a_cut_list_has_the_equilibria_that_matter():
    matrix = np.random.default_rng(1).uniform(0.5, 1, (10, 10)).round(3) * (1 - np.eye(10))
    axes = {"a": {"start": 0.1, "stop": 2.5, "num": 60}}
    atlas = build_atlas("web", {"axes": axes, "layers": ["stability"]}, competitors(matrix))
    found = analyse_tile(atlas, (slice(0, 60),))
    assert (found["status"] == Status.ok).all() and (found["equilibria_cut"] == 1).all()
    for a, states in zip(atlas.axes[0].values, found["equilibrium_state"], strict=True):
        assert_same_states(states, those_that_matter(np.eye(10) + a * matrix))


def test_a_list_that_fits_is_whole():
    found = analyse_points(competitors(np.roll(np.eye(8), 1, 1)), [0.2, 1], attractors=False)
    assert (found["equilibrium_count"], found["equilibria_cut"]) == (256, 0)


@pytest.mark.parametrize("n", [9, 64])
def test_a_ring_of_competitors_has_one_attractor(n):
    """At the second point every other species is excluded, the last among them."""
    found = analyse_points(competitors(np.roll(np.eye(n), 1, 1)), [[0.2, 1], [0.2, 0.1]])
    assert found["regime"].tolist() == [Regime.steady, Regime.partial_extinction]
    assert found["attractor_count"].tolist() == [1, 1]
    assert found["equilibrium_count"][0] == n + 1
    np.testing.assert_allclose(found["mean"][0], 1 / 1.2, rtol=1e-8)
    assert (found["mean"][1, 1::2] == 0).all()


def test_ten_patches_lose_their_uniform_state_where_one_does():
    equations = {}
    for i in range(10):
        eaten, moved = f"x{i}*y{i}/(1 + x{i})", f"y{(i - 1) % 10} + y{(i + 1) % 10} - 2*y{i}"
        equations[f"x{i}"] = f"x{i}*(1 - x{i}/K) - {eaten}"
        equations[f"y{i}"] = f"0.6*{eaten} - 0.25*y{i} + 0.05*({moved})"
    ring = build_model({"variables": [*equations], "parameters": {"K": 3}, "equations": equations})
    found = analyse_points(ring, [[2], [17 / 7], [3]], attractors=False)
    assert found["stability"].tolist() == [Stability.stable, Stability.marginal, Stability.unstable]
    interior = found["equilibrium_state"][(found["equilibrium_state"] > 0).all(axis=2)]
    np.testing.assert_allclose(interior[:, ::2], np.full((3, 10), 5 / 7), rtol=1e-8)


def test_the_survivors_of_competition_for_resources_are_listed():
    """Tilman's model. The two species with the least needs are each limited by one resource."""
    needs = np.array([[0.2, 0.3], [0.3, 0.2], *(0.4 + 0.05 * np.arange(12).reshape(6, 2))])
    content = 0.1 * needs
    growth = [f"min(R0/({a} + R0), R1/({b} + R1))" for a, b in needs]
    equations = {f"N{i}": f"N{i}*({rate} - D)" for i, rate in enumerate(growth)}
    for j in range(2):
        uptake = " - ".join(f"{content[i, j]}*N{i}*{rate}" for i, rate in enumerate(growth))
        equations[f"R{j}"] = f"D*(10 - R{j}) - {uptake}"
    variables = {x: {"initial": 0.1 if x[0] == "N" else 10} for x in equations}
    model = build_model({"variables": variables, "parameters": {"D": 0.25}, "equations": equations})
    found = analyse_points(model, [0.25], attractors=False)
    stable = found["equilibrium_state"][found["unstable_roots"] == 0]
    np.testing.assert_allclose(stable, [[198, 198, *[0] * 6, 0.1, 0.1]], rtol=1e-8)
