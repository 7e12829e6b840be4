"""The Benders subproblems at each point's own amounts."""

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Rows
from mipcallbacks.toolkit.graph import shortest_paths
from mipcallbacks.toolkit.separators import (
    ArcFlows,
    CapacityRouting,
    RoutingSubproblem,
    VaryingRounding,
    lowered_prices,
)

from ..cuts.subproblems import PathRoutingLp, ScenarioSubproblems
from ..layout import NO_FAILURE
from .levels import VaryingLayout

_SUM_ERROR = 1e-12
"""The share of a distance that is given up, so that rounding in its sum cannot make a cut invalid."""


class VaryingSubproblems(ScenarioSubproblems):
    """Its points hold the items, the detour cost and the levels.

    The LPs only give prices. The distances under those prices are the amounts' coefficients in a cut.
    """

    def __init__(self, varying: VaryingLayout) -> None:
        super().__init__(varying.largest)
        self._varying, self._width = varying, len(varying.largest.item_cost) + 1
        self._rounding = VaryingRounding(varying.largest.supply, varying.demands)
        self._levels: Floats = np.zeros(len(varying.levels))
        self._amounts = varying.largest.admissible.amount
        self._lps: list[RoutingSubproblem] = []

    def serve(self, levels: Floats) -> None:
        """From now on, route the amounts of these levels."""
        amounts = self._varying.demands.amounts(levels)
        if (amounts > self._amounts).any():  # the loads that fitted may no longer be enough
            self._last_loads.clear()
            self._last_routings.clear()
        has_changed, self._levels, self._amounts = (amounts != self._amounts).any(), levels, amounts
        for router in self._lps if has_changed else ():
            self._pass_amounts(router)

    def no_failure_cuts(self, point: Floats) -> Rows:
        self.serve(point[self._width :].copy())
        return super().no_failure_cuts(point[: self._width])

    def failure_cuts(self, point: Floats) -> Rows:
        self.serve(point[self._width :].copy())
        return super().failure_cuts(point[: self._width])

    def _cut(self, routing: CapacityRouting, point: Floats, failed: int = NO_FAILURE) -> Rows:
        layout, cost_weight = self._layout, 1.0 if routing.fits else 0.0
        prices = routing.prices * (self._channel_link != failed)
        if layout.has_arc_flows and failed == NO_FAILURE:
            network = layout.graph, layout.commodities, layout.supply
            prices, _ = lowered_prices(*network, prices, cost_weight * layout.unit_cost)
        length = np.where(layout.arc_link == failed, np.inf, prices[layout.supply.channel])
        distance = self._distances(length, cost_weight) * (1 - _SUM_ERROR)
        distance = (distance - cost_weight * self._varying.shortest).clip(min=0)
        efficacy, row, side = self._rounding.priced_row(
            prices, distance, cost_weight, np.r_[point, self._levels]
        )
        return Rows.from_dense(row, side) if efficacy > 0 else NO_ROWS

    def _distances(self, length: Floats, cost_weight: float) -> Floats:
        layout, demands = self._layout, self._varying.demands
        if not layout.has_arc_flows:
            return layout.admissible.cheapest(length, cost_weight)[0]
        sources = layout.commodities.source
        distance, _ = shortest_paths(layout.graph, length + cost_weight * layout.unit_cost, sources)
        return distance[sources.searchsorted(demands.source), demands.target]

    def _new_router(self, *, with_costs: bool) -> RoutingSubproblem:
        self._lps.append(router := super()._new_router(with_costs=with_costs))
        self._pass_amounts(router)
        return router

    def _pass_amounts(self, router: RoutingSubproblem) -> None:
        if isinstance(router, ArcFlows):
            router.serve(self._varying.demands.commodities(self._layout.graph.nodes, self._amounts))
        else:
            assert isinstance(router, PathRoutingLp)
            router.serve(self._amounts)
