"""The problem as users meet it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from formulations.common.problem import Problem
from formulations.routing.costed import state
from formulations.routing.methods.compact import solve_compact
from formulations.routing.methods.convex import solve_convex
from formulations.routing.methods.deviation import solve_by_deviation
from formulations.routing.methods.inner import solve_inner
from formulations.routing.methods.projection import solve_by_projection
from formulations.routing.precompile import load_kernels
from formulations.routing.solution import FlowSolution
from formulations.routing.solving import Method, require_compact_fits, solve
from formulations.routing.verify import verify
from mipcallbacks.toolkit import Context, Verification

PROBLEM = "convex-flow"
METHODS: dict[str, Method] = {
    "projection": solve_by_projection,
    "inner": solve_inner,
    "convex": solve_convex,
    "flow-deviation": solve_by_deviation,
    "compact": solve_compact,
    "compact-per-demand": partial(solve_compact, per_demand=True),
}


class ConvexFlow(Problem[FlowSolution]):
    """Split demands over paths, within the capacities, at the least sum of convex arc costs.

    ``network`` comes from ``instances.read``, or is a networkx graph or a mapping with the fields of a
    problem file. ``fields`` set fields of it, such as ``cost_function="kleinrock"``.
    """

    methods = tuple(METHODS)
    _load_kernels = staticmethod(load_kernels)

    def __init__(self, network: Any, /, **fields: Any) -> None:
        self._statement = state(self._take(network, fields))

    def describe(self) -> str:
        return self._statement.describe(PROBLEM)

    def _solve(self, method: str, context: Context) -> FlowSolution:
        if method in ("compact", "compact-per-demand"):
            require_compact_fits(self._statement, "use 'projection'", per_demand=method != "compact")
        return solve(self._statement, PROBLEM, METHODS[method], context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
