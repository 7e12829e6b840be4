"""Keeping flow on simple paths.

Flow conservation lets flow go round in circles, which a reward on a load would use. A load is only what the
demands' simple paths carry, so these rows remove any flow that is no sum of such paths.
"""

from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import (
    NO_ROWS,
    Flags,
    Floats,
    InputError,
    Ints,
    LinearProgram,
    LpStatus,
    MatrixModel,
    Rows,
    plugin_checkpoint,
    plugin_seconds_left,
    solve_in_time,
)
from mipcallbacks.toolkit.graph import Digraph, Paths, enumerate_paths, min_cut, path_lengths, shortest_paths
from mipcallbacks.toolkit.separators import ROUTING_LP_OPTIONS, VaryingDemands, routing_failure

from .flows import Commodity, VaryingFlows

_NO_FLOW = 1e-8
"""Less in a column is a solver's rounding error."""
_CLEAR_VIOLATION = 1e-4
"""A row that is violated by more is sure to remove the point."""
_FEW_PATHS, _MAX_PATHS = 3000, 200_000
"""A commodity's rows come from all its paths if they are few, and else from those along its flow."""


def cyclic_arcs(graph: Digraph, flow: Floats) -> Flags:
    """By commodity and arc, whether it has flow that lies on a cycle, or downstream of one."""
    is_left = flow > _NO_FLOW
    while True:
        commodity, arc = is_left.nonzero()
        is_entered = np.zeros((len(flow), graph.nodes), bool)
        is_entered[commodity, graph.head[arc]] = True
        if is_entered[commodity, graph.tail[arc]].all():
            return is_left
        is_left &= is_entered[:, graph.tail]


class PathFit(NamedTuple):
    """The flow on simple paths that is nearest to a flow on arcs."""

    paths: Paths
    amount: Floats
    prices: Floats
    """By arc, from -1 to 1. Under them the flow on arcs is shorter than any on paths, if the two differ."""


class SimplePaths:
    """A lazy separator on the columns of a master with flows, up to the levels."""

    def __init__(self, flows: VaryingFlows, demands: VaryingDemands) -> None:
        self._flows, self._demands, self._graph = flows, demands, flows.layout.graph
        self._all_paths: dict[int, Paths | None] = {}

    def __call__(self, point: Floats) -> Rows:
        """Rows for each commodity whose flow is no sum of simple paths."""
        flows, rows = self._flows, list[Rows]()
        if not flows.on_arcs:
            return NO_ROWS
        is_cyclic = cyclic_arcs(self._graph, point[np.array([each.columns for each in flows.on_arcs])])
        for k in np.flatnonzero(is_cyclic.any(axis=1)).tolist():
            plugin_checkpoint()
            commodity = flows.on_arcs[k]
            if flows.layout.is_single_path:
                rows.append(self._subtour_row(commodity, is_cyclic[k]))
            else:
                rows += [self._entry_rows(commodity, point, is_cyclic[k]), self._priced_row(k, point)]
        return Rows.stack(rows)

    def _subtour_row(self, commodity: Commodity, is_cyclic: Flags) -> Rows:
        """A simple path has fewer arcs among the nodes of a cycle than there are nodes."""
        graph = self._graph
        before = dict(zip(graph.head[is_cyclic].tolist(), graph.tail[is_cyclic].tolist(), strict=True))
        walk = [next(iter(before))]
        while (node := before[walk[-1]]) not in walk:
            walk.append(node)
        cycle = walk[walk.index(node) :]
        columns = self._flows.binary_for(
            commodity.columns[np.isin(graph.tail, cycle) & np.isin(graph.head, cycle)]
        )
        return Rows.from_terms(-np.inf, len(cycle) - 1.0, 1, (np.zeros_like(columns), columns, 1.0))

    def _entry_rows(self, commodity: Commodity, point: Floats, is_cyclic: Flags) -> Rows:
        """Flow into a node ≤ flow into any set around it that lacks the source. No path enters it twice."""
        graph, flow, matrix = self._graph, point[commodity.columns].clip(min=0), []
        for node in np.unique(graph.head[is_cyclic]).tolist():
            enough = float(flow[graph.head == node].sum()) - _CLEAR_VIOLATION
            if enough > 0 and node != commodity.source:
                most, has_source = min_cut(graph, flow, commodity.source, node, enough)
                if most < enough:
                    matrix.append(
                        1.0 * (has_source[graph.tail] & ~has_source[graph.head]) - (graph.head == node)
                    )
        return (
            Rows.from_dense(np.array(matrix), np.zeros(len(matrix))).on(commodity.columns)
            if matrix
            else NO_ROWS
        )

    def _priced_row(self, k: int, point: Floats) -> Rows:
        """Σ price · flow ≥ Σ amount · length of the shortest simple path, for prices of either sign."""
        commodity, demands = self._flows.on_arcs[k], self._demands
        flow, amounts = point[commodity.columns], demands.amounts(point[self._flows.levels])
        if k not in self._all_paths:
            self._all_paths[k] = self._paths(commodity, np.ones(len(flow), bool), _FEW_PATHS)
        paths, _, prices = self.fit(commodity, flow, amounts, self._all_paths[k])
        distance = np.full(len(amounts), np.inf)
        np.minimum.at(distance, paths.demand, path_lengths(paths, prices))
        distance[distance == np.inf] = 0.0
        if self._all_paths[k] is None:  # no path that leaves the flow may be shorter than those along it
            is_used = flow > _NO_FLOW
            prices = np.where(is_used, prices, distance.max(initial=0) - prices[is_used].clip(max=0).sum())
        need, weights = demands.needs(distance[None])
        return Rows.from_dense(np.r_[prices, -weights[0]][None], need).on(
            np.r_[commodity.columns, self._flows.levels]
        )

    def fit(self, commodity: Commodity, flow: Floats, amounts: Floats, paths: Paths | None = None) -> PathFit:
        """On these paths, or else on all along the flow. ``amounts`` are of all demands."""
        if paths is None and (paths := self._paths(commodity, flow > _NO_FLOW, _MAX_PATHS)) is None:
            raise InputError(
                "the model rewards loads, and there are too many paths to keep flow from going round in "
                "circles; give the demands 'max_hops' or 'paths'"
            )
        count, arcs = len(paths.demand), np.arange(len(flow))
        served, demand = np.unique(paths.demand, return_inverse=True)
        terms = [
            (paths.arcs, paths.owner, 1.0),
            (len(flow) + demand, np.arange(count), 1.0),
            (arcs, count + arcs, 1.0),
            (arcs, count + len(flow) + arcs, -1.0),
        ]
        side, cost = np.r_[flow, amounts[served]], np.r_[np.zeros(count), np.ones(2 * len(flow))]
        zeros, rows = np.zeros(len(cost)), Rows.from_terms(side, side, len(side), *terms)
        program = LinearProgram(
            MatrixModel(zeros, zeros + np.inf, zeros > 0, cost, rows), **ROUTING_LP_OPTIONS
        )
        if solve_in_time(program, plugin_seconds_left()) is not LpStatus.OPTIMAL:
            raise routing_failure(self._flows.layout)
        return PathFit(paths, program.values()[:count], -program.duals()[: len(flow)])

    def _paths(self, commodity: Commodity, is_allowed: Flags, most: int) -> Paths | None:
        """All simple paths of its demands on these arcs, or None if there are more than ``most``."""
        graph, length, found = self._graph, np.where(is_allowed, 1.0, np.inf), []
        targets: Ints = self._demands.target[commodity.demands]
        onward = shortest_paths(graph.backwards, length, targets)[0]
        for demand, target, to_target in zip(
            commodity.demands.tolist(), targets.tolist(), onward, strict=True
        ):
            start, arcs = enumerate_paths(graph, commodity.source, target, length, to_target, np.inf, most)
            if not len(start):
                return None
            found.append(Paths(np.full(len(start) - 1, demand), start.copy(), arcs.copy()))
            most -= len(start) - 1
        return Paths.joined(found)
