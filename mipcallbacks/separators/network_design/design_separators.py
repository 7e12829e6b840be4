"""Cutset, metric and Benders cuts on one network, tried in the order of their cost."""

from collections import OrderedDict

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.rows import NO_ROWS, Rows

from .cutset import CutsetSeparator
from .flow_network import FlowNetwork
from .metric import lowered_prices, metric_row, optimality_row
from .routing import ROUTING_TOLERANCE, CapacityRouting, RoutingSubproblem

_REMEMBERED_BYTES = 32 * 2**20
"""The memory for the flows of designs that fit. A solver often shows the same candidate again."""
_ALWAYS_REMEMBERED = 4
"""Designs that are kept on top of that, however large their flows are."""
_LEAST_TRUSTED_AMOUNT = 1000 * ROUTING_TOLERANCE
"""A flow can lose a demand that is nearer to the LP's tolerance, which a rounded cutset still sees."""
_CLEAR_VIOLATION = 1e-3
"""A row that is violated by more, far above any solver's tolerance, is sure to remove the point."""


def _is_whole(items: Floats) -> bool:
    return bool((items == items.round()).all())


class RoutedDesigns:
    """The cheapest known flow of the latest designs that are known to fit. A design is a vector of items."""

    def __init__(self, network: FlowNetwork) -> None:
        self._network = network
        self._known: OrderedDict[bytes, tuple[float, Floats]] = OrderedDict()

    def get(self, items: Floats) -> tuple[float, Floats] | None:
        """The detour cost and the flow, or None if the design is not known."""
        return self._known.get(items.tobytes())

    def add(self, items: Floats, flow: Floats) -> float:
        """Remember a flow that fits the design, unless a cheaper one is known. Returns the lesser cost."""
        key, found = items.tobytes(), (self._network.detour_cost(flow), flow)
        best = min(self._known.pop(key, found), found, key=lambda entry: entry[0])
        self._known[key] = best  # as the latest
        if len(self._known) > _ALWAYS_REMEMBERED + _REMEMBERED_BYTES // (flow.nbytes + items.nbytes + 1):
            self._known.popitem(last=False)
        return best[0]


class DesignSeparators:
    """Three separators, to be called in this order: ``cutsets``, ``unions`` and ``benders``.

    They share what they learn, so the routing LP is solved only at a point that no cutset removes, and not
    again for a design that is known to fit. ``CutsetSeparator`` and the module ``metric`` state the
    inequalities.
    """

    def __init__(
        self,
        network: FlowNetwork,
        flows: RoutingSubproblem,
        designs: RoutedDesigns,
        *,
        survivable: bool = False,
    ) -> None:
        self._network, self._flows, self._designs = network, flows, designs
        self.cutset_separator = CutsetSeparator(
            network.graph, network.commodities, network.supply, survivable=survivable
        )
        self._no_cost = np.zeros(len(network.unit_cost))
        self._removed_point = b""
        amount = network.commodities.amount
        self._trusts_flows = amount[amount > 0].min(initial=1.0) > _LEAST_TRUSTED_AMOUNT
        self.last_routing: tuple[Floats, CapacityRouting] | None = None
        """The last point for which the LP was solved, and its answer. Heuristics start from it."""

    def cutsets(self, point: Floats) -> Rows:
        """Violated cutset inequalities."""
        if self._trusts_flows and self._is_known_feasible(point):
            return NO_ROWS
        return self._note_removal(point, self.cutset_separator(point))

    def unions(self, point: Floats) -> Rows:
        """Violated rows on the union of two cutsets, unless a cutset has removed the point."""
        if self.has_removed(point):
            return NO_ROWS
        rows = self.cutset_separator.unions(point)
        # A solver may drop these rows, so they must never stand in for the check of a candidate.
        return rows if _is_whole(point[:-1]) else self._note_removal(point, rows)

    def benders(self, point: Floats) -> Rows:
        """A metric cut if the demands do not fit, or an optimality cut if routing them costs more."""
        if self.has_removed(point) or self._is_known_feasible(point):
            return NO_ROWS
        network, items = self._network, point[:-1]
        routing = self._flows.route(network.capacity(point), point[-1])
        self.last_routing = (point, routing)
        if not routing.fits:
            return self._feasibility_cut(routing.prices, point)
        if _is_whole(items):
            self._designs.add(items, routing.flow)
        return self._optimality_cut(routing.prices, point) if network.has_routing_cost else NO_ROWS

    def has_removed(self, point: Floats) -> bool:
        """Whether a cutset or a union has just removed this point, so that no LP is needed."""
        return point.tobytes() == self._removed_point

    def _feasibility_cut(self, prices: Floats, point: Floats) -> Rows:
        network = self._network
        prices, need = lowered_prices(
            network.graph, network.commodities, network.supply, prices, self._no_cost
        )
        efficacy, side, row = metric_row(network.supply, prices, need, 0.0, point)
        return Rows.from_dense(row[None], np.array([side])) if efficacy > 0 else NO_ROWS

    def _optimality_cut(self, prices: Floats, point: Floats) -> Rows:
        network = self._network
        prices, need = lowered_prices(
            network.graph, network.commodities, network.supply, prices, network.unit_cost
        )
        need -= network.shortest_routing_cost
        efficacy, side, row = metric_row(network.supply, prices, need, 1.0, point)
        if not efficacy > 0:
            return NO_ROWS
        return optimality_row(row, side, point, has_prohibitive_costs=network.has_prohibitive_costs)

    def _is_known_feasible(self, point: Floats) -> bool:
        known = self._designs.get(point[:-1])
        return known is not None and known[0] <= point[-1]

    def _note_removal(self, point: Floats, rows: Rows) -> Rows:
        """Pass the rows on, and remember the point if they clearly remove it."""
        if len(rows) and rows.violation(point).max() > _CLEAR_VIOLATION:
            self._removed_point = point.tobytes()
        return rows
