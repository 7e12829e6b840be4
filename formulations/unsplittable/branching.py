"""The paper's branching at the node where a demand's paths diverge. Each child only closes arcs."""

import numpy as np

from mipcallbacks.toolkit import Flags, Floats
from mipcallbacks.toolkit.graph import Digraph

USED = 1e-6


def children(graph: Digraph, allowed: Flags, paths: list[list[int]], shares: Floats) -> list[Flags]:
    """A partition of one demand's ways, given the paths that carry these shares of it. Rule A comes first.

    Unlike in the paper, a child of rule C also follows the common path up to its node, or they would overlap.
    """
    accepted, rejected = allowed.copy(), np.zeros_like(allowed)
    accepted[-1], rejected[-1] = False, True
    if len(paths) == 1 and allowed[-1]:
        return [accepted, rejected]
    found = [rejected] if allowed[-1] else []
    for arcs in zip(*paths, strict=False):
        arc = int(np.bincount(arcs, shares).argmax())
        found.append(accepted.copy())
        found[-1][arc] = False  # rule C on the common path, rule B where it ends
        accepted[:-1] &= (graph.tail != graph.tail[arc]) & (graph.head != graph.head[arc])
        accepted[arc] = True
        if len(set(arcs)) > 1:
            break
    return [accepted, *found[::-1]]
