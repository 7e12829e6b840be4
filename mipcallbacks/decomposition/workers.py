"""Where the bundles are solved: here, on threads, or on a Dask cluster."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any, Protocol

from ..drivers.control import Stopped
from ..errors import InputError, SolverError
from .bundle import Answer, Bundle, Request

_POLL_SECONDS = 0.25
PATIENCE_SECONDS = 30.0
"""How long a cluster may be without any worker."""


class Workers(Protocol):
    def answers(self, requests: Mapping[int, Request]) -> list[Answer]:
        """From the bundles at these positions, in this order."""

    def close(self) -> None: ...


def worker_count(workers: Any) -> int:
    if isinstance(workers, Integral) and not isinstance(workers, bool) and int(workers) >= 1:
        return int(workers)
    if hasattr(workers, "scheduler_info"):
        return max(sum(workers.nthreads().values()), 1)
    raise InputError(f"workers must be a number of threads or a dask.distributed.Client, not {workers!r}")


def start(workers: Any, bundles: Sequence[Bundle]) -> Workers:
    return _Threads(bundles, int(workers)) if isinstance(workers, Integral) else _Cluster(bundles, workers)


class _Threads:
    """HiGHS releases the GIL while it solves."""

    def __init__(self, bundles: Sequence[Bundle], count: int) -> None:
        self._bundles = bundles
        self._pool = ThreadPoolExecutor(count) if count > 1 and len(bundles) > 1 else None

    def answers(self, requests: Mapping[int, Request]) -> list[Answer]:
        started = time.perf_counter()

        def answer(position: int) -> Answer:
            request = requests[position]
            if (seconds := request.seconds - (time.perf_counter() - started)) <= 0:
                raise Stopped
            return self._bundles[position].answer(request._replace(seconds=seconds))

        if self._pool is None:
            return [answer(position) for position in requests]
        futures = [self._pool.submit(answer, position) for position in requests]
        try:
            return [future.result() for future in futures]
        finally:  # after a failure, no bundle may still be at work when it is asked again
            for future in [future for future in futures if not future.cancel()]:
                future.exception()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


class _Cluster:
    """Each bundle is the result of a task, so it stays on its worker with its warm LP.

    If that worker dies, Dask runs the task again on another, and the LP starts cold there.
    """

    def __init__(self, bundles: Sequence[Bundle], client: Any) -> None:
        from distributed.protocol import pickle

        self._client = client
        addresses = sorted(client.nthreads())
        self._placements = [
            {"workers": addresses[k % len(addresses)], "allow_other_workers": True} if addresses else {}
            for k in range(len(bundles))
        ]
        try:
            packed = [pickle.dumps(bundle) for bundle in bundles]
        except Exception as error:
            raise InputError(f"a block cannot be sent to the cluster: {error}") from error
        self._homes = [
            client.submit(pickle.loads, data, pure=False, **placement)
            for data, placement in zip(packed, self._placements, strict=True)
        ]

    def answers(self, requests: Mapping[int, Request]) -> list[Answer]:
        from distributed import KilledWorker

        deadline = time.perf_counter() + min(request.seconds for request in requests.values())
        futures = [
            self._client.submit(_answer, self._homes[k], request, pure=False, **self._placements[k])
            for k, request in requests.items()
        ]
        try:
            self._wait(futures, deadline)
            answers: list[Answer] = self._client.gather(futures)
        except KilledWorker as error:
            raise SolverError(f"a block killed every Dask worker that tried it: {error}") from error
        except BaseException:
            self._client.cancel(futures)
            raise
        return answers

    def _wait(self, futures: list[Any], deadline: float) -> None:
        from distributed import wait

        last_seen = time.perf_counter()
        while True:
            try:
                wait(futures, timeout=_POLL_SECONDS)
                return
            except TimeoutError:
                now = time.perf_counter()
            if now > deadline:
                raise Stopped
            last_seen = now if self._client.nthreads() else last_seen
            if now > last_seen + PATIENCE_SECONDS:
                raise SolverError(f"the Dask cluster has had no worker for {PATIENCE_SECONDS:g} s")

    def close(self) -> None:
        self._homes = []  # Dask frees a result with its last future


def _answer(bundle: Bundle, request: Request) -> Answer:
    return bundle.answer(request)
