"""A first design and a first bound for a large problem, long before any model is built.

Demands are routed a batch at a time where they add the least cost, with memory only for their paths.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, plugin_checkpoint
from mipcallbacks.toolkit.graph import PathFlow, Paths, arc_loads
from mipcallbacks.toolkit.separators import CapacityRouting

from ..cuts.subproblems import Design
from ..equipment import FLOW_EPSILON, equip_all, equip_links
from ..layout import NO_FAILURE, DesignLayout, feasible_routing
from ..paths.trees import joined, replaced

_MAX_BATCHES = 500
"""Each batch prices all arcs anew."""
_MIN_GAIN = 1e-3
"""The share of the cost that a pass over all demands has to save, for another to follow."""
_SUM_ERROR = 1e-9
"""The share that is taken off the bound for the rounding error of its sum."""
_HOP_LENGTH = 1e-7
"""Breaks ties towards short paths, which use up less spare capacity."""
_CAPACITY_SLACK = FLOW_EPSILON / 2
"""A load may pass a capacity by so much, which is less than ``equip`` overlooks."""
_LEAST_ROOM = 2 * FLOW_EPSILON
"""Less spare capacity counts as none."""


def cheapest_paths(layout: DesignLayout) -> tuple[float, Paths]:
    """A bound on the cost, and a path for each demand. The bound is infinite if some demand has none.

    No link gives capacity for less than its best price, and no unit of flow travels less than its distance.
    """
    admissible, price = layout.admissible, _best_prices(layout)
    # A search under a hop limit is far slower, so a demand that breaks its limit takes the fewest hops.
    unlimited = admissible.demands.copy()
    unlimited["hops"] = layout.graph.nodes - 1
    distance, paths = replace(admissible, demands=unlimited).cheapest(price[layout.supply.channel], 1.0)
    if len(too_long := (np.diff(paths.start) > admissible.demands["hops"]).nonzero()[0]):
        hops, shorter = admissible.only(too_long).cheapest(np.ones(len(layout.unit_cost)))
        paths, distance[too_long[hops == np.inf]] = replaced(paths, too_long, shorter), np.inf
    return float(admissible.amount @ distance) * (1 - _SUM_ERROR), paths


class QuickDesigns:
    """A routing that starts from the given paths as far as they fit, and the design that it needs."""

    def __init__(self, layout: DesignLayout, paths: Paths) -> None:
        self._layout, self._greedy = layout, _GreedyRouter(layout)
        self._no_load, demands = np.zeros(len(layout.supply.link)), layout.admissible.demands
        # The large demands go first, while there is room. A batch of several shares a search by source.
        group = demands["source"] if len(demands) > _MAX_BATCHES else np.zeros(len(demands), np.int64)
        order = np.lexsort((-demands["amount"], group))
        self._batches = np.array_split(order, min(len(order), _MAX_BATCHES))
        self._flows = [
            PathFlow(paths.take(batch), layout.admissible.amount[batch]) for batch in self._batches
        ]
        """Of each batch. The list is empty if no routing has been found."""
        self._has_converged = False
        if self._cost(_combined(self._flows), self._no_load) == math.inf:
            self._flows = self._built(_GreedyRouter(layout, _ArcLengths.BEST_PRICE), self._flows)
        if not self._flows:
            self._flows = self._built(
                _GreedyRouter(layout, _ArcLengths.CONGESTION), [None] * len(self._batches)
            )

    def improve(self, passes: int) -> None:
        """Route each batch again, where that is cheaper. What is gained stays if the clock stops it."""
        for _ in range(passes):
            if not self._flows or self._has_converged:
                return
            whole = _combined(self._flows)
            load, before = self._greedy.load(whole), self._cost(whole, self._no_load)
            for place, (batch, old) in enumerate(zip(self._batches, self._flows, strict=True)):
                rest = (load - self._greedy.load(old)).clip(min=0)
                new = self._greedy.route(batch, rest, self._no_load)
                if new is not None and self._cost(new, rest) < self._cost(old, rest):
                    self._flows[place], load = new, rest + self._greedy.load(new)
            after = self._cost(_combined(self._flows), self._no_load)
            self._has_converged = after >= (1 - _MIN_GAIN) * before

    def flow_by_source(self) -> Floats | None:
        """The routing as a table by commodity and arc, or None if there is none."""
        if not self._flows:
            return None
        layout = self._layout
        paths, amount = _combined(self._flows)
        sources, arcs, owner = layout.commodities.source, len(layout.unit_cost), paths.owner
        commodity = sources.searchsorted(layout.admissible.demands["source"][paths.demand])
        cell = commodity[owner] * arcs + paths.arcs
        return np.bincount(cell, amount[owner], len(sources) * arcs).astype(float).reshape(-1, arcs)

    def design(self) -> Design | None:
        """The design for the routing as it stands. None if there is none, or a failure leaves no room."""
        if not self._flows:
            return None
        layout, flow = self._layout, _combined(self._flows)
        flow = PathFlow.of(*flow, layout.admissible.amount)
        peak, failures = self._greedy.load(flow), dict[int, CapacityRouting]()
        if layout.is_survivable:
            if (survived := self._with_failures(flow)) is None:
                return None
            peak, failures = survived
        items, investment = equip_all(layout.supply, layout.item_cost, peak)
        routing = feasible_routing(layout.arc_flow(flow), flow)
        cost = investment + float(layout.admissible.costs(flow.paths) @ flow.amount)
        return Design(cost, items, routing, failures) if cost < math.inf else None

    def _with_failures(self, flow: PathFlow) -> tuple[Floats, dict[int, CapacityRouting]] | None:
        """The peak loads, and for each link in use the new paths of only the demands that take it."""
        layout, greedy, paths, failures = self._layout, self._greedy, flow.paths, {}
        peak = load = greedy.load(flow)
        for link, demands in layout.demands_by_link(paths):
            own = np.isin(paths.demand, demands).nonzero()[0]
            rest = (load - greedy.load(PathFlow(paths.take(own), flow.amount[own]))).clip(min=0)
            rest[layout.supply.link == link] = 0.0
            if (moved := greedy.route(demands, rest, peak, link)) is None:
                return None
            peak = np.maximum(peak, rest + greedy.load(moved))
            failures[link] = feasible_routing(np.zeros((0, len(layout.unit_cost))), moved)
        return peak, failures

    def _built(self, greedy: "_GreedyRouter", kept: Sequence[PathFlow | None]) -> list[PathFlow]:
        """A batch stays on its ``kept`` paths if they still fit. Empty if it gets stuck."""
        flows, load = [], self._no_load
        for batch, flow in zip(self._batches, kept, strict=True):
            if flow is None or not greedy.fits(load + greedy.load(flow)):
                flow = greedy.route(batch, load, self._no_load)
            if flow is None:
                return []
            flows.append(flow)
            load = load + greedy.load(flow)
        return flows

    def _cost(self, flow: PathFlow, rest: Floats) -> float:
        """Of routing this flow, and of the equipment for it and the rest."""
        routing = self._layout.admissible.costs(flow.paths) @ flow.amount
        return float(self._greedy.spent(rest + self._greedy.load(flow)).sum() + routing)


def _combined(flows: list[PathFlow]) -> PathFlow:
    return PathFlow(joined([each.paths for each in flows]), np.concatenate([each.amount for each in flows]))


def _best_prices(layout: DesignLayout) -> Floats:
    """The least that a unit of load on each channel can cost in equipment."""
    supply, has_size = layout.supply, layout.supply.size > 0
    price = np.where(supply.base > 0, 0.0, np.inf)
    np.minimum.at(price, layout.item_link[has_size], layout.item_cost[has_size] / supply.size[has_size])
    # The fuller direction of a bidirected link carries at least half of its load.
    return price[supply.link] / (2 if layout.statement.link_kind == "bidirected" else 1)


class _ArcLengths(Enum):
    """What the greedy router takes as an arc's length."""

    ADDED_COST = auto()
    """What the equipment for a demand adds to the cost."""
    BEST_PRICE = auto()
    """``_best_prices``, which need not be worked out again for each demand."""
    CONGESTION = auto()
    """The fuller the longer, whatever the costs, for networks in which little is spare."""


class _GreedyRouter:
    """Routes a batch of demands on shortest paths, and halves it if they do not fit together."""

    def __init__(self, layout: DesignLayout, lengths: _ArcLengths = _ArcLengths.ADDED_COST) -> None:
        self._layout, self._lengths, self._best_prices = layout, lengths, _best_prices(layout)
        self._max_capacity = layout.capacity(layout.largest_design)
        self._items = np.empty(len(layout.item_cost))

    def load(self, flow: PathFlow) -> Floats:
        """Of each channel."""
        supply = self._layout.supply
        return arc_loads(
            flow.paths._replace(arcs=supply.channel[flow.paths.arcs]), flow.amount, len(supply.link)
        )

    def fits(self, load: Floats) -> bool:
        """Whether any design can carry these loads."""
        return bool((load <= self._max_capacity + _CAPACITY_SLACK).all())

    def spent(self, load: Floats) -> Floats:
        """On each link for these loads; infinite where they cannot fit."""
        return self._equipped(load.reshape(-1, len(self._layout.supply.base)).max(axis=0))

    def route(self, demands: Ints, load: Floats, paid: Floats, failed: int = NO_FAILURE) -> PathFlow | None:
        """On top of ``load``, with the capacity for the loads ``paid`` there already. None if it is stuck."""
        layout, found = self._layout, []
        most = np.where(layout.supply.link == failed, 0.0, self._max_capacity)
        waiting = [(demands, layout.admissible.amount[demands])]
        while waiting:
            plugin_checkpoint()
            batch, amount = waiting.pop()
            room = most - load
            flow = self._cheapest(batch, amount, load, paid, room, amount.min() - _CAPACITY_SLACK)
            if flow is None or (self.load(flow) > room + _CAPACITY_SLACK).any():
                if len(batch) > 1:
                    half = len(batch) // 2
                    waiting += [(batch[half:], amount[half:]), (batch[:half], amount[:half])]
                    continue
                if layout.is_single_path:
                    return None
                if (flow := self._partial_flow(batch, amount, load, paid, room)) is None:
                    return None
                if (rest := amount - flow.amount)[0] > 0:
                    waiting.append((batch, rest))
            found.append(flow)
            if waiting:
                load = load + self.load(flow)
        return _combined(found)

    def _partial_flow(
        self, demand: Ints, amount: Floats, load: Floats, paid: Floats, room: Floats
    ) -> PathFlow | None:
        """As much of one demand as its cheapest path with any room takes."""
        if (flow := self._cheapest(demand, amount, load, paid, room, _LEAST_ROOM)) is None:
            return None
        return flow._replace(amount=amount.clip(max=room[self._layout.supply.channel[flow.paths.arcs]].min()))

    def _cheapest(
        self, batch: Ints, amount: Floats, load: Floats, paid: Floats, room: Floats, needed: float
    ) -> PathFlow | None:
        """Over the channels with the room ``needed``, priced for a demand of the mean amount."""
        layout, is_open = self._layout, (room >= needed) & (room > 0)
        if self._lengths is _ArcLengths.CONGESTION:
            price = 1 / room.clip(min=FLOW_EPSILON)
        elif self._lengths is _ArcLengths.BEST_PRICE:
            price = self._best_prices
        else:
            added = room.clip(FLOW_EPSILON, max(amount.mean(), FLOW_EPSILON))
            now, then = np.maximum(load, paid), np.minimum(load + added, self._max_capacity)
            dearer = np.concatenate(
                [self._equipped(each) for each in then.reshape(-1, len(layout.supply.base))]
            )
            price = ((dearer - self.spent(now)[layout.supply.link]).clip(min=0) + _HOP_LENGTH) / added
        length = np.where(is_open, price, np.inf)[layout.supply.channel]
        cost_weight = 0.0 if self._lengths is _ArcLengths.CONGESTION else 1.0
        distance, paths = layout.admissible.only(batch).cheapest(length, cost_weight)
        return PathFlow(paths._replace(demand=batch), amount) if np.isfinite(distance).all() else None

    def _equipped(self, peak: Floats) -> Floats:
        spent = np.empty(len(peak))
        equip_links(self._layout.supply, self._layout.item_cost, peak, self._items, spent)
        return spent
