"""A block's routing cost in tiers, so that a prohibitive cost stands in the objective and in no cut.

A user's rows can force flow onto an arc that costs 1e12. The optimality cuts would then be big Ms on the
detour cost, which has to tell 1 from 2 as well. So the unit costs r are split into

    r = capped costs + Σ surcharge(t) · share(t)

where a *tier* t holds prohibitive costs of about one size, and its share is each of them over the least. The
master has a detour cost for each part: what the routing costs under it, above its own shortest paths. The
first is the usual one, and all separators and heuristics see only the capped costs.
"""

import math
from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import Floats, MatrixModel
from mipcallbacks.toolkit.separators import CapacityRouting, cost_caps_for

from ..layout import DesignLayout, with_routing_cost
from .projected import master_model

_TIER_RATIO = 16.0
"""The costs of a tier lie within this factor. Capped, they then count as prohibitive no more."""


class CostTiers:
    """The parts of a layout's routing cost. Without prohibitive costs there is only the first."""

    def __init__(self, layout: DesignLayout) -> None:
        costs, least = layout.admissible.unit_costs, list[float]()
        self._cap = cost_caps_for(costs)[0].most
        if layout.has_prohibitive_costs:
            for cost in np.unique(costs[costs > _TIER_RATIO * self._cap]).tolist():
                if not least or cost > _TIER_RATIO * least[-1]:
                    least.append(cost)
        self._least = np.array(least)
        self.prices: Floats = np.r_[float(layout.has_routing_cost), self._least - self._cap]
        """What a unit of each detour cost adds to the layout's cost."""
        self._shortest = [layout.shortest_routing_cost]
        if least:
            found = [with_routing_cost(_with_costs(layout, each)) for each in self._split(costs)]
            # A demand without a path is reported elsewhere.
            self._shortest = [
                each.shortest_routing_cost if math.isfinite(each.shortest_routing_cost) else 0.0
                for each in found
            ]

    def __len__(self) -> int:
        return len(self.prices)

    def parts(self, layout: DesignLayout) -> list[DesignLayout]:
        """The layout under each part's costs. It may lack links, and still counts from the same paths."""
        costs = self._split(layout.admissible.unit_costs)
        return [_with_costs(layout, *each) for each in zip(costs, self._shortest, strict=True)]

    def master(self, layout: DesignLayout) -> MatrixModel:
        """The projected master, with the tiers' detour costs after its own."""
        if len(self) == 1:
            return master_model(layout)
        cost, zeros = self.prices[1:] * layout.cost_unit, np.zeros(len(self) - 1)
        tiers = MatrixModel(
            zeros, zeros + np.inf, zeros.astype(bool), cost, offset=float(cost @ self._shortest[1:])
        )
        return master_model(self.parts(layout)[0]).beside(tiers)

    def _split(self, costs: Floats) -> list[Floats]:
        tier = self._least.searchsorted(costs, "right")
        shares = [np.where(tier == t, costs / least, 0.0) for t, least in enumerate(self._least, 1)]
        return [np.where(tier == 0, costs, self._cap * sum(shares)), *shares]


def detours(parts: list[DesignLayout], routing: CapacityRouting) -> Floats:
    """A routing's detour cost in each part."""
    return np.array([part.detour_of(routing) for part in parts])


def _with_costs(layout: DesignLayout, costs: Floats, shortest: float = 0.0) -> DesignLayout:
    admissible = replace(layout.admissible, unit_costs=costs)
    return replace(layout, unit_cost=costs[0], admissible=admissible, shortest_routing_cost=shortest)
