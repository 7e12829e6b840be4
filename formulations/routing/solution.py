"""A routing with its arc loads."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from formulations.common.answers import Path, Route, plain
from mipcallbacks.toolkit import Floats, Panel, Solution, Stroke, finite
from mipcallbacks.toolkit.graph import PathFlow

from .layout import Layout
from .statement import Statement


class ArcLoad(NamedTuple):
    tail: Hashable
    head: Hashable
    load: float
    capacity: float | None
    """None if it is unlimited."""
    cost: float
    id: Hashable = None


class Routing(NamedTuple):
    """In the statement's numbers."""

    statement: Statement
    flow: PathFlow
    rejected: Floats
    load: Floats
    costs: Floats

    @staticmethod
    def of(layout: Layout, flow: PathFlow) -> "Routing":
        statement, (paths, amount) = layout.statement, flow
        count, load = len(statement.tail), layout.traffic.loads(flow)
        paths = paths._replace(demand=layout.demand[paths.demand])
        is_real = paths.arcs[paths.start[:-1]] < count
        rejected = np.bincount(paths.demand, amount * ~is_real, len(statement.amount)).astype(float)
        real = PathFlow(paths.take(is_real.nonzero()[0]), amount[is_real])
        return Routing(statement, real, rejected, load[:count], layout.traffic.costs(load)[:count])

    def routes(self) -> tuple[Route, ...]:
        statement, (paths, amounts) = self.statement, self.flow
        names, arcs = statement.nodes, paths.arcs.tolist()
        heads = [names[node] for node in statement.head[paths.arcs].tolist()]
        sources = [names[node] for node in statement.source.tolist()]
        found: list[list[Path]] = [[] for _ in sources]
        spans = pairwise(paths.start.tolist())
        for demand, amount, (first, end) in zip(paths.demand.tolist(), amounts.tolist(), spans, strict=True):
            found[demand].append(Path(amount, (sources[demand], *heads[first:end]), tuple(arcs[first:end])))
        targets = [names[node] for node in statement.target.tolist()]
        parts = statement.amount.tolist(), map(tuple, found), statement.demand_ids, self.rejected.tolist()
        return tuple(map(Route, sources, targets, *parts))


@dataclass(frozen=True, kw_only=True, eq=False)
class RoutedSolution(Solution):
    _routing: Routing | None = field(default=None, repr=False)
    bottleneck: tuple[int, ...] = ()
    """If the demands do not fit, the positions of the arcs that are too small."""

    @cached_property
    def demands(self) -> tuple[Route, ...]:
        """In the problem's order; empty if no routing was found."""
        return () if self._routing is None else self._routing.routes()

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | ({"bottleneck": list(self.bottleneck)} if self.bottleneck else {})


@dataclass(frozen=True, kw_only=True, eq=False)
class FlowSolution(RoutedSolution):
    @cached_property
    def arcs(self) -> tuple[ArcLoad, ...]:
        if self._routing is None:
            return ()
        statement, _, _, load, costs = self._routing
        tails, heads = (
            [statement.nodes[k] for k in end.tolist()] for end in (statement.tail, statement.head)
        )
        capacities = [finite(cost.capacity) for cost in statement.costs]
        return tuple(map(ArcLoad, tails, heads, load.tolist(), capacities, costs.tolist(), statement.arc_ids))

    @property
    def routing_cost(self) -> float | None:
        return None if self._routing is None else math.fsum(self._routing.costs)

    @property
    def rejected(self) -> float | None:
        """The amount that is not routed."""
        return None if self._routing is None else float(self._routing.rejected.sum())

    @property
    def penalty(self) -> float | None:
        return (
            None
            if self._routing is None
            else (self.rejected or 0) * (self._routing.statement.rejection_cost or 0.0)
        )

    @property
    def cost(self) -> float | None:
        return None if self._routing is None else (self.routing_cost or 0.0) + (self.penalty or 0.0)

    def summary(self) -> dict[str, str]:
        if self._routing is None:
            return {}
        statement, flow, rejected, _, _ = self._routing
        counts = f"demands: {len(rejected):,}; paths: {len(flow.amount):,}"
        lines = {"Routing": f"{counts}; cost: {self.routing_cost:.12g}"}
        if statement.rejection_cost is not None:
            share = f"{self.rejected:.12g} of {statement.amount.sum():.12g}"
            lines["Rejected"] = (
                f"{share}; demands: {np.count_nonzero(rejected):,}; penalty: {self.penalty:.12g}"
            )
        return lines

    def table(self) -> list[dict[str, Any]]:
        fullest_first = sorted(self.arcs, key=lambda arc: -arc.load / (arc.capacity or math.inf))
        return [
            {"arc": f"{arc.tail} - {arc.head}", "capacity": arc.capacity, "load": arc.load, "cost": arc.cost}
            for arc in fullest_first
            if arc.load
        ]

    def _panels(self) -> list[Panel]:
        strokes = [
            Stroke(arc.tail, arc.head, arc.load, arc.capacity and arc.load / arc.capacity)
            for arc in self.arcs
            if arc.load
        ]
        title = f"rejected: {self.rejected:.6g}" if self.rejected else ""
        return [Panel(strokes, "load", title=title)]

    def answer(self) -> dict[str, Any] | None:
        if self._routing is None:
            return None
        totals = {
            name: getattr(self, name) for name in ("cost", "routing_cost", "penalty", "rejected", "embedded")
        }
        return totals | {"arcs": list(map(plain, self.arcs)), "demands": list(map(plain, self.demands))}
