"""The problem as users meet it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from formulations.common.problem import Problem
from formulations.routing.methods.compact import solve_compact
from formulations.routing.methods.projection import solve_by_projection
from formulations.routing.precompile import load_kernels
from formulations.routing.solution import FlowSolution
from formulations.routing.solving import Method, require_compact_fits, solve
from formulations.routing.verify import verify
from mipcallbacks.toolkit import Context, Verification

from .benders import solve_by_benders
from .statement import state

PROBLEM = "queueing-routing"
METHODS: dict[str, Method] = {
    "projection": solve_by_projection,
    "split-cuts": partial(solve_by_benders, split=True, order=2),
    "split-cuts-linear-start": partial(solve_by_benders, split=True, order=1),
    "single-cut": partial(solve_by_benders, split=False, order=2),
    "single-cut-linear-start": partial(solve_by_benders, split=False, order=1),
    "compact": solve_compact,
}


class QueueingRouting(Problem[FlowSolution]):
    """Split demands over paths so that Σ load / (capacity − load + epsilon) is least.

    ``network`` comes from ``instances.read``, or is a networkx graph or a mapping with the fields of a
    problem file. ``fields`` set fields of it, such as ``epsilon=1e-3``.
    """

    methods = tuple(METHODS)
    _load_kernels = staticmethod(load_kernels)

    def __init__(self, network: Any, /, **fields: Any) -> None:
        self._statement = state(self._take(network, fields))

    def describe(self) -> str:
        given = len(self._statement.given.demand)
        return self._statement.describe(PROBLEM) + f", {given:,} given paths" * bool(given)

    def _solve(self, method: str, context: Context) -> FlowSolution:
        if method in ("compact", "split-cuts", "single-cut"):  # the last two start from a compact model
            require_compact_fits(self._statement, "use 'projection', or a method with a linear start")
        return solve(self._statement, PROBLEM, METHODS[method], context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
