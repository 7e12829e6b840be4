"""From the master's tree to the problem's own arcs."""

import math
from dataclasses import replace
from typing import Any

from mipcallbacks.arrays import Ints

from .feeder import Feeder
from .layout import Layout
from .solution import TreeArc, TreeSolution


def recover(layout: Layout, tree: Ints) -> dict[str, Any] | None:
    """The fields of a ``TreeSolution``, or None if this is no tree or overloads an arc."""
    if (tree[1:] < 0).any() or (flow := layout.flows(tree)) is None:
        return None
    if (cost := math.fsum(layout.costs(tree[1:], flow[1:]))) == math.inf:
        return None
    arcs = []
    for chosen, carried in zip(tree[1:].tolist(), flow[1:].tolist(), strict=True):
        position = int(layout.origin[chosen])
        arc = layout.statement.arcs[position]
        tail, head = (arc.head, arc.tail) if layout.backwards[chosen] else (arc.tail, arc.head)
        arcs.append(TreeArc(position, tail, head, carried[0], carried[1], arc.id))
    investment = math.fsum(layout.arcs.fixed_cost[tree[1:]])
    return {"arcs": tuple(sorted(arcs, key=lambda arc: arc.arc)), "cost": cost, "investment": investment}


def with_report(solution: TreeSolution, feeder: Feeder | None) -> TreeSolution:
    report = feeder.report({arc.arc for arc in solution.arcs}) if feeder and solution.verified else None
    return replace(solution, feeder=report)
