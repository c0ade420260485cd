"""Records the calls of `analyse_tile`, and makes some of them fail, in every process of a run.

Python imports this at start-up when its folder is on PYTHONPATH. For an atlas NAME, the folder
$BIFATLAS_TEST_FAULTS gains NAME.calls, a line per call, and may hold NAME.json with these keys:

    raise, crash    the index of a cell whose analysis raises, or dies of a segmentation fault
    hold_from       tiles that start at this row or later wait, for as long as the key is there

A connection to any address but loopback is stopped before it is made, and noted in `outward`.
Within the namespaces of tests/cluster/with-slurm, the nodes' own addresses are allowed too.
"""

import faulthandler
import importlib.machinery
import json
import os
import resource
import signal
import sys
import time
import traceback
from pathlib import Path


def _read(path):
    try:
        return json.loads(path.read_text())
    except (FileNotFoundError, ValueError):
        return {}


def _with_faults(analyse_tile):
    def faulty(atlas, region):
        orders = Path(os.environ["BIFATLAS_TEST_FAULTS"], f"{atlas.name}.json")
        with orders.with_suffix(".calls").open("a") as calls:
            calls.write(json.dumps([os.getpid(), [part.start for part in region]]) + "\n")

        def holds(key):
            cell = _read(orders).get(key)
            return cell and all(r.start <= k < r.stop for r, k in zip(region, cell, strict=True))

        if holds("raise"):
            raise ZeroDivisionError("a planted fault")
        if holds("crash"):
            faulthandler.disable()
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            os.kill(os.getpid(), signal.SIGSEGV)
        deadline = time.monotonic() + 300
        while region[0].start >= _read(orders).get("hold_from", float("inf")):
            if time.monotonic() > deadline:
                raise OSError("the test never let this tile go")
            time.sleep(0.02)
        return analyse_tile(atlas, region)

    return faulty


class _Finder:
    @staticmethod
    def find_spec(name, path, target=None):
        if name != "bifatlas.analysis":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_wrap(module):
            execute(module)
            module.analyse_tile = _with_faults(module.analyse_tile)

        spec.loader.exec_module = execute_and_wrap
        return spec


def _stay_on_loopback(event, arguments):
    address = arguments[1] if event == "socket.connect" else None
    allowed = ("127.", "::1", "localhost", *["10.77.0."] * ("BIFATLAS_TEST_SLURM" in os.environ))
    if isinstance(address, tuple) and not address[0].startswith(allowed):
        with Path(os.environ["BIFATLAS_TEST_FAULTS"], "outward").open("a") as notes:
            notes.write(f"{address}\n{''.join(traceback.format_stack())}")
        raise OSError("the tests stay on loopback")


sys.meta_path.insert(0, _Finder)
sys.addaudithook(_stay_on_loopback)
