"""The commands that a new user meets first: init, check and models."""

import io
import re

import pytest

from bifatlas.cli import main
from bifatlas.model import bundled_models, load_model


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_init_writes_a_project_that_passes_check(capsys):
    assert main(["init", "new/mon projet"]) == 0
    assert "cd 'new/mon projet'" in capsys.readouterr().out
    assert main(["check", "new/mon projet/atlas.yaml", "--no-timing"]) == 0
    shown = capsys.readouterr()
    assert "dx/dt = r*x*(1 - x/K) - intake*y" in shown.out
    assert re.search(r"cells +16,384\n +disk +about [\d.]+ MB", shown.out)
    assert not shown.err


def test_init_replaces_nothing(tmp_path):
    (tmp_path / "atlas.yaml").write_text("mine")
    assert main(["init", "."]) == main(["init", "atlas.yaml"]) == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"atlas.yaml": "mine"}


def test_check_scales_the_time_of_a_sample_to_the_grid(tmp_path, capsys, monkeypatch):
    (tmp_path / "a.yaml").write_text(
        "atlases:\n a:\n  model: holling_harvest\n  layers: [stability]\n"
        "  axes: {k: {start: 1, stop: 6, num: 960}, h0: {start: 0, stop: 1, num: 96}}"
    )
    # The first sample, of 64 cells, seems to take 2 s.
    monkeypatch.setattr("bifatlas.cli.check.process_time", iter([0, 2]).__next__)
    assert main(["check", "a.yaml"]) == 0
    assert re.search("time +about 48 minutes of CPU", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("variables: [x]\nequation: {x: -x}", "line 2, equation: unknown key"),
        ("atlas: {}", "did you mean 'atlases'?"),
        ("cluster: slrum\natlases: {a: {model: mackey_glass, axes: {n: [1]}}}", "'slurm'?"),
    ],
)
def test_check_tells_a_mistake_without_a_traceback(tmp_path, capsys, text, message):
    (tmp_path / "a.yaml").write_text(text)
    assert main(["check", "a.yaml"]) == 2
    error = capsys.readouterr().err
    assert error.startswith("bifatlas: a.yaml") and message in error and error.count("\n") == 1


def test_check_survives_a_terminal_without_greek(tmp_path, monkeypatch):
    (tmp_path / "a.yaml").write_text("variables: [ξ]\nequations: {ξ: 1 - ξ}", "utf-8")
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr("sys.stdout", terminal)
    assert main(["check", "a.yaml"]) == 0
    assert rb"d\u03be/dt" in terminal.buffer.getvalue()


def test_models_lists_them_and_prints_one(tmp_path, capsys):
    assert main(["models"]) == 0
    assert re.findall(r"(?m)^\w+", capsys.readouterr().out) == list(bundled_models())
    assert main(["models", "mackey_glass"]) == 0
    (tmp_path / "copy.yaml").write_text(capsys.readouterr().out)
    assert load_model("copy.yaml").source == load_model("mackey_glass").source
    assert main(["models", "makey_glass"]) == 2
