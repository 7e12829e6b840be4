"""From the master's tree to the problem's own arcs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mipcallbacks.toolkit import Ints

from .feeder import Feeder
from .layout import Layout
from .solution import TreeArc, TreeSolution


def recover(layout: Layout, tree: Ints) -> dict[str, Any] | None:
    """The fields of a ``TreeSolution``, or None if this is no tree or overloads an arc."""
    if (tree[1:] < 0).any() or (flow := layout.flows(tree)) is None:
        return None
    if (cost := math.fsum(layout.costs(tree[1:], flow[1:]))) == math.inf:
        return None
    arcs, positions = [], layout.origin[tree[1:]]
    order = np.argsort(positions, kind="stable")
    parts = positions[order].tolist(), layout.backwards[tree[1:]][order].tolist(), *flow[1:][order].T.tolist()
    for position, is_backwards, active, reactive in zip(*parts, strict=True):
        arc = layout.statement.arcs[position]
        tail, head = (arc.head, arc.tail) if is_backwards else (arc.tail, arc.head)
        arcs.append(TreeArc(position, tail, head, active, reactive, arc.id))
    investment = math.fsum(layout.arcs.fixed_cost[tree[1:]])
    return {"arcs": tuple(arcs), "cost": cost, "investment": investment}


def flaw(layout: Layout, tree: Ints) -> str:
    """Why ``recover`` has refused it, in words."""
    if (tree[1:] < 0).any() or (flow := layout.flows(tree)) is None:
        sizes = np.abs(layout.load[layout.load != 0])
        loads = f", with loads from {sizes.min():.3g} to {sizes.max():.3g}" if len(sizes) else ""
        return f"the solver's arcs do not feed every node{loads}"
    node = 1 + int(layout.fits(tree[1:], flow[1:]).argmin())
    position = int(layout.origin[tree[node]])
    arc = layout.statement.arcs[position]
    return (
        f"in the solver's tree, arc {position + 1} from {arc.tail} to {arc.head} carries "
        f"{abs(flow[node, 0]):.12g}, but its capacity is {arc.capacity:.12g}"
    )


def with_report(solution: TreeSolution, feeder: Feeder | None) -> TreeSolution:
    report = feeder.report({arc.arc for arc in solution.arcs}) if feeder and solution.verified else None
    return replace(solution, feeder=report)
