"""Compiled construction and improvement of designs, on flows by commodity and arc.

The one move takes a module off a link, or closes it, and pushes the flow that no longer fits through each
commodity's residual graph: over spare capacity first, and then buying where that is cheapest.
"""

from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import PLUGIN_SLICE_STEPS, Floats, Ints, plugin_is_late, plugin_slices
from mipcallbacks.toolkit.graph import (
    Commodities,
    Digraph,
    fill_array,
    heap_pop,
    heap_push,
    lean_kernel,
    subroutine,
)
from mipcallbacks.toolkit.separators import EXPLICIT, Supply

from ..equipment import FLOW_EPSILON, equip

_HOP_LENGTH = 1e-7
"""Breaks ties towards short paths, which use up less spare capacity."""
_PUSHES_AN_ARC = 4
"""A push fills or empties an arc. Far more of them than arcs means that they move tiny amounts to and fro."""
_SINGLE_MOVES = 8
"""After so many in a row have paid, each move takes twice as many modules off as the last."""
_MAX_ROUNDS = 200
"""Over all items. It ends a descent that keeps finding small gains."""
_MIN_GAIN = 1e-7
"""A move has to save this share of the cost, so that rounding error cannot keep a descent going."""
_BUDGET_FACTOR = 1.5
"""A move may buy for so many times what it saves on its link, since other links may fall a level too."""
_ANY_OUTLAY = 1e30
"""The budget of a forced move. It is finite, so that outlays can be taken off it."""
_BUDGET_SLACK = 1e-4
"""On top of a budget, so that the tie-breaking hop lengths do not rule out a path that costs nothing."""
_LEAST_ROOM = 2 * FLOW_EPSILON
"""Less spare capacity counts as none, and a push moves at least so much."""
_EMPTY_FLOW, _LEVEL_SLACK = FLOW_EPSILON / 8, FLOW_EPSILON / 2
"""What unloading may leave of one commodity, and above the level in all: less than ``equip`` overlooks."""


class WorkingDesign(NamedTuple):
    """A routing with its equipment, which the kernels change in place, and their working space."""

    flow: Floats
    """By commodity and arc."""
    load: Floats
    """Of each channel."""
    capacity: Floats
    """Of each link, as are the next two."""
    spent: Floats
    peak: Floats
    items: Floats
    scratch: Floats
    """For items that are only priced. This and the rest are working space."""
    length: Floats
    distance: Floats
    step: Ints
    """The arc by which the last search has reached each node, or ``~arc`` if it went against the arc."""
    keys: Floats
    """With ``nodes``, the search's heap."""
    nodes: Ints

    @staticmethod
    def of(graph: Digraph, supply: Supply, flow: Floats) -> "WorkingDesign":
        """With a copy of the flow, and no equipment until ``reequip``."""
        links, items, heap = len(supply.base), len(supply.size), 2 * len(graph.tail) + 1
        return WorkingDesign(
            flow=flow.copy(),
            load=np.zeros(len(supply.link)),
            capacity=np.zeros(links),
            spent=np.zeros(links),
            peak=np.zeros(links),
            items=np.zeros(items),
            scratch=np.zeros(items),
            length=np.zeros(len(graph.tail)),
            distance=np.zeros(graph.nodes),
            step=np.zeros(graph.nodes, np.int64),
            keys=np.zeros(heap),
            nodes=np.zeros(heap, np.int64),
        )


@lean_kernel
def reequip(supply: Supply, cost: Floats, unit_cost: Floats, design: WorkingDesign) -> float:
    """Equip every link for the design's flow, and return the whole cost."""
    total, flow, load, peak, carried = 0.0, design.flow, design.load, design.peak, design.length
    fill_array(load, 0.0)
    fill_array(peak, 0.0)
    fill_array(carried, 0.0)
    for k in range(flow.shape[0]):
        for arc in range(flow.shape[1]):
            carried[arc] += flow[k, arc]
    for arc in range(flow.shape[1]):
        load[supply.channel[arc]] += carried[arc]
        total += carried[arc] * unit_cost[arc]
    for channel in range(len(load)):
        peak[supply.link[channel]] = max(peak[supply.link[channel]], load[channel])
    for link in range(len(peak)):
        design.spent[link], design.capacity[link] = equip(supply, cost, link, peak[link], design.items)
        total += design.spent[link]
    return total


@subroutine
def _find_path(
    graph: Digraph, design: WorkingDesign, commodity: int, start: int, end: int, limit: float
) -> bool:
    """Dijkstra on ``design.length`` up to a limit. The commodity's own flow can be undone for free."""
    distance, step, keys, nodes = design.distance, design.step, design.keys, design.nodes
    length, flow = design.length, design.flow[commodity]
    fill_array(distance, limit)
    distance[start] = keys[0] = 0.0
    nodes[0], size = start, 1
    while size:
        reached, node = keys[0], nodes[0]
        if node == end:
            return True
        size = heap_pop(keys, nodes, size)
        if reached > distance[node]:
            continue
        for k in range(graph.in_start[node], graph.in_start[node + 1]):
            arc = graph.in_arcs[k]
            if flow[arc] > FLOW_EPSILON and reached < distance[graph.tail[arc]]:
                distance[graph.tail[arc]], step[graph.tail[arc]] = reached, ~arc
                size = heap_push(keys, nodes, size, reached, graph.tail[arc])
        for k in range(graph.out_start[node], graph.out_start[node + 1]):
            arc = graph.out_arcs[k]
            if reached + length[arc] < distance[graph.head[arc]]:
                distance[graph.head[arc]], step[graph.head[arc]] = reached + length[arc], arc
                size = heap_push(keys, nodes, size, reached + length[arc], graph.head[arc])
    return False


@subroutine
def _price_arcs(
    supply: Supply, cost: Floats, unit_cost: Floats, design: WorkingDesign, amount: float, needed: float,
    closed: int, buy: bool,
) -> None:  # fmt: skip
    """Set each arc's length to the cost of ``amount`` more.

    An arc with less than ``needed`` spare has to ``buy``, or cannot be used; nor can the link ``closed``.
    """
    channels, links = supply.channel, supply.link
    load, capacity, length = design.load, design.capacity, design.length
    for arc in range(len(unit_cost)):
        link = links[channels[arc]]
        length[arc] = unit_cost[arc] * amount + _HOP_LENGTH
        if link == closed:
            length[arc] = np.inf
        elif capacity[link] - load[channels[arc]] < needed:
            if buy:
                dearer = equip(supply, cost, link, load[channels[arc]] + amount, design.scratch)[0]
                length[arc] += max(dearer - design.spent[link], 0.0)
            else:
                length[arc] = np.inf


@subroutine
def _push(
    graph: Digraph, supply: Supply, cost: Floats, design: WorkingDesign, commodity: int, start: int,
    end: int, amount: float, wanted: float, needed: float,
) -> tuple[float, float]:  # fmt: skip
    """Send up to ``amount`` along the last path, buying for ``wanted``. Returns the amount and the outlay."""
    flow, step, load, outlay = design.flow[commodity], design.step, design.load, 0.0
    # First buy what the path needs and find how much it takes. Then move the flow.
    node = end
    while node != start:
        arc = step[node]
        if arc < 0:
            amount, node = min(amount, flow[~arc]), graph.head[~arc]
            continue
        channel, node = supply.channel[arc], graph.tail[arc]
        link = supply.link[channel]
        if design.capacity[link] - load[channel] < needed:
            outlay -= design.spent[link]
            design.spent[link], design.capacity[link] = equip(
                supply, cost, link, load[channel] + wanted, design.items
            )
            outlay += design.spent[link]
        amount = min(amount, max(design.capacity[link] - load[channel], _LEAST_ROOM))
    node = end
    while node != start:
        if step[node] >= 0:
            arc, change, node = step[node], amount, graph.tail[step[node]]
        else:
            arc, change, node = ~step[node], -amount, graph.head[~step[node]]
        flow[arc] += change
        load[supply.channel[arc]] += change
    return amount, outlay


def construct(
    graph: Digraph, commodities: Commodities, supply: Supply, cost: Floats, unit_cost: Floats,
    design: WorkingDesign, order: Ints,
) -> bool:  # fmt: skip
    """Route the demands one by one, each where it adds the least cost. Returns False if one does not fit.

    ``order`` has positions in the flattened table of amounts by commodity and node.
    """
    return all(
        _construct(graph, commodities, supply, cost, unit_cost, design, order[part])
        for part in plugin_slices(len(order), len(unit_cost) + graph.nodes)
    )


@lean_kernel
def _construct(
    graph: Digraph, commodities: Commodities, supply: Supply, cost: Floats, unit_cost: Floats,
    design: WorkingDesign, order: Ints,
) -> bool:  # fmt: skip
    for position in order:
        commodity, target = position // graph.nodes, position % graph.nodes
        source, left = commodities.source[commodity], commodities.amount[commodity, target]
        pushes, may_split = _PUSHES_AN_ARC * len(unit_cost), False
        while left > FLOW_EPSILON:
            needed = _LEAST_ROOM if may_split else left - FLOW_EPSILON
            _price_arcs(supply, cost, unit_cost, design, left, needed, -1, True)
            is_found = _find_path(graph, design, commodity, source, target, np.inf)
            if pushes == 0 or (may_split and not is_found):
                return False
            may_split = not is_found  # no path takes it whole
            if is_found:
                left -= _push(graph, supply, cost, design, commodity, source, target, left, left, needed)[0]
                pushes -= 1
    return True


@subroutine
def _unload(
    graph: Digraph, supply: Supply, cost: Floats, unit_cost: Floats, design: WorkingDesign, link: int,
    level: float, budget: float,
) -> bool:  # fmt: skip
    """Bring a link's load down to ``level``, buying for no more than ``budget``. Returns whether it could."""
    flow, load = design.flow, design.load
    for buy in (False, True):
        is_done = True
        for arc in range(len(unit_cost)):
            channel = supply.channel[arc]
            if supply.link[channel] != link:
                continue
            start, end, is_priced = graph.tail[arc], graph.head[arc], False
            for commodity in range(len(flow)):
                for _ in range(_PUSHES_AN_ARC * len(unit_cost)):
                    if flow[commodity, arc] <= _EMPTY_FLOW or load[channel] <= level + _LEVEL_SLACK:
                        break
                    excess = load[channel] - level
                    if not is_priced:
                        _price_arcs(supply, cost, unit_cost, design, excess, _LEAST_ROOM, link, buy)
                    own, flow[commodity, arc] = flow[commodity, arc], 0.0
                    limit = budget + 2 * unit_cost[arc] * excess + _BUDGET_SLACK if buy else np.inf
                    # The lengths stay right unless a path is found, and flow is pushed along it.
                    is_priced = not _find_path(graph, design, commodity, start, end, limit)
                    flow[commodity, arc] = own
                    if is_priced:
                        break
                    most = min(own, excess)
                    moved, outlay = _push(
                        graph, supply, cost, design, commodity, start, end, most, excess, _LEAST_ROOM
                    )
                    flow[commodity, arc] -= moved
                    load[channel] -= moved
                    budget -= outlay
        for channel in range(len(load)):
            if supply.link[channel] == link and load[channel] > level + _LEVEL_SLACK:
                is_done = False
        if is_done:
            return True
    return False


@subroutine
def _copy(source: Floats, target: Floats) -> None:
    for k in range(source.shape[0]):
        for arc in range(source.shape[1]):
            target[k, arc] = source[k, arc]


@subroutine
def _lower_level(supply: Supply, design: WorkingDesign, link: int, item: int, count: float) -> float:
    """The link's capacity with so many of this item less."""
    if item == supply.opening[link]:
        return supply.base[link]
    smaller = 0.0
    if supply.kind == EXPLICIT:  # the next smaller module takes its place
        for other in range(supply.first_item[link], supply.first_item[link + 1]):
            if other != supply.opening[link] and smaller < supply.size[other] < supply.size[item]:
                smaller = supply.size[other]
    return design.capacity[link] - supply.size[item] * min(design.items[item], count) + smaller


def descend(
    graph: Digraph, supply: Supply, cost: Floats, unit_cost: Floats, design: WorkingDesign, item_link: Ints,
    order: Ints,
) -> float:  # fmt: skip
    """Try the items in ``order``, round and round, until no move pays. Returns the design's cost."""
    streak, failed_turns, saved = np.zeros(len(cost), np.int64), 0, design.flow.copy()
    turns, stretch = _MAX_ROUNDS * len(order), 1 + PLUGIN_SLICE_STEPS // (design.flow.size + 1)
    for first in range(0, turns + 1, stretch):
        end = min(first + stretch, turns)
        best, failed_turns = _turns(
            graph, supply, cost, unit_cost, design, item_link, order, streak, saved, first, end, failed_turns,
            False,
        )  # fmt: skip
        if failed_turns >= len(order) or plugin_is_late():
            break
    return best


def kick(
    graph: Digraph, supply: Supply, cost: Floats, unit_cost: Floats, design: WorkingDesign, item_link: Ints,
    items: Ints,
) -> None:  # fmt: skip
    """Take these items out whatever it costs, to leave a local optimum."""
    streak = np.zeros(len(cost), np.int64)
    saved = design.flow  # so that no move is undone
    _turns(graph, supply, cost, unit_cost, design, item_link, items, streak, saved, 0, len(items), 0, True)


@lean_kernel
def _turns(
    graph: Digraph, supply: Supply, cost: Floats, unit_cost: Floats, design: WorkingDesign, item_link: Ints,
    order: Ints, streak: Ints, saved: Floats, first: int, end: int, failed_turns: int, is_forced: bool,
) -> tuple[float, int]:  # fmt: skip
    """Try a move in each turn from ``first`` to ``end``. Returns the cost, and the failed turns in a row.

    ``streak`` counts each item's successes, and ``saved`` is the flow to which a failed move goes back.
    """
    best = reequip(supply, cost, unit_cost, design)
    for turn in range(first, end):
        if failed_turns >= len(order):
            break
        item = order[turn % len(order)]
        link, successes = item_link[item], streak[item]
        count = 2.0 ** float(max(successes - _SINGLE_MOVES, 0))
        # The turn counts as failed until it pays.
        if count == 1:
            failed_turns, streak[item] = failed_turns + 1, 0
        else:  # where many at once are too many, fewer may still pay
            failed_turns, streak[item] = 0, successes - 1
        if design.items[item] == 0:
            continue
        level = _lower_level(supply, design, link, item, count)
        saving = np.inf
        if not is_forced:
            saving = design.spent[link] - equip(supply, cost, link, level, design.scratch)[0]
        if saving <= 0:
            continue
        budget = min(_BUDGET_FACTOR * saving, _ANY_OUTLAY)
        if _unload(graph, supply, cost, unit_cost, design, link, level, budget):
            total = reequip(supply, cost, unit_cost, design)
            if total < best - _MIN_GAIN * best:
                best, failed_turns, streak[item] = total, 0, successes + 1
                _copy(design.flow, saved)
                continue
        _copy(saved, design.flow)
        reequip(supply, cost, unit_cost, design)
    return best, failed_turns
