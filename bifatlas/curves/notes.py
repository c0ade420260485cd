"""What could not be followed, gathered for the log."""

from __future__ import annotations

from collections.abc import Callable

from bifatlas.curves.derivatives import Array
from bifatlas.curves.equilibria.path import MAX_STEPS, EquilibriumPath, PathEnd
from bifatlas.curves.window import Window

TOO_MANY_ROOTS = "a delay is too long for the characteristic roots to be followed"
NOT_FOLLOWED = "an equilibrium is too degenerate to follow"
NOT_SIMPLE = "stability changes at a degenerate bifurcation"
UNEXPLAINED = "no bifurcation was found between two cells whose equilibria differ"


class Omissions:
    """Each kind of trouble is told once, with where it first arose and how often."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._places: dict[str, list[Array]] = {}

    def add(self, trouble: str, coordinates: Array) -> None:
        self._places.setdefault(trouble, []).append(coordinates)

    def withdraw(self, trouble: str, is_explained: Callable[[Array], bool]) -> None:
        """Forget the places at which something has turned up since."""
        if left := [place for place in self._places.pop(trouble, ()) if not is_explained(place)]:
            self._places[trouble] = left

    def add_ends(self, name: str, path: EquilibriumPath) -> None:
        """Note each end of a path at which it should have gone on."""
        troubles = {
            PathEnd.stalled: f"{name} could not be followed further",
            PathEnd.too_long: f"{name} was left after {MAX_STEPS} steps",
        }
        for end, y in zip(path.ends, path.points[[0, -1]], strict=True):
            if end in troubles:
                self.add(troubles[end], path.problem.unpack(y)[1])

    def lines(self) -> list[str]:
        lines = []
        for trouble, points in self._places.items():
            places = [self._window.describe(point) for point in points]
            others = len(set(places)) - 1
            more = f" and {others} other place{'s' * (others > 1)}" if others else ""
            lines.append(f"{trouble}, at {places[0]}{more}")
        return lines
