"""Arcs that no tree can have, or that no best tree needs, and why there may be no tree at all."""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints
from mipcallbacks.toolkit.graph import Digraph, depth_first, immediate_dominators

from .layout import ROUNDING, Layout


def _graph(layout: Layout, kept: Flags | slice = slice(None)) -> Digraph:
    return Digraph.of(len(layout.load), layout.arcs.tail[kept], layout.arcs.head[kept])


def _unreached(graph: Digraph) -> list[int]:
    return (1 + (depth_first(graph)[1][1:] < 0).nonzero()[0]).tolist()


def can_carry(layout: Layout) -> Flags:
    slack = ROUNDING * np.abs(layout.load[:, 0]).sum()
    return layout.lower[:, 0] <= layout.upper[:, 0] + slack


def obstacle(layout: Layout) -> str | None:
    """A node that no tree can feed, in words."""
    load, arcs = layout.load[:, 0], layout.arcs
    if missed := _unreached(_graph(layout)):
        return f"no path from a source reaches the node {layout.names[min(missed)]}" + _others(missed)
    widest = np.zeros(len(load))
    np.maximum.at(widest, arcs.head, arcs.capacity)
    if load.min() >= 0 and len(heavy := (load > widest * (1 + ROUNDING)).nonzero()[0]):
        words = (
            f"has a load of {load[heavy[0]]:.12g}, and no arc into it takes more than {widest[heavy[0]]:.12g}"
        )
        return f"the node {layout.names[heavy[0]]} {words}"
    if missed := _unreached(_graph(layout, can_carry(layout))):
        return f"no path with enough capacity reaches the node {layout.names[min(missed)]}" + _others(missed)
    return None


def _others(missed: list[int]) -> str:
    return f", nor {len(missed) - 1} more" * (len(missed) > 1)


def without_impossible_arcs(layout: Layout) -> Layout:
    """A node's dominators lie on its path in every tree. So no arc leads from it to one of them, an arc
    carries all that its head dominates, and it carries nothing that dominates its tail.
    """
    layout = layout.keeping(can_carry(layout))
    parent = immediate_dominators(_graph(layout))
    order, first, size = _preorder(parent)
    tail, head = layout.arcs.tail, layout.arcs.head
    bounds = []
    for part in (layout.load.clip(max=0), layout.load.clip(min=0)):
        above = _summed_down(parent, part)
        sums = np.concatenate([np.zeros((1, 2)), (layout.load - part)[order].cumsum(axis=0)])
        bounds.append(part.sum(axis=0) - above[tail] + sums[first[head] + size[head]] - sums[first[head]])
    lower, upper = np.maximum(layout.lower, bounds[0]), np.minimum(layout.upper, bounds[1])
    is_back_arc = (first[head] <= first[tail]) & (first[tail] < first[head] + size[head])
    # Where the bounds cross, the arc is in no tree; any flow within its capacity keeps that true.
    upper[:, 0] = np.maximum(upper[:, 0], -layout.arcs.capacity)
    return replace(layout, lower=np.minimum(lower, upper), upper=upper).keeping(~is_back_arc)


def _preorder(parent: Ints) -> tuple[Ints, Ints, Ints]:
    """The nodes in preorder, and each one's place there and number of descendants, itself included."""
    order = depth_first(Digraph.of(len(parent), parent[1:], np.arange(1, len(parent))))[0]
    size, above = [1] * len(parent), parent.tolist()
    for node in order[:0:-1].tolist():
        size[above[node]] += size[node]
    return order, np.argsort(order), np.array(size)


def _summed_down(parent: Ints, values: Floats) -> Floats:
    """Over each node's path from node 0, whose own value is 0. Each round doubles the length covered."""
    while parent.any():
        values, parent = values + values[parent], parent[parent]
    return values


def without_needless_arcs(layout: Layout) -> Layout:
    """With fixed costs only and no negative load, an arc is needless if one from a source to its head is
    no dearer and no narrower: moving the subtree there only unloads the rest.
    """
    arcs = layout.arcs
    if has_flow_costs(layout) or layout.load[:, 0].min() < 0:
        return layout
    cost, capacity = np.full(len(layout.load), np.inf), np.zeros(len(layout.load))
    for arc in sorted((arcs.tail == 0).nonzero()[0], key=lambda arc: -arcs.fixed_cost[arc]):
        cost[arcs.head[arc]], capacity[arcs.head[arc]] = arcs.fixed_cost[arc], arcs.capacity[arc]
    is_beaten = (cost[arcs.head] <= arcs.fixed_cost) & (capacity[arcs.head] >= layout.upper[:, 0])
    return layout.keeping((arcs.tail == 0) | ~is_beaten)


def has_flow_costs(layout: Layout) -> bool:
    return bool(layout.arcs.unit_cost.any() or layout.arcs.loss.any() or layout.has_function.any())
