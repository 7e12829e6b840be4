"""Routing within given capacities by column generation: the thesis's restricted lifting LP."""

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.backends.highs import LinearProgram
from mipcallbacks.columns.paths import PathFlow, arc_loads
from mipcallbacks.columns.traffic import NO_PATHS
from mipcallbacks.errors import SolverError
from mipcallbacks.model import MatrixModel
from mipcallbacks.rows import Rows
from mipcallbacks.separators.routing import HIGHS_OPTIONS, TOLERANCE, Routing, solved

from .layout import Layout


class PathFlows:
    """The rows are the channels and then the demands. The columns are the overload and then the paths."""

    def __init__(self, layout: Layout, *, with_costs: bool = True) -> None:
        self._layout, self._has_costs = layout, with_costs and layout.has_routing_cost
        self._channels = channels = np.arange(len(layout.supply.link))
        self._no_lower, amount = np.full(len(channels), -np.inf), layout.ways.amount
        sides = np.r_[self._no_lower, amount], np.r_[np.zeros(len(channels)), amount]
        rows = Rows.from_entries(channels, np.zeros(len(channels)), -np.ones(len(channels)), *sides)
        overload = MatrixModel(np.zeros(1), np.full(1, np.inf), np.zeros(1, bool), np.ones(1), rows)
        self._program = LinearProgram(overload, **HIGHS_OPTIONS)
        self._paths, self._costs, self._known = NO_PATHS, np.zeros(0), set[tuple[int, bytes]]()
        self._add_paths(np.full(len(layout.unit_cost), 1e-6), np.full(len(amount), np.inf), 1.0, 0.0)

    def route(self, capacity: Floats) -> Routing:
        """Its ``flow`` has one row for all demands together; ``paths`` tells them apart."""
        self._program.set_row_bounds(self._channels, self._no_lower, capacity)
        routing = self._generate(cost_weight=0.0, max_overload=np.inf)
        if routing.fits and self._has_costs:
            allowed = 10 * TOLERANCE * (routing.overload > 0)
            return self._generate(cost_weight=1.0, max_overload=allowed)._replace(overload=routing.overload)
        return routing

    def _generate(self, cost_weight: float, max_overload: float) -> Routing:
        layout, program, channels = self._layout, self._program, len(self._channels)
        program.set_bounds(np.zeros(1, np.int64), np.zeros(1), np.full(1, max_overload))
        program.set_cost(np.r_[1 - cost_weight, cost_weight * self._costs])
        while True:
            if not solved(program):
                raise SolverError("HiGHS lost a routing that it had found; the amounts may be too far apart")
            duals, values = program.duals(), program.values()
            prices = (-duals[:channels]).clip(min=0)
            if not self._add_paths(prices[layout.supply.channel], duals[channels:], cost_weight, cost_weight):
                break
        flow = PathFlow.of(self._paths, values[1:], layout.ways.amount, 1e-11)
        return Routing(values[0], prices, arc_loads(*flow, len(layout.unit_cost))[None], flow)

    def _add_paths(self, length: Floats, worth: Floats, pricing_weight: float, cost_weight: float) -> bool:
        """Add each demand's shortest path if it is new and shorter than the demand's dual value."""
        layout = self._layout
        distance, paths = layout.ways.cheapest(length, pricing_weight)
        paths = paths.take((distance < worth - TOLERANCE).nonzero()[0]).unseen(self._known)
        if count := len(paths.demand):
            terms = (
                (paths.owner, layout.supply.channel[paths.arcs], 1.0),
                (np.arange(count), len(self._channels) + paths.demand, 1.0),
            )
            costs = layout.ways.costs(paths)
            self._program.add_columns(cost_weight * costs, Rows.from_terms(0.0, np.inf, count, *terms))
            self._paths, self._costs = self._paths.plus(paths), np.r_[self._costs, costs]
        return bool(count)
