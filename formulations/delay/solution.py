"""The routes of the flows."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from formulations.common.answers import plain
from mipcallbacks.toolkit import Floats, Ints, Panel, Solution, Status, Stroke, finite

from .statement import Demand, Statement

_FLOWS_TOLD_APART = 8


class Flow(NamedTuple):
    """Without a route, it has no nodes, and its cost and delays are None."""

    source: Hashable
    target: Hashable
    status: Status
    id: Hashable = None
    cost: float | None = None
    bound: float | None = None
    nodes: tuple[Hashable, ...] = ()
    arcs: tuple[int, ...] = ()
    """Positions among the arcs, which tell parallel ones apart."""
    rates: tuple[float, ...] = ()
    delay: float | None = None
    burst_delay: float | None = None
    scheduling_delay: float | None = None
    propagation_delay: float | None = None
    least_delay: float | None = None
    """If the deadline cannot be kept, the least that can; None also if no path has room for the rate."""
    seconds: float = 0.0


def routed(
    statement: Statement, demand: Demand, path: Ints, rates: Floats, status: Status, bound: float | None
) -> Flow:
    names = statement.nodes
    burst = demand.burst / float(rates.min(initial=np.inf))
    scheduling = statement.mtu * float((1 / rates + 1 / statement.speed[path]).sum())
    propagation, cost = float(statement.delay[path].sum()), float(statement.unit_cost[path] @ rates)
    nodes = tuple(names[node] for node in [demand.source, *statement.head[path].tolist()])
    route = nodes, tuple(path.tolist()), tuple(rates.tolist())
    delays = burst + scheduling + propagation, burst, scheduling, propagation
    return Flow(nodes[0], nodes[-1], status, demand.id, cost, bound and min(bound, cost), *route, *delays)


def refused(statement: Statement, demand: Demand, least_delay: float) -> Flow:
    ends = statement.nodes[demand.source], statement.nodes[demand.target]
    return Flow(*ends, Status.INFEASIBLE, demand.id, least_delay=finite(least_delay))


def why_refused(statement: Statement, position: int, flow: Flow) -> str:
    demand, name = statement.demands[position], statement.flow_name(position)
    if flow.least_delay is None:
        return f"no path has the capacity for {name}"
    return f"{name} has the deadline {demand.deadline:.9g}, but the least delay is {flow.least_delay:.9g}"


@dataclass(frozen=True, kw_only=True, eq=False)
class DelaySolution(Solution):
    demands: tuple[Flow, ...] = field(default=(), repr=False)
    """In the problem's order."""

    @property
    def cost(self) -> float | None:
        """Of the flows that have a route; None if the problem as a whole has no solution."""
        return None if self.objective is None else math.fsum(flow.cost or 0.0 for flow in self.demands)

    def summary(self) -> dict[str, str]:
        count = sum(flow.cost is not None for flow in self.demands)
        cost = "" if self.cost is None else f"; cost: {self.cost:.12g}"
        return {"Flows": f"{count:,} of {len(self.demands):,} have a route{cost}"}

    def table(self) -> list[dict[str, Any]]:
        def short(value: float | None) -> float | None:
            return value and float(f"{value:.6g}")

        return [
            {
                "flow": f"{flow.source} - {flow.target}",
                "status": str(flow.status),
                "cost": short(flow.cost),
                "delay": short(flow.least_delay if flow.delay is None else flow.delay),
                "least rate": short(min(flow.rates, default=None)),
                "path": " - ".join(map(str, flow.nodes)),
            }
            for flow in self.demands
        ]

    def _panels(self) -> list[Panel]:
        """A few flows each in its colour, or many as the sum of their rates."""
        arcs, ends = self.records().get("arcs", []), [end for flow in self.demands for end in flow[:2]]
        if len(self.demands) <= _FLOWS_TOLD_APART:
            names = [f"flow {k + 1}: {flow.source} to {flow.target}" for k, flow in enumerate(self.demands)]
            return [
                Panel(
                    [Stroke(a["tail"], a["head"], a["rate"], kind=names[a["demand"]]) for a in arcs],
                    "rate",
                    ends,
                )
            ]
        sums = defaultdict[tuple[Hashable, Hashable], float](float)
        for arc in arcs:
            sums[arc["tail"], arc["head"]] += arc["rate"]
        return [Panel([Stroke(*pair, rate) for pair, rate in sums.items()], "reserved")]

    def records(self) -> dict[str, list[dict[str, Any]]]:
        arcs = [
            {"demand": k, "arc": arc, "tail": tail, "head": head, "rate": rate}
            for k, flow in enumerate(self.demands)
            for arc, rate, (tail, head) in zip(flow.arcs, flow.rates, pairwise(flow.nodes), strict=True)
        ]
        return super().records() | {"arcs": arcs} if self.demands else {}

    def answer(self) -> dict[str, Any] | None:
        if not self.demands and self.objective is None:
            return None
        flows = [plain(flow) | {"status": str(flow.status)} for flow in self.demands]
        return ({} if self.cost is None else {"cost": self.cost}) | {
            "embedded": self.embedded,
            "demands": flows,
        }
