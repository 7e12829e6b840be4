"""A first design and a first bound for a large problem, long before any model is built."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import Floats, Ints
from mipcallbacks.toolkit.graph import PathFlow, Paths, arc_loads, grouped
from mipcallbacks.toolkit.separators import Routing

from .equipment import equip_all
from .greedy import Greedy, Pricing, best_prices, together
from .layout import Layout
from .states import Design
from .trees import replaced

_MAX_BATCHES = 500
"""Each batch prices all arcs anew."""
_MIN_GAIN = 1e-3
"""The share of the cost that a pass over all demands has to save, for another to follow."""
_SUM_ERROR = 1e-9


def cheapest_paths(layout: Layout) -> tuple[float, Paths]:
    """A bound on the cost, and a path for each demand. The bound is infinite if some demand has none.

    No link gives capacity for less than its best price, and no unit of flow travels less than its distance.
    """
    ways, price = layout.ways, best_prices(layout)
    # A search under a hop limit is far slower, so a demand that breaks its limit takes the fewest hops.
    unlimited = ways.demands.copy()
    unlimited["hops"] = layout.graph.nodes - 1
    distance, paths = replace(ways, demands=unlimited).cheapest(price[layout.supply.channel], 1.0)
    if len(too_long := (np.diff(paths.start) > ways.demands["hops"]).nonzero()[0]):
        hops, shorter = ways.only(too_long).cheapest(np.ones(len(layout.unit_cost)))
        paths, distance[too_long[hops == np.inf]] = replaced(paths, too_long, shorter), np.inf
    return float(ways.amount @ distance) * (1 - _SUM_ERROR), paths


class QuickDesigns:
    """Starts from the given paths, as far as they fit."""

    def __init__(self, layout: Layout, paths: Paths) -> None:
        self._layout, self._greedy = layout, Greedy(layout)
        self._nothing, demands = np.zeros(len(layout.supply.link)), layout.ways.demands
        # The demands of one source share a search. The large ones go first, while there is room.
        order = np.lexsort((-demands["amount"], demands["source"] * (len(demands) > _MAX_BATCHES)))
        self._batches = np.array_split(order, min(len(order), _MAX_BATCHES))
        self._flows = [PathFlow(paths.take(batch), layout.ways.amount[batch]) for batch in self._batches]
        self._has_converged = False
        if self._cost(together(self._flows), self._nothing) == math.inf:
            self._flows = self._built(Greedy(layout, Pricing.BEST), self._flows)
        if not self._flows:
            self._flows = self._built(Greedy(layout, Pricing.ROOM), [None] * len(self._batches))

    @property
    def may_improve(self) -> bool:
        return bool(self._flows) and not self._has_converged

    def improve(self, passes: int) -> None:
        """Route each batch again, where that is cheaper. What is gained stays if the clock stops it."""
        for _ in range(passes):
            if not self.may_improve:
                return
            whole = together(self._flows)
            load, before = self._greedy.load(whole), self._cost(whole, self._nothing)
            for place, (batch, old) in enumerate(zip(self._batches, self._flows, strict=True)):
                rest = (load - self._greedy.load(old)).clip(min=0)
                new = self._greedy.route(batch, rest, self._nothing)
                if new is not None and self._cost(new, rest) < self._cost(old, rest):
                    self._flows[place], load = new, rest + self._greedy.load(new)
            self._has_converged = self._cost(together(self._flows), self._nothing) >= (1 - _MIN_GAIN) * before

    def flow_by_source(self) -> Floats | None:
        """By commodity and arc."""
        if not self._flows:
            return None
        layout, (paths, amount) = self._layout, together(self._flows)
        sources, arcs, owner = layout.commodities.source, len(layout.unit_cost), paths.owner
        commodity = sources.searchsorted(layout.ways.demands["source"][paths.demand])
        cell = commodity[owner] * arcs + paths.arcs
        return np.bincount(cell, amount[owner], len(sources) * arcs).astype(float).reshape(-1, arcs)

    def design(self) -> Design | None:
        """For the routing as it stands."""
        if not self._flows:
            return None
        layout, flow = self._layout, together(self._flows)
        flow = PathFlow.of(*flow, layout.ways.amount)
        peak, failures = self._greedy.load(flow), dict[int, Routing]()
        if layout.is_survivable:
            if (survived := self._with_failures(flow)) is None:
                return None
            peak, failures = survived
        items, investment = equip_all(layout.supply, layout.item_cost, peak)
        routing = Routing(0.0, np.zeros(0), arc_loads(*flow, len(layout.unit_cost))[None], flow)
        cost = investment + float(layout.ways.costs(flow.paths) @ flow.amount)
        return Design(cost, items, routing, failures) if cost < math.inf else None

    def _with_failures(self, flow: PathFlow) -> tuple[Floats, dict[int, Routing]] | None:
        """The peak loads, and for each link in use the new paths of only the demands that take it."""
        layout, greedy, paths, failures = self._layout, self._greedy, flow.paths, {}
        peak = load = greedy.load(flow)
        for link, demands in users_of_links(layout, paths):
            own = np.isin(paths.demand, demands).nonzero()[0]
            rest = (load - greedy.load(PathFlow(paths.take(own), flow.amount[own]))).clip(min=0)
            rest[layout.supply.link == link] = 0.0
            if (moved := greedy.route(demands, rest, peak, link)) is None:
                return None
            peak = np.maximum(peak, rest + greedy.load(moved))
            failures[link] = Routing(0.0, np.zeros(0), np.zeros((0, len(layout.unit_cost))), moved)
        return peak, failures

    def _built(self, greedy: Greedy, kept: Sequence[PathFlow | None]) -> list[PathFlow]:
        """A batch stays on its ``kept`` paths if they still fit. Empty if it gets stuck."""
        flows, load = [], self._nothing
        for batch, flow in zip(self._batches, kept, strict=True):
            if flow is None or not greedy.fits(load + greedy.load(flow)):
                flow = greedy.route(batch, load, self._nothing)
            if flow is None:
                return []
            flows.append(flow)
            load = load + greedy.load(flow)
        return flows

    def _cost(self, flow: PathFlow, rest: Floats) -> float:
        """Of routing this flow, and of the equipment for it and the rest."""
        routing = self._layout.ways.costs(flow.paths) @ flow.amount
        return float(self._greedy.spent(rest + self._greedy.load(flow)).sum() + routing)


def users_of_links(layout: Layout, paths: Paths) -> list[tuple[int, Ints]]:
    """Each link on these paths, with the demands that take it."""
    start, members = grouped(layout.arc_link[paths.arcs], len(layout.supply.base))
    demand = paths.demand[paths.owner][members]
    used = np.diff(start).nonzero()[0].tolist()
    return [(link, np.unique(demand[start[link] : start[link + 1]])) for link in used]
