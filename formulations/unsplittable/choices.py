"""Listing each demand's paths, as long as they are fewer than its arcs."""

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, checkpoint
from mipcallbacks.toolkit.graph import Paths, listed_paths, shortest_paths

from .region import Region

PATHS_PER_ARC = 1.5
"""Arcs also need a row for each node."""
_MAX_HOPS = 5_000_000
"""Listing sets room aside for each path to pass every node."""


def pieces_of(region: Region, lengths: Floats, limits: Floats, kept: Paths | None) -> tuple[Paths, Flags]:
    """Pieces for the ways shorter than each demand's limit and those ``kept``; and which are single arcs."""
    instance, demands, ways, is_arc = region.instance, list[int](), list[list[int]](), list[bool]()
    lengths = np.where(region.allowed, lengths, np.inf)
    for k, (source, target, _, _) in enumerate(instance.demands.tolist()):
        checkpoint()
        arcs, length = region.allowed[k, :-1].nonzero()[0].tolist(), lengths[k, :-1]
        onward = shortest_paths(instance.backwards, length, np.array([target]))[0][0]
        most = min(int(PATHS_PER_ARC * len(arcs)), _MAX_HOPS // instance.graph.nodes)
        start, listed = listed_paths(instance.graph, source, target, length, onward, limits[k], most)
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
