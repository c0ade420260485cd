from bifatlas.workflow import session

# This comes before the imports, which gain most from it.
session.hurry()

from bifatlas.maps.captions import caption
from bifatlas.workflow import plan

PLAN = plan.for_snakemake(workflow, config)

# The rules pass on only hashes, so the raw file's keys need not survive as JSON or YAML.
config.clear()
config["caption"] = caption

# Jobs run in the environment that Snakemake was started in, which this file describes.
ENVIRONMENT = "../../environment.yml"
shell.prefix(f"set -euo pipefail; {plan.shell_function('stage')}; ")


wildcard_constraints:
    atlas=PLAN.pattern,


def results_of_every_atlas():
    names = ["cube.zarr", "curves.csv", "points.csv", "cells.parquet", "summary.csv", "maps"]
    return [
        f"results/{name}/{file}"
        for name, atlas in PLAN.atlases.items()
        for file in names + ["portraits"] * bool(atlas.portraits)
    ]


def key(stage):
    """A parameter that reruns a job when its atlas or its code changes."""
    return lambda wildcards: PLAN.key(stage, wildcards.get("atlas"))


def cpus(wildcards, threads):
    return plan.cpus(workflow, threads)


def folder(wildcards):
    return f"results/{wildcards.atlas}"
