"""The problem as the methods take it."""

from functools import cached_property

import numpy as np

from formulations.routing.traffic import DIJKSTRA_STEPS, Traffic
from mipcallbacks.toolkit import Flags, Floats
from mipcallbacks.toolkit.graph import Paths, arc_loads

from .costs import ROUNDING, Costs

_STEEPEST = 1e4
"""No tangent rises by more than this many budgets over its arc's loads."""
_DEMAND = np.dtype([("source", "i8"), ("target", "i8"), ("amount", "f8"), ("penalty", "f8")])


class Instance:
    """A *routing* is one path for each demand. The arc after the last stands for rejection."""

    def __init__(self, traffic: Traffic, budget: float = np.inf, most: Floats | float = np.inf) -> None:
        """Loads and rejections that alone add more than ``budget`` to the idle costs are ruled out.

        So are loads above ``most``.
        """
        limit = np.minimum(traffic.limit, most)
        if budget < np.inf:
            limit = traffic.affordable(budget)
            limit *= limit * (1 + ROUNDING) >= traffic.amount.min()
        self.traffic, self.graph, self.amount = traffic, traffic.graph, traffic.amount
        self.costs, self.arcs = Costs(traffic, limit), len(traffic.graph.tail)
        self.limit_tangents(budget, limit[: self.arcs])
        self.search_steps = DIJKSTRA_STEPS * (self.arcs + self.graph.nodes)
        """Of finding one demand's cheapest path."""
        self.backwards = self.graph.backwards
        self.idle = self.costs(np.zeros(self.arcs))
        self.span = self.costs(self.costs.arcs["limit"].copy()) - self.idle
        """By how much each arc's cost can rise."""
        self.penalty = traffic.amount * traffic.curves.slope[-1] * traffic.may_reject
        self.may_reject = (self.penalty <= budget) & traffic.may_reject
        """By demand."""
        self.penalty = np.minimum(self.penalty, 2 * budget)
        self.budget, most = budget, self.span.sum() + self.penalty.sum()
        self.ceiling = float(
            self.idle.sum() + 1e-9 * abs(self.idle.sum()) + (1.01 * most or traffic.cost_unit)
        )
        """Above what any routing costs."""
        self.demands = np.zeros(len(self.amount), _DEMAND)
        self.demands["source"], self.demands["target"] = traffic.source, traffic.target
        self.demands["amount"], self.demands["penalty"] = self.amount, self.penalty

    def limit_tangents(self, budget: Floats | float, load: Floats) -> None:
        """Keep each arc's tangents as flat as an LP needs, in which these are its typical cost and load."""
        arcs = self.costs.arcs
        arcs["steepest"] = np.divide(
            _STEEPEST * budget, load, out=np.zeros(len(arcs)), where=arcs["limit"] > 0
        )

    @cached_property
    def rejections(self) -> Paths:
        each = np.arange(len(self.amount))
        return Paths(each, np.arange(len(each) + 1), np.full(len(each), self.arcs))

    @cached_property
    def fits(self) -> Flags:
        """By demand and arc, whether the demand could take it alone."""
        return np.c_[self.amount[:, None] <= self.costs.arcs["room"], self.may_reject]

    def loads(self, routing: Paths) -> Floats:
        return arc_loads(routing, self.amount[routing.demand], self.arcs + 1)

    def true_rises(self, load: Floats) -> Floats:
        """What these loads add to each arc's idle cost. The tables may say far less between their samples."""
        padded = np.r_[np.minimum(load, self.costs.arcs["limit"]), np.zeros(self.traffic.arcs - self.arcs)]
        return (self.traffic.costs(padded) - self.traffic.least_costs)[: self.arcs]

    def uses(self, paths: Paths, share: Floats) -> Floats:
        """By demand and arc, the share of the demand on the arc."""
        cell, shape = (
            paths.demand[paths.owner] * (self.arcs + 1) + paths.arcs,
            (len(self.amount), self.arcs + 1),
        )
        return np.bincount(cell, share[paths.owner], shape[0] * shape[1]).astype(float).reshape(shape)

    def cost(self, routing: Paths) -> float:
        """The true cost; infinite if it is not feasible."""
        load = self.loads(routing)
        if (load[:-1] > self.costs.arcs["room"]).any() or self._rejects_wrongly(routing):
            return np.inf
        return float(self.traffic.costs(load[: self.traffic.arcs]).sum())

    def _rejects_wrongly(self, routing: Paths) -> bool:
        return not self.may_reject[routing.arcs[routing.start[:-1]] == self.arcs].all()

    def least_cost(self, routing: Paths) -> float:
        """Of a feasible routing, by the tables once they are tight at it."""
        load = self.loads(routing)
        self.costs.refine(load)
        return float(
            self.costs(load).sum() + self.penalty[routing.arcs[routing.start[:-1]] == self.arcs].sum()
        )
