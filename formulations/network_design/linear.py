"""Adding to linear capacities what a solver's tolerances have left out."""

from collections.abc import Iterator

import numpy as np

from mipcallbacks.toolkit import Floats
from mipcallbacks.toolkit.separators import TOLERANCE

from .layout import Layout
from .states import States

_SLACK = 4e-6
"""The share of a capacity that a solver may leave out."""


class LinearCapacities:
    def __init__(self, layout: Layout, states: States, items: Floats) -> None:
        self._layout, self._states, supply = layout, states, layout.supply
        is_open = (np.r_[items, 1.0][supply.opening] > 0)[layout.item_link]
        self.items = items * is_open
        own = (is_open & ~layout.item_is_whole & (layout.item_upper > 0)).nonzero()[0]
        price = layout.item_cost[own] / supply.size[own]
        order = np.argsort(price, kind="stable")
        self._links, first = np.unique(layout.item_link[own[order]], return_index=True)
        """Those that can grow."""
        self._cheapest, self._price = own[order][first], price[order][first]

    def larger(self) -> Iterator[Floats]:
        """Capacities to try: first with more only where it is cheapest, and then on every open link."""
        layout, states, link = self._layout, self._states, self._layout.supply.link
        capacity, can_grow = layout.capacity(self.items), np.isin(link, self._links)
        if layout.has_prohibitive_costs:  # then even a sliver that has to take another way counts
            capacity = capacity + can_grow * _SLACK * (capacity + (capacity > 0))
        worst = 0.0
        for failed in [-1, *states.failures]:
            for _ in range(len(self._links) + 1):
                routing = states.normal.route(capacity) if failed < 0 else states.without(failed, capacity)
                relief = np.bincount(link, routing.prices * (link != failed))[self._links]
                if routing.fits or not len(helps := (relief > 1e-6).nonzero()[0]):
                    break
                best = helps[(self._price[helps] / relief[helps]).argmin()]
                more = routing.overload / relief[best] + TOLERANCE
                capacity = capacity + (link == self._links[best]) * more
            worst = max(worst, routing.overload)
        yield capacity
        yield capacity + can_grow * worst * len(capacity)

    def carrying(self, load: Floats) -> Floats:
        """The items, with more where a channel's load needs it."""
        layout, items = self._layout, self.items.copy()
        missing = np.zeros(len(layout.supply.base))
        np.maximum.at(missing, layout.supply.link, load - layout.capacity(items))
        items[self._cheapest] += missing[self._links] / layout.supply.size[self._cheapest]
        return items
