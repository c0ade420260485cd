"""Lists typed without commas, and files that ask for too much."""

import resource
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from bifatlas import InputError, load_atlases, load_model


def with_axis(tmp_path, axis):
    path = tmp_path / "atlas.yaml"
    path.write_text(f"atlases:\n  a:\n    model: holling_harvest\n    axes:\n      k: {axis}\n")
    return load_atlases(path)["a"].axes[0].values


@pytest.mark.parametrize(
    "axis",
    [
        "[-0.3 -0.2 -0.1]",
        "[1 -2]",
        "[0 +1]",
        "[0 pi]",
        "[1 sqrt(2)]",
        "[-pi -pi/2]",
        "[−0.3 −0.2]",
        "[-0.3 -0.2, -0.1]",
        "{values: [-3 -2]}",
        "[-3\n        -2]",
        "\n        - -0.3 -0.2",
        "[1 2 3]",
    ],
)
def test_numbers_without_commas_are_refused(tmp_path, axis):
    with pytest.raises(InputError, match=r"line [56], atlases\.a\.axes\.k.*commas between"):
        with_axis(tmp_path, axis)


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("[3 - 1]", [2]),
        ("[3-1]", [2]),
        ("[2 * -1]", [-2]),
        ('["3 -1"]', [2]),
        ("[sqrt(5 -1)]", [2]),
        ("[2 pi, 3 pi]", [2 * np.pi, 3 * np.pi]),
    ],
)
def test_plain_expressions_are_still_read(tmp_path, axis, values):
    np.testing.assert_allclose(with_axis(tmp_path, axis), values)


def test_a_range_without_its_comma_is_refused(tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text("variables:\n  x: {range: [-2 -1]}\nequations:\n  x: -x\n")
    with pytest.raises(InputError, match=r"line 2.*commas between"):
        load_model(path)


def many_atlases(tmp_path, count, axes):
    entries = (f"  a{k}: {{model: holling_harvest, axes: {{{axes(k)}}}}}\n" for k in range(count))
    (tmp_path / "atlas.yaml").write_text("atlases:\n" + "".join(entries))
    return tmp_path / "atlas.yaml"


@pytest.mark.parametrize("command", ["check", "run"])
def test_atlases_beyond_any_disk_are_refused_in_little_memory(tmp_path, command):
    def axes(k):
        return f"k: {{start: 1, stop: {k + 2}, num: 1e7}}, h0: {{start: 0, stop: 1, num: 1e4}}"

    ended = subprocess.run(
        [sys.executable, "-m", "bifatlas", command, many_atlases(tmp_path, 100, axes)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
    )
    assert ended.returncode == 2
    assert "more disk space" in ended.stderr


def test_memory_does_not_grow_with_the_number_of_long_axes(tmp_path):
    path = many_atlases(tmp_path, 40, lambda k: f"k: {{start: 1, stop: {k + 2}, num: 1e6}}")
    tracemalloc.start()
    atlases = load_atlases(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * 8e6
    assert [atlas.axes[0].values[-1] for atlas in atlases.values()] == list(range(2, 42))
