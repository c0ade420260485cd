"""Special points that a symmetry of the model maps onto one another."""

import numpy as np

from bifatlas.curves.arrays import Array
from bifatlas.curves.records import SpecialPoint
from bifatlas.curves.system import System
from bifatlas.curves.window import Window

#: Images agree in their places to this share of the window. Each is solved for to 1e-7 or better.
_SAME_PLACE = 3e-7
#: They agree in their periods and frequencies, and in their states or extremes, to this share.
_SAME_VALUE = 1e-4
#: A value below this share of a point's largest is 0 but for rounding.
_ROUNDING = 1e-9


def listed_once(system: System, window: Window, points: list[SpecialPoint]) -> list[SpecialPoint]:
    """One of each set of mirror images, which counts the others in `mirror_images`.

    It is the one with the greatest first variable, then second. Angles are brought into range.
    """
    sets: list[list[SpecialPoint]] = []
    for point in points:
        centre = point.state if point.extremes is None else np.mean(point.extremes, axis=0)
        turns = system.beyond_range(centre)
        point.state = point.state - turns
        if point.extremes is not None:
            point.extremes = point.extremes[0] - turns, point.extremes[1] - turns
        if images := next((known for known in sets if are_images(window, known[0], point)), None):
            images.append(point)
        else:
            sets.append([point])
    return [_foremost(images) for images in sets]


def _foremost(images: list[SpecialPoint]) -> SpecialPoint:
    """The greatest image, by states rounded so that their errors decide no tie."""
    if len(images) == 1:
        return images[0]
    step = _SAME_VALUE * _sizes(images[0]).max() or 1.0
    point = max(images, key=lambda image: np.round(image.state / step).tolist())
    point.values["mirror_images"] = len(images) - 1
    return point


def are_images(window: Window, first: SpecialPoint, second: SpecialPoint) -> bool:
    """Whether two points differ only by the order and the signs of their variables."""
    gap = window.to_unit(first.coordinates) - window.to_unit(second.coordinates)
    if first.kind != second.kind or np.abs(gap).max() > _SAME_PLACE:
        return False
    for name in ("period", "frequency", "frequency2", "angle"):
        a, b = (point.values.get(name, 0.0) for point in (first, second))
        if abs(a - b) > _SAME_VALUE * abs(a):
            return False
    a, b = _sizes(first), _sizes(second)
    return a.size == b.size and np.allclose(a, b, _SAME_VALUE, _ROUNDING * a.max())


def _sizes(point: SpecialPoint) -> Array:
    """The absolute values of a point's state, or of its cycle's extremes, in order."""
    return np.sort(np.abs(point.state if point.extremes is None else point.extremes), axis=None)
