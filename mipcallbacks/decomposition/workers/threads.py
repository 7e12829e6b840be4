"""Solving the bundles in this process. HiGHS releases the GIL while it solves."""

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from ..subproblems.batch import BatchAnswer, BatchRequest, SubproblemBatch
from .waiting import answer_unless_abandoned, deadline_of, until, wait_for

_abandoned: dict[Future[None], int] = {}
"""The end of each call that is still running although nobody waits for it, with the id of what it uses.

A thread cannot be stopped, so the next call of that LP or oracle has to wait, even in a later solve.
"""


class Threads:
    """With a count of 1 the caller's thread does the work, so that an oracle need not be fit for another."""

    def __init__(
        self, bundles: Sequence[SubproblemBatch], count: int, oracles: Sequence[Callable[..., Any]]
    ) -> None:
        self._bundles = bundles
        self._used = [id(each) for each in (*bundles[: len(bundles) - len(oracles)], *map(_owner, oracles))]
        self._pool = ThreadPoolExecutor(count) if count > 1 else None

    def answers(self, requests: Mapping[int, BatchRequest]) -> list[BatchAnswer]:
        deadline = deadline_of(requests)
        if _abandoned:
            needed = {self._used[position] for position in requests}
            wait_for([end for end, used in _abandoned.copy().items() if used in needed], deadline)
        if self._pool is None:
            return [self._bundles[k].answer(until(deadline, request)) for k, request in requests.items()]
        given_up = threading.Event()

        def answer(position: int) -> BatchAnswer:
            request = until(deadline, requests[position])
            return answer_unless_abandoned(self._bundles[position], request, given_up.is_set)

        calls: dict[int, Future[BatchAnswer]] = {}
        try:
            for position in requests:
                calls[position] = self._pool.submit(copy_context().run, answer, position)
            wait_for(calls.values(), deadline)
        except BaseException:
            given_up.set()
            for position, call in calls.items():
                if not call.cancel():
                    _abandon(call, self._used[position])
            raise
        return [call.result() for call in calls.values()]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)


def _owner(function: Callable[..., Any]) -> object:
    """A bound method is made anew at each look-up, so its object stands for it."""
    return getattr(function, "__self__", function)


def _abandon(call: Future[BatchAnswer], used: int) -> None:
    end = Future[None]()  # not the call itself, whose exception concerns no later caller
    _abandoned[end] = used

    def ended(_: object) -> None:
        del _abandoned[end]
        end.set_result(None)

    call.add_done_callback(ended)
