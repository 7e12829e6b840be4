"""The paths that each demand may take, under hop limits and path lists, and at its own routing costs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, stretches
from mipcallbacks.toolkit.graph import Digraph, Paths, lean_kernel, subroutine

from .trees import joined, replaced, tree_paths

DEMAND = np.dtype(
    [("amount", "f8"), *((name, "i8") for name in ("source", "target", "hops", "first", "end", "costs"))]
)
"""It may take the listed paths ``first`` to ``end``, or with a ``first`` of -1 any.

``costs`` is a row of costs.
"""
_LAYERS_A_STEP = 8
"""Most of a layer of Bellman and Ford is a plain copy, and so much quicker than a step of Dijkstra."""


@subroutine
def best_way(
    graph: Digraph,
    demands: np.ndarray,
    listed: Paths,
    k: int,
    length: Floats,
    distance: Floats,
    entering: Ints,
    way: Ints,
) -> float:
    """The least length.

    ``way`` gets the number of arcs and then the arcs. Bellman and Ford, a row for each hop.
    """
    demand, least, best = demands[k], np.inf, -1
    way[0] = 0
    for path in range(max(demand.first, 0), demand.end):
        own = 0.0
        for place in range(listed.start[path], listed.start[path + 1]):
            own += length[listed.arcs[place]]
        if own < least:
            least, way[0] = own, listed.start[path + 1] - listed.start[path]
            for hop in range(way[0]):
                way[hop + 1] = listed.arcs[listed.start[path] + hop]
    if demand.first >= 0:
        return least
    for node in range(graph.nodes):
        distance[0, node], entering[0, node] = np.inf, -1
    distance[0, demand.source], entering[0, demand.source] = 0.0, 0
    for hops in range(1, demand.hops + 1):
        has_changed = False
        for node in range(graph.nodes):
            distance[hops, node], entering[hops, node] = distance[hops - 1, node], -1
        for node in range(graph.nodes):
            if entering[hops - 1, node] >= 0 and distance[hops - 1, node] < least:
                for place in range(graph.out_start[node], graph.out_start[node + 1]):
                    arc = graph.out_arcs[place]
                    reached = distance[hops - 1, node] + length[arc]
                    if reached < distance[hops, graph.head[arc]]:
                        distance[hops, graph.head[arc]], entering[hops, graph.head[arc]] = reached, arc
                        has_changed = True
        if distance[hops, demand.target] < least:
            least, best = distance[hops, demand.target], hops
        if not has_changed:
            break
    node, way[0] = demand.target, max(best, 0)
    for hops in range(best, 0, -1):
        way[hops], node = entering[hops, node], graph.tail[entering[hops, node]]
    return least


def hop_tables(graph: Digraph, hops: int) -> tuple[Floats, Ints]:
    """The working space of ``best_way``, for demands with up to so many hops."""
    return np.empty((hops + 1, graph.nodes)), np.empty((hops + 1, graph.nodes), np.int64)


@lean_kernel
def _best_ways(
    graph: Digraph, demands: np.ndarray, listed: Paths, lengths: Floats, distance: Floats, entering: Ints,
    least: Floats, ways: Ints,
) -> None:  # fmt: skip
    for k in range(len(demands)):
        least[k] = best_way(graph, demands, listed, k, lengths[demands[k].costs], distance, entering, ways[k])


def as_paths(ways: Ints, first_demand: int = 0) -> Paths:
    """From rows as ``best_way`` writes them."""
    is_arc = np.arange(1, ways.shape[1]) <= ways[:, :1]
    return Paths(first_demand + np.arange(len(ways)), np.r_[0, ways[:, 0].cumsum()], ways[:, 1:][is_arc])


@dataclass(frozen=True, eq=False)
class Ways:
    graph: Digraph
    demands: np.ndarray
    listed: Paths
    unit_costs: Floats
    """By row and arc. The first row is the arcs' own."""
    is_large: bool = False

    @cached_property
    def amount(self) -> Floats:
        return self.demands["amount"].copy()

    @cached_property
    def is_limited(self) -> np.ndarray:
        return (self.demands["first"] >= 0) | (self.demands["hops"] < self.graph.nodes - 1)

    @cached_property
    def are_plain(self) -> bool:
        """Whether demands with one source can share a flow."""
        return not self.is_limited.any() and len(self.unit_costs) == 1

    def cheapest(self, length: Floats, cost_weight: float = 0.0) -> tuple[Floats, Paths]:
        """A demand without any way gets an infinite distance and no arcs."""
        lengths = length + cost_weight * self.unit_costs
        if self.is_large:
            return self._on_trees(lengths)
        return self._hop_by_hop(self.demands, lengths)

    def _hop_by_hop(self, demands: np.ndarray, lengths: Floats) -> tuple[Floats, Paths]:
        graph, least, parts = self.graph, np.empty(len(demands)), []
        hops = int(demands["hops"][demands["first"] < 0].max(initial=0))
        tables, steps = (
            hop_tables(graph, hops),
            graph.nodes + hops * (graph.nodes + len(graph.tail)) // _LAYERS_A_STEP,
        )
        for part in stretches(len(demands), steps):
            ways = np.empty((len(demands[part]), graph.nodes), np.int64)
            _best_ways(graph, demands[part], self.listed, lengths, *tables, least[part], ways)
            parts.append(as_paths(ways, part.start))
        return least, joined(parts)

    def _on_trees(self, lengths: Floats) -> tuple[Floats, Paths]:
        """One search serves all demands of a source, but for those that may not take the path it finds."""
        demands = self.demands
        least, paths = tree_paths(self.graph, demands, lengths)
        is_barred = (demands["first"] >= 0) | (np.diff(paths.start) > demands["hops"])
        if not len(barred := is_barred.nonzero()[0]):
            return least, paths
        least[barred], others = self._hop_by_hop(demands[barred], lengths)
        return least, replaced(paths, barred, others)

    def only(self, chosen: Ints) -> "Ways":
        """For these demands, which then count from 0."""
        return replace(self, demands=self.demands[chosen])

    def costs(self, paths: Paths) -> Floats:
        """Of a unit on each path."""
        owner = paths.owner
        each = self.unit_costs[self.demands["costs"][paths.demand[owner]], paths.arcs]
        return np.bincount(owner, each, len(paths.demand)).astype(float)
