"""Where the bundles are solved: here, on threads, or on a Dask cluster."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, Protocol

from mipcallbacks.core.errors import InputError

from ..subproblems.batch import BatchAnswer, BatchRequest, SubproblemBatch
from .threads import Threads


class Workers(Protocol):
    def answers(self, requests: Mapping[int, BatchRequest]) -> list[BatchAnswer]:
        """From the bundles at these positions, in this order. Raises ``Stopped`` when their time is up."""

    def close(self) -> None:
        """Returns at once, even if a bundle is still at work."""


def worker_count(workers: Any) -> int:
    if isinstance(workers, Integral) and not isinstance(workers, bool) and int(workers) >= 1:
        return int(workers)
    if not (hasattr(workers, "scheduler_info") and hasattr(workers, "submit")):
        raise InputError(f"workers must be a number of threads or a dask.distributed.Client, not {workers!r}")
    from .cluster import thread_count

    return thread_count(workers)


def start_workers(
    workers: Any, bundles: Sequence[SubproblemBatch], oracles: Sequence[Callable[..., Any]] = ()
) -> Workers:
    """``oracles`` are the user's functions that the last bundles call, one each."""
    if isinstance(workers, Integral):
        return Threads(bundles, int(workers), oracles)
    from .cluster import Cluster

    return Cluster(bundles, workers)
