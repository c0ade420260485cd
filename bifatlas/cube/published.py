"""How a published cube stands to an atlas and to this code."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bifatlas.cube import layout
from bifatlas.cube.contents import Contents
from bifatlas.cube.fingerprint import atlas_key, tile_key
from bifatlas.cube.tiling import Tiling
from bifatlas.errors import BifatlasError, InputError

if TYPE_CHECKING:
    from bifatlas.atlas import Atlas


def _as_given(attributes: Mapping[str, Any]) -> list[object]:
    """A cube's model and atlas, whatever the order of their keys."""
    return [
        json.dumps(json.loads(attributes.get(key, "null")), sort_keys=True)
        for key in ("model", "atlas")
    ] + [attributes.get(key) for key in ("model_name", "atlas_name", "format_version")]


class Published:
    """Whatever is at the place of an atlas's cube, which may be nothing."""

    def __init__(self, cube: Path, atlas: Atlas) -> None:
        self.atlas = atlas
        self.contents = Contents(cube)

    @functools.cached_property
    def is_current(self) -> bool:
        """Whether its numbers are those of this atlas and this code."""
        return self.contents.fingerprint == tile_key(self.atlas)

    @functools.cached_property
    def is_of_other_code(self) -> bool:
        """Whether it is the cube of this atlas, as another version of bifatlas computed it."""
        attributes, key = self.contents.attributes, self.contents.fingerprint
        # The key becomes the name of a folder.
        if self.is_current or key != attributes.get("fingerprint") or not re.fullmatch(r"\w+", key):
            return False
        try:
            return atlas_key(layout.rebuild(attributes)) == atlas_key(self.atlas)
        except InputError:
            return False

    def reusable_key(self, keep: bool) -> str | None:
        """Its fingerprint, if its numbers will do. With `keep`, those of other code do."""
        reusable = self.is_current or (keep and self.is_of_other_code)
        return self.contents.fingerprint if reusable else None

    @property
    def is_described_as_given(self) -> bool:
        """Whether its titles, labels and portraits are the atlas's too."""
        try:
            return _as_given(self.contents.attributes) == _as_given(layout.describe(self.atlas))
        except (TypeError, ValueError):
            return False

    @functools.cached_property
    def faults(self) -> dict[str, str]:
        """What is wrong with each damaged file. The whole cube is read to find out."""
        return dict(self.contents.faults())

    def require_our_layout(self) -> None:
        """Refuse to add tiles to a cube that other code laid out differently."""
        # An array that it lacks altogether is newer than it, and stays unused in its tiles.
        stored = self.contents.metadata.keys() & layout.fields_of(self.atlas).keys()
        same_arrays = self.contents.listing.keys() >= stored
        if not same_arrays or self.contents.tile not in ((), Tiling.of(self.atlas.shape).tile):
            raise BifatlasError(
                f"{self.contents.path} is damaged, and not laid out as this version of bifatlas "
                "would repair it. Copy it again, or delete it and run its atlas"
            )
