"""From one source's arc flows to the paths of its demands."""

from collections.abc import Sequence

import numpy as np

from mipcallbacks.core.arrays import Floats

from .digraph import Digraph
from .shortest_paths import path_to, shortest_paths

_DUST = 1e-11


def decompose(
    graph: Digraph, source: int, flow: Floats, demands: Sequence[tuple[int, float]], detour: Floats
) -> list[dict[tuple[int, ...], float]]:
    """For each ``(target, amount)``, simple paths with their amounts. Cycles in the flow are dropped.

    A demand too small for the flow's precision takes its shortest path under the lengths ``detour``.
    """
    tail, left, sources = graph.tail.tolist(), flow.copy(), np.array([source])
    dust = _DUST * sum(amount for _, amount in demands)
    owed = {k: amount for k, (_, amount) in enumerate(demands)}
    paths: list[dict[tuple[int, ...], float]] = [{} for _ in demands]
    while owed:
        # Short in 1/flow means wide, which keeps the paths few and the dust out of them.
        length = np.divide(1, left, out=np.full(len(left), np.inf), where=left > dust)
        entering, room = shortest_paths(graph, length, sources)[1][0].tolist(), left.tolist()
        moved = False
        for k in list(owed):
            path = tuple(path_to(demands[k][0], entering, tail))
            width = min([room[arc] for arc in path], default=0.0)
            if width > dust:
                amount, moved = min(width, owed[k]), True
                paths[k][path] = paths[k].get(path, 0.0) + amount
                for arc in path:
                    room[arc] -= amount
                owed[k] -= amount
                if owed[k] <= dust:
                    del owed[k]
        left = np.array(room)
        if not moved:
            break
    for k, (target, amount) in enumerate(demands):
        if not paths[k]:
            entering = shortest_paths(graph, detour, sources)[1][0].tolist()
            paths[k][tuple(path_to(target, entering, tail))] = amount
        elif k in owed or len(paths[k]) > 1 or amount not in paths[k].values():
            widest = max(paths[k], key=paths[k].__getitem__)
            paths[k][widest] += amount - sum(paths[k].values())
    return paths
