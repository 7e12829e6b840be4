"""The problem as users meet it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from mipcallbacks.columns.compact import solve_compact
from mipcallbacks.columns.convex import solve_convex
from mipcallbacks.columns.deviation import solve_by_deviation
from mipcallbacks.columns.inner import solve_inner
from mipcallbacks.columns.projection import solve_by_projection
from mipcallbacks.drivers.options import Options
from mipcallbacks.solution import Verification

from ..solving import Problem
from ..traffic.costed import state
from ..traffic.loading import load_kernels
from ..traffic.solution import FlowSolution
from ..traffic.solving import Method, require_compact_fits, solve
from ..traffic.verify import verify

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

    def _solve(self, method: str, options: Options) -> FlowSolution:
        if method in ("compact", "compact-per-demand"):
            require_compact_fits(self._statement, "use 'projection'", per_demand=method != "compact")
        return solve(self._statement, PROBLEM, METHODS[method], options)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
