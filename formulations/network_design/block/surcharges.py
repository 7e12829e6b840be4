"""The plugins of a block's master whose routing cost comes in tiers; see ``master.tiers``."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Heuristic, Lazy, Plugin, Rows, Schedule
from mipcallbacks.toolkit.separators import CapacityRouting, metric_row

from ..cuts.subproblems import ScenarioSubproblems
from ..layout import DesignLayout
from ..master.tiers import CostTiers, detours
from ..plugins import DesignWorkspace

_SCHEDULE = Schedule(root_rounds=8, first_nodes=0, every=10)
_UNSEEN_SHARE = 5e-7
"""Of the routing cost. A point that counts too little by less is within what a solver resolves."""
_NEGLIGIBLE_SHARE = 2.0**-6
"""Of what a point counts too little. A cut leaves out the costs that together explain less."""
_USUAL_SPAN = 2.0**16
"""A cut keeps every cost within this factor of its longest distance."""
_SLIGHT_OVERLOAD = 1e-5
"""Of the total demand. A solver may let such a point pass, so its routing cost has to be right too."""
_SUM_ERROR = 1e-12
"""The share that is taken off a right-hand side, so that rounding in its sum cannot make a cut invalid."""


def block_plugins(workspace: DesignWorkspace, variables: Any) -> list[Plugin]:
    """For the master of ``CostTiers``, from a workspace at the true costs."""
    tiers = CostTiers(layout := workspace.layout)
    if len(tiers) > 1:
        workspace = DesignWorkspace(tiers.parts(layout)[0], workspace.seed)
    plugins = workspace.projected_plugins(variables[: len(layout.item_cost) + 1])
    return with_surcharges(plugins, layout, tiers, workspace, variables)


def with_surcharges(
    plugins: list[Plugin], layout: DesignLayout, tiers: CostTiers, capped: DesignWorkspace, variables: Any
) -> list[Plugin]:
    """Extend the ``plugins`` of the ``capped`` workspace to ``variables`` with the tiers' detour costs."""
    if len(tiers) == 1:
        return plugins
    surcharges = _Surcharges(layout, tiers, capped)
    extended = [
        replace(each, variables=variables, propose=partial(surcharges.proposal, each))
        if isinstance(each, Heuristic)
        else each
        for each in plugins
    ]
    return [*extended, Lazy(variables, surcharges.cuts, fractional=_SCHEDULE, name="surcharges")]


class _Surcharges:
    """Makes the detour costs d add up to the true one, by optimality cuts of one size at a time.

    For any weights w ≥ 0 on the parts r of the unit costs, and any prices π ≥ 0,

        Σ w · (d + cost of the part's shortest paths) + Σ π · capacity ≥ Σ amount · distance(π + Σ w · r)

    holds for the routing's own d, since no unit of flow travels less than its distance. With the true weights
    and the routing LP's prices it is the Benders cut. It stays violated if weights above the longest distance
    are lowered to that, and tiny ones to 0, and then has no big M.
    """

    def __init__(self, layout: DesignLayout, tiers: CostTiers, capped: DesignWorkspace) -> None:
        self._layout, self._prices, self._capped = layout, tiers.prices, capped
        self._parts, self._subproblems = tiers.parts(layout), ScenarioSubproblems(layout)
        self._shortest = np.array([part.shortest_routing_cost for part in self._parts])
        self._items = len(layout.item_cost)

    def proposal(self, heuristic: Heuristic, point: Floats) -> Floats | None:
        """The heuristic's design, with all its detour costs."""
        if (found := heuristic.propose(point[: self._items + 1])) is None:
            return None
        items = found[:-1]
        routing = self._capped.routing(items, found[-1])
        if detours(self._parts, routing)[1:].any():
            routing = self._subproblems.no_failure.route(self._layout.capacity(items))
        return np.r_[items, detours(self._parts, routing)]

    def cuts(self, point: Floats) -> Rows:
        """One, if the point's design fits and costs more than it counts."""
        layout, own = self._layout, point[: self._items + 1]
        if self._capped.separators.has_removed(own):
            return NO_ROWS
        routing = self._capped.routing(own[:-1], own[-1])
        if routing.overload > _SLIGHT_OVERLOAD * layout.admissible.amount.sum():
            return NO_ROWS
        if routing.fits and not detours(self._parts, routing)[1:].any():
            return NO_ROWS  # the capped costs are the true ones
        routing = self._subproblems.no_failure.route(layout.capacity(own) + 2 * routing.overload)
        needed = detours(self._parts, routing)
        missing = float(self._prices @ (needed - point[self._items :]))
        if not routing.fits or missing <= _UNSEEN_SHARE * self._prices @ (needed + self._shortest):
            return NO_ROWS
        return self._cut(routing, point, missing)

    def _cut(self, routing: CapacityRouting, point: Floats, missing: float) -> Rows:
        layout, amount, channel = self._layout, self._layout.admissible.amount, self._layout.supply.channel
        longest = float(layout.admissible.cheapest(routing.prices[channel], 1.0)[0].max())
        least = min(_NEGLIGIBLE_SHARE * missing / (amount.sum() * layout.graph.nodes), longest / _USUAL_SPAN)
        dearest = self._prices * [part.admissible.unit_costs.max() for part in self._parts]
        weights = np.where(dearest < least, 0.0, np.minimum(self._prices / longest, 1.0))
        prices = np.where(routing.prices < least, 0.0, np.minimum(routing.prices / longest, 1.0))
        costs = np.tensordot(weights, [part.admissible.unit_costs for part in self._parts], 1)
        distance = replace(layout.admissible, unit_costs=costs).cheapest(prices[channel], 1.0)[0]
        need = float(amount @ distance) * (1 - _SUM_ERROR) - float(weights @ self._shortest)
        weighted = np.r_[point[: self._items], weights @ point[self._items :]]
        efficacy, side, row = metric_row(layout.supply, prices, need, 1.0, weighted)
        if not efficacy > 0:
            return NO_ROWS
        # The engine's tolerance should count in units of flow.
        scale = 1 / min(row[-1] * weights.max(), 1.0)
        return Rows.from_dense(scale * np.r_[row[:-1], row[-1] * weights][None], np.array([scale * side]))
