"""Arcs that no tree can have, or that no best tree needs, and why there may be no tree at all."""

from dataclasses import replace

import networkx as nx
import numpy as np

from mipcallbacks.arrays import Flags, Ints

from .layout import ROUNDING, Layout


def _graph(layout: Layout, kept: Flags | slice = slice(None)) -> nx.DiGraph:
    graph = nx.DiGraph(zip(layout.arcs.tail[kept].tolist(), layout.arcs.head[kept].tolist(), strict=True))
    graph.add_node(0)
    return graph


def can_carry(layout: Layout) -> Flags:
    slack = ROUNDING * np.abs(layout.load[:, 0]).sum()
    return layout.lower[:, 0] <= layout.upper[:, 0] + slack


def obstacle(layout: Layout) -> str | None:
    """A node that no tree can feed, in words."""
    load, arcs, nodes = layout.load[:, 0], layout.arcs, set(range(1, len(layout.load)))
    if missed := nodes - nx.descendants(_graph(layout), 0):
        return f"no path from a source reaches the node {layout.names[min(missed)]}" + _others(missed)
    widest = np.zeros(len(load))
    np.maximum.at(widest, arcs.head, arcs.capacity)
    if load.min() >= 0 and len(heavy := (load > widest * (1 + ROUNDING)).nonzero()[0]):
        words = (
            f"has a load of {load[heavy[0]]:.12g}, and no arc into it takes more than {widest[heavy[0]]:.12g}"
        )
        return f"the node {layout.names[heavy[0]]} {words}"
    if missed := nodes - nx.descendants(_graph(layout, can_carry(layout)), 0):
        return f"no path with enough capacity reaches the node {layout.names[min(missed)]}" + _others(missed)
    return None


def _others(missed: set[int]) -> str:
    return f", nor {len(missed) - 1} more" * (len(missed) > 1)


def without_impossible_arcs(layout: Layout) -> Layout:
    """A node's dominators lie on its path in every tree. So no arc leads from it to one of them, an arc
    carries all that its head dominates, and it carries nothing that dominates its tail.
    """
    layout = layout.keeping(can_carry(layout))
    parent = np.zeros(len(layout.load), np.int64)
    for node, dominator in nx.immediate_dominators(_graph(layout), 0).items():
        parent[node] = dominator
    order, first, size = _preorder(parent)
    tail, head = layout.arcs.tail, layout.arcs.head
    bounds = []
    for part in (layout.load.clip(max=0), layout.load.clip(min=0)):
        above = part.copy()
        for node in order[1:].tolist():
            above[node] += above[parent[node]]
        sums = np.concatenate([np.zeros((1, 2)), (layout.load - part)[order].cumsum(axis=0)])
        bounds.append(part.sum(axis=0) - above[tail] + sums[first[head] + size[head]] - sums[first[head]])
    lower, upper = np.maximum(layout.lower, bounds[0]), np.minimum(layout.upper, bounds[1])
    is_back_arc = (first[head] <= first[tail]) & (first[tail] < first[head] + size[head])
    # Where the bounds cross, the arc is in no tree; any flow within its capacity keeps that true.
    upper[:, 0] = np.maximum(upper[:, 0], -layout.arcs.capacity)
    return replace(layout, lower=np.minimum(lower, upper), upper=upper).keeping(~is_back_arc)


def _preorder(parent: Ints) -> tuple[Ints, Ints, Ints]:
    """The nodes in preorder, and each one's place there and number of descendants, itself included."""
    tree = nx.DiGraph(zip(parent[1:].tolist(), range(1, len(parent)), strict=True))
    tree.add_node(0)
    order, size = np.array(list(nx.dfs_preorder_nodes(tree, 0))), np.ones(len(parent), np.int64)
    for node in order[:0:-1].tolist():
        size[parent[node]] += size[node]
    return order, np.argsort(order), size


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
