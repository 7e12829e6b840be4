"""The problem as the methods take it."""

from functools import cached_property

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.columns.paths import Paths, arc_loads
from mipcallbacks.columns.traffic import Traffic

from .costs import Costs

_DEMAND = np.dtype([("source", "i8"), ("target", "i8"), ("amount", "f8"), ("penalty", "f8")])


class Instance:
    """A *routing* is one path for each demand. The arc after the last stands for rejection."""

    def __init__(self, traffic: Traffic) -> None:
        self.traffic, self.graph, self.amount = traffic, traffic.graph, traffic.amount
        self.costs, self.arcs = Costs(traffic), len(traffic.graph.tail)
        self.backwards = self.graph.backwards
        self.idle = self.costs(np.zeros(self.arcs))
        self.span = self.costs(self.costs.arcs["limit"].copy()) - self.idle
        """By how much each arc's cost can rise."""
        self.penalty = traffic.amount * traffic.curves.slope[-1] * traffic.may_reject
        self.ceiling = float(
            self.idle.sum() + 1.01 * (self.span.sum() + self.penalty.sum()) + traffic.cost_unit
        )
        """Above what any routing costs."""
        self.demands = np.zeros(len(self.amount), _DEMAND)
        self.demands["source"], self.demands["target"] = traffic.source, traffic.target
        self.demands["amount"], self.demands["penalty"] = self.amount, self.penalty

    @cached_property
    def rejections(self) -> Paths:
        each = np.arange(len(self.amount))
        return Paths(each, np.arange(len(each) + 1), np.full(len(each), self.arcs))

    def loads(self, routing: Paths) -> Floats:
        return arc_loads(routing, self.amount[routing.demand], self.arcs + 1)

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
        if (load[:-1] > self.costs.arcs["room"]).any() or (load[-1] and not self.traffic.may_reject):
            return np.inf
        return float(self.traffic.costs(load[: self.traffic.arcs]).sum())

    def least_cost(self, routing: Paths) -> float:
        """Of a feasible routing, by the tables once they are tight at it."""
        load = self.loads(routing)
        self.costs.refine(load)
        return float(
            self.costs(load).sum() + self.penalty[routing.arcs[routing.start[:-1]] == self.arcs].sum()
        )
