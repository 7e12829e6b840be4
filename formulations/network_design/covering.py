"""Designs for several states or limited paths: cover each state's loads, then take off what LPs allow."""

import math

import numpy as np

from mipcallbacks.toolkit import Floats, is_late, stop_if_late
from mipcallbacks.toolkit.separators import MODULAR, CutsetSeparator

from .equipment import equip_all
from .layout import Layout
from .states import States


class Covering:
    def __init__(self, layout: Layout, states: States, cutsets: CutsetSeparator) -> None:
        self._layout, self._states, self._cutsets = layout, states, cutsets

    def __call__(self, point: Floats) -> Floats | None:
        layout, states = self._layout, self._states
        capacity = layout.capacity(point)
        # At zero an even overload would use every link, so start from cheap paths.
        load = layout.load(states.normal.route(capacity).flow) if point.any() else layout.cheapest_load
        for link in states.failures:
            stop_if_late()
            load = np.maximum(load, self._load_without(link, np.maximum(capacity, load), bool(point.any())))
        items, cost = equip_all(layout.supply, layout.item_cost, load)
        if cost == math.inf:
            items = layout.everything.copy()
        if (detour := self._detour(items)) == math.inf:
            return None
        if point.any() and layout.supply.kind == MODULAR:
            for item in np.argsort((point[:-1] - items - 0.1) * layout.item_cost, kind="stable").tolist():
                detour = self._take_off(items, item, max(point[item] + 0.1, 1) - 1, detour)
        return np.r_[items, detour]

    def _take_off(self, items: Floats, item: int, least: float, detour: float) -> float:
        """As many as pays, in steps that double and then halve. Returns the new detour cost."""
        step, growth = 1, 2
        while (step := min(step, math.floor(items[item] - least))) >= 1 and not is_late():
            items[item] -= step
            if (fewer := self._detour(items)) < detour + step * self._layout.item_cost[item]:
                detour = fewer
            else:
                items[item], growth = items[item] + step, 0
            step = step * growth or step // 2
        return detour

    def _load_without(self, link: int, capacity: Floats, is_guided: bool) -> Floats:
        if is_guided and (routing := self._states.without(link, capacity)).fits:
            return self._layout.load(routing.flow)
        return self._layout.shortest_load(link)

    def _detour(self, items: Floats) -> float:
        """Infinite if some state does not fit."""
        layout = self._layout
        switch, capacity = layout.supply.opening[layout.item_link], layout.capacity(items)
        if (items[switch >= 0] * (1 - items[switch[switch >= 0]])).any() or len(
            self._cutsets(np.r_[items, 0.0])
        ):
            return math.inf
        if self._states.unsurvived(capacity, 1) or not (routing := self._states.normal.route(capacity)).fits:
            return math.inf
        self._states.note(items, routing)
        return layout.detour_of(routing)
