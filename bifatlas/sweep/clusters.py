"""Starting, or connecting to, the dask cluster that a `cluster` setting names.

Whoever can reach a dask scheduler can run code as its owner, and dask listens everywhere unless
told otherwise. So every scheduler started here is given its host, speaks TLS with a key made for
the run (other users share a login node's loopback), and serves no HTTP pages unless asked to.
"""

from __future__ import annotations

import asyncio
import contextlib
import gc
import logging
import os
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Scheduler, Security, SpecCluster, Worker
from distributed.versions import get_versions

from bifatlas.errors import BifatlasError
from bifatlas.sweep.dispatch import Pool
from bifatlas.sweep.processes import CAN_FORK, describe_exit, fork
from bifatlas.sweep.settings import ClusterSettings

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
#: dask always opens an HTTP port, dashboard or not.
NO_DASHBOARD = f"{LOOPBACK}:0"

#: With fewer tiles than this for each local worker, none is queued behind a running one.
_MANY_TILES = 16

_CONFIG = {
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "10 minutes",
    "distributed.admin.low-level-log-length": 100,
}


@contextlib.contextmanager
def open_pool(settings: ClusterSettings, cores: int, tiles: int, scratch: Path) -> Iterator[Pool]:
    """Workers for `tiles` tiles, with `cores` of them if local. dask writes only in `scratch`."""
    config = _CONFIG | {"temporary-directory": os.fspath(scratch)}
    # A second tile waiting at a busy worker hides the scheduler's delay, but may leave another
    # worker idle at the end.
    queued = settings.kind == "local" and tiles >= _MANY_TILES * cores
    config["distributed.scheduler.worker-saturation"] = 1.1 if queued else 1.0
    if not settings.dashboard:
        config["distributed.scheduler.http.routes"] = []
    if settings.kind == "local":
        # The system tells us at once of a local worker's death. Silence means only a long tile.
        config["distributed.scheduler.worker-ttl"] = None
        pool = (_forked if CAN_FORK else _spawned)(settings, min(cores, tiles))
    elif settings.kind == "slurm":
        from bifatlas.sweep.slurm import slurm_pool

        pool = slurm_pool(settings, tiles, scratch)
    else:
        pool = _existing(settings)
    with dask.config.set(config), pool as opened:
        if settings.dashboard:
            log.warning("the dashboard is at %s", opened.client.dashboard_link)
        yield opened


def scheduler_options(settings: ClusterSettings) -> dict[str, Any]:
    return {
        "dashboard": bool(settings.dashboard),
        "dashboard_address": settings.dashboard or NO_DASHBOARD,
    }


@contextlib.contextmanager
def _forked(settings: ClusterSettings, workers: int) -> Iterator[Pool]:
    """Workers forked from this process, which has imported everything and loaded the kernels.

    dask's own workers would each spend seconds doing that again. A fork is safe only before the
    scheduler's threads start, so a supervisor is forked first, and it forks the workers.
    """
    security = Security.temporary()
    get_versions()  # This imports libraries, which each worker would otherwise import for itself.
    reading, writing = os.pipe()

    def supervise() -> None:
        os.close(writing)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if address := os.read(reading, 1024).decode():
            _keep_workers(workers, address, security)

    gc.freeze()  # So that collections in the workers neither copy nor walk the shared objects.
    supervisor = fork(supervise)
    os.close(reading)

    def tend(done: int) -> None:
        if os.waitid(os.P_PID, supervisor, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            raise BifatlasError(
                "the workers have stopped. Run the same command again; finished tiles are kept"
            )

    options = scheduler_options(settings) | {"host": LOOPBACK, "port": 0, "protocol": "tls"}
    with contextlib.ExitStack() as stack:
        stack.callback(gc.unfreeze)
        stack.callback(os.waitpid, supervisor, 0)
        stack.callback(os.kill, supervisor, signal.SIGTERM)
        stack.callback(os.close, writing)
        scheduler = {"cls": Scheduler, "options": options | {"security": security}}
        cluster = stack.enter_context(SpecCluster(scheduler=scheduler, security=security))
        os.write(writing, cluster.scheduler_address.encode())
        client = stack.enter_context(Client(cluster, set_as_default=False))
        # The supervisor now kills the workers. They hold nothing, and leaving politely is slow.
        stack.callback(os.waitid, os.P_PID, supervisor, os.WEXITED | os.WNOWAIT)
        stack.callback(os.kill, supervisor, signal.SIGTERM)
        stack.callback(logging.getLogger("distributed").setLevel, logging.CRITICAL)
        yield Pool(client, tend)


def _keep_workers(count: int, address: str, security: Security) -> None:
    async def work() -> None:
        async with Worker(
            address,
            nthreads=1,
            memory_limit=0,
            host=LOOPBACK,
            protocol="tls",
            security=security,
            dashboard=False,
            dashboard_address=NO_DASHBOARD,
        ) as worker:
            await worker.finished()

    def start() -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, awaited)
        asyncio.run(work())

    awaited = {signal.SIGCHLD, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    workers = {fork(start) for _ in range(count)}
    while workers and signal.sigwait(awaited) == signal.SIGCHLD:
        for pid in list(workers):
            ended, status = os.waitpid(pid, os.WNOHANG)
            workers.discard(ended)
            if ended and os.WIFSIGNALED(status):
                log.warning("a worker %s; starting another", describe_exit(status))
                workers.add(fork(start))
    for pid in workers:
        os.kill(pid, signal.SIGKILL)
    # Only the CPU time of children that are waited for counts towards the run's.
    for pid in workers:
        os.waitpid(pid, 0)


@contextlib.contextmanager
def _spawned(settings: ClusterSettings, workers: int) -> Iterator[Pool]:
    options = scheduler_options(settings)
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host=LOOPBACK,
            security=True,
            dashboard_address=options["dashboard_address"],
            scheduler_kwargs=options,
            worker_dashboard_address=NO_DASHBOARD,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield Pool(client)


@contextlib.contextmanager
def _existing(settings: ClusterSettings) -> Iterator[Pool]:
    assert settings.address
    files = {
        "tls_ca_file": settings.tls_ca,
        "tls_client_cert": settings.tls_cert,
        "tls_client_key": settings.tls_key,
    }
    security: Any = Security(
        require_encryption=settings.address.startswith("tls:"),
        **{name: file for name, file in files.items() if file},
    )
    if security.require_encryption and not (security.tls_ca_file and security.tls_client_cert):
        raise BifatlasError(
            f"{settings.address} needs certificates: give `tls_ca`, `tls_cert` and `tls_key` under "
            "`cluster`, or set them in dask's configuration"
        )
    try:
        client = Client(settings.address, security=security, set_as_default=False, timeout=10)
    except Exception as error:
        raise BifatlasError(
            f"no dask scheduler could be reached at {settings.address} "
            f"({error.__cause__ or error}). Check that it runs, and its address and certificates"
        ) from None
    with client:
        pool = Pool(client)
        if not pool.count_workers():
            log.warning("the scheduler at %s has no workers yet; waiting", settings.address)
        yield pool
