"""The routes of the flows."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from formulations.common.chosen_amounts import saved_amounts
from formulations.common.solution_parts import plain
from mipcallbacks.toolkit import Floats, Ints, Panel, Solution, Status, Stroke, finite

from .statement import DelayDemand, DelayStatement

_FLOWS_TOLD_APART = 8
"""Up to so many flows each get a colour in a picture."""


class Flow(NamedTuple):
    """One flow's answer. Without a route, it has no nodes, and its cost and delays are None.

    Attributes:
        source: The node at which it starts.
        target: The node at which it ends.
        status: Its own: ``optimal``, ``infeasible``, or why its gap is open.
        id: As in the input, or None.
        cost: Σ unit cost · rate over its arcs.
        bound: No route costs less. None in a block.
        nodes: Its path, from the source.
        arcs: Their positions among the problem's arcs, which tell parallel ones apart.
        rates: What it reserves on each of them.
        delay: In the worst case, which is the sum of the next three.
        burst_delay: The burst ÷ the least rate.
        scheduling_delay: Σ mtu ÷ rate + mtu ÷ speed.
        propagation_delay: Σ the delays of the arcs and their tails.
        least_delay: If the deadline cannot be kept, the least that can; None also if no path has room for
            the rate.
        seconds: The wall time spent on it.
    """

    source: Hashable
    target: Hashable
    status: Status
    id: Hashable = None
    cost: float | None = None
    bound: float | None = None
    nodes: tuple[Hashable, ...] = ()
    arcs: tuple[int, ...] = ()
    rates: tuple[float, ...] = ()
    delay: float | None = None
    burst_delay: float | None = None
    scheduling_delay: float | None = None
    propagation_delay: float | None = None
    least_delay: float | None = None
    seconds: float = 0.0


def routed_flow(
    statement: DelayStatement,
    demand: DelayDemand,
    path: Ints,
    rates: Floats,
    status: Status,
    bound: float | None,
) -> Flow:
    """The record of a demand that reserves these rates along this path."""
    burst = demand.burst / float(rates.min(initial=np.inf))
    scheduling = statement.mtu * float((1 / rates + 1 / statement.speed[path]).sum())
    propagation, cost = float(statement.delay[path].sum()), float(statement.unit_cost[path] @ rates)
    nodes = tuple(statement.nodes[node] for node in [demand.source, *statement.head[path].tolist()])
    return Flow(
        source=nodes[0],
        target=nodes[-1],
        status=status,
        id=demand.id,
        cost=cost,
        bound=None if bound is None else min(bound, cost),
        nodes=nodes,
        arcs=tuple(path.tolist()),
        rates=tuple(rates.tolist()),
        delay=burst + scheduling + propagation,
        burst_delay=burst,
        scheduling_delay=scheduling,
        propagation_delay=propagation,
    )


def refused_flow(statement: DelayStatement, demand: DelayDemand, least_delay: float) -> Flow:
    """The record of a demand that has no route."""
    ends = statement.nodes[demand.source], statement.nodes[demand.target]
    return Flow(*ends, Status.INFEASIBLE, demand.id, least_delay=finite(least_delay))


def why_refused(statement: DelayStatement, position: int, flow: Flow) -> str:
    """In words, for the flow at this position."""
    demand, name = statement.demands[position], statement.flow_name(position)
    if flow.least_delay is None:
        return f"no path has the capacity for {name}"
    return f"{name} has the deadline {demand.deadline:.9g}, but the least delay is {flow.least_delay:.9g}"


@dataclass(frozen=True, kw_only=True, eq=False)
class DelaySolution(Solution):
    """What ``DelayRouting.solve`` and a block's ``solution`` return: a ``Result`` with each flow's route.

    Attributes:
        demands: One ``Flow`` for each demand, in the problem's order. Flows keep their routes here even if
            another has none, and the whole is ``infeasible``.
        amounts: From a block with ``amounts``, those that the solve chose, by the demand's position. A flow
            whose amount is 0 may have no route, at the cost 0.
    """

    demands: tuple[Flow, ...] = field(default=(), repr=False)
    amounts: dict[int, float] = field(default_factory=dict, repr=False)

    @property
    def cost(self) -> float | None:
        """Of the flows that have a route; None if the problem as a whole has no solution."""
        return None if self.objective is None else math.fsum(flow.cost or 0.0 for flow in self.demands)

    def summary(self) -> dict[str, str]:
        count = sum(bool(flow.nodes) for flow in self.demands)
        cost = "" if self.cost is None else f"; cost: {self.cost:.12g}"
        return {"Flows": f"{count:,} of {len(self.demands):,} have a route{cost}"}

    def table(self) -> list[dict[str, Any]]:
        def short(value: float | None) -> float | None:
            return None if value is None else float(f"{value:.6g}")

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
        arcs = self.records().get("arcs", [])
        if len(self.demands) <= _FLOWS_TOLD_APART:
            names = [f"flow {k + 1}: {flow.source} to {flow.target}" for k, flow in enumerate(self.demands)]
            strokes = [Stroke(a["tail"], a["head"], a["rate"], kind=names[a["demand"]]) for a in arcs]
            ends = [end for flow in self.demands for end in (flow.source, flow.target)]
            return [Panel(strokes, "rate", ends)]
        sums = defaultdict[tuple[Hashable, Hashable], float](float)
        for arc in arcs:
            sums[arc["tail"], arc["head"]] += arc["rate"]
        return [Panel([Stroke(*pair, rate) for pair, rate in sums.items()], "reserved")]

    def records(self) -> dict[str, list[dict[str, Any]]]:
        if not self.demands:
            return {}
        arcs = [
            {"demand": k, "arc": arc, "tail": tail, "head": head, "rate": rate}
            for k, flow in enumerate(self.demands)
            for arc, rate, (tail, head) in zip(flow.arcs, flow.rates, pairwise(flow.nodes), strict=True)
        ]
        return super().records() | {"arcs": arcs}

    def answer(self) -> dict[str, Any] | None:
        if not self.demands and self.objective is None:
            return None
        flows = [plain(flow) | {"status": str(flow.status)} for flow in self.demands]
        cost = {} if self.cost is None else {"cost": self.cost}
        return cost | {"embedded": self.embedded, "demands": flows} | saved_amounts(self.amounts)
