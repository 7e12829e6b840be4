"""Routing demands a few at a time where they add the least cost, with memory only for their paths."""

from enum import Enum, auto

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, stop_if_late
from mipcallbacks.toolkit.graph import PathFlow, arc_loads

from .equipment import SLIVER, equip_links
from .layout import Layout
from .trees import joined

_HOP = 1e-7
"""Breaks ties towards short paths, which use up less spare capacity."""


def together(flows: list[PathFlow]) -> PathFlow:
    return PathFlow(joined([each.paths for each in flows]), np.concatenate([each.amount for each in flows]))


def best_prices(layout: Layout) -> Floats:
    """The least that a unit of load on each channel can cost in equipment."""
    supply, has_size = layout.supply, layout.supply.size > 0
    price = np.where(supply.base > 0, 0.0, np.inf)
    np.minimum.at(price, layout.item_link[has_size], layout.item_cost[has_size] / supply.size[has_size])
    # The fuller direction of a bidirected link carries at least half of its load.
    return price[supply.link] / (2 if layout.statement.links == "bidirected" else 1)


class Pricing(Enum):
    ADDED = auto()
    """What the equipment for a demand adds to the cost."""
    BEST = auto()
    """``best_prices``, which need not be worked out again for each demand."""
    ROOM = auto()
    """The fuller the dearer, whatever the costs, for networks in which little is spare."""


class Greedy:
    def __init__(self, layout: Layout, pricing: Pricing = Pricing.ADDED) -> None:
        self._layout, self._pricing, self._best_prices = layout, pricing, best_prices(layout)
        self._most = layout.capacity(layout.everything)
        self._items = np.empty(len(layout.item_cost))

    def load(self, flow: PathFlow) -> Floats:
        """Of each channel."""
        supply = self._layout.supply
        return arc_loads(
            flow.paths._replace(arcs=supply.channel[flow.paths.arcs]), flow.amount, len(supply.link)
        )

    def fits(self, load: Floats) -> bool:
        return bool((load <= self._most + SLIVER / 2).all())

    def spent(self, load: Floats) -> Floats:
        """On each link for these loads; infinite where they cannot fit."""
        return self._equipped(load.reshape(-1, len(self._layout.supply.base)).max(axis=0))

    def route(self, demands: Ints, load: Floats, paid: Floats, failed: int = -1) -> PathFlow | None:
        """On top of ``load``, with the capacity for the loads ``paid`` there already. None if it is stuck."""
        layout, found = self._layout, []
        most = np.where(layout.supply.link == failed, 0.0, self._most)
        waiting = [(demands, layout.ways.amount[demands])]
        while waiting:
            stop_if_late()
            batch, amount = waiting.pop()
            room = most - load
            flow = self._cheapest(batch, amount, load, paid, room, amount.min() - SLIVER / 2)
            if flow is None or (self.load(flow) > room + SLIVER / 2).any():
                if len(batch) > 1:
                    half = len(batch) // 2
                    waiting += [(batch[half:], amount[half:]), (batch[:half], amount[:half])]
                    continue
                if layout.is_single_path or (flow := self._part(batch, amount, load, paid, room)) is None:
                    return None
                if (rest := amount - flow.amount)[0] > 0:
                    waiting.append((batch, rest))
            found.append(flow)
            if waiting:
                load = load + self.load(flow)
        return together(found)

    def _part(
        self, demand: Ints, amount: Floats, load: Floats, paid: Floats, room: Floats
    ) -> PathFlow | None:
        """As much of one demand as its cheapest path with any room takes."""
        if (flow := self._cheapest(demand, amount, load, paid, room, 2 * SLIVER)) is None:
            return None
        return flow._replace(amount=amount.clip(max=room[self._layout.supply.channel[flow.paths.arcs]].min()))

    def _cheapest(
        self, batch: Ints, amount: Floats, load: Floats, paid: Floats, room: Floats, needed: float
    ) -> PathFlow | None:
        """Over the channels with the room ``needed``, priced for a demand of the mean amount."""
        layout, is_open = self._layout, (room >= needed) & (room > 0)
        if self._pricing is Pricing.ROOM:
            price = 1 / room.clip(min=SLIVER)
        elif self._pricing is Pricing.BEST:
            price = self._best_prices
        else:
            added = room.clip(SLIVER, max(amount.mean(), SLIVER))
            now, then = np.maximum(load, paid), np.minimum(load + added, self._most)
            dearer = np.concatenate(
                [self._equipped(each) for each in then.reshape(-1, len(layout.supply.base))]
            )
            price = ((dearer - self.spent(now)[layout.supply.link]).clip(min=0) + _HOP) / added
        length = np.where(is_open, price, np.inf)[layout.supply.channel]
        distance, paths = layout.ways.only(batch).cheapest(length, float(self._pricing is not Pricing.ROOM))
        return PathFlow(paths._replace(demand=batch), amount) if np.isfinite(distance).all() else None

    def _equipped(self, peak: Floats) -> Floats:
        spent = np.empty(len(peak))
        equip_links(self._layout.supply, self._layout.item_cost, peak, self._items, spent)
        return spent
