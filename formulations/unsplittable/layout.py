"""The problem as the arrays that the methods take. It is the last of three layers:

- ``Traffic``, in ``routing.traffic``, has the graph, the demands and the cost curves, as for split demands.
- ``RoutingLayout``, in ``routing.layout``, ties a traffic to its statement, for solutions and messages.
- ``UnsplittableData`` adds to a traffic what whole demands need: costs that kernels can evaluate, rejection
  as one more arc, the arcs that each demand fits, and a ceiling on the cost of any routing.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formulations.routing.traffic import DIJKSTRA_STEPS, Traffic
from mipcallbacks.toolkit import Flags, Floats, Ints
from mipcallbacks.toolkit.graph import Paths, arc_loads

from .costs import ROUNDING, CompiledCosts

UNITS_A_ROUTING = 1000
"""A typical routing costs about this many of an LP's units, which puts it well above the LP's tolerances."""
_STEEPEST = 1e4
"""No tangent rises by more than this many budgets over its arc's loads."""
_CEILING_FACTOR, _CEILING_NOISE = 1.01, 1e-9
"""Margins on the rises and on the idle costs, so that rounding lifts no routing's cost to the ceiling."""
_DEMAND = np.dtype([("source", "i8"), ("target", "i8"), ("amount", "f8"), ("penalty", "f8")])


class SideTerms(NamedTuple):
    """What a block takes over from a user's rows and objective, by demand and arc, with rejection last."""

    allowed: Flags
    tolls: Floats
    """What each use costs on top of the arc's own cost. None is negative."""


class Shares(NamedTuple):
    """By demand. One that is not *whole* is the part of a block's amount that varies."""

    is_whole: Flags
    size: Floats
    """What an arc must have room for."""
    max_use: Floats
    """1 if it is whole. Otherwise its use of an arc is any number up to this."""


class UnsplittableData:
    """Demands, arcs and costs. Arrays by arc have one more entry, for rejection, where a demand indexes them.

    Args:
        traffic: The problem as for splittable routing.
        budget: Loads and rejections that alone add more than this to the idle costs are ruled out.
        max_load: Without a budget, loads above this are ruled out.
        terms: Only for a block.
        shares: Only for a block whose amounts vary.
    """

    def __init__(
        self,
        traffic: Traffic,
        budget: float = np.inf,
        max_load: Floats | float = np.inf,
        terms: SideTerms | None = None,
        shares: Shares | None = None,
    ) -> None:
        self.traffic, self.graph, self.amount = traffic, traffic.graph, traffic.amount
        self.terms, whole = (
            terms,
            Shares(np.ones(len(self.amount), bool), self.amount, np.ones(len(self.amount))),
        )
        self.is_whole, self.size, self.max_use = shares or whole
        self.backwards, self.budget = self.graph.backwards, budget
        self.arcs = len(self.graph.tail)
        """Their number, which is also the position of the arc that stands for rejection."""
        self.dijkstra_steps = DIJKSTRA_STEPS * (self.arcs + self.graph.nodes)
        """The work of finding one demand's cheapest path."""

        if budget < np.inf:
            limit = traffic.affordable(budget)
            limit *= limit * (1 + ROUNDING) >= traffic.amount.min()
        else:
            limit = np.minimum(traffic.limit, max_load)
        self.costs = CompiledCosts(traffic, limit)
        self.limit_tangents(budget, limit[: self.arcs])
        self.idle_cost = self.costs(np.zeros(self.arcs))
        self.max_rise = self.costs(self.costs.arcs["limit"].copy()) - self.idle_cost

        penalty = self.amount * (traffic.curves.slope[-1] if traffic.may_reject else 0.0)
        self.is_open: Flags | bool = True
        """By demand and real arc, whether the terms allow it within the budget."""
        self.tolls: Floats | None = None
        """By demand and arc, with 0 for rejection, whose toll is in the penalty. None if there are none."""
        may_reject: Flags | bool = traffic.may_reject
        if terms is not None:
            penalty, may_reject = penalty + terms.tolls[:, -1], may_reject & terms.allowed[:, -1]
            self.is_open = (terms.allowed & (terms.tolls <= budget))[:, :-1]
            if (tolls := terms.tolls[:, :-1] * self.is_open).any():
                self.tolls = np.c_[tolls, np.zeros(len(tolls))]
        self.may_reject = (penalty <= budget) & may_reject
        """By demand."""
        self.penalty = np.minimum(penalty, 2 * budget)
        self.demands = np.zeros(len(self.amount), _DEMAND)
        """As records, for kernels."""
        self.demands["source"], self.demands["target"] = traffic.source, traffic.target
        self.demands["amount"], self.demands["penalty"] = self.amount, self.penalty

        idle, most = self.idle_cost.sum(), self.max_rise.sum() + self.penalty.sum()
        most += 0.0 if self.tolls is None else self.tolls.sum()
        above_idle = _CEILING_FACTOR * most if most else traffic.cost_unit
        self.ceiling = float(idle + _CEILING_NOISE * abs(idle) + above_idle)
        """Above what any routing costs, so a bound that reaches it proves infeasibility."""

    def limit_tangents(self, budget: Floats | float, load: Floats) -> None:
        """Keep each arc's tangents as flat as an LP needs, in which these are its typical cost and load."""
        arcs = self.costs.arcs
        arcs["max_slope"] = np.divide(
            _STEEPEST * budget, load, out=np.zeros(len(arcs)), where=arcs["limit"] > 0
        )

    @cached_property
    def rejections(self) -> Paths:
        """The routing that rejects every demand, whether or not that is allowed."""
        each = np.arange(len(self.amount))
        return Paths(each, np.arange(len(each) + 1), np.full(len(each), self.arcs))

    @cached_property
    def fits(self) -> Flags:
        """By demand and arc, whether the demand could take it alone."""
        return np.c_[(self.size[:, None] <= self.costs.arcs["loose_limit"]) & self.is_open, self.may_reject]

    def is_rejection(self, paths: Paths) -> Flags:
        """By path, whether it is the arc that stands for rejection."""
        return paths.arcs[paths.start[:-1]] == self.arcs

    def path_tolls(self, paths: Paths) -> Floats:
        """By path, with 0 for a rejection."""
        if self.tolls is None:
            return np.zeros(len(paths.demand))
        owner = paths.owner
        return np.bincount(owner, self.tolls[paths.demand[owner], paths.arcs], len(paths.demand)).astype(
            float
        )

    def loads(self, routing: Paths) -> Floats:
        """By arc, with the rejected amount last."""
        return arc_loads(routing, self.amount[routing.demand], self.arcs + 1)

    def uses(self, paths: Paths, share: Floats | None = None) -> Floats:
        """By demand and arc, the share of the demand on the arc. Without ``share``, each path carries all."""
        if share is None:
            share = np.ones(len(paths.demand))
        demands, width = len(self.amount), self.arcs + 1
        cell = paths.demand[paths.owner] * width + paths.arcs
        return np.bincount(cell, share[paths.owner], demands * width).astype(float).reshape(demands, width)

    def true_rises(self, load: Floats) -> Floats:
        """What these loads add to each arc's idle cost. The tables may say far less between their samples."""
        padded = np.r_[np.minimum(load, self.costs.arcs["limit"]), np.zeros(self.traffic.arcs - self.arcs)]
        return (self.traffic.costs(padded) - self.traffic.least_costs)[: self.arcs]

    def true_cost(self, routing: Paths) -> float:
        """By the costs as stated; infinite if the routing is not feasible."""
        load = self.loads(routing)
        is_overloaded = (load[:-1] > self.costs.arcs["loose_limit"]).any()
        if is_overloaded or not self.may_reject[self.is_rejection(routing)].all():
            return np.inf
        cost = float(self.traffic.costs(load[: self.traffic.arcs]).sum())
        if self.terms is None:
            return cost
        uses = routing.demand[routing.owner], routing.arcs
        return cost + float(self.terms.tolls[uses].sum()) if self.terms.allowed[uses].all() else np.inf

    def tabulated_cost(self, routing: Paths) -> float:
        """A lower bound on a feasible routing's cost, by the tables once they are tight at it."""
        load = self.loads(routing)
        self.costs.refine(load)
        paid = self.penalty[self.is_rejection(routing)].sum() + self.path_tolls(routing).sum()
        return float(self.costs(load).sum() + paid)


def with_max_load(traffic: Traffic, max_load: Floats) -> Traffic:
    """With these limits on the real arcs on top of their capacities, and the same costs."""
    capacity = traffic.curves.capacity.copy()
    capacity[: len(max_load)] = np.minimum(capacity[: len(max_load)], max_load)
    return traffic.with_curves(traffic.curves._replace(capacity=capacity))


def with_demands(traffic: Traffic, demands: Ints, amount: Floats) -> Traffic:
    """With these amounts between the ends of these of its demands."""
    return replace(traffic, source=traffic.source[demands], target=traffic.target[demands], amount=amount)
