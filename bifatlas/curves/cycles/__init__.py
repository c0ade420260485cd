"""Periodic and connecting orbits, as boundary-value problems."""

from bifatlas.curves.cycles.point import ConnectingOrbit, Cycle, find_connections, find_cycles
from bifatlas.curves.cycles.window_search import follow_cycles

__all__ = ["ConnectingOrbit", "Cycle", "find_connections", "find_cycles", "follow_cycles"]
