"""Figures of single points, written to files."""

from collections.abc import Sequence
from pathlib import Path

from bifatlas.atlas.spec import Atlas
from bifatlas.maps.words import portrait_letter, portrait_stem
from bifatlas.point.analysis import Point, examine_cell


def write_figure(
    point: Point,
    stem: Path,
    formats: Sequence[str] = ("png", "pdf"),
    variables: Sequence[str] | None = None,
    letter: str = "",
) -> list[Path]:
    """Draw the point into one file of each format."""
    from bifatlas.maps import style
    from bifatlas.point.figure import draw_point

    with style.journal_style():
        figure = draw_point(style.new_figure(1, 1), point, variables, letter)
        return style.save(figure, stem, formats)


def write_portraits(atlas: Atlas, out_dir: str | Path) -> list[Path]:
    """Draw and describe each of the atlas's portraits, and return the files."""
    folder = Path(out_dir)
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for index, coordinates in enumerate(atlas.portraits):
        letter = portrait_letter(index)
        point = examine_cell(atlas, coordinates)
        report = folder / f"{portrait_stem(index)}.txt"
        report.write_text(f"{point}\n", encoding="utf-8")
        written += [*write_figure(point, report.with_suffix(""), letter=letter), report]
    return written
