"""What every problem's ``solve`` does before and after its method."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Generic, TypeVar

from mipcallbacks.backends.catalogue import preload
from mipcallbacks.drivers.escalation import has_failed_to_prove
from mipcallbacks.drivers.options import Options
from mipcallbacks.errors import InputError, unknown
from mipcallbacks.graph.network import Network, Reading, is_read_from
from mipcallbacks.graph.tables import is_frame
from mipcallbacks.result import Progress, Result, Status, finished
from mipcallbacks.solution import Solution, Verification, as_saved

from .extremes import extremes

AnySolution = TypeVar("AnySolution", bound=Solution)
Origin = dict[str, Any]
"""The fields by which a solution knows where its problem came from."""


def network_from(source: Any, fields: dict[str, Any]) -> Network:
    """The network with ``fields`` set, and with a reading from which a saved solution can rebuild it."""
    network = Network.of(source).with_fields(fields)
    if network.reading is None:
        return network
    settings = {**network.reading.settings, **fields}
    # Frames, tuples and pairs as keys would not survive JSON.
    for name in {"nodes", "demands"} & settings.keys():
        settings[name] = [dict(record.values) for record in getattr(network, name)]
    return replace(network, reading=replace(network.reading, settings=settings))


class Problem(ABC, Generic[AnySolution]):
    methods: tuple[str, ...]
    """The first is the default."""
    _reading: Reading | None
    _network: Network | None = None
    _needs_demands = True

    def solve(
        self,
        *,
        solver: str = "auto",
        method: str | None = None,
        time_limit: float | None = None,
        gap: float | None = None,
        threads: int | None = None,
        seed: int | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> AnySolution:
        """Solve it and verify the answer. ``method`` is one of ``methods``; ``gap`` defaults to 1e-4."""
        method = self.methods[0] if method in (None, "default") else method
        if not isinstance(method, str) or method not in self.methods:
            raise InputError(unknown("method", method, self.methods))
        options = Options(
            solver=solver, time_limit=time_limit, gap=gap, threads=threads, seed=seed, progress=progress
        )
        preload(solver)
        self._load_kernels_for(method)
        started = time.perf_counter()  # only now, so that imports and compiling use up no time limit
        solution = self._solve(method, replace(options, started=started))
        if has_failed_to_prove(solution) and self._network is not None:
            causes = filter(None, [solution.message, extremes(self._network)])
            solution = replace(solution, message="; ".join(causes))
        return finished(replace(solution, method=method, **self._origin), started)

    def verify(self, solution: Solution | Mapping[str, Any]) -> Verification:
        """Check a solution, or the content of a saved one, and recompute its cost from the input."""
        return self._verify(as_saved(solution))

    def _take(self, source: Any, fields: dict[str, Any]) -> Network:
        self._network = network = network_from(source, fields)
        self._reading = network.reading
        lists_only_arcs = is_frame(source) or is_read_from(network, "csv", "gml", "graphml")
        given = {*fields, *(network.reading.settings if network.reading else ())}
        if self._needs_demands and lists_only_arcs and not network.demands and "demands" not in given:
            raise network.fields.error("there are no demands; give them by demands= or --set demands=")
        return network

    @property
    def _origin(self) -> Origin:
        return {"reading": self._reading, "network": self._network}

    def _load_kernels_for(self, method: str) -> None:
        """A problem with many kernels may load only those that the method needs."""
        self._load_kernels()

    @abstractmethod
    def _load_kernels(self) -> None: ...

    @abstractmethod
    def _solve(self, method: str, options: Options) -> AnySolution: ...

    @abstractmethod
    def _verify(self, saved: Mapping[str, Any]) -> Verification: ...


def infeasible(cause: str) -> Result:
    """The result of a problem that needs no solver to be turned down."""
    return Result(
        status=Status.INFEASIBLE,
        objective=None,
        bound=math.inf,
        seconds=0.0,
        solver="none",
        method="",
        solver_reason="no solver was needed",
        message=cause,
    )


def doubted(result: Result) -> Result:
    """For a problem that is known to have a solution, a solver's "infeasible" is a numerical failure."""
    if result.status is not Status.INFEASIBLE:
        return result
    message = "the solver found no design, yet one exists"
    return replace(result, status=Status.STALLED, bound=-math.inf, message=message)


def certified(solution: AnySolution, verification: Verification) -> AnySolution:
    """Nothing that the independent check rejects is called a solution."""
    if verification:
        return replace(solution, verified=True)
    message = f"the answer failed its check: {verification.faults[0]}"
    return replace(solution, status=Status.STALLED, objective=None, message=message)
