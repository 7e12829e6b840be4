"""What a solve returns: the demands' paths, and the arcs' loads and costs."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from formulations.common.solution_parts import Path, Route, plain
from mipcallbacks.toolkit import Floats, Panel, Solution, Stroke, finite
from mipcallbacks.toolkit.graph import PathFlow

from .layout import RoutingLayout
from .statement import RoutingStatement


class ArcLoad(NamedTuple):
    """One arc of a solution.

    Attributes:
        tail: The node that it leaves.
        head: The node that it enters.
        load: What it carries of all demands together.
        capacity: As it was stated, or scaled for SNDlib. None if it is unlimited.
        cost: Its cost function at that load.
        id: The arc's ``id`` in the input, if it has one.
    """

    tail: Hashable
    head: Hashable
    load: float
    capacity: float | None
    cost: float
    id: Hashable = None


class StatedRouting(NamedTuple):
    """A method's flow with the statement's demands and arcs, from which a solution makes its records."""

    statement: RoutingStatement
    flow: PathFlow
    rejected: Floats
    """By demand."""
    load: Floats
    """By arc, as are ``costs``."""
    costs: Floats

    @staticmethod
    def of(layout: RoutingLayout, flow: PathFlow) -> "StatedRouting":
        """From a flow on the layout's arrays, where a rejection is a path over the arc after the last."""
        statement, (paths, amount) = layout.statement, flow
        count, load = len(statement.tail), layout.traffic.loads(flow)
        paths = paths._replace(demand=layout.demand[paths.demand])
        is_real = paths.arcs[paths.start[:-1]] < count
        rejected = np.bincount(paths.demand, amount * ~is_real, len(statement.amount)).astype(float)
        real = PathFlow(paths.take(is_real.nonzero()[0]), amount[is_real])
        return StatedRouting(statement, real, rejected, load[:count], layout.traffic.costs(load)[:count])

    def routes(self) -> tuple[Route, ...]:
        """A record for each demand, with the nodes by their names."""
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
    """A solution that has paths for the demands.

    Attributes:
        bottleneck: If the demands do not fit, the positions of the arcs that are too small.
    """

    _routing: StatedRouting | None = field(default=None, repr=False)
    bottleneck: tuple[int, ...] = ()

    @cached_property
    def demands(self) -> tuple[Route, ...]:
        """Each demand with its paths, in the problem's order. Empty if no routing was found."""
        return () if self._routing is None else self._routing.routes()

    def to_dict(self) -> dict[str, Any]:
        saved = super().to_dict()
        if self.bottleneck:
            saved["bottleneck"] = list(self.bottleneck)
        return saved


@dataclass(frozen=True, kw_only=True, eq=False)
class FlowSolution(RoutedSolution):
    """What ``ConvexFlow``, ``QueueingRouting`` and ``UnsplittableFlow`` return.

    It is a ``Result`` with the routing: ``arcs``, ``demands``, and ``cost`` with its parts. If no routing
    was found, the first two are empty and the numbers are None.
    """

    @cached_property
    def arcs(self) -> tuple[ArcLoad, ...]:
        """Each arc with its load and cost, in the problem's order. The reverses of links come last."""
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
        """The sum of the arcs' costs."""
        return None if self._routing is None else math.fsum(self._routing.costs)

    @property
    def rejected(self) -> float | None:
        """The amount that is not routed."""
        return None if self._routing is None else float(self._routing.rejected.sum())

    @property
    def penalty(self) -> float | None:
        """What the rejected amount costs."""
        if self._routing is None:
            return None
        return (self.rejected or 0) * (self._routing.statement.rejection_cost or 0.0)

    @property
    def cost(self) -> float | None:
        """``routing_cost`` plus ``penalty``. For a block, ``objective`` is the whole model's instead."""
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
            Stroke(arc.tail, arc.head, arc.load, arc.load / arc.capacity if arc.capacity else arc.capacity)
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
