"""Cutset, metric and Benders cuts on one network, in the order of their cost.

Their points hold the items and then the detour cost.
"""

from collections import OrderedDict

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.rows import NO_ROWS, Rows

from .cutset import CutsetSeparator
from .flow_network import FlowNetwork
from .metric import lowered_prices, metric_row, optimality_row
from .routing import TOLERANCE, Router, Routing

_REMEMBERED_BYTES = 32 * 2**20


def _is_whole(items: Floats) -> bool:
    return bool((items == items.round()).all())


class RoutedDesigns:
    """The cheapest known flow of the latest designs that are known to fit."""

    def __init__(self, network: FlowNetwork) -> None:
        self._network = network
        self._known: OrderedDict[bytes, tuple[float, Floats]] = OrderedDict()

    def get(self, items: Floats) -> tuple[float, Floats] | None:
        """The detour cost and the flow."""
        return self._known.get(items.tobytes())

    def add(self, items: Floats, flow: Floats) -> float:
        key, found = items.tobytes(), (self._network.detour_cost(flow), flow)
        self._known[key] = best = min(self._known.pop(key, found), found, key=lambda entry: entry[0])
        if len(self._known) > 4 + _REMEMBERED_BYTES // (flow.nbytes + items.nbytes + 1):
            self._known.popitem(last=False)
        return best[0]


class DesignSeparators:
    """Cheap cuts come first: the LP is solved only at a point that no cutset removes."""

    def __init__(
        self, network: FlowNetwork, flows: Router, designs: RoutedDesigns, *, survivable: bool = False
    ) -> None:
        self._network, self._flows, self._designs = network, flows, designs
        self.cutset_separator = CutsetSeparator(
            network.graph, network.commodities, network.supply, survivable=survivable
        )
        self._no_cost = np.zeros(len(network.unit_cost))
        self._cut_point = b""
        # A flow can lose a demand that is near its tolerance, which a rounded cutset still sees.
        amount = network.commodities.amount
        self._trusts_flows = amount[amount > 0].min(initial=1.0) > 1000 * TOLERANCE
        self.last_routing: tuple[Floats, Routing] | None = None

    def cutsets(self, point: Floats) -> Rows:
        if self._trusts_flows and self._is_known_feasible(point):
            return NO_ROWS
        return self._noting(point, self.cutset_separator(point))

    def unions(self, point: Floats) -> Rows:
        if self.has_removed(point):
            return NO_ROWS
        rows = self.cutset_separator.unions(point)
        # A solver may drop these rows, so they must never stand in for the check of a candidate.
        return rows if _is_whole(point[:-1]) else self._noting(point, rows)

    def benders(self, point: Floats) -> Rows:
        """A metric cut if the demands do not fit, or an optimality cut if routing them costs more."""
        if self.has_removed(point) or self._is_known_feasible(point):
            return NO_ROWS
        network, items = self._network, point[:-1]
        routing = self._flows.route(network.capacity(point), point[-1])
        self.last_routing = (point, routing)
        if routing.fits and _is_whole(items):
            self._designs.add(items, routing.flow)
        if routing.fits and not network.has_routing_cost:
            return NO_ROWS
        unit_cost = network.unit_cost if routing.fits else self._no_cost
        prices, need = lowered_prices(
            network.graph, network.commodities, network.supply, routing.prices, unit_cost
        )
        need -= network.shortest_routing_cost * routing.fits
        efficacy, side, row = metric_row(network.supply, prices, need, float(routing.fits), point)
        if not efficacy > 0:
            return NO_ROWS
        if routing.fits:
            return optimality_row(row, side, point, has_prohibitive_costs=network.has_prohibitive_costs)
        return Rows.from_dense(row[None], np.array([side]))

    def has_removed(self, point: Floats) -> bool:
        """Whether a cheap cut has, so that no LP is needed."""
        return point.tobytes() == self._cut_point

    def _is_known_feasible(self, point: Floats) -> bool:
        known = self._designs.get(point[:-1])
        return known is not None and known[0] <= point[-1]

    def _noting(self, point: Floats, rows: Rows) -> Rows:
        if len(rows) and rows.violation(point).max() > 1e-3:
            self._cut_point = point.tobytes()
        return rows
