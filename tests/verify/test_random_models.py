"""A few of the benchmark's random ecological models, with every cell checked."""

import pytest

from benchmarks.ecosystems import random_model
from benchmarks.random_models import check, tally
from bifatlas import build_model


def test_a_seed_decides_a_valid_model():
    models = [random_model(seed) for seed in range(24)]
    assert models == [random_model(seed) for seed in range(24)]
    built = [build_model(model) for model in models]
    assert {len(model.variables) for model in built} == {2, 3, 4, 5}
    assert {bool(model.delays) for model in built} == {False, True}
    assert {model.parameters["time"] == 1 for model in built} == {False, True}


@pytest.mark.parametrize("seed", [1, 4, 8])
def test_every_cell_agrees(seed):
    report = check(seed)
    assert tally([report]) == {"cells": 8, "agree": 8}, report
