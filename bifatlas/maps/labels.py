"""Short labels beside marks, each placed where it hides least."""

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

#: In points: the gap to a label beside its mark, and to those that need a leader line.
_GAPS = (3.5, 10.0, 17.0)
#: In order of preference.
_ANGLES = np.radians([45, 135, -45, -135, 0, 180, 90, -90, 20, 160, -20, -160, 70, 110, -70, -110])
#: The most places along one line that are checked for being hidden.
_MOST_INK = 20_000
#: In points, the space that a label keeps from lines.
_CLEARANCE = 0.8
#: Another mark within this many times a label's distance from its own could be taken for it.
_AMBIGUOUS = 1.25


class Mark(NamedTuple):
    """A place in data coordinates, with its label, which may be empty."""

    x: float
    y: float
    label: str


def fractions(ax: Axes, positions: NDArray | Sequence[Sequence[float]]) -> NDArray:
    """Data positions as fractions of the axes' width and height."""
    with np.errstate(all="ignore"):
        return (ax.transScale + ax.transLimits).transform(np.reshape(positions, (-1, 2)))


def _ink(ax: Axes, extent: NDArray) -> NDArray:
    """Positions, in points, about a point apart along the lines that stand out."""
    found = [np.empty((0, 2))]
    for line in ax.lines:
        if line.get_linestyle() == "None" or line.get_color() == "white":
            continue
        path = np.clip(fractions(ax, np.asarray(line.get_xydata())), -1, 2) * extent
        along = np.r_[0, np.cumsum(np.nan_to_num(np.hypot(*np.diff(path, axis=0).T)))]
        spacing = max(1 / line.get_linewidth(), along[-1] / _MOST_INK)
        stops = np.arange(0, along[-1], spacing)
        if stops.size:
            found.append(np.column_stack([np.interp(stops, along, side) for side in path.T]))
    return np.concatenate(found)


def label_marks(ax: Axes, marks: Sequence[Mark]) -> None:
    """Write each mark's label on the side where it has most room. Draw the lines first."""
    if not marks:
        return
    size = 0.9 * mpl.rcParams["font.size"]
    extent = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    anchors = fractions(ax, [mark[:2] for mark in marks]) * extent
    ink = _ink(ax, extent)
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    ring = np.repeat(range(len(_GAPS)), len(directions))

    taken = [(anchor, np.array([2.5, 2.5])) for anchor in anchors]
    for mark, anchor in zip(marks, anchors, strict=True):
        if not mark.label:
            continue
        widths = (0.34 if letter.isupper() else 0.28 for letter in mark.label)
        half = np.array([sum(widths), 0.45]) * size
        # How far the label's centre is from its own edge, in each direction.
        reach = 1 / np.abs(directions / half).max(axis=1, keepdims=True)
        offsets = np.concatenate([directions * (reach + gap) for gap in _GAPS])
        centres = anchor + offsets
        near = ink[(np.abs(ink - anchor) < 2 * half + _GAPS[-1] + 2).all(axis=1)]
        covered = (np.abs(centres[:, None] - near) < half + _CLEARANCE).all(axis=2).sum(axis=1)
        cost = 2.5 * ring + np.sqrt(covered)
        cost += 100 * ((centres < half) | (centres > extent - half)).any(axis=1)
        for centre, other in taken:
            cost += 20 * (np.abs(centres - centre) < half + other).all(axis=1)
        # Without a leader, a label that is nearly as close to another mark could be either's.
        apart = np.linalg.norm(centres[:, None] - anchors, axis=2)
        marks_near = (apart < _AMBIGUOUS * np.linalg.norm(offsets, axis=1)[:, None]).sum(axis=1)
        cost += 2.0 * (marks_near > 1) * (ring == 0)
        best = int(cost.argmin())
        taken.append((centres[best], half + 0.5))
        clear = float(reach[best % len(directions), 0]) + 0.5
        leader = {"arrowstyle": "-", "lw": 0.4, "shrinkA": clear, "shrinkB": 2, "patchA": None}
        ax.annotate(
            mark.label,
            mark[:2],
            tuple(offsets[best]),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=size,
            path_effects=[withStroke(linewidth=1.4, foreground="white")],
            arrowprops=leader if ring[best] else None,
            annotation_clip=False,
            zorder=5,
        )
