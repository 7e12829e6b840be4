"""What every problem's ``solve`` does before and after its method."""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, TypeVar

from mipcallbacks.backends.catalogue import preload
from mipcallbacks.drivers.options import Options
from mipcallbacks.errors import InputError, unknown
from mipcallbacks.graph.network import Network
from mipcallbacks.result import Progress, Result, Status
from mipcallbacks.solution import Solution, Verification

AnySolution = TypeVar("AnySolution", bound=Solution)


def network_from(source: Any, fields: dict[str, Any]) -> Network:
    """The network with ``fields`` set, and with a reading from which a saved solution can rebuild it."""
    network = Network.of(source).with_fields(fields)
    if network.reading is None:
        return network
    settings = {**network.reading.settings, **fields}
    if "demands" in settings:  # tuples, and pairs as keys, would not survive JSON
        settings["demands"] = [dict(demand.values) for demand in network.demands]
    return replace(network, reading=replace(network.reading, settings=settings))


def chosen_method(method: str | None, methods: Collection[str]) -> str:
    """The first is the default."""
    if method is None:
        return next(iter(methods))
    if not isinstance(method, str) or method not in methods:
        raise InputError(unknown("method", method, methods))
    return method


def start_clock(load_kernels: Callable[[], object], *, solver: str, **limits: Any) -> Options:
    """Check the options, then import and compile, so that neither counts against the time limit."""
    options = Options(solver=solver, **limits)
    preload(solver)
    load_kernels()
    return replace(options, started=time.perf_counter())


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


def certified(solution: AnySolution, verification: Verification) -> AnySolution:
    """Nothing that the independent check rejects is called a solution."""
    if verification:
        return replace(solution, verified=True)
    message = f"the answer failed its check: {verification.faults[0]}"
    return replace(solution, status=Status.STALLED, objective=None, message=message)


def stop_clock(solution: AnySolution, options: Options, method: str) -> AnySolution:
    seconds = time.perf_counter() - options.started
    history = (*solution.history[:-1], Progress(seconds, solution.objective, solution.bound))
    return replace(solution, seconds=seconds, method=method, history=history)
