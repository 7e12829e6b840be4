"""Spreading the jobs over local cores or a Dask cluster."""

import asyncio
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from mipcallbacks.backends.dask_client import (
    cancellation,
    cluster_failure,
    on_loop,
    require_running,
    worker_threads,
)
from mipcallbacks.core.errors import SolverError, needing
from mipcallbacks.core.log import log

from .job import Job, Row
from .processes import supervised

_CONNECT_SECONDS = 10
"""For the scheduler's first answer, after which its address counts as wrong."""
_CLOSE_SECONDS = 1.0
"""A scheduler that is silent for longer is left without closing the connection properly."""
_POLL_SECONDS = 0.1
"""On Windows, Ctrl-C acts only between two waits."""
_WORKER_POLL_SECONDS = 1.0
"""Between two questions to the scheduler about its workers."""


def locally(jobs: Sequence[Job], at_once: int) -> Generator[Row, None, None]:
    """The rows as their runs end, on this machine. Closing the generator kills the runs that are left."""
    stop, pool = threading.Event(), ThreadPoolExecutor(at_once)
    try:
        for future in _as_completed([pool.submit(supervised, job, stop.is_set) for job in jobs]):
            yield future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def on_cluster(jobs: Sequence[Job], address: str) -> Generator[Row, None, None]:
    """As ``locally``, on the workers of a Dask scheduler, which gives the job of one that dies to another."""
    distributed = needing("distributed", '"dask[distributed]"')
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SolverError(f"no Dask scheduler answers at {address}: {error}") from None
    futures: list[Future[Any]] = []
    try:
        watch = on_loop(client, _watch_workers(client))
        futures.append(watch)  # first, and then the jobs
        futures.extend(on_loop(client, _row_from(client, job)) for job in jobs)

        def check() -> None:
            require_running(client)
            if watch.done():
                watch.result()

        for future in _as_completed(futures[1:], check):
            yield future.result()
    finally:
        for future in futures:
            future.cancel()
        with suppress(OSError):  # which a timeout is
            client.close(timeout=_CLOSE_SECONDS)


def _as_completed(
    futures: Iterable[Future[Row]], check: Callable[[], None] = lambda: None
) -> Iterator[Future[Row]]:
    """Each future as it ends. ``check`` is called between two waits, and may raise."""
    ended, left = SimpleQueue[Future[Row]](), 0
    for future in futures:
        future.add_done_callback(ended.put)
        left += 1
    while left:
        try:
            future = ended.get(timeout=_POLL_SECONDS)
        except Empty:
            check()
            continue
        left -= 1
        yield future


async def _row_from(client: Any, job: Job) -> Row:
    from distributed import KilledWorker

    try:
        return dict(await client.submit(_supervised_on_worker, job, pure=False))
    except KilledWorker:
        return job.row("crashed", "every worker that took it died")
    except Exception as error:  # not the run's fault, so it leaves no row and is made again
        raise cluster_failure(error) from error


def _supervised_on_worker(job: Job) -> Row:
    """A run whose campaign has stopped is killed, or it would disturb the timings of the next."""
    return supervised(job, cancellation())


async def _watch_workers(client: Any) -> None:
    """Raises if the scheduler falls silent. Workers may come at any time, as from a batch system's queue."""
    had_workers = True
    while True:
        await asyncio.sleep(_WORKER_POLL_SECONDS)
        has_workers = bool(await worker_threads(client))
        if had_workers and not has_workers:
            log.warning("The Dask cluster has no worker. Waiting for one.")
        had_workers = has_workers
