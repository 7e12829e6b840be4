"""Routing within given capacities by column generation: the thesis's restricted lifting LP."""

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.backends.highs import LinearProgram
from mipcallbacks.errors import SolverError
from mipcallbacks.graph.paths import path_to, shortest_paths
from mipcallbacks.model import MatrixModel
from mipcallbacks.rows import Rows
from mipcallbacks.separators.routing import HIGHS_OPTIONS, TOLERANCE, Routing, solved

from .layout import Layout


class PathFlows:
    """The rows are the channels and then the demands. The columns are the overload and then the paths."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._commodity, self._target = layout.commodities.amount.nonzero()
        self._channels = channels = np.arange(len(layout.supply.link))
        amount = layout.commodities.amount[self._commodity, self._target]
        self._no_lower = np.full(len(channels), -np.inf)
        sides = np.r_[self._no_lower, amount], np.r_[np.zeros(len(channels)), amount]
        rows = Rows.from_entries(channels, np.zeros(len(channels)), -np.ones(len(channels)), *sides)
        overload = MatrixModel(np.zeros(1), np.full(1, np.inf), np.zeros(1, bool), np.ones(1), rows)
        self._program = LinearProgram(overload, **HIGHS_OPTIONS)
        self._paths: dict[tuple[int, tuple[int, ...]], float] = {}
        """The routing cost of each demand's paths."""
        self._add_paths(layout.unit_cost + 1e-6, np.full(len(amount), np.inf), 0.0)

    def route(self, capacity: Floats) -> Routing:
        self._program.set_row_bounds(self._channels, self._no_lower, capacity)
        routing = self._generate(cost_weight=0.0, max_overload=np.inf)
        if routing.fits and self._layout.has_routing_cost:
            allowed = 10 * TOLERANCE * (routing.overload > 0)
            return self._generate(cost_weight=1.0, max_overload=allowed)._replace(overload=routing.overload)
        return routing

    def _generate(self, cost_weight: float, max_overload: float) -> Routing:
        layout, program, channels = self._layout, self._program, len(self._channels)
        program.set_bounds(np.zeros(1, np.int64), np.zeros(1), np.full(1, max_overload))
        program.set_cost(np.r_[1 - cost_weight, cost_weight * np.fromiter(self._paths.values(), float)])
        while True:
            if not solved(program):
                raise SolverError("HiGHS lost a routing that it had found; the amounts may be too far apart")
            duals, values = program.duals(), program.values()
            prices = (-duals[:channels]).clip(min=0)
            length = prices[layout.supply.channel] + cost_weight * layout.unit_cost
            if not self._add_paths(length, duals[channels:], cost_weight):
                break
        flow = np.zeros((len(layout.commodities.source), len(length)))
        for (demand, arcs), amount in zip(self._paths, values[1:].tolist(), strict=True):
            if amount > 0:
                flow[self._commodity[demand], list(arcs)] += amount
        return Routing(values[0], prices, flow)

    def _add_paths(self, length: Floats, worth: Floats, cost_weight: float) -> bool:
        """Add each demand's shortest path if it is new and shorter than the demand's dual value."""
        layout, tail = self._layout, self._layout.graph.tail.tolist()
        distance, entering = shortest_paths(layout.graph, length, layout.commodities.source)
        trees = entering.tolist()
        costs: list[float] = []
        columns: list[int] = []
        rows: list[int] = []
        for demand in np.flatnonzero(distance[self._commodity, self._target] < worth - TOLERANCE).tolist():
            arcs = path_to(int(self._target[demand]), trees[self._commodity[demand]], tail)
            if (demand, tuple(arcs)) not in self._paths:
                rows += [*layout.supply.channel[arcs].tolist(), len(self._channels) + demand]
                columns += [len(costs)] * (len(arcs) + 1)
                costs.append(float(layout.unit_cost[arcs].sum()))
                self._paths[demand, tuple(arcs)] = costs[-1]
        if costs:
            entries = Rows.from_entries(columns, rows, np.ones(len(rows)), np.zeros(len(costs)), np.inf)
            self._program.add_columns(cost_weight * np.array(costs), entries)
        return bool(costs)
