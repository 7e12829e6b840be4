"""Waiting for workers in a way that the time limit and Ctrl-C can end."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from typing import Any

from mipcallbacks.core.stopping.control import Stopped
from mipcallbacks.core.stopping.interrupts import heartbeat, running_solve

from ..subproblems.batch import BatchAnswer, BatchRequest, SubproblemBatch

_POLL_SECONDS = 0.1
"""On Windows, Ctrl-C acts only between two waits."""


def deadline_of(requests: Mapping[int, BatchRequest]) -> float:
    """When the first of the requests runs out of time, on the clock of ``time.perf_counter``."""
    return time.perf_counter() + min(request.seconds for request in requests.values())


def with_time_left(deadline: float, request: BatchRequest) -> BatchRequest:
    """The request with the time that is left. Raises ``Stopped`` if none is."""
    if (seconds := deadline - time.perf_counter()) <= 0:
        raise Stopped
    return request._replace(seconds=seconds)


def solve_unless_abandoned(
    batch: SubproblemBatch, request: BatchRequest, is_abandoned: Callable[[], bool]
) -> BatchAnswer:
    """For a worker's thread. HiGHS gives up as soon as nobody waits for the answer any longer."""
    token = running_solve.set(_WorkerControl(request.seconds, is_abandoned))
    try:
        return batch.solve(request)
    finally:
        running_solve.reset(token)


class _WorkerControl:
    """The running solve as a worker's thread sees it: it ends when its request is late or abandoned."""

    def __init__(self, seconds: float, is_abandoned: Callable[[], bool]) -> None:
        self._deadline, self._is_abandoned = time.perf_counter() + seconds, is_abandoned

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.perf_counter(), 0.0)

    @property
    def stopped(self) -> bool:
        return self._is_abandoned() or self.seconds_left == 0

    @property
    def is_interrupted(self) -> bool:
        return self._is_abandoned()

    def heartbeat(self) -> None:
        """The thread that waits does this, so that a progress function is never called by two."""


def wait_for(
    futures: Iterable[Future[Any]], deadline: float, check: Callable[[], None] | None = None
) -> None:
    """Wait for all, and raise the exception of the first that fails, or ``Stopped`` at the deadline.

    ``check`` is called between two waits, and may raise too.
    """
    pending, solve = list(futures), running_solve.get()
    while True:
        seconds = min(max(deadline - time.perf_counter(), 0.0), _POLL_SECONDS)
        done, _ = wait(pending, seconds, FIRST_EXCEPTION)
        for future in pending:
            if future in done:
                future.result()  # raises the exception of one that has failed
        pending = [future for future in pending if future not in done]
        if not pending:
            return
        if check is not None:
            check()
        if time.perf_counter() >= deadline or (solve is not None and solve.is_interrupted):
            raise Stopped
        heartbeat()
