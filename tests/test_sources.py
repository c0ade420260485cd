"""Which code each stage's results are taken to depend on."""

import ast
import subprocess
import sys

import pytest

from bifatlas import sources
from bifatlas.cube.fingerprint import TILE_CODE
from bifatlas.workflow import stages


def outline(source):
    imported = set()
    return sources._outline(ast.parse(source), imported), imported


def test_only_what_runs_counts():
    plain = outline("def f(x):\n    return x + 1")
    assert plain == outline('"""A."""\ndef f(\n  x,\n):\n    """B."""\n    return (x+1)  # C')
    for other in ("x + 1.0", "x + True", "x + '1'", "1 + x", "x - 1"):
        assert plain != outline(f"def f(x):\n    return {other}")
    assert len({str(outline(f"y = {value}")) for value in (0, None, False, "''", "()", "[]")}) == 6


def test_imports_are_found_wherever_they_stand():
    source = """
from bifatlas.cube import layout
if TYPE_CHECKING:
    import bifatlas.maps
def f():
    from bifatlas.cube import open_cube
    return "from bifatlas.errors import InputError"
"""
    assert outline(source)[1] == {"bifatlas.cube.layout", "bifatlas.cube", "bifatlas.errors"}


def test_each_stage_depends_on_what_it_uses_and_not_on_later_stages():
    cube = sources.imported_by(TILE_CODE)
    assert {"bifatlas.model.spec", "bifatlas.cube.layout"} <= set(cube)
    later = ("curves", "maps", "point", "statistics", "explorer", "workflow", "cli", "verify")
    assert not [name for name in cube if name.split(".")[1:2] in ([part] for part in later)]
    assert "bifatlas.curves.system" in sources.imported_by(*stages.modules_of("portraits"))
    assert "bifatlas.maps" not in sources.imported_by(*stages.modules_of("tables"))


def test_a_worker_runs_no_module_that_the_hash_omits():
    script = """
import sys
from bifatlas.sweep import tile
from bifatlas.atlas import build_atlas
atlas = build_atlas("a", {"model": "migration_delay", "axes": {"tau": [1]}})
tile.analyse(atlas, (slice(0, 1),))
print(*(n for n, m in sys.modules.items() if "bifatlas" in n and not hasattr(m, "__path__")))
"""
    used = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    omitted = {name for name in used if "." in name} - set(sources.imported_by(TILE_CODE))
    # These come only with their packages.
    assert omitted <= {"bifatlas._version", "bifatlas.cube.read", "bifatlas.sweep.memory"}


@pytest.mark.parametrize("file", [1, -1])
def test_the_explorers_own_files_count(file, monkeypatch, tmp_path):
    def key():
        sources._modules.cache_clear()
        return sources.code_digest.__wrapped__(*stages.modules_of("explorer"))

    before, edited = key(), list(sources._FILES["bifatlas.explorer"])
    edited[file] += "x"
    with monkeypatch.context() as patch:
        patch.setenv("BIFATLAS_CACHE", str(tmp_path))
        patch.setitem(sources._FILES, "bifatlas.explorer", edited)
        assert key() != before
    assert key() == before
