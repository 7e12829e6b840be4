"""Where the batches are solved: the choice of workers, and the workers in this process."""

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from numbers import Integral
from typing import Any, Protocol

from mipcallbacks.core.errors import InputError

from ..subproblems.batch import BatchAnswer, BatchRequest, SubproblemBatch
from .waiting import deadline_of, solve_unless_abandoned, wait_for, with_time_left

_abandoned: dict[Future[None], int] = {}
"""The end of each call that is still running although nobody waits for it, with the id of what it uses.

A thread cannot be stopped, so the next call of that LP or oracle has to wait, even in a later solve.
"""


class Workers(Protocol):
    """They hold the batches for a whole solve, so that each LP stays warm."""

    def solve(self, requests: Mapping[int, BatchRequest]) -> list[BatchAnswer]:
        """Solve the batches at these positions, and answer in this order. Raises ``Stopped`` when late."""

    def close(self) -> None:
        """Returns at once, even if a batch is still at work."""


def worker_count(workers: Any) -> int:
    """How many threads the user's ``workers`` has. Raises ``InputError`` if it is no number or client."""
    if isinstance(workers, Integral) and not isinstance(workers, bool) and int(workers) >= 1:
        return int(workers)
    if not (hasattr(workers, "scheduler_info") and hasattr(workers, "submit")):
        raise InputError(f"workers must be a number of threads or a dask.distributed.Client, not {workers!r}")
    from .cluster import thread_count

    return thread_count(workers)


def start_workers(
    workers: Any, batches: Sequence[SubproblemBatch], oracles: Sequence[Callable[..., Any]] = ()
) -> Workers:
    """Hand the batches to a number of threads or to a Dask client.

    ``oracles`` are the user's functions that the last batches call, one each.
    """
    if isinstance(workers, Integral):
        return ThreadWorkers(batches, int(workers), oracles)
    from .cluster import ClusterWorkers

    return ClusterWorkers(batches, workers)


class ThreadWorkers:
    """Threads of this process. HiGHS releases the GIL while it solves.

    With a count of 1 the caller's thread does the work, so that an oracle need not be fit for another.
    """

    def __init__(
        self, batches: Sequence[SubproblemBatch], count: int, oracles: Sequence[Callable[..., Any]]
    ) -> None:
        self._batches = batches
        of_model = batches[: len(batches) - len(oracles)]
        self._used = [id(each) for each in (*of_model, *map(_owner, oracles))]
        """For each batch, the id of what two threads must not use at once."""
        self._pool = ThreadPoolExecutor(count) if count > 1 else None

    def solve(self, requests: Mapping[int, BatchRequest]) -> list[BatchAnswer]:
        """As ``Workers.solve``. It first waits for abandoned calls of the same batches or oracles."""
        deadline = deadline_of(requests)
        if _abandoned:
            needed = {self._used[position] for position in requests}
            wait_for([end for end, used in _abandoned.copy().items() if used in needed], deadline)
        if self._pool is not None:
            return self._solve_on(self._pool, requests, deadline)
        return [
            self._batches[position].solve(with_time_left(deadline, request))
            for position, request in requests.items()
        ]

    def _solve_on(
        self, pool: ThreadPoolExecutor, requests: Mapping[int, BatchRequest], deadline: float
    ) -> list[BatchAnswer]:
        given_up = threading.Event()

        def solve_batch(position: int) -> BatchAnswer:
            request = with_time_left(deadline, requests[position])
            return solve_unless_abandoned(self._batches[position], request, given_up.is_set)

        calls: dict[int, Future[BatchAnswer]] = {}
        try:
            for position in requests:
                calls[position] = pool.submit(copy_context().run, solve_batch, position)
            wait_for(calls.values(), deadline)
        except BaseException:
            given_up.set()
            for position, call in calls.items():
                if not call.cancel():
                    _abandon(call, self._used[position])
            raise
        return [call.result() for call in calls.values()]

    def close(self) -> None:
        """Drop the calls that have not started, and wait for none."""
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)


def _owner(function: Callable[..., Any]) -> object:
    """A bound method is made anew at each look-up, so its object stands for it."""
    return getattr(function, "__self__", function)


def _abandon(call: Future[BatchAnswer], used: int) -> None:
    """List a running call in ``_abandoned`` until it ends."""
    end = Future[None]()  # not the call itself, whose exception concerns no later caller
    _abandoned[end] = used

    def ended(_: object) -> None:
        del _abandoned[end]
        end.set_result(None)

    call.add_done_callback(ended)
