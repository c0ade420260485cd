"""Atlas files: reading, checking and the grid."""

from bifatlas.atlas.columns import column_names
from bifatlas.atlas.load import build_atlas, load_atlases
from bifatlas.atlas.spec import Atlas, Axis

__all__ = ["Atlas", "Axis", "build_atlas", "column_names", "load_atlases"]
