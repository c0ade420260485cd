rule cube:
    """Analyse every cell. Finished tiles outlive a failure, in a store that is not an output."""
    input:
        lambda wildcards: PLAN.cube_inputs(workflow, wildcards.atlas),
    output:
        directory("results/{atlas}/cube.zarr"),
    log:
        "results/{atlas}/logs/cube.log",
    # A cube takes every core, so it goes first and the serial jobs fill in afterwards.
    priority: 30
    conda:
        ENVIRONMENT
    threads: lambda wildcards: PLAN.cube_threads(workflow)
    resources:
        local_cpus=cpus,
    params:
        folder=folder,
        key=key("cube"),
    shell:
        "stage cube {log:q} {params.folder:q} {threads}"


rule curves:
    """Follow the bifurcation curves, and find their special points."""
    input:
        "results/{atlas}/cube.zarr",
    output:
        curves="results/{atlas}/curves.csv",
        points=report(
            "results/{atlas}/points.csv",
            caption="../report/points.rst",
            category="{atlas}",
            subcategory="Tables",
            labels={"table": "special points"},
        ),
    log:
        "results/{atlas}/logs/curves.log",
    priority: 20
    conda:
        ENVIRONMENT
    resources:
        local_cpus=cpus,
    params:
        folder=folder,
        key=key("curves"),
    shell:
        "stage curves {log:q} {params.folder:q}"


rule tables:
    """Write a row for each cell, and the statistics over the grid."""
    input:
        "results/{atlas}/cube.zarr",
    output:
        cells="results/{atlas}/cells.parquet",
        sensitivity=report(
            "results/{atlas}/sensitivity.csv",
            caption="../report/sensitivity.rst",
            category="{atlas}",
            subcategory="Tables",
            labels={"table": "sensitivity"},
        ),
        summary=report(
            "results/{atlas}/summary.csv",
            caption="../report/summary.rst",
            category="{atlas}",
            subcategory="Tables",
            labels={"table": "summary"},
        ),
    log:
        "results/{atlas}/logs/tables.log",
    conda:
        ENVIRONMENT
    resources:
        local_cpus=cpus,
    params:
        folder=folder,
        key=key("tables"),
    shell:
        "stage tables {log:q} {params.folder:q}"
