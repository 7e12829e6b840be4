"""Spreading the jobs over local cores or a Dask cluster."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from ..errors import SolverError, needing
from .job import Job, Row
from .supervision import supervised

Rows = Generator[Row, None, None]
_CONNECT_SECONDS = 10


def locally(jobs: Sequence[Job], at_once: int) -> Rows:
    stop, pool = threading.Event(), ThreadPoolExecutor(at_once)
    try:
        for future in as_completed([pool.submit(supervised, job, stop) for job in jobs]):
            yield future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def on_cluster(jobs: Sequence[Job], address: str) -> Rows:
    """Dask gives the job of a worker that dies to another."""
    distributed = needing("distributed", '"dask[distributed]"')
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SolverError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        futures = {client.submit(supervised, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                row = future.result()
            except distributed.KilledWorker:
                row = futures[future].row("crashed", "every worker that took it died")
            except Exception as error:  # not the run's fault, so it leaves no row and is made again
                raise SolverError(f"the cluster failed: {type(error).__name__}: {error}") from error
            yield row
