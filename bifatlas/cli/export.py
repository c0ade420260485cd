"""Write a cube as netCDF, or its table of cells as CSV."""

from __future__ import annotations

import argparse
from pathlib import Path

from bifatlas.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "cube", type=Path, metavar="CUBE", help="a cube.zarr, or an atlas's folder under results/"
    )
    parser.add_argument(
        "output",
        type=Path,
        metavar="FILE",
        help="a name ending in .nc for the whole cube, or in .csv for a row per cell",
    )
    parser.add_argument("-f", "--force", action="store_true", help="replace FILE if it exists")


def run(args: argparse.Namespace) -> None:
    from bifatlas.cube.size import format_bytes
    from bifatlas.statistics import export_cube

    if args.output.exists() and not args.force:
        raise InputError(f"{args.output} exists; add --force to replace it")
    export_cube(args.cube, args.output)
    print(f"Wrote {args.output} ({format_bytes(args.output.stat().st_size)})")
