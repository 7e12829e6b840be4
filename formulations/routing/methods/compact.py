"""COMPACT: a flow variable for each commodity and arc, and for each admissible path, in one conic model."""

from functools import partial

import numpy as np
from scipy import sparse

from mipcallbacks.toolkit import Floats, Ints, PluginStatistics, checkpoint, counted
from mipcallbacks.toolkit.graph import Paths, decompose_flow

from ..state import RoutingState
from ..traffic import Traffic
from .congestion import fitting_flow
from .conic import FINEST_PRECISION, minimise, path_matrices, require_closed_form, try_without_dust
from .inner import finish_by_inner

_STEPS_TO_DECOMPOSE = 100
"""The work of turning arc flows into paths, for each arc and commodity."""
_DEMAND_DUST = 1e-8
"""A demand of which no more than this share is left for the arc flows gets no path from them."""
_FLOW_DUST = 1e-10
"""An interior point puts up to this share of a commodity on arcs that it does not use."""


def solve_compact(routing_state: RoutingState, *, per_demand: bool = False) -> None:
    """A commodity is all that one source sends, or with ``per_demand`` one demand."""
    require_closed_form(routing_state.traffic, "compact")
    state, model = routing_state.state, _ArcFlowModel(routing_state.traffic, per_demand=per_demand)
    recovery = state.statistics.plugins.setdefault("paths", PluginStatistics())

    def recover_paths(values: Floats, prices: Floats) -> None:
        try_without_dust(routing_state, *model.paths(values, prices))

    for precision in (max(state.settings.gap / 2, FINEST_PRECISION), FINEST_PRECISION):
        if state.should_stop:
            break
        routing_state.log("the compact model has %d flows; its precision is %g", model.flows, precision)
        found = minimise(routing_state, model.loading, model.balance, model.side, precision)
        if found is None:
            break
        values, prices = found
        routing_state.price(prices)
        with state.control.grace():
            state.control.call(recovery, partial(recover_paths, values, prices))
    if routing_state.flow is None:
        fitting_flow(routing_state)  # which names the bottleneck
    # An interior point method cannot resolve costs that lie far apart.
    finish_by_inner(routing_state, "the interior point method has left the gap open")


class _ArcFlowModel:
    """The columns are the listed paths, as shares of their demand, then the commodities' shares by arc.

    The listed paths are the admissible ones and the rejections. The other demands are *free*.
    """

    def __init__(self, traffic: Traffic, *, per_demand: bool) -> None:
        self._traffic, tree = traffic, traffic.trees.of_demand
        self._free = (tree >= 0).nonzero()[0]
        self._commodity = np.arange(len(self._free)) if per_demand else tree[self._free]
        """Of each free demand."""
        self._total = total = np.bincount(self._commodity, traffic.amount[self._free]).astype(float)
        """The amount of each commodity."""
        self._open = (traffic.curves.capacity[: len(traffic.graph.tail)] > 0).nonzero()[0]
        self._listed = traffic.admissible
        if traffic.may_reject:
            self._listed = self._listed.plus(traffic.rejection_paths())
        path_loading, path_shares = path_matrices(traffic, self._listed)
        arcs, commodity = np.tile(self._open, len(total)), np.arange(len(total)).repeat(len(self._open))
        checkpoint()
        arc_loading = _one_entry_a_column(arcs, total[commodity], traffic.arcs)
        self.loading = sparse.hstack([path_loading, arc_loading], format="csr")
        self.flows = self.loading.shape[1]
        self.balance, self.side = self._conservation(path_shares, arcs, commodity)

    def _conservation(
        self, path_shares: sparse.csr_array, arcs: Ints, commodity: Ints
    ) -> tuple[sparse.csr_array, Floats]:
        """A row for each commodity and node, and then one for each demand with admissible paths.

        ``arcs`` and ``commodity`` are those of the arc flows' columns.
        """
        traffic, graph, free = self._traffic, self._traffic.graph, self._free
        node_rows, demands = len(self._total) * graph.nodes, len(traffic.amount)
        height = node_rows + demands
        row, weight = node_rows + np.arange(demands), np.ones(demands)
        row[free] = self._commodity * graph.nodes + traffic.target[free]
        weight[free] = traffic.amount[free] / self._total[self._commodity]
        wanted = _one_entry_a_column(row, weight, height)
        arriving = _one_entry_a_column(commodity * graph.nodes + graph.head[arcs], 1.0, height)
        leaving = _one_entry_a_column(commodity * graph.nodes + graph.tail[arcs], 1.0, height)
        checkpoint()
        balance = sparse.hstack([wanted @ path_shares, arriving - leaving], format="csr")
        is_needed = np.diff(balance.indptr) > 0
        is_needed[self._commodity * graph.nodes + traffic.source[free]] = False  # the other rows imply it
        checkpoint()
        return balance[is_needed], wanted.sum(axis=1)[is_needed]

    def paths(self, values: Floats, prices: Floats) -> tuple[Paths, Floats]:
        """The model's values as paths with their amounts."""
        traffic, listed, graph = self._traffic, self._listed, self._traffic.graph
        listed_amount = values[: len(listed.demand)] * traffic.amount[listed.demand]
        left = traffic.amount - np.bincount(listed.demand, listed_amount, len(traffic.amount))
        detour, flow = np.full(len(graph.tail), np.inf), np.zeros(len(graph.tail))
        detour[self._open] = prices[self._open]
        found: list[tuple[int, tuple[int, ...], float]] = []
        by_commodity = values[len(listed_amount) :].reshape(len(self._total), len(self._open))
        for k in counted(len(by_commodity), _STEPS_TO_DECOMPOSE * len(flow)):
            demands = self._free[self._commodity == k]
            demands = demands[left[demands] > _DEMAND_DUST * traffic.amount[demands]].tolist()
            if not demands:
                continue
            shares = by_commodity[k]
            flow[self._open] = shares * (shares > _FLOW_DUST) * self._total[k]
            wants = [(int(traffic.target[demand]), float(left[demand])) for demand in demands]
            split = decompose_flow(graph, int(traffic.source[demands[0]]), flow, wants, detour)
            for demand, paths in zip(demands, split, strict=True):
                found += [(demand, path, part) for path, part in paths.items() if path]
        more = Paths.of([demand for demand, _, _ in found], [path for _, path, _ in found])
        return listed.plus(more), np.r_[listed_amount, [part for _, _, part in found]]


def _one_entry_a_column(row: Ints, value: Floats | float, height: int) -> sparse.csr_array:
    checkpoint()
    count = len(row)
    return sparse.csr_array((np.full(count, value, float), (row, np.arange(count))), shape=(height, count))
