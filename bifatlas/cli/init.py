"""Start a project: a model file and an atlas file that work as they are."""

from __future__ import annotations

import argparse
import os
import shlex
from pathlib import Path

from bifatlas.errors import InputError
from bifatlas.resources import data_path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a folder, new or existing")


def run(args: argparse.Namespace) -> None:
    folder: Path = args.folder
    names = ("model.yaml", "atlas.yaml")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a project needs a folder")
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists, so nothing was written; give another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        (folder / name).write_bytes((data_path("config") / "starter" / name).read_bytes())
    print(f"Wrote {folder / names[0]} and {folder / names[1]}. Edit them, or first try them:\n")
    if not folder.samefile(Path()):
        print(f"    cd {shlex.quote(os.fspath(folder))}")
    print("    bifatlas check atlas.yaml\n    bifatlas run atlas.yaml")
