"""Recompute the validation table. Missed values are marked in it, and listed on standard error."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

from bifatlas.sweep.processes import ONE_THREAD


def main() -> None:
    os.environ.update(ONE_THREAD)
    from benchmarks.validation.facts import case_names, load_case
    from benchmarks.validation.measure import measure
    from benchmarks.validation.page import Results, misses, page

    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
    parser.add_argument("output", type=Path, help="the Markdown file to write")
    known = ", ".join(case_names())
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {known}; default: all")
    args = parser.parse_args()
    if unknown := [name for name in args.cases if name not in case_names()]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {known}")
    if args.output.suffix != ".md" or not args.output.parent.is_dir():
        parser.error(f"{args.output} is not a .md file in a folder that exists")

    results: Results = {}
    for case in map(load_case, args.cases or case_names()):
        print(case.name, flush=True)
        results[case] = {fact: measure(case, fact) for fact in case.facts}
        for line in misses({case: results[case]}):
            print(f"missed: {line}", file=sys.stderr)
    args.output.write_text(page(results), encoding="utf-8")


if __name__ == "__main__":
    main()
