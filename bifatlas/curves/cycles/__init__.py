"""Periodic and connecting orbits, as boundary-value problems.

`window_search` finds those of an atlas, and `point` those at one set of parameters.
"""

from bifatlas.curves.cycles.point import ConnectingOrbit, Cycle, find_connections, find_cycles

__all__ = ["ConnectingOrbit", "Cycle", "find_connections", "find_cycles"]
