"""Which arcs each demand may still take. Branching and reduced-cost fixing both narrow this."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, slices
from mipcallbacks.toolkit.graph import Digraph, Paths, dijkstra, kernel

from .layout import UnsplittableData

CLOSED, FREE, FORCED = range(3)
"""An arc's role for a demand: it may not take it, it may, or all its paths do."""
_DIJKSTRAS_FOR_WALKS = 3
"""The work of ``shortest_through`` for a demand: a tree from each end, and a pass over the arcs."""


@dataclass(frozen=True, eq=False)
class ArcDomain:
    """The routings in which each demand keeps to its allowed arcs: a node of the tree, or the root."""

    data: UnsplittableData
    allowed: Flags
    """By demand and arc. The last arc stands for rejection."""

    @staticmethod
    def full(data: UnsplittableData, *, by_size: bool = True) -> "ArcDomain":
        """All routings: ``rough``, less the arcs that lie on no walk from a demand's source to its target."""
        rough = ArcDomain.rough(data, by_size=by_size)
        return ArcDomain(data, rough.shortest_through(0.0) < np.inf)

    @staticmethod
    def rough(data: UnsplittableData, *, by_size: bool = True) -> "ArcDomain":
        """All routings, found without a search. ``by_size`` closes to a demand the arcs smaller than it."""
        graph, demands, limit = data.graph, data.demands, data.costs.arcs["loose_limit"]
        allowed = (graph.head != demands["source"][:, None]) & (graph.tail != demands["target"][:, None])
        allowed &= (limit > 0) & (graph.tail != graph.head) & data.is_open
        if by_size:
            allowed &= data.size[:, None] <= limit
        return ArcDomain(data, np.c_[allowed, data.may_reject])

    def with_row(self, demand: int, row: Flags) -> "ArcDomain":
        """A copy in which this demand may take the arcs of ``row``."""
        allowed = self.allowed.copy()
        allowed[demand] = row
        return ArcDomain(self.data, allowed)

    def cheapest(self, lengths: Floats | float) -> tuple[Floats, Paths]:
        """Each demand's distance and shortest path. One without any is rejected at an infinite distance."""
        data, distances, found = self.data, [], []
        for part, own in self._sliced(lengths, 1):
            distance, start, arcs = _cheapest(data.graph, data.demands[part], own)
            distances.append(distance)
            found.append(Paths(np.arange(part.start, part.stop), start, arcs.copy()))
        if len(found) == 1:
            return distances[0], found[0]
        return np.concatenate(distances), Paths.joined(found)

    def shortest_through(self, lengths: Floats | float) -> Floats:
        """By demand and arc, a lower bound on the length of any path that takes the arc."""
        data, walks = self.data, np.empty(self.allowed.shape)
        for part, own in self._sliced(lengths, _DIJKSTRAS_FOR_WALKS):
            walks[part] = _shortest_through(data.graph, data.backwards, data.demands[part], own)
        return walks

    def _sliced(self, lengths: Floats | float, dijkstras: int) -> Iterator[tuple[slice, Floats]]:
        """Some demands at a time, with their lengths, for so many shortest path searches each."""
        for part in slices(len(self.allowed), dijkstras * self.data.dijkstra_steps):
            own = lengths[part] if isinstance(lengths, np.ndarray) and lengths.ndim == 2 else lengths
            yield part, np.where(self.allowed[part], own, np.inf)

    def admits(self, paths: Paths) -> Flags:
        """By path, whether its demand may take all its arcs."""
        is_closed = ~self.allowed[paths.demand[paths.owner], paths.arcs]
        return np.bincount(paths.owner, is_closed, len(paths.demand)) == 0

    @cached_property
    def _fewest_hops(self) -> tuple[Floats, Paths]:
        return self.cheapest(1.0)

    @property
    def any_routing(self) -> Paths:
        """An admissible path for each demand that has one. Together they may overload arcs."""
        return self._fewest_hops[1]

    @property
    def has_no_path(self) -> Flags:
        """By demand, whether it can be neither routed nor rejected."""
        return self._fewest_hops[0] == np.inf

    @cached_property
    def role(self) -> Ints:
        """By demand and arc: ``CLOSED``, ``FREE`` or ``FORCED``."""
        paths = self.any_routing
        return _roles(self.data.graph, self.data.demands, self.allowed, paths.start, paths.arcs)

    @cached_property
    def is_empty(self) -> bool:
        """Whether a demand has no path, or forced demands overload an arc. False proves nothing."""
        forced_load = self.data.amount @ (self.role[:, :-1] == FORCED)
        return bool((forced_load > self.data.costs.arcs["loose_limit"]).any() or self.has_no_path.any())


@kernel
def _cheapest(graph: Digraph, demands: np.ndarray, lengths: Floats) -> tuple[Floats, Ints, Ints]:
    """Each demand's distance under its own lengths, and its path as ``start`` and ``arcs``."""
    arcs, rejection = np.empty(len(demands) * graph.nodes, np.int64), len(graph.tail)
    start, least = np.zeros(len(demands) + 1, np.int64), np.empty(len(demands))
    distance, entering = np.empty(graph.nodes), np.empty(graph.nodes, np.int64)
    keys, nodes = np.empty(rejection + 1), np.empty(rejection + 1, np.int64)
    for k in range(len(demands)):
        dijkstra(graph, lengths[k], demands[k].source, distance, entering, keys, nodes)
        least[k], arc = distance[demands[k].target], entering[demands[k].target]
        end = start[k]
        if arc < 0 or lengths[k, rejection] < least[k]:
            least[k], arcs[end] = lengths[k, rejection], rejection
            end += 1
        else:
            while arc >= 0:
                arcs[end] = arc
                end += 1
                arc = entering[graph.tail[arc]]
        for step in range((end - start[k]) // 2):  # the path was written from its target back
            arcs[start[k] + step], arcs[end - 1 - step] = arcs[end - 1 - step], arcs[start[k] + step]
        start[k + 1] = end
    return least, start, arcs[: start[-1]]


@kernel
def _shortest_through(graph: Digraph, backwards: Digraph, demands: np.ndarray, lengths: Floats) -> Floats:
    """For each demand and arc, the shortest walk that takes the arc and does not turn straight back."""
    walks, entering = lengths.copy(), np.empty(graph.nodes, np.int64)
    before, after, leaving = np.empty(graph.nodes), np.empty(graph.nodes), np.empty(graph.nodes, np.int64)
    keys, nodes = np.empty(len(graph.tail) + 1), np.empty(len(graph.tail) + 1, np.int64)
    for k in range(len(demands)):
        source, target = demands[k].source, demands[k].target
        dijkstra(graph, lengths[k], source, before, entering, keys, nodes)
        dijkstra(backwards, lengths[k], target, after, leaving, keys, nodes)
        for arc in range(len(graph.tail)):
            tail, head = graph.tail[arc], graph.head[arc]
            there = 0.0 if tail == source else np.inf
            onward = 0.0 if head == target else np.inf
            if lengths[k, arc] < np.inf:
                for other in graph.in_arcs[graph.in_start[tail] : graph.in_start[tail + 1]]:
                    if graph.tail[other] != head:
                        there = min(there, before[graph.tail[other]] + lengths[k, other])
                for other in graph.out_arcs[graph.out_start[head] : graph.out_start[head + 1]]:
                    if graph.head[other] != tail:
                        onward = min(onward, lengths[k, other] + after[graph.head[other]])
            walks[k, arc] += there + onward
    return walks


@kernel
def _roles(graph: Digraph, demands: np.ndarray, allowed: Flags, start: Ints, arcs: Ints) -> Ints:
    """Given one path for each demand: an arc of it is forced if no detour from before it ends behind it."""
    role, stack = np.zeros(allowed.shape, np.int64), np.empty(graph.nodes, np.int64)
    # A node's place along the path; off the path, −1 until a detour reaches it and then 0.
    place = np.empty(graph.nodes, np.int64)
    for k in range(len(demands)):
        for arc in range(allowed.shape[1]):
            role[k, arc] = FREE if allowed[k, arc] else CLOSED
        if allowed[k, -1] or arcs[start[k]] == len(graph.tail):
            continue
        place[:], farthest = -1, 0
        place[demands[k].source] = 0
        for hop in range(start[k + 1] - start[k]):
            place[graph.head[arcs[start[k] + hop]]] = hop + 1
        for hop in range(start[k + 1] - start[k]):
            own, size = arcs[start[k] + hop], 1
            stack[0] = graph.tail[own]
            while size:
                size -= 1
                node = stack[size]
                for arc in graph.out_arcs[graph.out_start[node] : graph.out_start[node + 1]]:
                    if allowed[k, arc] and arc != own:
                        head = graph.head[arc]
                        if place[head] < 0:
                            place[head], stack[size] = 0, head
                            size += 1
                        farthest = max(farthest, place[head])
            if farthest <= hop:
                role[k, own] = FORCED
    return role
