"""Workers on this machine."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import logging
import os
import signal
from collections.abc import Iterator

from distributed import Client, LocalCluster, Scheduler, Security, SpecCluster, Worker
from distributed.versions import get_versions

from bifatlas.errors import BifatlasError
from bifatlas.sweep.dispatch import Pool
from bifatlas.sweep.processes import describe_exit, fork
from bifatlas.sweep.settings import LOOPBACK, NO_DASHBOARD, ClusterSettings, scheduler_options

log = logging.getLogger(__name__)


@contextlib.contextmanager
def forked(settings: ClusterSettings, workers: int) -> Iterator[Pool]:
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
def spawned(settings: ClusterSettings, workers: int) -> Iterator[Pool]:
    """dask's own workers, for systems that cannot fork."""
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
