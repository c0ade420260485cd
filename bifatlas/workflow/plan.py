"""What the Snakefile needs to know: the atlases, and what each job's result depends on."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import re
import shlex
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bifatlas.atlas import Atlas, load_atlases
from bifatlas.cube import layout
from bifatlas.cube.fingerprint import TILE_CODE, code_digest, digest, tile_key
from bifatlas.cube.read import read_attributes
from bifatlas.cube.size import require_space
from bifatlas.cube.store import WORK, WorkStore
from bifatlas.errors import BifatlasError, InputError, describe_os_error
from bifatlas.resources import data_path
from bifatlas.sweep.processes import available_cpus
from bifatlas.sweep.settings import ClusterSettings, parse_cluster, read_cluster
from bifatlas.workflow import session
from bifatlas.workflow.session import RESULTS
from bifatlas.workflow.stages import snapshot_path

#: The code behind each later stage's results, so that a change to it reruns only that stage.
_STAGE_CODE = {
    "curves": ("bifatlas/curves", "bifatlas/spectrum", "bifatlas/compile/algebra.py"),
    "tables": ("bifatlas/statistics",),
    "maps": ("bifatlas/maps",),
    "portraits": ("bifatlas/point", "bifatlas/maps", "bifatlas/curves"),
    "explorer": ("bifatlas/explorer", "bifatlas/maps"),
    "validation": (*TILE_CODE, "bifatlas/curves"),
}
#: Unfinished work of another atlas file is kept this long after its last tile.
_ABANDONED_DAYS = 30
#: In an atlas's work folder: the path of the atlas file that it is for.
_ORIGIN = "origin"


@dataclasses.dataclass(frozen=True)
class Plan:
    """The atlases of one file, and where to compute them."""

    path: Path
    atlases: Mapping[str, Atlas]
    cluster: ClusterSettings

    @classmethod
    def read(cls, path: Path, cluster: object = None) -> Plan:
        """Check a file. A `cluster` from the command line replaces the file's."""
        atlases = load_atlases(path)
        settings = read_cluster(path)
        if cluster is not None and cluster != settings.kind:
            settings = parse_cluster(cluster)
        return cls(path.resolve(), atlases, settings)

    @property
    def pattern(self) -> str:
        """Matches the atlases' names and nothing else."""
        return "|".join(map(re.escape, self.atlases))

    def key(self, stage: str, name: str | None = None) -> str:
        """Changes whenever a job must run again although its input files have not changed."""
        code = code_digest(*_STAGE_CODE.get(stage, ()))
        if stage in ("cube", "portraits") and name:
            atlas = self.atlases[name]
            return digest(code, tile_key(atlas), _as_given(layout.describe(atlas)))
        return code

    def _is_outdated(self, name: str) -> bool:
        """Whether the cube on disk is of another atlas or other code, by its own word."""
        atlas, stored = self.atlases[name], read_attributes(RESULTS / name / "cube.zarr")
        expected = tile_key(atlas), _as_given(layout.describe(atlas))
        return bool(stored) and (stored.get("fingerprint"), _as_given(stored)) != expected

    def cube_inputs(self, workflow: Any, name: str) -> list[str]:
        """None. But Snakemake asks before it decides what to run, so outdated cubes are forced.

        Its own notes would not do: without `.snakemake`, it takes any cube to be up to date.
        """
        if self._is_outdated(name):
            workflow.dag.forcefiles.add(os.fspath(RESULTS / name / "cube.zarr"))
        return []

    def start(self, workflow: Any) -> None:
        """Make the folder ready for the jobs that Snakemake is about to run."""
        if workflow.touch:
            return
        if workflow.local_exec and threading.current_thread() is threading.main_thread():
            # Snakemake would wait for the running jobs, for hours if need be. Stopping loses no
            # finished tile, and the job server ends the jobs when we are gone.
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        dag = workflow.dag
        jobs = {job.wildcards.atlas: job for job in dag.needrun_jobs() if job.name == "cube"}
        asked = workflow.dag_settings
        forcing = asked.forceall or asked.forcetargets or asked.forcerun
        with _refusal():
            session.begin(wait=False, serve=workflow.local_exec)
            self._remove_abandoned()
            require_space([self.atlases[name] for name in jobs], RESULTS)
            for name, atlas in self.atlases.items():
                cluster = dataclasses.asdict(self.cluster)
                snapshot = {"atlas": layout.describe(atlas), "cluster": cluster}
                snapshot_path(name).write_text(json.dumps(snapshot))
                if not atlas.portraits:
                    shutil.rmtree(RESULTS / name / "portraits", ignore_errors=True)
            for name, job in jobs.items():
                cube = RESULTS / name / "cube.zarr"
                (cube.parent / WORK).mkdir(parents=True, exist_ok=True)
                (cube.parent / WORK / _ORIGIN).write_bytes(os.fsencode(self.path))
                # Snakemake deletes the cube before the job starts, even if only a label has
                # changed, or if it was killed just before noting that the last job had ended.
                store = WorkStore.beside(cube, self.atlases[name])
                if not (forcing and dag.reason(job).forced) or self._is_outdated(name):
                    store.take_back(cube)
                store.discard(cube)

    def _remove_abandoned(self) -> None:
        for work in RESULTS.glob(f"*/{WORK}"):
            if work.parent.name in self.atlases or work.is_symlink():
                continue
            with contextlib.suppress(OSError):
                origin = Path(os.fsdecode((work / _ORIGIN).read_bytes()))
                used = max(path.stat().st_mtime for path in (work, *work.glob("*/tiles")))
                if origin == self.path or time.time() - used > _ABANDONED_DAYS * 86400:
                    shutil.rmtree(work)

    def cube_threads(self, workflow: Any) -> int:
        """All cores, unless the job only hands tiles to a cluster. A profile may set another."""
        return workflow.cores if workflow.local_exec and self.cluster.kind == "local" else 1


def cpus(workflow: Any, threads: int) -> int:
    """A job's claim on this machine's CPUs. Snakemake alone would run 32 jobs for `--cores 32`."""
    return min(threads, available_cpus()) if workflow.local_exec else 0


def _as_given(attributes: Mapping[str, Any]) -> object:
    """A cube's model and atlas, whatever the order of their keys."""
    return [
        json.dumps(json.loads(attributes.get(key, "null")), sort_keys=True)
        for key in ("model", "atlas")
    ] + [attributes.get(key) for key in ("model_name", "atlas_name", "format_version")]


@contextlib.contextmanager
def _refusal() -> Iterator[None]:
    """End Snakemake with our message alone. It would bury an exception in a traceback."""
    try:
        yield
    except (BifatlasError, OSError) as error:
        message = describe_os_error(error) if isinstance(error, OSError) else error
        print(f"bifatlas: {message}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


#: The plan that `bifatlas run` has read already, for the Snakefile that it is about to run.
checked: list[Plan] = []


def for_snakemake(workflow: Any, config: Mapping[str, Any]) -> Plan:
    """The plan of the file that Snakemake was given, or of the default one.

    The file is read again here. Snakemake would merge it into the default, and its YAML reader
    takes `1e-3` for a string and a variable called `on` for a boolean.
    """
    workflow.register_resource("local_cpus", available_cpus())
    if checked:
        return checked.pop()
    with _refusal():
        files = [config["atlas_file"]] if "atlas_file" in config else workflow.overwrite_configfiles
        if len(files) > 1:
            raise InputError("give one --configfile, since atlas files are not merged")
        default = Path("config", "config.yaml")
        if not default.exists():
            default = data_path("config") / "config.yaml"
        override = workflow.config_settings.config.get("cluster")
        return Plan.read(Path(files[0]) if files else default, override)


def shell_function(name: str) -> str:
    """Bash that defines `name` to run a job with this Python, wherever it is installed."""
    python = shlex.quote(sys.executable).replace("{", "{{").replace("}", "}}")
    return f'{name}() ( exec {python} -P -m bifatlas.workflow "$@" )'
