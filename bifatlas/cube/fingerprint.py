"""Hashes that say whether stored results still belong to an atlas and to this code."""

from __future__ import annotations

import functools
import hashlib
import importlib.util
import json
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bifatlas.atlas import Atlas

#: The code that decides what a tile's files hold.
TILE_CODE = (
    "bifatlas_kernels",
    "bifatlas/analysis",
    "bifatlas/atlas/spec.py",
    "bifatlas/compile",
    "bifatlas/cube/chunks.py",
    "bifatlas/cube/tiling.py",
    "bifatlas/fields.py",
    "bifatlas/model/algebra.py",
    "bifatlas/spectrum",
)
#: Every other field of an atlas is hashed as it is, so that a new setting cannot be forgotten.
_NOT_SETTINGS = ("name", "model", "axes", "parameters", "layers", "portraits", "source", "notes")


def digest(*parts: object) -> str:
    """A short hash of plain data."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


@functools.cache
def code_digest(*places: str) -> str:
    """A hash of the files at `places`, given as package/folder/file. Nothing is imported."""
    state = hashlib.sha256()
    for place in places:
        package, _, inner = place.partition("/")
        spec = importlib.util.find_spec(package)
        assert spec and spec.origin
        root = Path(spec.origin).parent / inner
        for file in [root] if root.is_file() else sorted(root.rglob("*")):
            if file.suffix in (".py", ".html", ".js", ".css") and not file.name.startswith("."):
                state.update(file.read_bytes())
    return state.hexdigest()[:16]


# Taken now, while the files are those being imported. If they were replaced later, as by an
# upgrade, the old code's tiles would pass for the new code's.
code_digest(*TILE_CODE)


def tile_key(atlas: Atlas) -> str:
    """A hash of all that decides a cube's numbers. Titles, labels and portraits are left out."""
    model = atlas.model
    return digest(
        code_digest(*TILE_CODE),
        [(v.name, v.initial, v.range, v.range_given) for v in model.variables],
        [str(part) for part in (model.equations, model.delays, model.delayed, atlas.parameters)],
        [(a.dimension, a.log, hashlib.sha256(a.values.tobytes()).hexdigest()) for a in atlas.axes],
        "attractors" in atlas.layers,
        {name: value for name, value in vars(atlas).items() if name not in _NOT_SETTINGS},
    )
