"""The quickest path: the least length + volume ÷ the path's smallest capacity."""

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.stopping.checkpoints import SLICE_STEPS, checkpoint
from mipcallbacks.jit.compiled import kernel

from .digraph import Digraph
from .shortest_paths import shortest_paths, tree_path

_STEPS_PER_ARC = 10
"""Roughly the work of one shortest path, from which follows how many fit between two checkpoints."""


def quickest_path(
    graph: Digraph, length: Floats, capacity: Floats, source: int, target: int, volume: float, enough: float
) -> tuple[float, Ints]:
    """The least time, which is infinite without a path, and the arcs of a path that takes it.

    It finds a shortest path, closes the arcs that are no wider than that path, and repeats (Martins and
    Santos, "An algorithm for the quickest path problem"). It stops early at a time of at most ``enough``.
    """
    ends, length = (source, target), length.copy()
    rounds = 1 + SLICE_STEPS // (_STEPS_PER_ARC * len(length) + 1)
    least, best, is_done = _quicker(graph, length, capacity, *ends, volume, enough, np.inf, rounds)
    while not is_done:
        checkpoint()
        least, path, is_done = _quicker(graph, length, capacity, *ends, volume, enough, least, rounds)
        best = path if len(path) else best
    return least, best


@kernel
def _quicker(
    graph: Digraph, length: Floats, capacity: Floats, source: int, target: int, volume: float, enough: float,
    least: float, rounds: int,
) -> tuple[float, Ints, bool]:  # fmt: skip
    """Try ``rounds`` paths, closing arcs in ``length``.

    Returns the least time, the best path if one beats ``least``, and whether the search has ended.
    """
    best: Ints = np.empty(0, np.int64)
    widest = 0.0
    for each in capacity:
        widest = max(widest, each)
    while least > enough:
        if not rounds:
            return least, best, False
        rounds -= 1
        distance, entering = shortest_paths(graph, length, np.full(1, source))
        if not distance[0, target] + volume / widest < least:
            break
        path, narrowest = tree_path(graph, entering[0], target), np.inf
        for arc in path:
            narrowest = min(narrowest, capacity[arc])
        if distance[0, target] + volume / narrowest < least:
            least, best = distance[0, target] + volume / narrowest, path
        for arc in range(len(length)):  # any other path is no shorter, so it has to be wider
            if capacity[arc] <= narrowest or distance[0, target] + volume / capacity[arc] >= least:
                length[arc] = np.inf
    return least, best, True
