"""List the bundled models, or print one's file to start from."""

from __future__ import annotations

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="print this model's file")


def run(args: argparse.Namespace) -> None:
    from bifatlas.model import bundled_models, load_model
    from bifatlas.model.names import require_name

    files = bundled_models()
    if args.name is not None:
        print(files[require_name(args.name, files, "a bundled model")].read_text("utf-8"), end="")
        return
    width = max(map(len, files))
    for name in files:
        model = load_model(name)
        variables = ", ".join(variable.name for variable in model.variables)
        kind = "delay equations" if model.delays else "ODEs"
        print(f"{name:{width}}  {model.title}")
        print(f"{'':{width}}  {kind} in {variables}; parameters {', '.join(model.parameters)}")
