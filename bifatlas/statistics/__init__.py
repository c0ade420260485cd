"""Tables and statistics from a finished cube, in memory that does not grow with the grid."""

from bifatlas.statistics.export import export_cube
from bifatlas.statistics.tables import write_tables

__all__ = ["export_cube", "write_tables"]
