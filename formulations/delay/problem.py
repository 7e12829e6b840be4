"""The problem as users meet it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from formulations.common.answers import plain
from formulations.common.problem import Problem
from mipcallbacks.toolkit import Context, InputError, Options, Record, SolverError, Verification

from .block import DelayBlock
from .links import Links
from .methods import METHODS
from .precompile import load_kernels
from .solution import DelaySolution, Flow
from .solving import Router, solve
from .statement import PROBLEM, demand_of, prepared, state
from .verify import verify


class DelayRouting(Problem[DelaySolution]):
    """Give each flow a path and a rate on each of its arcs, at least cost, that keep its deadline.

    ``network`` comes from ``instances.read``, or is a networkx graph or a mapping with the fields of a
    problem file. ``fields`` set fields of it, such as ``admission="in-order"``.
    """

    methods = tuple(METHODS)
    _load_kernels = staticmethod(load_kernels)
    _needs_demands = False

    def __init__(self, network: Any, /, **fields: Any) -> None:
        self._directed, note = prepared(self._take(network, fields))
        self._network = self._directed
        self._statement = state(self._directed, note)
        self._links = Links.of(self._statement)

    def describe(self) -> str:
        own = self._statement
        sizes = f"{len(own.nodes):,} nodes, {len(own.tail):,} arcs, {len(own.demands):,} flows"
        return (
            f"{PROBLEM}: {sizes}" + ", admitted in order" * own.in_order + f" ({own.note})" * bool(own.note)
        )

    def route(
        self,
        source: Hashable,
        target: Hashable,
        *,
        amount: float,
        deadline: float,
        burst: float = 0.0,
        beside: Iterable[Flow] = (),
        gap: float | None = None,
        time_limit: float | None = None,
    ) -> Flow:
        """One more flow by the default method, on the capacity that the flows ``beside`` it leave."""
        given = {"source": source, "target": target, "amount": amount, "burst": burst, "deadline": deadline}
        demand = demand_of(self._directed, Record(given, "the flow", strict=False))
        load_kernels()
        router = Router(
            self._statement, self._links, self.methods[0], Context(Options(gap=gap, time_limit=time_limit))
        )
        others = list(beside)
        if not all(
            isinstance(each, Flow) and max(each.arcs, default=-1) < len(self._links.data) for each in others
        ):
            raise InputError("'beside' must hold flows that this problem has routed")
        router.reserve(others)
        flow = router.route(demand)
        alone = replace(self._statement, demands=[demand], in_order=True)
        if not (check := verify(alone, {"answer": {"demands": [plain(flow)]}})):
            raise SolverError(f"the answer failed its check: {check.faults[0]}")
        return flow

    def add_to(self, model: Any, *, objective: bool = True, name: str = "delay") -> DelayBlock:
        """Add the flows' variables to a gurobipy, cplex, docplex or PySCIPOpt model.

        Args:
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            name: What the variables' names start with.
        """
        load_kernels()
        return DelayBlock(self._statement, self._links, self._origin, model, name, objective=objective)

    def _solve(self, method: str, context: Context) -> DelaySolution:
        return solve(self._statement, self._links, method, context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
