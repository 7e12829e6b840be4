"""Routing within given capacities by column generation: the thesis's restricted lifting LP."""

import math
from dataclasses import replace

import numpy as np

from formulations.routing.traffic import NO_PATHS
from mipcallbacks.toolkit import (
    Flags,
    Floats,
    LinearProgram,
    LpStatus,
    MatrixModel,
    Rows,
    plugin_seconds_left,
    solve_in_time,
)
from mipcallbacks.toolkit.graph import PathFlow, Paths, arc_loads
from mipcallbacks.toolkit.separators import (
    ALLOWANCES,
    HIGHS_OPTIONS,
    TOLERANCE,
    Cap,
    Routing,
    caps_for,
    refutes,
    routing_failure,
)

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
        self._paths, self._known = NO_PATHS, set[tuple[int, bytes]]()
        ways = layout.ways
        self._capped = {
            cap: replace(ways, unit_costs=cap.applied(ways.unit_costs)) for cap in caps_for(ways.unit_costs)
        }
        self._costs: dict[Cap, Floats] = {cap: np.zeros(0) for cap in self._capped}
        """Of the paths."""
        self._first_cap = next(iter(self._capped))
        self._add_paths(self._capped[self._first_cap].cheapest(np.full(len(layout.unit_cost), 1e-6), 1.0)[1])

    def route(self, capacity: Floats, claimed: float = math.inf) -> Routing:
        """Its ``flow`` has one row for all demands together; ``paths`` tells them apart."""
        self._program.set_row_bounds(self._channels, self._no_lower, capacity)
        if (routing := self._generate(None, np.inf)) is None:
            raise routing_failure(self._layout)
        if not (routing.fits and self._has_costs):
            return routing
        overload = routing.overload
        for cap, ways in self._capped.items():
            attempts = (self._generate(cap, allowed) for allowed in (0.0, *ALLOWANCES)[int(overload > 0) :])
            if (routing := next(filter(None, attempts), None)) is None:
                raise routing_failure(self._layout)
            assert routing.paths is not None
            paths, amount = routing.paths
            cost = ways.costs(paths) * cap.unit
            is_capped = self._layout.ways.costs(paths) > cost
            if amount[is_capped].max(initial=0) <= TOLERANCE:
                routing = self._without(routing, is_capped)
                break
            if refutes(self._layout, float(cost @ amount), claimed):
                break
        return routing._replace(overload=overload)

    def _without(self, routing: Routing, is_dust: Flags) -> Routing:
        """At a prohibitive cost, even the LP's dust would count."""
        assert routing.paths is not None
        if not is_dust.any():
            return routing
        flow = PathFlow.of(routing.paths.paths, routing.paths.amount * ~is_dust, self._layout.ways.amount)
        return routing._replace(flow=arc_loads(*flow, len(self._layout.unit_cost))[None], paths=flow)

    def _generate(self, cap: Cap | None, max_overload: float) -> Routing | None:
        """The least cost under a cap, or without one the least overload."""
        layout, program, channels = self._layout, self._program, len(self._channels)
        ways, weight = self._capped[cap or self._first_cap], float(cap is not None)
        program.set_bounds(np.zeros(1, np.int64), np.zeros(1), np.full(1, max_overload))
        program.set_cost(np.r_[1 - weight, weight * self._costs[cap or self._first_cap]])
        while True:
            status = solve_in_time(program, plugin_seconds_left(), prove_infeasible=max_overload > 0)
            if status is not LpStatus.OPTIMAL:
                return None
            duals, values = program.duals(), program.values()
            prices = (-duals[:channels]).clip(min=0)
            distance, paths = ways.cheapest(prices[layout.supply.channel], weight)
            if not self._add_paths(paths.take((distance < duals[channels:] - TOLERANCE).nonzero()[0]), cap):
                break
        flow, unit = PathFlow.of(self._paths, values[1:], ways.amount, 1e-11), cap.unit if cap else 1.0
        return Routing(values[0], unit * prices, arc_loads(*flow, len(layout.unit_cost))[None], flow)

    def _add_paths(self, paths: Paths, cap: Cap | None = None) -> bool:
        """Add those that are new, at their costs under the cap or else at none."""
        paths = paths.unseen(self._known)
        if count := len(paths.demand):
            terms = (
                (paths.owner, self._layout.supply.channel[paths.arcs], 1.0),
                (np.arange(count), len(self._channels) + paths.demand, 1.0),
            )
            for each, ways in self._capped.items():
                self._costs[each] = np.r_[self._costs[each], ways.costs(paths)]
            costs = self._costs[cap][-count:] if cap else np.zeros(count)
            self._program.add_columns(costs, Rows.from_terms(0.0, np.inf, count, *terms))
            self._paths = self._paths.plus(paths)
        return bool(count)
