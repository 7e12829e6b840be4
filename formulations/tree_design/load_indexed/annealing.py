"""Simulated annealing on which branch each node belongs to.

With every branch full, no single arc can be exchanged; swapping two nodes still works.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints
from mipcallbacks.toolkit.graph import kernel
from mipcallbacks.toolkit.separators import low_cost

from ..heuristics import TreeSearch, tempered
from .levels import Levels

_NEAREST = 10
_HEAT = 0.15
"""The first temperature, as a share of the mean cost of an arc to a near node."""
_ORDINARY = 64
"""Arcs that cost more than this many cheap ones have no say in the temperature."""


@kernel
def _span(cost: Floats, members: Ints, parent: Ints, rest: Ints, reach: Floats) -> float:
    """Prim's method from node 0. ``members`` starts with their number."""
    left, total = members[0], 0.0
    for k in range(left):
        node = members[k + 1]
        rest[k], reach[k], parent[node] = node, cost[0, node], 0
    while left:
        place = 0
        for k in range(1, left):
            if reach[k] < reach[place]:
                place = k
        node, total, left = rest[place], total + reach[place], left - 1
        rest[place], reach[place] = rest[left], reach[left]
        for k in range(left):
            if cost[node, rest[k]] < reach[k]:
                reach[k], parent[rest[k]] = cost[node, rest[k]], node
    return total


@kernel
def _trade(members: Ints, leaving: int, joining: int) -> None:
    """Either may be 0, for none."""
    for k in range(1, members[0] + 1):
        if members[k] == leaving:
            members[k] = members[members[0]]
            members[0] -= 1
            break
    if joining:
        members[0] += 1
        members[members[0]] = joining


@kernel
def _anneal(
    cost: Floats, near: Ints, units: Ints, capacity: int, branch: Ints, draws: Floats, heat: float, best: Ints
) -> None:
    """Each row of ``draws`` is one step. Writes each node's parent in the best tree to ``best``."""
    nodes = len(units)
    members, load = np.zeros((nodes, capacity + 2), np.int64), np.zeros(nodes, np.int64)
    parent, rest = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    reach, length = np.zeros(nodes), np.zeros(nodes)
    for node in range(1, nodes):
        _trade(members[branch[node]], node, node)
        load[branch[node]] += units[node]
    for each in range(nodes):
        length[each] = _span(cost, members[each], best, rest, reach)
    above_best = 0.0
    for step in range(len(draws)):
        node = 1 + int(draws[step, 0] * (nodes - 1))
        neighbour = near[node, int(draws[step, 1] * near.shape[1])]
        old, new = branch[node], branch[neighbour]
        if neighbour == 0:  # a branch of its own
            while new < nodes - 1 and load[new]:
                new += 1
        may_join = load[new] + units[node] <= capacity
        place = int(draws[step, 2] * (members[new, 0] * (1 + may_join)))
        other = members[new, place + 1] if place < members[new, 0] else 0
        moved = units[node] - units[other]
        if old == new or load[new] + moved > capacity or load[old] - moved > capacity:
            continue
        _trade(members[old], node, other)
        _trade(members[new], other, node)
        shrunk = _span(cost, members[old], parent, rest, reach)
        grown = _span(cost, members[new], parent, rest, reach)
        change = shrunk + grown - length[old] - length[new]
        if change > -heat * (1 - 0.9 * step / len(draws)) * np.log(draws[step, 3]):
            _trade(members[old], other, node)
            _trade(members[new], node, other)
            continue
        branch[node], branch[other], branch[0] = new, old, 0
        load[old], load[new], length[old], length[new] = load[old] - moved, load[new] + moved, shrunk, grown
        above_best += change
        if above_best < 0:
            above_best = 0.0
            for each in range(nodes):
                _span(cost, members[each], best, rest, reach)


class Annealing:
    """Branch exchange from values on the arcs, then annealing, then branch exchange again."""

    def __init__(self, levels: Levels) -> None:
        self._layout, self._units, self._capacity = levels.layout, levels.units, int(levels.level.max())
        arcs, nodes = levels.layout.arcs, len(levels.units)
        self._search, self._random = TreeSearch(levels.layout), np.random.default_rng(0)
        dearest_first = np.argsort(-arcs.fixed_cost, kind="stable")
        self._arc = np.full((nodes, nodes), -1)
        self._arc[arcs.tail[dearest_first], arcs.head[dearest_first]] = dearest_first
        cost = tempered(arcs.fixed_cost - arcs.fixed_cost.min())
        self._cost = np.r_[cost, nodes * cost.max() + 1][self._arc]
        distance = np.minimum(self._cost, self._cost.T)[:, 1:]
        nearest = 1 + np.argsort(distance, axis=1, kind="stable")[:, :_NEAREST]
        self._near = np.ascontiguousarray(np.c_[nearest, np.zeros(nodes, np.int64)])
        lengths = np.take_along_axis(distance, nearest - 1, axis=1)
        ordinary = lengths[lengths <= min(cost.max(), _ORDINARY * low_cost(cost))]
        self._heat = _HEAT * float(np.mean(np.r_[ordinary, 0]))

    def __call__(self, values: Floats, steps: int, deadline: float = np.inf) -> tuple[Ints, float] | None:
        if (first := self._search(values, deadline=deadline)) is None:
            return None
        above = np.r_[0, self._layout.arcs.tail[first[0][1:]]]
        nodes = np.arange(len(above))
        branch, parent = np.where(above == 0, nodes, above), np.zeros_like(nodes)
        for _ in range(self._capacity.bit_length()):
            branch = branch[branch]
        draws = self._random.random((steps, 4))
        _anneal(self._cost, self._near, self._units, self._capacity, branch, draws, self._heat, parent)
        chosen = self._arc[parent[1:], nodes[1:]]
        second = self._search(
            np.bincount(chosen[chosen >= 0], minlength=len(values)) * 1.0, deadline=deadline
        )
        tree, _, cost = second if second is not None and second[2] < first[2] else first
        return tree, cost
