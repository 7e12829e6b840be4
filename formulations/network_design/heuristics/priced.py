"""The heuristics under a user's rows: each searches at rising prices until its design keeps them."""

import math

import numpy as np

from mipcallbacks.toolkit import Floats, plugin_is_late
from mipcallbacks.toolkit.graph import PathFlow
from mipcallbacks.toolkit.separators import (
    CutsetSeparator,
    DesignSeparators,
    RoutedDesigns,
    RoutingSubproblem,
    link_capacity,
)

from ..cuts.subproblems import ScenarioSubproblems
from ..equipment import equip_all
from ..layout import OPENING, DesignLayout
from .annealing import SinglePathAnnealer
from .covering import CoveringHeuristic
from .local_search import WorkingDesign, reequip
from .repair import MAX_KICKS, RepairHeuristic
from .user_rows import UserRows

_MAX_RISES, _MAX_FALLS = 12, 3
"""Of the prices, for one design. The next one starts at the last prices."""
_FIRST_ROUNDS, _GUIDED_ROUNDS, _MAX_EXTRA_ROUNDS = 2, 10, 60
"""Further searches while no design keeps the rows: before the first LP, which may show that none can, in any
later call, and in all."""
_MAX_BINDING_ROUNDS = 2
"""A round takes several descents while prices move, so a call gets no more."""
_TRIMS_A_CALL, _MAX_FAILED_TRIMS = 3, 12
"""Trimming a design takes many LPs, so it is tried so often in a call, and fails so often in all."""
_KEPT_SHARE = 0.9
"""Of an item's count, in one step of trimming."""
_SEEDS = 2**31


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
        self._rows, self._extra_rounds = rows, _MAX_EXTRA_ROUNDS
        self._nearest: WorkingDesign | None = None
        """Until there is a ``best``, the design that breaks the rows least."""
        self._least_excess = math.inf

    def __call__(self, point: Floats, flow: Floats | None = None, *, rounds: int = 0) -> Floats | None:
        """As ``RepairHeuristic``. A row may ask for a detour cost above the routing's."""
        found = super().__call__(point, flow, rounds=rounds)
        return None if found is None else self._rows.mended(found)

    def adopt(self, flow: Floats) -> None:
        """Take this flow as that of the best design, which the user's rows know already."""
        self.best = self._design_for(np.ascontiguousarray(flow))._replace(items=self._rows.best_point[:-1])
        self._reprice_best()

    def _search(self, point: Floats, flow: Floats | None, rounds: int) -> None:
        """Under a tight row, only a good design is feasible at all, so it tries harder until it has one."""
        super()._search(point, flow, min(rounds, _MAX_BINDING_ROUNDS) if self._rows.is_binding else rounds)
        for _ in range(min(_GUIDED_ROUNDS if point.any() else _FIRST_ROUNDS, self._extra_rounds)):
            if self.best is not None or self._nearest is None or plugin_is_late():
                break
            self._extra_rounds -= 1
            is_anew = self._extra_rounds % 2
            self._improve(
                self._constructed(point) if is_anew else self._design_for(self._nearest.flow),
                point,
                MAX_KICKS,
            )

    def _improve(self, design: WorkingDesign | None, point: Floats, kicks: int) -> WorkingDesign | None:
        """Go on at higher prices until the design keeps the rows, and then at lower ones while it does."""
        rows, rises, falls, gains = self._rows, 0, 0, self.gains
        while (design := super()._improve(design, point, kicks)) is not None and not plugin_is_late():
            if rows.breaks(found := self._point_of(design)):
                rises += 1
                goes_on = rows.raise_prices(found) and rises < _MAX_RISES and not falls
            else:
                falls += 1
                goes_on = rows.lower_prices() and falls < _MAX_FALLS and self.gains > gains
            self._reprice_best()
            if not goes_on:
                break
            design, kicks = self._design_for(design.flow), 0
        return design

    def _anneal(self, point: Floats) -> None:
        if self._rows.is_binding:  # what it has kept was counted at other prices
            self._annealer = SinglePathAnnealer(self._layout, int(self._random.integers(_SEEDS)))
        super()._anneal(point)

    def _keep_if_best(self, design: WorkingDesign, cost: float) -> None:
        if cost == math.inf:
            return
        before, point = self._rows.best_value, self._point_of(design)
        if self._rows.offer(point):
            self.gains += self._rows.best_value < before
            self.best = design._replace(items=point[:-1])
            self._reprice_best()
        elif self.best is None and (excess := self._rows.excess(point)) <= self._least_excess:
            self._nearest, self._least_excess = design, excess

    def _reprice_best(self) -> None:
        if self.best is not None:
            self.best_cost = reequip(*self._costs, self._design_for(self.best.flow))

    def _point_of(self, design: WorkingDesign) -> Floats:
        detour = self._layout.detour_cost(design.flow)
        return self._rows.mended(np.r_[self._rows.with_floors(design.items), detour])


class PricedCovering(CoveringHeuristic):
    """Takes links and modules off a design whatever that costs, for as long as it breaks a row."""

    def __init__(
        self,
        layout: DesignLayout,
        subproblems: ScenarioSubproblems,
        cutsets: CutsetSeparator,
        rows: UserRows,
        seed: int,
    ) -> None:
        super().__init__(layout, subproblems, cutsets)
        self._rows, self._priced, self._failed_trims = rows, rows.priced(layout), 0
        self._random = np.random.default_rng(seed)

    def __call__(self, point: Floats) -> Floats | None:
        """As ``CoveringHeuristic``, but only a design that keeps the rows."""
        rows = self._rows
        if (found := super().__call__(point)) is None:
            return None
        found = first = rows.mended(found)
        for _ in range(min(_TRIMS_A_CALL, _MAX_FAILED_TRIMS - self._failed_trims)):
            if not rows.breaks(found):
                break
            found = self._with_fewer_modules(self._with_fewer_links(first.copy()))
            self._failed_trims += rows.breaks(found)
        return found if rows.offer(found) else None

    def _equipped(self, load: Floats) -> tuple[Floats, float]:
        items, cost = equip_all(self._priced.supply, self._priced.item_cost, load)
        return self._rows.with_floors(items), cost

    def _with_fewer_links(self, point: Floats) -> Floats:
        """Close links, roughly the smallest first. In each scenario the demands take cheapest paths."""
        layout, rows, opening = self._layout, self._rows, self._layout.supply.opening
        capacity, closed = link_capacity(layout.supply, point), np.zeros(0, np.int64)
        noise = self._failed_trims * capacity.mean() * self._random.random(len(capacity))
        for link in np.argsort(capacity + noise, kind="stable").tolist():
            if opening[link] < 0 or plugin_is_late():
                continue
            if point[opening[link]] == 0:
                closed = np.r_[closed, link]
            if not rows.to_blame(point)[opening[link]]:
                continue
            scenarios = [np.r_[closed, link, failed] for failed in [link, *layout.failures]]
            items, cost = self._equipped(
                np.max([layout.cheapest_load_without(each) for each in scenarios], 0)
            )
            if cost < math.inf and (detour := self._detour(items)) < math.inf:
                point, closed = rows.mended(np.r_[items, detour]), np.r_[closed, link]
        return point

    def _with_fewer_modules(self, point: Floats) -> Floats:
        """A few at a time from the item that costs most, so that all links give some."""
        layout, rows = self._layout, self._rows
        is_worth_trying = layout.item_is_whole & (layout.item_kind != OPENING)
        while len(chosen := (is_worth_trying & rows.to_blame(point)).nonzero()[0]) and not plugin_is_late():
            item = int(chosen[(layout.item_cost * point[:-1])[chosen].argmax()])
            before = point[item]
            least = max(math.floor(before * _KEPT_SHARE), rows.box.lower[item])
            point[-1] = self._take_off(point[:-1], item, least, point[-1], math.inf)
            is_worth_trying[item] = point[item] < before
        # A link that has lost its last module may not stay open and idle.
        is_idle = layout.reductions.closes & (link_capacity(layout.supply, point) == 0)
        point[:-1][is_idle[layout.item_link]] = 0.0
        return rows.mended(point)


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
