"""Talking to a Dask cluster without ever blocking on it.

A client's blocking methods wait for as long as the scheduler is silent. So the talking is done by coroutines
on the client's own event loop, and the caller waits for a plain future, which it can give up at any time.
"""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future
from typing import Any, TypeVar

from mipcallbacks.core.errors import SolverError

T = TypeVar("T")

PATIENCE_SECONDS = 30.0
"""How long a scheduler may be silent, or a solve without any worker. Dask waits as long to connect."""


def on_loop(client: Any, coroutine: Coroutine[Any, Any, T]) -> Future[T]:
    """Start a coroutine on the client's loop. It never ends if the client closes: see ``require_running``."""
    try:
        require_running(client)
        return asyncio.run_coroutine_threadsafe(coroutine, client.loop.asyncio_loop)
    except SolverError:
        coroutine.close()
        raise
    except RuntimeError as error:  # another thread has closed the client just now
        coroutine.close()
        raise cluster_failure(error) from error


def require_running(client: Any) -> None:
    """Raise ``SolverError`` unless the client is connected. It asks nothing of the scheduler."""
    if client.status == "connecting":
        raise SolverError("the Dask client has lost its scheduler")
    if client.status != "running":
        raise SolverError("the Dask client is closed, or has lost its scheduler")


def cluster_failure(error: BaseException) -> SolverError:
    """The error to show a user for one that Dask has raised."""
    if isinstance(error, CancelledError | asyncio.CancelledError):
        return SolverError("the Dask scheduler was lost or restarted, or it cancelled the tasks")
    return SolverError(f"the Dask cluster failed: {type(error).__name__}: {error}")


async def worker_threads(client: Any) -> dict[str, int]:
    """The number of threads at each worker's address."""
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            return dict(await client.nthreads(asynchronous=True))
    except TimeoutError:
        raise SolverError(f"the Dask scheduler has not answered for {PATIENCE_SECONDS:g} s") from None
    except Exception as error:
        raise cluster_failure(error) from error


def cancellation() -> Callable[[], bool]:
    """For a task on a worker: a test of whether it has been cancelled, which Dask only takes note of."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return lambda: bool(task.state == "cancelled")
