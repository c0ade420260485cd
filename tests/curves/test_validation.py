"""The published and reference values of equilibria, and the page that shows them."""

import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from benchmarks.validation.__main__ import main
from benchmarks.validation.facts import OF_CYCLES, WRONG, case_names, load_case
from benchmarks.validation.measure import measure
from benchmarks.validation.page import misses, page

case_of = cache(load_case)


def of_equilibria(name):
    return [f for f in case_of(name).facts if f.kind not in (*OF_CYCLES, "attractor", "orbit")]


@pytest.mark.parametrize("name", [name for name in case_names() if of_equilibria(name)])
def test_reference_values_are_met_from_a_model_and_a_window(name):
    case = case_of(name)
    assert misses({case: {fact: measure(case, fact) for fact in of_equilibria(name)}}) == []


@pytest.mark.parametrize("name", case_names())
def test_the_manual_has_every_value_and_explains_every_wrong_one(name):
    text = (Path(__file__).parents[2] / "docs" / "validation.md").read_text(encoding="utf-8")
    for fact in case_of(name).facts:
        assert fact.wrong in text
        assert all(f"| {value} |" in text for value in fact.reference.values())
        assert fact.wrong or all(fact.misprint(quantity) <= WRONG for quantity in fact.published)


def test_the_page_tells_of_values_that_are_off_or_not_found():
    case = case_of("mackey_glass")
    hopf = case.facts[0]
    off = replace(hopf, reference={"tau": "0.47081965"}, published={"tau": "0.52"}, wrong="Typo.")
    facts = (off, replace(off, kind="fold", published={}, wrong=""))
    text = page({case: {fact: measure(case, fact) for fact in facts}})
    assert "for 0 of 2 reference values" in text
    assert "| 0.52, **wrong** | 0.47081965 | 0.47081963 | 2e-08, **missed** |" in text
    assert "| not found | **missed** |" in text
    assert "- **mackey_glass.** Typo." in text


def test_the_command_writes_the_page(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["validation", str(tmp_path / "out.md"), "mackey_glass"])
    main()
    assert "for 5 of 5 reference values" in (tmp_path / "out.md").read_text(encoding="utf-8")
