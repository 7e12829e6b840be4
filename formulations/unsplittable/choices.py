"""Listing each demand's paths, as long as they are fewer than its arcs."""

import numpy as np

from mipcallbacks.arrays import Flags, Floats, Ints
from mipcallbacks.columns.paths import Paths
from mipcallbacks.graph.compiled import kernel
from mipcallbacks.graph.digraph import Digraph
from mipcallbacks.graph.paths import shortest_paths

from .region import Region

_STEPS_PER_PATH = 200
PATHS_PER_ARC = 1.5
"""Arcs also need a row for each node."""


@kernel
def _simple_paths(
    graph: Digraph, source: int, target: int, length: Floats, onward: Floats, limit: float, most: int
) -> tuple[Ints, Ints]:
    """``start`` and ``arcs`` of those shorter than the limit; no ``start`` at all if there are too many."""
    start, arcs, found = np.zeros(most + 1, np.int64), np.empty(most * graph.nodes, np.int64), 0
    is_on, so_far = np.zeros(graph.nodes, np.bool_), np.zeros(graph.nodes + 1)
    place, depth = np.empty(graph.nodes + 1, np.int64), 0
    place[0], is_on[source] = graph.out_start[source], True
    for _ in range(_STEPS_PER_PATH * (most + graph.nodes)):
        node = graph.head[graph.out_arcs[place[depth - 1] - 1]] if depth else source
        if place[depth] == graph.out_start[node + 1]:
            if not depth:
                return start[: found + 1], arcs[: start[found]]
            is_on[node], depth = False, depth - 1
            continue
        arc = graph.out_arcs[place[depth]]
        head, reached = graph.head[arc], so_far[depth] + length[arc]
        place[depth] += 1
        if is_on[head] or not reached + onward[head] < limit:
            continue
        if head != target:
            depth += 1
            place[depth], so_far[depth], is_on[head] = graph.out_start[head], reached, True
        elif found == most:
            break
        else:
            for hop in range(depth + 1):
                arcs[start[found] + hop] = graph.out_arcs[place[hop] - 1]
            start[found + 1], found = start[found] + depth + 1, found + 1
    return start[:0], arcs[:0]


def pieces_of(region: Region, lengths: Floats, limits: Floats, kept: Paths | None) -> tuple[Paths, Flags]:
    """Pieces for the ways shorter than each demand's limit and those ``kept``; and which are single arcs."""
    instance, demands, ways, is_arc = region.instance, list[int](), list[list[int]](), list[bool]()
    lengths = np.where(region.allowed, lengths, np.inf)
    for k, (source, target, _, _) in enumerate(instance.demands.tolist()):
        arcs, length = region.allowed[k, :-1].nonzero()[0].tolist(), lengths[k, :-1]
        onward = shortest_paths(instance.backwards, length, np.array([target]))[0][0]
        most = int(PATHS_PER_ARC * len(arcs))
        start, listed = _simple_paths(instance.graph, source, target, length, onward, limits[k], most)
        own = (
            [each.tolist() for each in np.split(listed, start[1:])[:-1]]
            if len(start)
            else [[arc] for arc in arcs]
        )
        wanted = [[instance.arcs]] * bool(lengths[k, -1] < limits[k])
        if kept is not None and (len(start) or kept.arcs[kept.start[k]] == instance.arcs):
            wanted.append(kept.arcs[kept.start[k] : kept.start[k + 1]].tolist())
        is_arc += [not len(start)] * len(own)
        for way in wanted:
            if way not in own:
                own, is_arc = [*own, way], [*is_arc, False]
        demands += [k] * len(own)
        ways += own
    return Paths.of(demands, ways), np.array(is_arc, bool)
