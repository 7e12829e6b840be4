"""The integer master: a binary for each option, and last an estimate of the routing cost."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from formulations.routing.arc_costs import ArcCost
from formulations.routing.layout import lay_out
from mipcallbacks.toolkit import Floats, Ints, MatrixModel, Rows, checkpoint, power_of_two
from mipcallbacks.toolkit.graph import Commodities, components
from mipcallbacks.toolkit.separators import Supply

from .statement import Statement


class Master:
    def __init__(self, statement: Statement) -> None:
        self.statement, modules = statement, statement.modules
        self.first = np.cumsum([0, *map(len, modules)])
        self.arc = np.arange(len(modules)).repeat(np.diff(self.first))
        """Of each option, as are ``capacity`` and ``cost``."""
        self.capacity, self.cost = (
            np.array([each for own in modules for each in own], float).reshape(-1, 2).T.copy()
        )
        widest = [max((each.capacity for each in own), default=0.0) for own in modules]
        costs = [
            ArcCost("linear", size, size * cost)
            for size, cost in zip(widest, statement.unit_cost, strict=True)
        ]
        checkpoint()
        self.layout = lay_out(replace(statement.network, costs=costs))
        """With the largest option on every arc, and the unit costs."""
        self.traffic = self.layout.traffic
        self.unit_cost = np.array(statement.unit_cost, float)
        self.budget = statement.max_delay * float(statement.network.amount.sum())
        """For Σ load / (capacity − load)."""

    @cached_property
    def commodities(self) -> Commodities:
        traffic = self.traffic
        return Commodities.of(traffic.graph.nodes, traffic.source, traffic.target, traffic.amount)

    @cached_property
    def least_routing_cost(self) -> float:
        if not self.unit_cost.any():
            return 0.0
        distance = self.traffic.cheapest(self.unit_cost)[0]
        return float(self.traffic.amount @ np.where(distance < np.inf, distance, 0))

    @cached_property
    def cost_unit(self) -> float:
        return power_of_two((self.least_routing_cost or self._least_detour_cost()) / 256)

    def _least_detour_cost(self) -> float:
        """A measure where the shortest routes are free, which the modules keep from being prohibitive."""
        sizes = np.r_[
            self.unit_cost * self.traffic.amount.sum(), np.median(self.cost) if len(self.cost) else 0
        ]
        return float(sizes[sizes > 0].min()) if self.unit_cost.any() and sizes.any() else 0.0

    def expect(self, routing_cost: float) -> None:
        """Before ``model`` is used: no design routes for less. A prohibitive detour may be unavoidable."""
        if routing_cost > 2**18 * self.cost_unit:
            self.cost_unit = power_of_two(routing_cost / 256)

    def supply(self, size: Floats) -> Supply:
        arcs = np.arange(len(self.unit_cost))
        return Supply(arcs, arcs, 0.0 * arcs, self.first, np.full(len(arcs), -1), size)

    def by_arc(self, values: Floats) -> Floats:
        return np.bincount(self.arc, values, len(self.unit_cost)).astype(float)

    def chosen(self, design: Floats) -> Ints:
        """Each arc's option, counted within the arc, or -1."""
        chosen, options = np.full(len(self.unit_cost), -1), (design > 0.5).nonzero()[0]
        chosen[self.arc[options]] = options - self.first[self.arc[options]]
        return chosen

    @cached_property
    def largest(self) -> Floats:
        order = np.lexsort((-self.cost, self.capacity, self.arc))
        return 1.0 * np.isin(np.arange(len(order)), order[self.first[1:][np.diff(self.first) > 0] - 1])

    @cached_property
    def one_an_arc(self) -> Rows:
        rows = Rows.from_terms(-np.inf, 1.0, len(self.unit_cost), (self.arc, np.arange(len(self.arc)), 1.0))
        return rows.take(rows.lengths > 1)

    @cached_property
    def model(self) -> MatrixModel:
        count = len(self.arc)
        lower = np.r_[np.zeros(count), self.least_routing_cost / self.cost_unit]
        upper = np.r_[np.ones(count), np.inf if self.unit_cost.any() else 0.0]
        rows = Rows.stack([self.one_an_arc, self._spanning_tree_row()])
        return MatrixModel(lower, upper, np.arange(count + 1) < count, np.r_[self.cost, self.cost_unit], rows)

    def _spanning_tree_row(self) -> Rows:
        """The arcs that are built hold a forest that spans each component of the demands."""
        network, demand = self.statement.network, self.layout.demand
        labels = components(len(network.nodes), network.source[demand], network.target[demand])
        need = len(labels) - len(np.unique(labels))
        return Rows.from_dense(np.ones((int(need > 0), len(self.arc))), np.full(int(need > 0), float(need)))
