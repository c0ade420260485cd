"""The same atlases with and without AVX-512: whether the classes agree, and what it costs."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from llvmlite import binding

from benchmarks import common
from bifatlas import analysis, compute_cube

_WINDOWS = ("migration_m_tau", "leslie_tau1_tau2", "fear_r_h0", "holling_k_h0")
_CLASSES = ("regime", "stability", "equilibrium_count", "attractor_count")
#: With a name alone numba would still pass the host's features, AVX-512 among them, to LLVM.
_HASWELL = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}


def _compute(side: int) -> dict[str, tuple[dict[str, np.ndarray], float]]:
    results = {}
    for window in _WINDOWS:
        atlas = common.atlas_over(window, side)
        analysis.prepare(atlas.model)
        # The first run may still compile what only a few cells need.
        cube, seconds = common.timed(lambda atlas=atlas: compute_cube(atlas), repeats=2)
        results[window] = {name: cube[name].values for name in (*_CLASSES, "period")}, seconds
    return results


def _in_new_process(side: int, environment: Mapping[str, str]) -> Any:
    command = [sys.executable, "-m", __name__, str(side)]
    ended = subprocess.run(
        command, env=os.environ | environment, stdout=subprocess.PIPE, check=True
    )
    return pickle.loads(ended.stdout)


def measure(quick: bool = False) -> dict[str, Any]:
    side = 12 if quick else 128
    native, haswell = (_in_new_process(side, environment) for environment in ({}, _HASWELL))
    figures = {}
    for window in _WINDOWS:
        (a, native_seconds), (b, haswell_seconds) = native[window], haswell[window]
        differing = np.any([a[name] != b[name] for name in _CLASSES], axis=0)
        figures[window] = {
            "cells": side**2,
            "differing": int(differing.sum()),
            "period_difference": float(np.nanmax(abs(b["period"] / a["period"] - 1), initial=0)),
            "native_seconds": native_seconds / side**2,
            "haswell_seconds": haswell_seconds / side**2,
        }
    return figures


def faults(figures: Mapping[str, Any]) -> list[str]:
    return [f"the classes of {name} differ" for name, work in figures.items() if work["differing"]]


def report(figures: Mapping[str, Any]) -> str:
    header = ("Atlas", "Cells of another class", "Largest relative change in a period")
    rows = [
        (
            window,
            f"{work['differing']} of {work['cells']:,}",
            f"{work['period_difference']:.0e}",
            common.microseconds(work["native_seconds"]),
            common.microseconds(work["haswell_seconds"]),
            f"{work['haswell_seconds'] / work['native_seconds']:.2f}×",
        )
        for window, work in figures.items()
    ]
    table = common.table((*header, "This CPU, per cell", "As Haswell, per cell", "Cost"), rows)
    if binding.get_host_cpu_features().get("avx512f"):
        return table
    return f"{table}\n\nThis CPU has no AVX-512 itself, so the cost of doing without does not show."


if __name__ == "__main__":
    pickle.dump(_compute(int(sys.argv[1])), sys.stdout.buffer)
