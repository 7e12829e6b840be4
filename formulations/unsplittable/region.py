"""Which arcs each demand may still take. Branching and reduced costs both narrow it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, slices
from mipcallbacks.toolkit.graph import Digraph, Paths, dijkstra, kernel

from .instance import Instance

FREE, FORCED = 1, 2


@kernel
def cheapest(graph: Digraph, demands: np.ndarray, lengths: Floats) -> tuple[Floats, Ints, Ints]:
    """Each demand's distance under its own lengths, and its path as ``start`` and ``arcs``."""
    arcs, rejection = np.empty(len(demands) * graph.nodes, np.int64), len(graph.tail)
    start, least = np.zeros(len(demands) + 1, np.int64), np.empty(len(demands))
    distance, entering = np.empty(graph.nodes), np.empty(graph.nodes, np.int64)
    keys, nodes = np.empty(rejection + 1), np.empty(rejection + 1, np.int64)
    for k in range(len(demands)):
        dijkstra(graph, lengths[k], demands[k].source, distance, entering, keys, nodes)
        least[k], end, arc = distance[demands[k].target], start[k], entering[demands[k].target]
        if arc < 0 or lengths[k, rejection] < least[k]:
            least[k], arcs[end], end, arc = lengths[k, rejection], rejection, end + 1, -1
        while arc >= 0:
            arcs[end], end, arc = arc, end + 1, entering[graph.tail[arc]]
        for step in range((end - start[k]) // 2):
            arcs[start[k] + step], arcs[end - 1 - step] = arcs[end - 1 - step], arcs[start[k] + step]
        start[k + 1] = end
    return least, start, arcs[: start[-1]]


@kernel
def through(graph: Digraph, backwards: Digraph, demands: np.ndarray, lengths: Floats) -> Floats:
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
            there, onward = 0.0 if tail == source else np.inf, 0.0 if head == target else np.inf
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
    """An arc of one path is forced if no detour from before it comes back behind it."""
    role, place = np.zeros(allowed.shape, np.int64), np.empty(graph.nodes, np.int64)
    stack = np.empty(graph.nodes, np.int64)
    for k in range(len(demands)):
        for arc in range(allowed.shape[1]):
            role[k, arc] = allowed[k, arc]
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
                node, size = stack[size - 1], size - 1
                for arc in graph.out_arcs[graph.out_start[node] : graph.out_start[node + 1]]:
                    if allowed[k, arc] and arc != own:
                        if place[graph.head[arc]] < 0:
                            place[graph.head[arc]], stack[size], size = 0, graph.head[arc], size + 1
                        farthest = max(farthest, place[graph.head[arc]])
            role[k, own] += farthest <= hop
    return role


@dataclass(frozen=True, eq=False)
class Region:
    instance: Instance
    allowed: Flags
    """By demand and arc. The last arc stands for rejection."""

    @staticmethod
    def whole(instance: Instance, *, by_size: bool = True) -> "Region":
        """Without the arcs that lie on no way of a demand."""
        region = Region.at_a_glance(instance, by_size=by_size)
        return Region(instance, region.through(0.0) < np.inf)

    @staticmethod
    def at_a_glance(instance: Instance, *, by_size: bool = True) -> "Region":
        """Without the arcs that a demand plainly cannot take."""
        graph, demands = instance.graph, instance.demands
        room = instance.costs.arcs["room"]
        allowed = (by_size * demands["amount"][:, None] <= room) & (room > 0) & (graph.tail != graph.head)
        allowed &= (graph.head != demands["source"][:, None]) & (graph.tail != demands["target"][:, None])
        return Region(instance, np.c_[allowed, instance.may_reject])

    def with_row(self, demand: int, row: Flags) -> "Region":
        allowed = self.allowed.copy()
        allowed[demand] = row
        return Region(self.instance, allowed)

    def cheapest(self, lengths: Floats | float) -> tuple[Floats, Paths]:
        """A demand without any way is rejected at an infinite distance."""
        instance, distances, found = self.instance, [], []
        for part, own in self._sliced(lengths, 1):
            distance, start, arcs = cheapest(instance.graph, instance.demands[part], own)
            distances.append(distance)
            found.append(Paths(np.arange(part.start, part.stop), start, arcs.copy()))
        return (
            (distances[0], found[0]) if len(found) == 1 else (np.concatenate(distances), Paths.joined(found))
        )

    def through(self, lengths: Floats | float) -> Floats:
        instance, walks = self.instance, np.empty(self.allowed.shape)
        for part, own in self._sliced(lengths, 3):
            walks[part] = through(instance.graph, instance.backwards, instance.demands[part], own)
        return walks

    def _sliced(self, lengths: Floats | float, searches: int) -> Iterator[tuple[slice, Floats]]:
        """Some demands at a time, with their lengths, for so many shortest path searches each."""
        for part in slices(len(self.allowed), searches * self.instance.search_steps):
            own = lengths[part] if isinstance(lengths, np.ndarray) and lengths.ndim == 2 else lengths
            yield part, np.where(self.allowed[part], own, np.inf)

    def holds(self, paths: Paths) -> Flags:
        is_out = ~self.allowed[paths.demand[paths.owner], paths.arcs]
        return np.bincount(paths.owner, is_out, len(paths.demand)) == 0

    @cached_property
    def any_paths(self) -> tuple[Floats, Paths]:
        return self.cheapest(1.0)

    @cached_property
    def role(self) -> Ints:
        """By demand and arc: 0, ``FREE`` or ``FORCED``."""
        return _roles(self.instance.graph, self.instance.demands, self.allowed, *self.any_paths[1][1:])

    @cached_property
    def forced_load(self) -> Floats:
        return self.instance.amount @ (self.role[:, :-1] == FORCED)

    @cached_property
    def is_empty(self) -> bool:
        """True only if it plainly is."""
        is_overfull = (self.forced_load > self.instance.costs.arcs["room"]).any()
        return bool(is_overfull or (self.any_paths[0] == np.inf).any())
