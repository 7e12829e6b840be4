"""Simulated annealing on which *group* each node belongs to: the nodes that share one arc from the source.

With every group full, no single arc can be exchanged; swapping two nodes still works. A group costs what its
cheapest spanning tree does.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints
from mipcallbacks.toolkit.graph import kernel
from mipcallbacks.toolkit.separators import lower_quartile_cost

from ..heuristics.search import EvaluatedTree, TreeHeuristic, clipped_costs
from ..heuristics.side_rows import SideRows
from .model import LoadIndexedMaster

_NEAREST = 10
"""A node moves only to the group of one of its so many nearest nodes, or to a new one."""
_FIRST_TEMPERATURE = 0.15
"""As a share of the mean cost of an arc to a near node."""
_COOLING = 0.9
"""The share by which the temperature falls, linearly, over one run."""
_ORDINARY = 64
"""Arcs that cost more than this many cheap ones have no say in the temperature."""
_DRAWS_A_STEP = 4
"""For the node, its neighbour, the node to swap with, and whether to accept."""


@kernel
def _span(cost: Floats, members: Ints, parent: Ints, rest: Ints, reach: Floats) -> float:
    """Prim's method from node 0 to a group. Writes each member's ``parent``, and returns the cost.

    ``members`` starts with their number. ``rest`` and ``reach`` are working space.
    """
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
def _replace_member(members: Ints, leaving: int, joining: int) -> None:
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
    cost: Floats,
    near: Ints,
    units: Ints,
    capacity: int,
    group: Ints,
    draws: Floats,
    temperature: float,
    best: Ints,
) -> None:
    """Each row of ``draws`` is one step. Writes each node's parent in the best tree to ``best``."""
    nodes = len(units)
    members, load = np.zeros((nodes, capacity + 2), np.int64), np.zeros(nodes, np.int64)
    parent, rest = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    reach, length = np.zeros(nodes), np.zeros(nodes)
    for node in range(1, nodes):
        _replace_member(members[group[node]], node, node)  # it is no member yet, so none leaves
        load[group[node]] += units[node]
    for each in range(nodes):
        length[each] = _span(cost, members[each], best, rest, reach)
    above_best = 0.0
    for step in range(len(draws)):
        node = 1 + int(draws[step, 0] * (nodes - 1))
        neighbour = near[node, int(draws[step, 1] * near.shape[1])]
        old, new = group[node], group[neighbour]
        if neighbour == 0:  # a group of its own
            while new < nodes - 1 and load[new]:
                new += 1
        # Swap with a member of the new group or, in half of the cases where there is room, with none.
        size, has_room = members[new, 0], load[new] + units[node] <= capacity
        place = int(draws[step, 2] * (2 * size if has_room else size))
        other = members[new, place + 1] if place < size else 0
        moved = units[node] - units[other]
        if old == new or load[new] + moved > capacity or load[old] - moved > capacity:
            continue
        _replace_member(members[old], node, other)
        _replace_member(members[new], other, node)
        shrunk = _span(cost, members[old], parent, rest, reach)
        grown = _span(cost, members[new], parent, rest, reach)
        change = shrunk + grown - length[old] - length[new]
        if change > -temperature * (1 - _COOLING * step / len(draws)) * np.log(draws[step, 3]):
            _replace_member(members[old], other, node)
            _replace_member(members[new], node, other)
            continue
        group[node], group[other], group[0] = new, old, 0  # ``other`` may be 0
        load[old], load[new], length[old], length[new] = load[old] - moved, load[new] + moved, shrunk, grown
        above_best += change
        if above_best < 0:
            above_best = 0.0
            for each in range(nodes):
                _span(cost, members[each], best, rest, reach)


class GroupAnnealing:
    """Branch exchange from values on the arcs, then annealing, then branch exchange again."""

    def __init__(self, master: LoadIndexedMaster, seed: int, side: SideRows | None = None) -> None:
        self._layout, self._units, self._capacity = master.layout, master.units, int(master.level.max())
        self._heuristic, self._random = TreeHeuristic(master.layout, seed, side), np.random.default_rng(seed)
        nodes, fixed_cost = len(master.units), master.layout.arcs.fixed_cost
        self._prices = 0.0 if side is None else side.prices[master.layout.origin]
        self._unrestricted = None if side is None else TreeHeuristic(master.layout, seed)
        """Gives the annealing a start where no tree is found within the side rows."""
        cost = clipped_costs(fixed_cost - fixed_cost.min())
        self._arc, self._cost = self._by_ends(fixed_cost)
        distance = np.minimum(self._cost, self._cost.T)[:, 1:]
        nearest = 1 + np.argsort(distance, axis=1, kind="stable")[:, :_NEAREST]
        self._near = np.ascontiguousarray(np.c_[nearest, np.zeros(nodes, np.int64)])
        lengths = np.take_along_axis(distance, nearest - 1, axis=1)
        ordinary = lengths[lengths <= min(cost.max(), _ORDINARY * lower_quartile_cost(cost))]
        self._temperature = _FIRST_TEMPERATURE * float(np.mean(np.r_[ordinary, 0]))

    def _by_ends(self, costs: Floats) -> tuple[Ints, Floats]:
        """By tail and head: the cheapest arc or -1, and its cost."""
        arcs, nodes, dearest_first = self._layout.arcs, len(self._units), np.argsort(-costs, kind="stable")
        arc = np.full((nodes, nodes), -1)
        arc[arcs.tail[dearest_first], arcs.head[dearest_first]] = dearest_first
        costs = clipped_costs(costs - costs.min())
        missing_arc_cost = nodes * costs.max() + 1  # more than any tree
        return arc, np.r_[costs, missing_arc_cost][arc]

    def steer(self, surcharge: Floats) -> None:
        """From now on anneal with this on the arcs' costs, in place of the side rows, which it cannot see."""
        self._arc, self._cost = self._by_ends(self._layout.arcs.fixed_cost + self._prices + surcharge)

    def __call__(self, values: Floats, steps: int, deadline: float = np.inf) -> EvaluatedTree | None:
        """The better of the trees before and after so many steps. None if it finds no tree to start from."""
        start = before = self._heuristic.search(values, deadline=deadline)
        if start is None and self._unrestricted is not None:
            start = self._unrestricted.search(values, deadline=deadline)
        if start is None:
            return None
        after = self._heuristic.search(self._annealed(start.tree, steps), deadline=deadline)
        return after if before is None or (after is not None and after.cost < before.cost) else before

    def _annealed(self, tree: Ints, steps: int) -> Floats:
        """1 for each arc of the best tree met, which lacks one wherever it joins two nodes that have none."""
        group, parent = self._groups(tree), np.zeros(len(tree), np.int64)
        draws = self._random.random((steps, _DRAWS_A_STEP))
        _anneal(self._cost, self._near, self._units, self._capacity, group, draws, self._temperature, parent)
        chosen = self._arc[parent[1:], np.arange(1, len(tree))]
        return np.bincount(chosen[chosen >= 0], minlength=len(self._layout.origin)).astype(float)

    def _groups(self, tree: Ints) -> Ints:
        """For each node, the first after the source on its path. Each round doubles the depth covered."""
        parent = np.r_[0, self._layout.arcs.tail[tree[1:]]]
        group = np.where(parent == 0, np.arange(len(tree)), parent)
        for _ in range(self._capacity.bit_length()):
            group = group[group]
        return group
