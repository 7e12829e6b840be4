"""The Benders subproblems: do the demands fit a design while all links work, and when each one fails?"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formulations.common.admissible_paths import NO_PATHS
from mipcallbacks.toolkit import (
    NO_ROWS,
    Flags,
    Floats,
    LinearProgram,
    LpStatus,
    MatrixModel,
    Rows,
    plugin_seconds_left,
    solve_in_time,
)
from mipcallbacks.toolkit.graph import PathFlow, Paths
from mipcallbacks.toolkit.separators import (
    CAPACITY_ALLOWANCES,
    ROUTING_LP_OPTIONS,
    ROUTING_TOLERANCE,
    ArcFlows,
    CapacityRouting,
    CostCap,
    RoutingSubproblem,
    cost_caps_for,
    exceeds_claimed_detour,
    metric_row,
    optimality_row,
    routing_failure,
)

from ..layout import NO_FAILURE, DesignLayout

_MAX_WARM_COLUMNS = 400_000
"""Up to this many in all, each failure has a warm LP of its own. Above it they share one."""
_MAX_KEPT_FLOWS = 20_000_000
"""Up to this many in all, 160 MB, each failure's last routing is kept."""
_FAILURES_A_ROUND = 4
"""Each failure may take an LP, so separation stops at so many that do not fit."""
_SLIGHT_OVERLOAD = 1e-5
"""As a share of the total demand. A solver may not enforce the row for a smaller one."""
_TOLERATED_FACTOR = 1 + 1e-5
"""A solver may take a linear capacity for this many times what it is."""
_SUM_ERROR = 1e-12
"""The share that is taken off a right-hand side, so that rounding in its sum cannot make a cut invalid."""
_HOP_LENGTH = 1e-6
"""Breaks ties among the first paths towards those with few arcs."""
_NOISE_SHARE = 1e-11
"""A path with less than this share of its demand is the LP's rounding error."""


class Design(NamedTuple):
    """A feasible value for every item, with the routings that prove it."""

    cost: float
    """In the layout's unit, with all of the routing cost."""
    items: Floats
    routing: CapacityRouting
    failures: Mapping[int, CapacityRouting]
    """Those routings without a link that are known. A demand that has no path in one stays where it is."""


class ScenarioSubproblems:
    """One routing LP for each *scenario*: no failure, or that of one link."""

    def __init__(self, layout: DesignLayout) -> None:
        self._layout, self._channel_link = layout, layout.supply.link
        self.failures = list(layout.failures)
        """The links that may fail, first those whose failure did not fit most recently."""
        self._routers: dict[int, RoutingSubproblem] = {}
        self._last_loads: dict[int, Floats] = {}
        self._last_routings: dict[int, CapacityRouting] = {}
        """By failed link, as are the loads: the last that fitted."""
        self._failure_flows = len(self.failures) * len(layout.commodities.source) * len(layout.unit_cost)
        self.last_routing: tuple[Floats, CapacityRouting] | None = None
        """The last point that ``no_failure_cuts`` has seen, and its routing."""
        self.best: Design | None = None
        """The cheapest that has been seen to fit. With its routings, an answer needs no LP after a stop."""

    @cached_property
    def no_failure(self) -> RoutingSubproblem:
        """The LP while all links work."""
        return self._new_router(with_costs=True)

    def route_without(self, link: int, capacity: Floats) -> CapacityRouting:
        """Solve the LP for a link's failure. Routing costs count only while all links work."""
        key = link if self._failure_flows <= _MAX_WARM_COLUMNS else 0
        if key not in self._routers:
            self._routers[key] = self._new_router(with_costs=False)
        routing = self._routers[key].route(np.where(self._channel_link == link, 0.0, capacity))
        if routing.fits:
            self._last_loads[link] = self._layout.load(routing.flow)
            if self._failure_flows <= _MAX_KEPT_FLOWS:
                self._last_routings[link] = routing
        return routing

    def record_design(self, items: Floats, routing: CapacityRouting) -> None:
        """Update ``best`` from a design that fits with this routing, and has just survived all failures."""
        layout = self._layout
        if not layout.item_is_whole.all() or (items % 1).any():
            return
        cost = float(layout.item_cost @ items) + layout.detour_of(routing) + layout.shortest_routing_cost
        if self.best is None or cost <= self.best.cost:
            capacity = layout.capacity(items) + ROUTING_TOLERANCE
            fitting = {
                link: each
                for link, each in self._last_routings.items()
                if (self._last_loads[link] <= capacity).all()
            }
            self.best = Design(cost, items.copy(), routing, fitting)

    def infeasible_failures(self, capacity: Floats, most: int) -> list[tuple[int, CapacityRouting]]:
        """Up to ``most`` links without which the demands do not fit, each with its least overloaded routing.

        An LP is solved only where the last routing no longer fits.
        """
        found: list[tuple[int, CapacityRouting]] = []
        for link in self.failures:
            if len(found) == most:
                break
            still_fits = (
                link in self._last_loads and (self._last_loads[link] <= capacity + ROUTING_TOLERANCE).all()
            )
            if not still_fits and capacity[self._channel_link == link].any():
                routing = self.route_without(link, capacity)
                if not routing.fits:
                    found.append((link, routing))
        self.failures = list(dict.fromkeys([*(link for link, _ in found), *self.failures]))
        return found

    def no_failure_cuts(self, point: Floats) -> Rows:
        """Benders cuts while all links work; ``_cut`` states them.

        They are for limited paths, own costs, linear capacities and very large networks.
        ``DesignSeparators`` serves the rest.
        """
        layout, rows = self._layout, []
        capacity, detour = layout.capacity(point), point[-1]
        routing = self.no_failure.route(capacity, detour)
        self.last_routing = (point, routing)
        if not routing.fits:
            rows.append(self._cut(routing, point))
            if self._is_slight(routing.overload):
                # The solver may let such a point pass, so a small demand that lacks all room needs a row
                # of its own, and the routing cost has to be right too.
                ample = capacity + 2 * routing.overload
                routing = self.no_failure.route(capacity * _TOLERATED_FACTOR, detour)
                if not routing.fits:
                    rows.append(self._cut(routing, point))
                    routing = self.no_failure.route(ample, detour)
        if routing.fits and layout.has_routing_cost:
            rows.append(self._cut(routing, point))
        return Rows.stack(rows)

    def failure_cuts(self, point: Floats) -> Rows:
        """Metric cuts, without the failed link, for a few failures that the point does not survive."""
        capacity = self._layout.capacity(point)
        failed = self.infeasible_failures(capacity, _FAILURES_A_ROUND)
        if failed and self._is_slight(max(each.overload for _, each in failed)):
            # The solver may let these pass, and they must not hide a failure that cuts a small demand off.
            failed += self.infeasible_failures(capacity * _TOLERATED_FACTOR, _FAILURES_A_ROUND)
        return Rows.stack([self._cut(routing, point, link) for link, routing in failed])

    def _is_slight(self, overload: float) -> bool:
        return bool(overload < _SLIGHT_OVERLOAD * self._layout.admissible.amount.sum())

    def _cut(self, routing: CapacityRouting, point: Floats, failed: int = NO_FAILURE) -> Rows:
        """With the routing's prices π and the unit costs r, a rounding of one of these, if it is violated.

        Metric cut, if the demands do not fit:  Σ π · capacity ≥ Σ amount · distance(π).
        Optimality cut, if they do:  routing cost + Σ π · capacity ≥ Σ amount · distance(π + r).

        They hold for any π ≥ 0, since no unit of flow travels less than its shortest admissible path.
        """
        layout, cost_weight = self._layout, 1.0 if routing.fits else 0.0
        length = np.where(layout.arc_link == failed, np.inf, routing.prices[layout.supply.channel])
        distance = layout.total_distance(length, cost_weight) * (1 - _SUM_ERROR)
        need = distance - cost_weight * layout.shortest_routing_cost
        prices = routing.prices * (self._channel_link != failed)
        efficacy, side, row = metric_row(layout.supply, prices, need, cost_weight, point)
        if not efficacy > 0:
            return NO_ROWS
        if routing.fits:
            return optimality_row(row, side, point, has_prohibitive_costs=layout.has_prohibitive_costs)
        return Rows.from_dense(row[None], np.array([side]))

    def _new_router(self, *, with_costs: bool) -> RoutingSubproblem:
        kind = ArcFlows if self._layout.has_arc_flows else PathRoutingLp
        return kind(self._layout, with_costs=with_costs)


class PathRoutingLp:
    """The routing LP on admissible paths, solved by column generation.

    The rows of its restricted master are the channels and then the demands. The columns are the overload,
    which every channel gets on top of its capacity, and then the paths.
    """

    def __init__(self, layout: DesignLayout, *, with_costs: bool = True) -> None:
        self._layout, self._has_costs = layout, with_costs and layout.has_routing_cost
        self._channels = channels = np.arange(len(layout.supply.link))
        admissible = layout.admissible
        self._no_lower = np.full(len(channels), -np.inf)
        sides = np.r_[self._no_lower, admissible.amount], np.r_[np.zeros(len(channels)), admissible.amount]
        rows = Rows.from_entries(channels, np.zeros(len(channels)), -np.ones(len(channels)), *sides)
        overload = MatrixModel(np.zeros(1), np.full(1, np.inf), np.zeros(1, bool), np.ones(1), rows)
        self._program = LinearProgram(overload, **ROUTING_LP_OPTIONS)
        self._paths, self._known = NO_PATHS, set[tuple[int, bytes]]()
        self._capped = {
            cap: replace(admissible, unit_costs=cap.applied(admissible.unit_costs))
            for cap in cost_caps_for(admissible.unit_costs)
        }
        """The LP sees prohibitive costs capped, under the lowest cap that gives a usable routing."""
        self._path_costs: dict[CostCap, Floats] = {cap: np.zeros(0) for cap in self._capped}
        self._first_cap = next(iter(self._capped))
        _, paths = self._capped[self._first_cap].cheapest(np.full(len(layout.unit_cost), _HOP_LENGTH), 1.0)
        self._add_paths(paths)
        self._amount = admissible.amount

    def serve(self, amount: Floats) -> None:
        """From now on, route this amount of each demand."""
        self._amount = amount
        self._program.set_row_bounds(len(self._channels) + np.arange(len(amount)), amount, amount)

    def route(self, capacity: Floats, claimed: float = math.inf) -> CapacityRouting:
        """As ``RoutingSubproblem.route``. ``flow`` is one row for all demands; ``paths`` tells them apart."""
        self._program.set_row_bounds(self._channels, self._no_lower, capacity)
        if (routing := self._generate_columns(None, np.inf)) is None:
            raise routing_failure(self._layout)
        if not (routing.fits and self._has_costs):
            return routing
        overload = routing.overload
        for cap, capped in self._capped.items():
            routing = self._cheapest_under(cap, overload)
            assert routing.paths is not None
            paths, amount = routing.paths
            cost = capped.costs(paths) * cap.unit
            is_capped = self._layout.admissible.costs(paths) > cost
            if amount[is_capped].max(initial=0) <= ROUTING_TOLERANCE:
                routing = self._without_paths(routing, is_capped)
                break
            if exceeds_claimed_detour(self._layout, float(cost @ amount), claimed):
                break
        return routing._replace(overload=overload)

    def _cheapest_under(self, cap: CostCap, least_overload: float) -> CapacityRouting:
        """With as little overload as the LP's tolerance allows."""
        for allowed in CAPACITY_ALLOWANCES if least_overload > 0 else (0.0, *CAPACITY_ALLOWANCES):
            if (routing := self._generate_columns(cap, allowed)) is not None:
                return routing
        raise routing_failure(self._layout)

    def _without_paths(self, routing: CapacityRouting, is_noise: Flags) -> CapacityRouting:
        """At a prohibitive cost, even the LP's rounding error would count."""
        assert routing.paths is not None
        if not is_noise.any():
            return routing
        paths, amount = routing.paths
        flow = PathFlow.of(paths, amount * ~is_noise, self._amount)
        return routing._replace(flow=self._layout.arc_flow(flow), paths=flow)

    def _generate_columns(self, cap: CostCap | None, max_overload: float) -> CapacityRouting | None:
        """Minimise the cost under a cap, or without one the overload. None if the LP has no optimum."""
        layout, program, channels = self._layout, self._program, len(self._channels)
        capped, cost_weight = self._capped[cap or self._first_cap], 0.0 if cap is None else 1.0
        program.set_bounds(np.zeros(1, np.int64), np.zeros(1), np.full(1, max_overload))
        program.set_cost(np.r_[1 - cost_weight, cost_weight * self._path_costs[cap or self._first_cap]])
        while True:
            status = solve_in_time(program, plugin_seconds_left(), prove_infeasible=max_overload > 0)
            if status is not LpStatus.OPTIMAL:
                return None
            duals, values = program.duals(), program.values()
            prices = (-duals[:channels]).clip(min=0)
            distance, paths = capped.cheapest(prices[layout.supply.channel], cost_weight)
            has_negative_reduced_cost = distance < duals[channels:] - ROUTING_TOLERANCE
            if not self._add_paths(paths.take(has_negative_reduced_cost.nonzero()[0]), cap):
                break
        flow, unit = (
            PathFlow.of(self._paths, values[1:], self._amount, _NOISE_SHARE),
            cap.unit if cap else 1.0,
        )
        return CapacityRouting(values[0], unit * prices, layout.arc_flow(flow), flow)

    def _add_paths(self, paths: Paths, cap: CostCap | None = None) -> bool:
        """Add those that are new, at their costs under the cap or else at none. Returns whether any is."""
        paths = paths.unseen(self._known)
        if count := len(paths.demand):
            terms = (
                (paths.owner, self._layout.supply.channel[paths.arcs], 1.0),
                (np.arange(count), len(self._channels) + paths.demand, 1.0),
            )
            for each, capped in self._capped.items():
                self._path_costs[each] = np.r_[self._path_costs[each], capped.costs(paths)]
            costs = self._path_costs[cap][-count:] if cap else np.zeros(count)
            self._program.add_columns(costs, Rows.from_terms(0.0, np.inf, count, *terms))
            self._paths = self._paths.plus(paths)
        return bool(count)
