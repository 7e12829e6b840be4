"""The options as arrays, the integer master over them, and the compact model that needs no cuts."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from formulations.routing.arc_costs import ArcCost
from formulations.routing.layout import lay_out
from mipcallbacks.toolkit import (
    NO_ROWS,
    Constraint,
    Extras,
    Flags,
    Floats,
    Ints,
    MatrixModel,
    QuadraticRow,
    Rows,
    checkpoint,
    log,
    power_of_two,
)
from mipcallbacks.toolkit.graph import Commodities, component_labels
from mipcallbacks.toolkit.separators import Supply, conservation_rows

from .statement import AssignmentStatement

TYPICAL_UNITS = 256
"""The routing cost, and the total flow, are about so many of their units: well above a solver's tolerance."""
_MOST_UNITS = 2**18
"""A routing cost that is sure to be more units than this gets a larger unit."""
MAX_FLOWS = 2_000_000
"""Of a model that has one for each source and arc. For these a solver needs several GB."""
INTEGRALITY = 1e-6
"""A solver's tolerance: a share of an option up to this is none."""


class AssignmentMaster:
    """The master has a binary for each option, and last an estimate of the routing cost in ``cost_unit``."""

    def __init__(self, statement: AssignmentStatement) -> None:
        self.statement, modules = statement, statement.modules
        self.first_option = np.cumsum([0, *map(len, modules)])
        """Arc a has the options from ``first_option[a]`` up to ``first_option[a + 1]``."""
        self.arc = np.arange(len(modules)).repeat(np.diff(self.first_option))
        """Of each option, as are ``capacity`` and ``cost``."""
        self.capacity = np.array([module.capacity for own in modules for module in own], float)
        self.cost = np.array([module.cost for own in modules for module in own], float)
        widest = [max((module.capacity for module in own), default=0.0) for own in modules]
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

    @property
    def has_demands(self) -> bool:
        """Whether any demand needs a path."""
        return len(self.layout.demand) > 0

    @cached_property
    def commodities(self) -> Commodities:
        """The demands, gathered by source."""
        traffic = self.traffic
        return Commodities.of(traffic.graph.nodes, traffic.source, traffic.target, traffic.amount)

    # Designs

    def by_arc(self, values: Floats) -> Floats:
        """The sum of these values over each arc's options."""
        return np.bincount(self.arc, values, len(self.unit_cost)).astype(float)

    def is_open(self, design: Floats) -> Flags:
        """Whether each arc has some share of an option."""
        return self.by_arc(design) > INTEGRALITY

    def chosen_modules(self, design: Floats) -> Ints:
        """Each arc's option, counted within the arc, or -1."""
        chosen, options = np.full(len(self.unit_cost), -1), (design > 0.5).nonzero()[0]
        chosen[self.arc[options]] = options - self.first_option[self.arc[options]]
        return chosen

    @cached_property
    def largest(self) -> Floats:
        """The design with each arc's largest option, and of equal ones the cheapest."""
        order = np.lexsort((-self.cost, self.capacity, self.arc))
        has_options = np.diff(self.first_option) > 0
        design = np.zeros(len(order))
        design[order[self.first_option[1:][has_options] - 1]] = 1.0
        return design

    def supply(self, size: Floats) -> Supply:
        """The options as the cutset and metric separators take them, with these sizes."""
        count = len(self.unit_cost)
        arcs = np.arange(count)
        return Supply(arcs, arcs, np.zeros(count), self.first_option, np.full(count, -1), size)

    # The routing cost

    @cached_property
    def least_routing_cost(self) -> float:
        """That of the cheapest paths, whatever their delay."""
        if not self.unit_cost.any():
            return 0.0
        distance, _ = self.traffic.cheapest(self.unit_cost)
        return float(self.traffic.amount @ np.where(distance < np.inf, distance, 0))

    @cached_property
    def cost_unit(self) -> float:
        """The unit of the master's estimate."""
        return power_of_two((self.least_routing_cost or self._least_detour_cost()) / TYPICAL_UNITS)

    def _least_detour_cost(self) -> float:
        """A measure where the shortest routes are free, which the modules keep from being prohibitive."""
        typical_module = np.median(self.cost) if len(self.cost) else 0
        sizes = np.r_[self.unit_cost * self.traffic.amount.sum(), typical_module]
        return float(sizes[sizes > 0].min()) if self.unit_cost.any() and sizes.any() else 0.0

    def adapt_cost_unit(self, routing_cost: float) -> None:
        """Before ``model`` is used: no design routes for less. A prohibitive detour may be unavoidable."""
        if routing_cost > _MOST_UNITS * self.cost_unit:
            self.cost_unit = power_of_two(routing_cost / TYPICAL_UNITS)
            log.info("no design avoids a dear detour, so the routing cost gets the unit %g", self.cost_unit)

    # The models

    @cached_property
    def model(self) -> MatrixModel:
        """The master before any cut."""
        count = len(self.arc)
        lower = np.r_[np.zeros(count), self.least_routing_cost / self.cost_unit]
        upper = np.r_[np.ones(count), np.inf if self.unit_cost.any() else 0.0]
        cost = np.r_[self.cost, self.cost_unit]
        return MatrixModel(lower, upper, np.arange(count + 1) < count, cost, self.design_rows)

    @property
    def design_rows(self) -> Rows:
        """Those on the options alone."""
        return Rows.stack([self._one_option_rows, self._spanning_tree_row()])

    @cached_property
    def _one_option_rows(self) -> Rows:
        """An arc has at most one option."""
        rows = Rows.from_terms(-np.inf, 1.0, len(self.unit_cost), (self.arc, np.arange(len(self.arc)), 1.0))
        return rows.take(rows.lengths > 1)

    def _spanning_tree_row(self) -> Rows:
        """The arcs that are built hold a forest that spans each component of the demands."""
        network, demand = self.statement.network, self.layout.demand
        labels = component_labels(len(network.nodes), network.source[demand], network.target[demand])
        forest_arcs = len(labels) - len(np.unique(labels))
        if not forest_arcs:
            return NO_ROWS
        return Rows.from_dense(np.ones((1, len(self.arc))), np.array([float(forest_arcs)]))

    def compact_model(self) -> MatrixModel:
        """The undecomposed model: one commodity a source, and a cone for each option's delay.

        An option y has the idle share s = y − load / capacity, and w s ≥ y² makes w − y its delay.
        The columns are y, s, w and the flows.
        """
        graph, (sources, amount), count = self.traffic.graph, self.commodities, len(self.arc)
        unit, arcs = power_of_two(amount.sum() / TYPICAL_UNITS), np.arange(len(graph.tail))
        option, idle, wait = np.arange(3 * count).reshape(3, count)
        flow, size = 3 * count + np.arange(len(sources) * len(arcs)), self.capacity / unit
        load = (np.tile(arcs, len(sources)), flow, 1.0), (self.arc, option, -size), (self.arc, idle, size)
        one_row = np.zeros_like(wait)
        rows = [
            self._one_option_rows,
            conservation_rows(graph, Commodities(sources, amount / unit), 3 * count),
            # An arc's flows are Σ capacity · (y − s).
            Rows.from_terms(0.0, 0.0, len(arcs), *load),
            # y / (1 + budget) ≤ s ≤ y, since no arc spends more than the whole budget.
            Rows.from_terms(0.0, np.inf, count, (option, option, 1.0), (option, idle, -1.0)),
            Rows.from_terms(0.0, np.inf, count, (option, idle, 1 + self.budget), (option, option, -1.0)),
            # Σ (w − y) ≤ budget
            Rows.from_terms(-np.inf, self.budget, 1, (one_row, wait, 1.0), (one_row, option, -1.0)),
        ]
        cones: list[Constraint] = [
            QuadraticRow([(y, y, 1.0), (s, w, -1.0)], [], [], "L", 0.0)
            for y, s, w in zip(option.tolist(), idle.tolist(), wait.tolist(), strict=True)
        ]
        upper = np.r_[np.ones(2 * count), np.full(count, 1 + self.budget), np.full(len(flow), np.inf)]
        cost = np.r_[self.cost, np.zeros(2 * count), np.tile(self.unit_cost * unit, len(sources))]
        lower, is_integer = np.zeros(len(cost)), np.arange(len(cost)) < count
        return MatrixModel(lower, upper, is_integer, cost, Rows.stack(rows), extras=Extras([], cones))
