"""Solve random cells of a cube again with independent solvers, and report disagreements."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

from bifatlas.errors import InputError

DISAGREED, UNDECIDED = 1, 3


def _at_least(lowest: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not (text.isascii() and text.isdigit() and int(text) >= lowest):
            raise argparse.ArgumentTypeError(f"expected a whole number from {lowest}, not {text!r}")
        return int(text)

    return whole_number


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"The exit status is {DISAGREED} if a cell disagrees, and {UNDECIDED} if none does but "
        "some could not be checked."
    )
    parser.add_argument(
        "cube", type=Path, metavar="CUBE", help="a cube.zarr, or the atlas's folder that holds it"
    )
    parser.add_argument(
        "--cells", type=_at_least(1), default=200, metavar="N", help="cells to check (default: 200)"
    )
    parser.add_argument(
        "--seed", type=_at_least(0), default=0, metavar="N", help="chooses the cells (default: 0)"
    )
    parser.add_argument(
        "-c",
        "--cores",
        type=lambda text: None if text == "all" else _at_least(1)(text),
        metavar="N",
        help="cores to use (default: all)",
    )


def run(args: argparse.Namespace) -> int:
    from bifatlas.cube import open_cube
    from bifatlas.sweep.processes import available_cpus
    from bifatlas.verify import verify_cube

    cube = open_cube(args.cube)
    cores = min(args.cores or available_cpus(), available_cpus())
    try:
        report = verify_cube(cube, args.cells, args.seed, cores)
    except InputError as error:
        raise InputError(f"{args.cube}: {error}") from None
    print(report)
    if report.having("disagree"):
        return DISAGREED
    return UNDECIDED if report.having("undecided") else 0
