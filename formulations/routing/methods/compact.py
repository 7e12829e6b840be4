"""COMPACT: a flow variable for each commodity and arc, and for each given path, in one conic model."""

import numpy as np
from scipy import sparse

from mipcallbacks.toolkit import Floats, Ints, PluginStatistics, checkpoint, counted
from mipcallbacks.toolkit.graph import Paths, decompose

from ..state import RoutingState
from ..traffic import Traffic
from .congestion import fitting_flow
from .conic import minimise, offer_cleaned, path_matrices, require_closed_form
from .inner import solve_inner

_STEPS_TO_DECOMPOSE = 100
"""For each arc and commodity."""


class _ArcModel:
    """The columns are the listed paths, as shares of their demand, then the commodities' shares by arc."""

    def __init__(self, traffic: Traffic, *, per_demand: bool) -> None:
        self._traffic, graph, each = traffic, traffic.graph, np.arange(len(traffic.amount))
        self._free = free = (traffic.trees[1] >= 0).nonzero()[0]
        self._commodity = np.arange(len(free)) if per_demand else traffic.trees[1][free]
        self._total = total = np.bincount(self._commodity, traffic.amount[free]).astype(float)
        self._open = (traffic.curves.capacity[: len(graph.tail)] > 0).nonzero()[0]
        self._listed = traffic.given
        if traffic.may_reject:
            rejections = Paths(each, np.arange(len(each) + 1), np.full(len(each), traffic.arcs - 1))
            self._listed = self._listed.plus(rejections)
        loading, shares = path_matrices(traffic, self._listed)
        arcs, commodity = np.tile(self._open, len(total)), np.arange(len(total)).repeat(len(self._open))
        checkpoint()
        self.loading = sparse.hstack([loading, _matrix(arcs, total[commodity], traffic.arcs)], format="csr")

        # A row for each commodity and node, and then one for each demand with given paths.
        first = len(total) * graph.nodes
        row, weight = first + each, np.ones(len(each))
        row[free] = self._commodity * graph.nodes + traffic.target[free]
        weight[free] = traffic.amount[free] / total[self._commodity]
        wanted, height = _matrix(row, weight, first + len(each)), first + len(each)
        arriving, leaving = (
            _matrix(commodity * graph.nodes + end[arcs], 1.0, height) for end in (graph.head, graph.tail)
        )
        checkpoint()
        balance = sparse.hstack([wanted @ shares, arriving - leaving], format="csr")
        is_needed = np.diff(balance.indptr) > 0
        is_needed[self._commodity * graph.nodes + traffic.source[free]] = False
        checkpoint()
        self.balance, self.side = balance[is_needed], wanted.sum(axis=1)[is_needed]

    def paths(self, values: Floats, prices: Floats) -> tuple[Paths, Floats]:
        traffic, listed, graph = self._traffic, self._listed, self._traffic.graph
        amount = values[: len(listed.demand)] * traffic.amount[listed.demand]
        left = traffic.amount - np.bincount(listed.demand, amount, len(traffic.amount))
        detour, flow = np.full(len(graph.tail), np.inf), np.zeros(len(graph.tail))
        detour[self._open] = prices[self._open]
        found: list[tuple[int, tuple[int, ...], float]] = []
        by_commodity = values[len(amount) :].reshape(len(self._total), len(self._open))
        for k in counted(len(by_commodity), _STEPS_TO_DECOMPOSE * len(flow)):
            shares = by_commodity[k]
            demands = self._free[self._commodity == k]
            demands = demands[left[demands] > 1e-8 * traffic.amount[demands]].tolist()
            flow[self._open] = shares * (shares > 1e-10) * self._total[k]
            wants = [(int(traffic.target[demand]), float(left[demand])) for demand in demands]
            split = decompose(graph, int(traffic.source[demands[0]]), flow, wants, detour) if wants else []
            for demand, paths in zip(demands, split, strict=True):
                found += [(demand, path, part) for path, part in paths.items() if path]
        more = Paths.of([each[0] for each in found], [each[1] for each in found])
        return listed.plus(more), np.r_[amount, [each[2] for each in found]]


def _matrix(row: Ints, value: Floats | float, height: int) -> sparse.csr_array:
    """With one entry in each column."""
    checkpoint()
    each = np.arange(len(row))
    return sparse.csr_array((value + 0.0 * each, (row, each)), shape=(height, len(row)))


def solve_compact(search: RoutingState, *, per_demand: bool = False) -> None:
    require_closed_form(search.traffic, "compact")
    state, model = search.state, _ArcModel(search.traffic, per_demand=per_demand)
    recovery = state.statistics.plugins.setdefault("paths", PluginStatistics())
    for precision in (max(state.settings.gap / 2, 1e-11), 1e-11):
        if state.should_stop or not (
            found := minimise(search, model.loading, model.balance, model.side, precision)
        ):
            break
        search.price(found[1])
        with state.control.grace():
            state.control.call(recovery, lambda: offer_cleaned(search, *model.paths(*found)))
    if search.flow is None:
        fitting_flow(search)  # which names the bottleneck
    if not state.should_stop:  # an interior point method cannot resolve costs that lie far apart
        solve_inner(search)
