import numpy as np
import pytest

from bifatlas import analysis
from bifatlas.atlas import build_atlas
from bifatlas.fields import Status
from bifatlas.sweep import tile

AXES = {"k": {"start": 1, "stop": 6, "num": 64}, "h0": {"start": 0, "stop": 1, "num": 64}}
REGION = (slice(0, 64), slice(0, 64))


def analyse_with(error, monkeypatch):
    calls = []

    def fail(atlas, region):
        calls.append(region)
        raise error

    monkeypatch.setattr(analysis, "analyse_tile", fail)
    atlas = build_atlas("broken", {"model": "holling_harvest", "axes": AXES})
    return *tile.analyse(atlas, REGION), calls


def test_a_fault_in_every_cell_is_not_pursued_into_each(monkeypatch):
    arrays, record, calls = analyse_with(IndexError("everywhere"), monkeypatch)
    np.testing.assert_array_equal(arrays["status"], np.full((64, 64), Status.internal_error))
    assert "IndexError: everywhere" in record["faults"][0]
    assert len(calls) < 600


@pytest.mark.parametrize("error", [MemoryError(), OSError(28, "No space left on device")])
def test_a_fault_of_the_machine_is_not_blamed_on_a_cell(error, monkeypatch):
    with pytest.raises(type(error)):
        analyse_with(error, monkeypatch)
