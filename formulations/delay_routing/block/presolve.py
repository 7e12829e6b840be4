"""A block's step before the tree: route each flow alone, and leave the master only what the user's rows bind.

A flow's *price* is what the user's objective charges it, so a price on its rates or uses counts too. If one
of its routes adds nothing to any of the user's rows but those on its price, it dominates every dearer one.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.common.tuning import OUR_CUTS_ONLY
from formulations.common.user_rows import UserIntegers, bounds_under, departs_from_prices, may_bind
from mipcallbacks.toolkit import (
    Alone,
    Box,
    Context,
    Flags,
    Floats,
    GapFor,
    Locks,
    MatrixModel,
    Presolved,
    Rows,
    Stopped,
    checkpoint,
    log,
)

from ..incumbent import DelayIncumbent
from ..lagrangian.ranges import RateRangeTree
from .plugins import FlowPlugins, PlacedFlow, flow_control

_GAP = 1e-9
"""To which each flow is solved: as exact as a path's rates are, so that it may then be fixed."""
_MARGIN = 2 * _GAP
"""A route that is within this share of its bound counts as proven."""


def prepare(flows: list[PlacedFlow], part: MatrixModel, locks: Locks, _: Context) -> Presolved:
    """``part`` is the block as it was added."""
    step = _Step(flows, part, locks)
    alone = Alone(step.prices, step.solve, step.narrowed, {"scip": OUR_CUTS_ONLY})
    model = MatrixModel(part.lower, part.upper, part.integer, locks.cost)
    return Presolved(model, step.plugins.on, warm_up=True, alone=alone)


class _Step:
    def __init__(self, flows: list[PlacedFlow], part: MatrixModel, locks: Locks) -> None:
        self._flows, self._part = flows, part
        self._box = bounds_under(locks.rows, part)
        is_priced = np.zeros(part.width, bool)
        for flow, columns in flows:
            is_priced[columns.start + np.r_[flow.master.used, flow.master.rate]] = True
        prices = np.where(is_priced, locks.cost.clip(min=0), 0.0)
        self.prices = prices if prices.any() else part.cost
        rows = locks.rows.take(may_bind(locks.rows, self._box))
        self._rows = self._without_prices(rows)
        self.plugins = FlowPlugins(
            flows, self.prices, self._for_heuristic(locks.rows, rows), UserIntegers(locks)
        )
        self._routes: list[DelayIncumbent | None] = []

    def _without_prices(self, rows: Rows) -> Rows:
        """Without the terms on each flow for which they are a multiple of its price, and no negative one."""
        owner = np.full(self._part.width, len(self._flows))
        for place, (_, columns) in enumerate(self._flows):
            owner[columns] = place
        stays = departs_from_prices(rows, self.prices, owner)
        return Rows.from_entries(
            rows.row[stays], rows.index[stays], rows.value[stays], rows.lower, rows.upper
        )

    def _for_heuristic(self, rows: Rows, binding: Rows) -> Rows:
        """All but those with an unknown side that only ask for a low price, such as the objective."""
        unknown = binding.take(np.isnan(binding.upper) & (self._rows.lengths > 0))
        return Rows.stack([rows.take(np.isfinite(rows.upper)), unknown])

    def solve(self, _: Any, __: GapFor) -> tuple[Floats | None, float]:
        """Each flow at its least amount. Routing is so quick that the gap is not worth asking for."""
        point, bound = self._box.lower.clip(self._part.lower, self._part.upper), 0.0
        try:
            for placed in self._flows:
                checkpoint()
                flow, columns = placed
                amount = flow.master.flow.rate if flow.amount is None else flow.amount.lower
                route = self._best_route(placed, self._box.upper[columns], amount) if amount else None
                if route is not None and route.cost == math.inf:
                    return None, math.inf
                self._routes.append(route)
                point[columns] = flow.point(route, amount)
                bound += 0.0 if route is None else route.bound
        except Stopped:
            return None, bound
        self.plugins.start = point
        return point, bound

    def _best_route(self, placed: PlacedFlow, upper: Floats, amount: float) -> DelayIncumbent:
        flow, columns = placed
        box, layout = Box(self._box.lower[columns], upper), flow.priced_layout(self.prices[columns])
        route = flow.first_route(layout, box, amount, _GAP, flow_control())
        if 0 < route.cost < math.inf:
            RateRangeTree(route, route.gap).close()
        return route

    def narrowed(self, most: float) -> MatrixModel:
        """Fix the flows that the user's rows do not bind, and close the others' arcs by reduced costs."""
        part, rows = self._part, []
        lower, upper, each = part.lower.copy(), part.upper.copy(), np.arange(part.width)
        spare = most - sum(route.bound for route in self._routes if route is not None)
        is_raised, is_lowered = (
            np.isin(each, self._rows.index[sign * self._rows.value > 0]) for sign in (1, -1)
        )
        for place, (placed, route) in enumerate(zip(self._flows, self._routes, strict=False)):
            checkpoint()
            flow, columns = placed
            if route is not None:
                safe = None
                if flow.amount is None and not is_lowered[columns].any():
                    safe = self._safe_route(placed, route, is_raised[columns])
                if safe is not None and safe.cost * (1 - _MARGIN) <= route.bound:
                    lower[columns] = upper[columns] = self.plugins.fixed[place] = flow.point(safe, 0.0)
                    continue
                is_open = _useful_arcs(route, route.bound + spare, safe)
                upper[columns] *= np.r_[is_open, True][flow.arc_of_column]
                least = Rows.from_dense(self.prices[None, columns], np.array([route.bound]))
                rows.append(least.take(least.lower > 0).on(each[columns]))
            held = flow.held_rows.on(each[columns])
            rows.append(held.take(held.sum(Box(lower, upper).least(held.index, held.value)) < held.lower))
        self.plugins.upper = upper
        log.info(
            "%d of %d flows keep the routes that they have alone", len(self.plugins.fixed), len(self._flows)
        )
        return replace(part, lower=lower, upper=upper, rows=Rows.stack(rows))

    def _safe_route(
        self, placed: PlacedFlow, best: DelayIncumbent, is_raised: Flags
    ) -> DelayIncumbent | None:
        """The cheapest route that leaves at 0 each column which one of the user's rows wants small."""
        flow, columns = placed
        arcs, upper = flow.arc_of_column[is_raised], self._box.upper[columns].copy()
        if (arcs < 0).any() or (self._box.lower[columns] > 0).any():
            return None
        if not np.isin(best.path, arcs).any():
            return best
        upper[arcs] = 0.0
        route = self._best_route(placed, upper, flow.master.flow.rate)
        return route if route.cost < math.inf else None


def _useful_arcs(route: DelayIncumbent, most: float, safe: DelayIncumbent | None) -> Flags:
    """Those of the safe route, and of any that is cheaper and has a price of at most ``most``."""
    most = min(most, math.inf if safe is None else safe.cost)
    is_open = route.layout.arcs["capacity"] >= route.flow.rate
    if most < math.inf and 0 < route.cost * (1 - _MARGIN) <= route.bound:  # or the cutoff could yet fall
        route.control = flow_control()
        is_open &= RateRangeTree(route, min(1 - most / route.cost, 0.0) - 2 * _MARGIN).useful_arcs()
    if safe is not None:
        is_open[safe.path] = True
    return is_open
