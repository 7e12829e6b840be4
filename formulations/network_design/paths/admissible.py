"""The paths that each demand may take, under hop limits and path lists, and at its own routing costs.

Kernels keep a path in a *path row*: the number of its arcs, and then the arcs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, paced, plugin_slices
from mipcallbacks.toolkit.graph import Digraph, Paths, lean_kernel, subroutine

from ..statement import Demand
from .trees import joined, replaced, tree_paths

DEMAND = np.dtype(
    [("amount", "f8"), *((name, "i8") for name in ("source", "target", "hops", "first", "end", "costs"))]
)
"""A demand as kernels see it.

It may take the listed paths from ``first`` up to ``end``, or with a ``first`` of -1 any path of at most
``hops`` arcs. ``costs`` is its row in ``AdmissiblePaths.unit_costs``.
"""
_LAYERS_A_STEP = 8
"""Most of a layer of Bellman and Ford is a plain copy, and so much quicker than a step of Dijkstra."""


@subroutine
def shortest_admissible(
    graph: Digraph, demands: np.ndarray, listed: Paths, k: int, length: Floats, distance: Floats,
    entering: Ints, row: Ints,
) -> float:  # fmt: skip
    """Write the shortest admissible path of demand ``k`` into a path row, and return its length or inf."""
    demand, least, best = demands[k], np.inf, -1
    row[0] = 0
    if demand.first >= 0:
        for path in range(demand.first, demand.end):
            path_length = 0.0
            for place in range(listed.start[path], listed.start[path + 1]):
                path_length += length[listed.arcs[place]]
            if path_length < least:
                least, row[0] = path_length, listed.start[path + 1] - listed.start[path]
                for hop in range(row[0]):
                    row[hop + 1] = listed.arcs[listed.start[path] + hop]
        return least
    # Bellman and Ford, with a layer of ``distance`` and ``entering`` for each number of hops.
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
    node, row[0] = demand.target, max(best, 0)
    for hops in range(best, 0, -1):
        row[hops], node = entering[hops, node], graph.tail[entering[hops, node]]
    return least


def hop_tables(graph: Digraph, hops: int) -> tuple[Floats, Ints]:
    """The working space of ``shortest_admissible``, for demands with up to so many hops."""
    return np.empty((hops + 1, graph.nodes)), np.empty((hops + 1, graph.nodes), np.int64)


@lean_kernel
def _shortest_for_each(
    graph: Digraph, demands: np.ndarray, listed: Paths, lengths: Floats, distance: Floats, entering: Ints,
    least: Floats, rows: Ints,
) -> None:  # fmt: skip
    for k in range(len(demands)):
        length = lengths[demands[k].costs]
        least[k] = shortest_admissible(graph, demands, listed, k, length, distance, entering, rows[k])


def as_paths(rows: Ints, first_demand: int = 0) -> Paths:
    """From the path rows of consecutive demands."""
    is_arc = np.arange(1, rows.shape[1]) <= rows[:, :1]
    return Paths(first_demand + np.arange(len(rows)), np.r_[0, rows[:, 0].cumsum()], rows[:, 1:][is_arc])


@dataclass(frozen=True, eq=False)
class AdmissiblePaths:
    """The demands that need routing, with the paths that each may take and what they cost."""

    graph: Digraph
    demands: np.ndarray
    """Records of the type ``DEMAND``."""
    listed: Paths
    """Those of the demands that have a path list."""
    unit_costs: Floats
    """By row and arc. The first row is the arcs' own."""
    is_large: bool = False
    """Whether to search once for each source, and not once for each demand."""

    @cached_property
    def amount(self) -> Floats:
        """Of each demand, as a contiguous array."""
        return self.demands["amount"].copy()

    @cached_property
    def has_list(self) -> Flags:
        """Whether each demand may take only its listed paths."""
        return self.demands["first"] >= 0

    @cached_property
    def is_limited(self) -> Flags:
        """Whether each demand has a path list or a hop limit."""
        return self.has_list | (self.demands["hops"] < self.graph.nodes - 1)

    @cached_property
    def can_aggregate(self) -> bool:
        """Whether the demands of one source can be one commodity: none is limited or has costs of its own."""
        return not self.is_limited.any() and len(self.unit_costs) == 1

    def cheapest(self, length: Floats, cost_weight: float = 0.0) -> tuple[Floats, Paths]:
        """Each demand's distance and path under ``length`` + ``cost_weight`` · its unit costs.

        A demand without an admissible path gets an infinite distance and no arcs.
        """
        lengths = length + cost_weight * self.unit_costs
        if self.is_large:
            return self._on_trees(lengths)
        return self._hop_by_hop(self.demands, lengths)

    def _hop_by_hop(self, demands: np.ndarray, lengths: Floats) -> tuple[Floats, Paths]:
        graph, least, found = self.graph, np.empty(len(demands)), []
        hops = int(demands["hops"][demands["first"] < 0].max(initial=0))
        tables = hop_tables(graph, hops)
        steps = graph.nodes + hops * (graph.nodes + len(graph.tail)) // _LAYERS_A_STEP
        for part in plugin_slices(len(demands), steps):
            rows = np.empty((len(demands[part]), graph.nodes), np.int64)
            _shortest_for_each(graph, demands[part], self.listed, lengths, *tables, least[part], rows)
            found.append(as_paths(rows, part.start))
        return least, joined(found)

    def _on_trees(self, lengths: Floats) -> tuple[Floats, Paths]:
        """One search serves all demands of a source, but for those that may not take the path it finds."""
        demands = self.demands
        least, paths = tree_paths(self.graph, demands, lengths)
        is_barred = self.has_list | (np.diff(paths.start) > demands["hops"])
        if not len(barred := is_barred.nonzero()[0]):
            return least, paths
        least[barred], others = self._hop_by_hop(demands[barred], lengths)
        return least, replaced(paths, barred, others)

    def only(self, chosen: Ints) -> "AdmissiblePaths":
        """For these demands, which then count from 0."""
        return replace(self, demands=self.demands[chosen])

    def costs(self, paths: Paths) -> Floats:
        """Of a unit on each path."""
        owner = paths.owner
        each = self.unit_costs[self.demands["costs"][paths.demand[owner]], paths.arcs]
        return np.bincount(owner, each, len(paths.demand)).astype(float)


def usable_listed_paths(demands: list[Demand], records: np.ndarray, graph: Digraph, arc_link: Ints) -> Paths:
    """The demands' listed paths that lie in the graph and keep their hop limit.

    Writes each demand's range of them into ``first`` and ``end`` of its ``DEMAND`` record.
    """
    records["first"] = -1
    owners, paths = list[int](), list[list[int]]()
    if not (with_paths := [k for k, demand in enumerate(demands) if demand.paths is not None]):
        return Paths.of(owners, paths)
    head, pairs = graph.head.tolist(), zip(arc_link.tolist(), graph.tail.tolist(), strict=True)
    arc_from = {pair: arc for arc, pair in enumerate(pairs)}
    sources, hops = records["source"].tolist(), records["hops"].tolist()
    for k in paced(with_paths):
        records["first"][k] = len(paths)
        for links in dict.fromkeys(demands[k].paths or ()):
            node, arcs = sources[k], list[int]()
            for link in links:
                # A link that can have no capacity has no arc.
                if (arc := arc_from.get((link, node))) is not None:
                    node = head[arc]
                    arcs.append(arc)
            if len(arcs) == len(links) <= hops[k]:
                paths.append(arcs)
                owners.append(k)
        records["end"][k] = len(paths)
    return Paths.of(owners, paths)
