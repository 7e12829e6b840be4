"""Compiled construction and improvement of designs, on flows by commodity and arc.

The one move takes a module off a link, or closes it, and pushes the flow that no longer fits through each
commodity's residual graph: over spare capacity first, and then buying where that is cheapest.
"""

from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import STEPS_A_STRETCH, Floats, Ints, is_late, stretches
from mipcallbacks.toolkit.graph import (
    Commodities,
    Digraph,
    fill,
    heap_pop,
    heap_push,
    lean_kernel,
    subroutine,
)
from mipcallbacks.toolkit.separators import EXPLICIT, Supply

from .equipment import SLIVER, equip

_HOP = 1e-7
"""Breaks ties towards short paths, which use up less spare capacity."""
_PUSHES_AN_ARC = 4
"""A push fills or empties an arc. Far more of them than arcs means that they move slivers to and fro."""
_SINGLE_MOVES = 8
"""After so many in a row have paid, each move takes twice as many modules off as the last."""
_MAX_ROUNDS = 200
_ANY_OUTLAY = 1e30


class Plan(NamedTuple):
    """A routing with its design, and the kernels' working space."""

    flow: Floats
    load: Floats
    """Of each channel."""
    capacity: Floats
    """Of each link, as are the next two."""
    spent: Floats
    peak: Floats
    items: Floats
    scratch: Floats
    length: Floats
    distance: Floats
    step: Ints
    keys: Floats
    nodes: Ints

    @staticmethod
    def of(graph: Digraph, supply: Supply, flow: Floats) -> "Plan":
        links, items, heap = len(supply.base), len(supply.size), 2 * len(graph.tail) + 1
        sizes = (len(supply.link), links, links, links, items, items, len(graph.tail), graph.nodes)
        load, capacity, spent, peak, chosen, scratch, length, distance = (np.zeros(size) for size in sizes)
        step, nodes = np.zeros(graph.nodes, np.int64), np.zeros(heap, np.int64)
        return Plan(
            flow.copy(),
            load,
            capacity,
            spent,
            peak,
            chosen,
            scratch,
            length,
            distance,
            step,
            np.zeros(heap),
            nodes,
        )


@lean_kernel
def settle(supply: Supply, cost: Floats, unit_cost: Floats, plan: Plan) -> float:
    """Equip every link for the plan's flow, and return the whole cost."""
    total, flow, load, peak, carried = 0.0, plan.flow, plan.load, plan.peak, plan.length
    fill(load, 0.0)
    fill(peak, 0.0)
    fill(carried, 0.0)
    for k in range(flow.shape[0]):
        for arc in range(flow.shape[1]):
            carried[arc] += flow[k, arc]
    for arc in range(flow.shape[1]):
        load[supply.channel[arc]] += carried[arc]
        total += carried[arc] * unit_cost[arc]
    for channel in range(len(load)):
        peak[supply.link[channel]] = max(peak[supply.link[channel]], load[channel])
    for link in range(len(peak)):
        plan.spent[link], plan.capacity[link] = equip(supply, cost, link, peak[link], plan.items)
        total += plan.spent[link]
    return total


@subroutine
def _find_path(graph: Digraph, plan: Plan, commodity: int, start: int, end: int, limit: float) -> bool:
    """Dijkstra on ``plan.length`` up to a limit. The commodity's own flow can be undone for free."""
    distance, step, keys, nodes, length = plan.distance, plan.step, plan.keys, plan.nodes, plan.length
    flow = plan.flow[commodity]
    fill(distance, limit)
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
            if flow[arc] > SLIVER and reached < distance[graph.tail[arc]]:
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
    supply: Supply,
    cost: Floats,
    unit_cost: Floats,
    plan: Plan,
    amount: float,
    needed: float,
    closed: int,
    buy: bool,
) -> None:
    """Set each arc's length to the cost of ``amount`` more, if less than ``needed`` is spare."""
    channels, links, load, capacity, length = (
        supply.channel,
        supply.link,
        plan.load,
        plan.capacity,
        plan.length,
    )
    for arc in range(len(unit_cost)):
        link = links[channels[arc]]
        length[arc] = unit_cost[arc] * amount + _HOP
        if link == closed:
            length[arc] = np.inf
        elif capacity[link] - load[channels[arc]] < needed:
            if buy:
                dearer = equip(supply, cost, link, load[channels[arc]] + amount, plan.scratch)[0]
                length[arc] += max(dearer - plan.spent[link], 0.0)
            else:
                length[arc] = np.inf


@subroutine
def _push(
    graph: Digraph, supply: Supply, cost: Floats, plan: Plan, commodity: int, start: int, end: int,
    amount: float, wanted: float, needed: float,
) -> tuple[float, float]:  # fmt: skip
    """Send up to ``amount`` along the last path, buying for ``wanted``. Returns the amount and the outlay."""
    flow, step, load, outlay = plan.flow[commodity], plan.step, plan.load, 0.0
    node = end
    while node != start:
        arc = step[node]
        if arc < 0:
            amount, node = min(amount, flow[~arc]), graph.head[~arc]
            continue
        channel, node = supply.channel[arc], graph.tail[arc]
        link = supply.link[channel]
        if plan.capacity[link] - load[channel] < needed:
            outlay -= plan.spent[link]
            plan.spent[link], plan.capacity[link] = equip(
                supply, cost, link, load[channel] + wanted, plan.items
            )
            outlay += plan.spent[link]
        amount = min(amount, max(plan.capacity[link] - load[channel], 2 * SLIVER))
    node = end
    while node != start:
        arc, change = (step[node], amount) if step[node] >= 0 else (~step[node], -amount)
        node = graph.tail[arc] if step[node] >= 0 else graph.head[arc]
        flow[arc] += change
        load[supply.channel[arc]] += change
    return amount, outlay


def construct(
    graph: Digraph, commodities: Commodities, supply: Supply, cost: Floats, unit_cost: Floats, plan: Plan,
    order: Ints,
) -> bool:  # fmt: skip
    """Route the demands one by one, in the flat ``order``, each where it adds the least cost."""
    return all(
        _construct(graph, commodities, supply, cost, unit_cost, plan, order[part])
        for part in stretches(len(order), len(unit_cost) + graph.nodes)
    )


@lean_kernel
def _construct(
    graph: Digraph, commodities: Commodities, supply: Supply, cost: Floats, unit_cost: Floats, plan: Plan,
    order: Ints,
) -> bool:  # fmt: skip
    for position in order:
        commodity, target = position // graph.nodes, position % graph.nodes
        source, left = commodities.source[commodity], commodities.amount[commodity, target]
        pushes, may_split = _PUSHES_AN_ARC * len(unit_cost), False
        while left > SLIVER:
            needed = 2 * SLIVER if may_split else left - SLIVER
            _price_arcs(supply, cost, unit_cost, plan, left, needed, -1, True)
            is_found = _find_path(graph, plan, commodity, source, target, np.inf)
            if pushes == 0 or (may_split and not is_found):
                return False
            may_split = not is_found  # no path takes it whole
            if is_found:
                left -= _push(graph, supply, cost, plan, commodity, source, target, left, left, needed)[0]
                pushes -= 1
    return True


@subroutine
def _unload(
    graph: Digraph,
    supply: Supply,
    cost: Floats,
    unit_cost: Floats,
    plan: Plan,
    link: int,
    level: float,
    budget: float,
) -> bool:
    """Bring a link's load down to ``level``, buying for no more than ``budget``."""
    flow, load = plan.flow, plan.load
    for buy in (False, True):
        is_done = True
        for arc in range(len(unit_cost)):
            channel = supply.channel[arc]
            if supply.link[channel] != link:
                continue
            start, end, is_priced = graph.tail[arc], graph.head[arc], False
            for commodity in range(len(flow)):
                for _ in range(_PUSHES_AN_ARC * len(unit_cost)):
                    if flow[commodity, arc] <= SLIVER / 8 or load[channel] <= level + SLIVER / 2:
                        break
                    excess = load[channel] - level
                    if not is_priced:
                        _price_arcs(supply, cost, unit_cost, plan, excess, 2 * SLIVER, link, buy)
                    own, flow[commodity, arc] = flow[commodity, arc], 0.0
                    limit = budget + 2 * unit_cost[arc] * excess + 1e-4 if buy else np.inf
                    is_priced = not _find_path(graph, plan, commodity, start, end, limit)
                    flow[commodity, arc] = own
                    if is_priced:
                        break
                    moved, outlay = _push(
                        graph, supply, cost, plan, commodity, start, end, min(own, excess), excess, 2 * SLIVER
                    )
                    flow[commodity, arc] -= moved
                    load[channel] -= moved
                    budget -= outlay
        for channel in range(len(load)):
            is_done &= supply.link[channel] != link or load[channel] <= level + SLIVER / 2
        if is_done:
            return True
    return False


@subroutine
def _copy(source: Floats, target: Floats) -> None:
    for k in range(source.shape[0]):
        for arc in range(source.shape[1]):
            target[k, arc] = source[k, arc]


@subroutine
def _lower_level(supply: Supply, plan: Plan, link: int, item: int, count: float) -> float:
    """The link's capacity with so many of this item less."""
    if item == supply.opening[link]:
        return supply.base[link]
    smaller = 0.0
    for other in range(supply.first_item[link], supply.first_item[link + 1] * (supply.kind == EXPLICIT)):
        if other != supply.opening[link] and smaller < supply.size[other] < supply.size[item]:
            smaller = supply.size[other]
    return plan.capacity[link] - supply.size[item] * min(plan.items[item], count) + smaller


def descend(
    graph: Digraph, supply: Supply, cost: Floats, unit_cost: Floats, plan: Plan, item_link: Ints, order: Ints
) -> float:
    """Try the items in ``order``, round and round, until no move pays. Returns the plan's cost."""
    streak, failures, saved = np.zeros(len(cost), np.int64), 0, plan.flow.copy()
    turns, stretch = _MAX_ROUNDS * len(order), 1 + STEPS_A_STRETCH // (plan.flow.size + 1)
    for first in range(0, turns + 1, stretch):
        end = min(first + stretch, turns)
        best, failures = _turns(
            graph, supply, cost, unit_cost, plan, item_link, order, streak, saved, first, end, failures, False
        )
        if failures >= len(order) or is_late():
            break
    return best


def kick(
    graph: Digraph, supply: Supply, cost: Floats, unit_cost: Floats, plan: Plan, item_link: Ints, items: Ints
) -> None:
    """Take these items out whatever it costs, to leave a local optimum."""
    streak = np.zeros(len(cost), np.int64)
    _turns(graph, supply, cost, unit_cost, plan, item_link, items, streak, plan.flow, 0, len(items), 0, True)


@lean_kernel
def _turns(
    graph: Digraph, supply: Supply, cost: Floats, unit_cost: Floats, plan: Plan, item_link: Ints, order: Ints,
    streak: Ints, saved: Floats, first: int, end: int, failures: int, is_forced: bool,
) -> tuple[float, int]:  # fmt: skip
    """The plan's cost, and how many turns in a row have failed.

    ``streak`` counts each item's successes, and ``saved`` is the flow to which a failed move goes back.
    """
    best = settle(supply, cost, unit_cost, plan)
    for turn in range(first, end):
        if failures >= len(order):
            break
        item = order[turn % len(order)]
        link, successes = item_link[item], streak[item]
        count = 2.0 ** float(max(successes - _SINGLE_MOVES, 0))
        # Where many at once are too many, fewer may still pay.
        failures, streak[item] = (failures + 1, 0) if count == 1 else (0, successes - 1)
        if plan.items[item] == 0:
            continue
        level = _lower_level(supply, plan, link, item, count)
        saving = np.inf if is_forced else plan.spent[link] - equip(supply, cost, link, level, plan.scratch)[0]
        if saving <= 0:
            continue
        # Other links may fall a level too, so allow a little more than this one saves.
        if _unload(graph, supply, cost, unit_cost, plan, link, level, min(1.5 * saving, _ANY_OUTLAY)):
            total = settle(supply, cost, unit_cost, plan)
            if total < best - 1e-7 * best:
                best, failures, streak[item] = total, 0, successes + 1
                _copy(plan.flow, saved)
                continue
        _copy(saved, plan.flow)
        settle(supply, cost, unit_cost, plan)
    return best, failures
