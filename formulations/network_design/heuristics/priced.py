"""The heuristics under a user's rows: each searches at rising prices until its design keeps them."""

import math

import numpy as np

from mipcallbacks.toolkit import Floats, plugin_is_late
from mipcallbacks.toolkit.graph import PathFlow
from mipcallbacks.toolkit.separators import DesignSeparators, RoutedDesigns, RoutingSubproblem

from ..equipment import equip_all
from ..layout import DesignLayout
from .annealing import SinglePathAnnealer
from .local_search import WorkingDesign, reequip
from .repair import RepairHeuristic
from .user_rows import UserRows

_MAX_RISES = 12
"""Of the prices, for one design. The next one starts at the last prices."""


class PricedRepair(RepairHeuristic):
    """``best`` keeps the user's rows and is best by their objective. ``best_cost`` is at today's prices."""

    def __init__(
        self,
        layout: DesignLayout,
        rows: UserRows,
        separators: DesignSeparators,
        designs: RoutedDesigns,
        router: RoutingSubproblem,
        seed: int,
    ) -> None:
        super().__init__(rows.priced(layout), separators, designs, router, seed)
        self._rows = rows

    def __call__(self, point: Floats, flow: Floats | None = None, *, rounds: int = 0) -> Floats | None:
        """As ``RepairHeuristic``. A row may ask for a detour cost above the routing's."""
        found = super().__call__(point, flow, rounds=rounds)
        return None if found is None else self._rows.mended(found)

    def adopt(self, flow: Floats) -> None:
        """Take this flow as that of the best design, which the user's rows know already."""
        self.best = self._design_for(np.ascontiguousarray(flow))._replace(items=self._rows.best_point[:-1])
        self._reprice_best()

    def _improve(self, design: WorkingDesign | None, point: Floats, kicks: int) -> WorkingDesign | None:
        """Go on from each design that breaks a row, at higher prices."""
        rows = self._rows
        for _ in range(_MAX_RISES):
            if (design := super()._improve(design, point, kicks)) is None or plugin_is_late():
                break
            if not rows.breaks(found := self._point_of(design)):
                if rows.is_binding:
                    rows.lower_prices()
                    self._reprice_best()
                break
            if not rows.raise_prices(found):
                break
            self._reprice_best()
            design = self._design_for(design.flow)
        return design

    def _keep_if_best(self, design: WorkingDesign, cost: float) -> None:
        before = self._rows.best_value
        if cost < math.inf and self._rows.offer(point := self._point_of(design)):
            self.gains += self._rows.best_value < before
            self.best = design._replace(items=point[:-1])
            self._reprice_best()

    def _reprice_best(self) -> None:
        if self.best is not None:
            self.best_cost = reequip(*self._costs, self._design_for(self.best.flow))

    def _point_of(self, design: WorkingDesign) -> Floats:
        detour = self._layout.detour_cost(design.flow)
        return self._rows.mended(np.r_[self._rows.with_floors(design.items), detour])


class PricedAnnealer:
    """Designs with one path a demand. At new prices the annealing starts anew."""

    def __init__(self, layout: DesignLayout, rows: UserRows | None, seed: int) -> None:
        self._layout, self._rows, self._seed = layout if rows is None else rows.priced(layout), rows, seed
        self._annealer = SinglePathAnnealer(self._layout, seed)

    def run(self, effort: int) -> tuple[Floats, PathFlow] | None:
        """The items and the flow of a better design than before, or None."""
        layout, rows = self._layout, self._rows
        for _ in range(_MAX_RISES):
            if (flow := self._annealer.run(effort)) is None:
                break
            items, _ = equip_all(layout.supply, layout.item_cost, layout.load(layout.arc_flow(flow)))
            if rows is None:
                return items, flow
            detour = float(layout.admissible.costs(flow.paths) @ flow.amount) - layout.shortest_routing_cost
            if rows.offer(point := rows.mended(np.r_[rows.with_floors(items), max(detour, 0.0)])):
                return point[:-1], flow
            if plugin_is_late() or not rows.raise_prices(point):
                break
            self._annealer = SinglePathAnnealer(layout, self._seed)
        return None
