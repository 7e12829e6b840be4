"""Each demand's cheapest path under prices on the arcs."""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints
from mipcallbacks.toolkit.graph import Paths, kernel


@kernel
def cheapest_paths(
    tail: Ints,
    distances: Floats,
    entering: Ints,
    tree: Ints,
    target: Ints,
    given: Paths,
    given_lengths: Floats,
    rejection: float,
) -> tuple[Floats, Paths]:
    """A demand takes its path in the shortest path ``tree``, or with -1 there the best of those ``given``.

    If ``rejection`` is cheaper, it takes the arc after the last. With no way at all its distance is inf.
    """
    count = len(target)
    distance, choice, start = np.empty(count), np.empty(count, np.int64), np.zeros(count + 1, np.int64)
    for demand in range(count):
        distance[demand] = distances[tree[demand], target[demand]] if tree[demand] >= 0 else np.inf
    for path in range(len(given_lengths)):
        if given_lengths[path] < distance[given.demand[path]]:
            distance[given.demand[path]], choice[given.demand[path]] = given_lengths[path], path
    arcs = np.empty(0, np.int64)
    for is_counted in (False, True):
        for demand in range(count):
            hops, end = 0, start[demand + 1] - 1
            if rejection < distance[demand]:
                hops = 1
                if is_counted:
                    arcs[end], distance[demand] = len(tail), rejection
            elif tree[demand] >= 0:
                arc = entering[tree[demand], target[demand]]
                while arc >= 0:
                    if is_counted:
                        arcs[end - hops] = arc
                    arc, hops = entering[tree[demand], tail[arc]], hops + 1
            elif distance[demand] < np.inf:
                first = given.start[choice[demand]]
                hops = given.start[choice[demand] + 1] - first
                for k in range(hops * is_counted):
                    arcs[start[demand] + k] = given.arcs[first + k]
            start[demand + 1] = start[demand] + hops
        if not is_counted:
            arcs = np.empty(start[count], np.int64)
    return distance, Paths(np.arange(count), start, arcs)
