"""Designs under failures or limited paths: cover each scenario's loads, then take off what the LPs allow."""

import math

import numpy as np

from mipcallbacks.toolkit import Floats, plugin_checkpoint, plugin_is_late
from mipcallbacks.toolkit.separators import MODULAR, CutsetSeparator

from ..cuts.subproblems import ScenarioSubproblems
from ..equipment import equip_all
from ..layout import DesignLayout

_ROUNDING_BIAS = 0.1
"""Added to the point's items. Items are taken off only down to the sum, rounded down."""


class CoveringHeuristic:
    """The projected master's heuristic where local search does not apply. Each of its moves takes LPs."""

    def __init__(
        self, layout: DesignLayout, subproblems: ScenarioSubproblems, cutsets: CutsetSeparator
    ) -> None:
        self._layout, self._subproblems, self._cutsets = layout, subproblems, cutsets

    def __call__(self, point: Floats) -> Floats | None:
        """A feasible point near this one, which is all zeros before the first LP. None if it finds none."""
        layout, subproblems, is_guided = self._layout, self._subproblems, bool(point.any())
        capacity = layout.capacity(point)
        # At zero an even overload would use every link, so start from cheap paths.
        load = layout.load(subproblems.no_failure.route(capacity).flow) if is_guided else layout.cheapest_load
        for link in subproblems.failures:
            plugin_checkpoint()
            load = np.maximum(load, self._load_without(link, np.maximum(capacity, load), is_guided))
        items, cost = self._equipped(load)
        if cost == math.inf:
            items = layout.largest_design.copy()
        if (detour := self._detour(items)) == math.inf:
            return None
        if is_guided and layout.supply.kind == MODULAR:
            underspent = (point[:-1] - items - _ROUNDING_BIAS) * layout.item_cost
            for item in np.argsort(underspent, kind="stable").tolist():
                least = max(point[item] + _ROUNDING_BIAS, 1) - 1
                detour = self._take_off(items, item, least, detour, layout.item_cost[item])
        return np.r_[items, detour]

    def _equipped(self, load: Floats) -> tuple[Floats, float]:
        return equip_all(self._layout.supply, self._layout.item_cost, load)

    def _take_off(self, items: Floats, item: int, least: float, detour: float, price: float) -> float:
        """As many as pays, in steps that double until one fails and then halve. Returns the detour cost."""
        step, has_failed = 1, False
        while (step := min(step, math.floor(items[item] - least))) >= 1 and not plugin_is_late():
            items[item] -= step
            if (new_detour := self._detour(items)) < detour + step * price:
                detour = new_detour
            else:
                items[item] += step
                has_failed = True
            step = step // 2 if has_failed else 2 * step
        return detour

    def _load_without(self, link: int, capacity: Floats, is_guided: bool) -> Floats:
        if is_guided and (routing := self._subproblems.route_without(link, capacity)).fits:
            return self._layout.load(routing.flow)
        return self._layout.cheapest_load_without(link)

    def _detour(self, items: Floats) -> float:
        """A design's detour cost, or inf if some scenario does not fit. The cheap tests come first."""
        layout, subproblems = self._layout, self._subproblems
        opening, capacity = layout.supply.opening[layout.item_link], layout.capacity(items)
        on_closed_links = items[opening >= 0] * (1 - items[opening[opening >= 0]])
        if on_closed_links.any() or len(self._cutsets(np.r_[items, 0.0])):
            return math.inf
        if subproblems.infeasible_failures(capacity, 1):
            return math.inf
        if not (routing := subproblems.no_failure.route(capacity)).fits:
            return math.inf
        subproblems.record_design(items, routing)
        return layout.detour_of(routing)
