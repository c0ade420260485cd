"""Print and draw the equilibria, roots and attractors at one point."""

from __future__ import annotations

import argparse
import re
import sys
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

from bifatlas.errors import InputError

if TYPE_CHECKING:
    from bifatlas.point import Point

_FORMATS = ("png", "pdf", "svg")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a bundled model's name, a model file, or an atlas's folder under results/",
    )
    parser.add_argument(
        "values",
        nargs="*",
        metavar="NAME=VALUE",
        help="parameters that differ from the model's; for an atlas, a value on each axis",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the figure, as .png, .pdf or .svg (default: a PNG named after the point)",
    )
    parser.add_argument("--no-figure", action="store_true", help="only print")
    parser.add_argument(
        "--variables",
        nargs=2,
        metavar=("X", "Y"),
        help="the plane of the phase portrait (default: the first two variables)",
    )


def _values(assignments: list[str]) -> dict[str, float]:
    values: dict[str, float] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals and text):
            raise InputError(f"'{assignment}' is not NAME=VALUE; put no spaces around the = sign")
        if name in values:
            raise InputError(f"{name} is given twice")
        # A comma may trail where "m=0.3, tau=0.6" was pasted.
        number = text.replace("−", "-").rstrip(",")
        try:
            values[name] = float(Fraction(number) if "/" in number else number)
        except (ValueError, ZeroDivisionError, OverflowError):
            hint = "write decimals with a point" if "," in number else "write 0.3, 1e-3 or 1/3"
            raise InputError(f"{name}: '{text}' is not a number; {hint}") from None
    return values


def _analyse(source: str, values: dict[str, float]) -> Point:
    from bifatlas.point.analysis import analyse_point, checked_values, examine_cell

    path = Path(source)
    store = path if path.suffix == ".zarr" else path / "cube.zarr"
    if store != path and not store.is_dir():
        return analyse_point(source, **values)

    from bifatlas.cube import atlas_of, open_cube

    atlas = atlas_of(open_cube(store))
    names = [axis.name for axis in atlas.axes]
    at = {axis.name: float(axis.values[0]) for axis in atlas.axes if axis.values.size == 1}
    at |= checked_values(values, names, atlas.name, "axis")
    if missing := [name for name in names if name not in at]:
        raise InputError(f"give a value on every axis of {atlas.name}; {missing[0]}=... is missing")
    return examine_cell(atlas, [at[name] for name in names])


def _default_output(point: Point) -> Path:
    parts = [point.model.name, *(f"{name}={x:.10g}" for name, x in point.given.items())]
    return Path(re.sub(r"[^\w=.+-]", "_", "_".join(parts))[:100].lstrip(".-") + ".png")


def run(args: argparse.Namespace) -> None:
    values = _values(args.values)
    if args.output and args.output.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"{args.output}: the figure's name must end in .png, .pdf or .svg")
    if args.output and not args.output.parent.is_dir():
        raise InputError(f"{args.output}: the folder {args.output.parent} does not exist")

    point = _analyse(args.model, values)
    print(point, flush=True)
    if not args.no_figure:
        from bifatlas.point.portraits import write_figure

        output = args.output or _default_output(point)
        write_figure(point, output.with_suffix(""), [output.suffix[1:]], args.variables)
        print(f"\nWrote {output}", file=sys.stderr)
