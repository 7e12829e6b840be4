"""The states that a design must serve, each a Benders block: all links working, and each one failed."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Rows
from mipcallbacks.toolkit.separators import TOLERANCE, ArcFlows, Routing, metric_row, optimality_row

from .layout import Layout
from .path_flows import PathFlows

_MAX_COLUMNS = 400_000
"""Up to this many in all, each failure has a warm LP of its own."""
_MAX_KEPT_FLOWS = 20_000_000
"""Up to this many in all, 160 MB, each failure's last routing is kept."""
_FAILURES_A_ROUND = 4
_SLIGHT = 1e-5
_TOLERATED = 1 + 1e-5
"""A solver may take a linear capacity for this many times what it is."""


class Design(NamedTuple):
    cost: float
    """In the layout's unit, with all of the routing cost."""
    items: Floats
    routing: Routing
    failures: Mapping[int, Routing]
    """Those routings without a link that are known. A demand that has no path in one stays where it is."""


class States:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._links = layout, layout.supply.link
        self.failures = list(layout.failures)
        """The links, first those whose failure was too much most recently."""
        self._routers: dict[int, ArcFlows | PathFlows] = {}
        self._loads: dict[int, Floats] = {}
        self._fitting: dict[int, Routing] = {}
        self._size = len(self.failures) * len(layout.commodities.source) * len(layout.unit_cost)
        self.last_routing: tuple[Floats, Routing] | None = None
        self.best: Design | None = None
        """The cheapest that has been seen to fit. With its routings, an answer needs no LP after a stop."""

    @cached_property
    def normal(self) -> ArcFlows | PathFlows:
        return self._router(with_costs=True)

    def without(self, link: int, capacity: Floats) -> Routing:
        """Routing costs count only while all links work."""
        if (key := link * (self._size <= _MAX_COLUMNS)) not in self._routers:
            self._routers[key] = self._router(with_costs=False)
        routing = self._routers[key].route(np.where(self._links == link, 0.0, capacity))
        if routing.fits:
            self._loads[link] = self._layout.load(routing.flow)
            if self._size <= _MAX_KEPT_FLOWS:
                self._fitting[link] = routing
        return routing

    def note(self, items: Floats, routing: Routing) -> None:
        """A design that fits with this routing, and that has just survived all failures."""
        layout = self._layout
        if not layout.item_is_whole.all() or (items % 1).any():
            return
        cost = float(layout.item_cost @ items) + layout.detour_of(routing) + layout.shortest_routing_cost
        if self.best is None or cost <= self.best.cost:
            capacity = layout.capacity(items) + TOLERANCE
            fitting = {
                link: each for link, each in self._fitting.items() if (self._loads[link] <= capacity).all()
            }
            self.best = Design(cost, items.copy(), routing, fitting)

    def unsurvived(self, capacity: Floats, most: int) -> list[tuple[int, Routing]]:
        """Up to ``most`` failures that are too much.

        An LP is solved only where the last routing no longer fits.
        """
        found: list[tuple[int, Routing]] = []
        for link in self.failures:
            if len(found) == most:
                break
            is_known = link in self._loads and (self._loads[link] <= capacity + TOLERANCE).all()
            if not is_known and capacity[self._links == link].any():
                routing = self.without(link, capacity)
                found += [] if routing.fits else [(link, routing)]
        self.failures = list(dict.fromkeys([*(link for link, _ in found), *self.failures]))
        return found

    def normal_cuts(self, point: Floats) -> Rows:
        """For limited paths, own costs and linear capacities. ``DesignSeparators`` serves the rest."""
        layout, rows = self._layout, []
        routing = self.normal.route(layout.capacity(point), point[-1])
        self.last_routing = (point, routing)
        if not routing.fits:
            rows.append(self._row(routing, point))
            if routing.overload < _SLIGHT * layout.ways.amount.sum():
                # The solver may let such a point pass, so a small demand that lacks all room needs a row
                # of its own, and the routing cost has to be right too.
                ample = layout.capacity(point) + 2 * routing.overload
                if not (routing := self.normal.route(layout.capacity(point) * _TOLERATED, point[-1])).fits:
                    rows.append(self._row(routing, point))
                    routing = self.normal.route(ample, point[-1])
        if routing.fits and layout.has_routing_cost:
            rows.append(self._row(routing, point))
        return Rows.stack(rows)

    def failure_cuts(self, point: Floats) -> Rows:
        layout, capacity = self._layout, self._layout.capacity(point)
        failed = self.unsurvived(capacity, _FAILURES_A_ROUND)
        if failed and max(each.overload for _, each in failed) < _SLIGHT * layout.ways.amount.sum():
            # The solver may let these pass, and they must not hide a failure that cuts a small demand off.
            failed += self.unsurvived(capacity * _TOLERATED, _FAILURES_A_ROUND)
        return Rows.stack([self._row(routing, point, link) for link, routing in failed])

    def _row(self, routing: Routing, point: Floats, failed: int = -1) -> Rows:
        """A metric or optimality cut, with the distances over the ways that are allowed and work."""
        layout, weight = self._layout, float(routing.fits)
        length = np.where(layout.arc_link == failed, np.inf, routing.prices[layout.supply.channel])
        need = layout.total_distance(length, weight) * (1 - 1e-12) - weight * layout.shortest_routing_cost
        efficacy, side, row = metric_row(
            layout.supply, routing.prices * (self._links != failed), need, weight, point
        )
        if not efficacy > 0:
            return NO_ROWS
        if routing.fits:
            return optimality_row(row, side, point, has_prohibitive_costs=layout.has_prohibitive_costs)
        return Rows.from_dense(row[None], np.array([side]))

    def _router(self, *, with_costs: bool) -> ArcFlows | PathFlows:
        kind = ArcFlows if self._layout.has_arc_flows else PathFlows
        return kind(self._layout, with_costs=with_costs)
