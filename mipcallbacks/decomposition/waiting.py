"""Waiting for workers in a way that the time limit and Ctrl-C can end."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from typing import Any

from ..drivers.control import Stopped
from .bundle import Request

_POLL_SECONDS = 0.1
"""On Windows, Ctrl-C acts only between two waits."""


def deadline_of(requests: Mapping[int, Request]) -> float:
    return time.perf_counter() + min(request.seconds for request in requests.values())


def until(deadline: float, request: Request) -> Request:
    """The request with the time that is left. Raises ``Stopped`` if none is."""
    if (seconds := deadline - time.perf_counter()) <= 0:
        raise Stopped
    return request._replace(seconds=seconds)


def wait_for(
    futures: Iterable[Future[Any]], deadline: float, check: Callable[[], None] | None = None
) -> None:
    """Wait for all, and raise the exception of the first that fails, or ``Stopped`` at the deadline.

    ``check`` is called between two waits, and may raise too.
    """
    pending = list(futures)
    while True:
        seconds = min(max(deadline - time.perf_counter(), 0.0), _POLL_SECONDS)
        done, _ = wait(pending, seconds, FIRST_EXCEPTION)
        for future in pending:
            if future in done:
                future.result()
        if not (pending := [future for future in pending if future not in done]):
            return
        if check is not None:
            check()
        if time.perf_counter() >= deadline:
            raise Stopped
