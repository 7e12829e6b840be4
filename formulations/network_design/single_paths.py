"""Designs with one path a demand: annealing that routes a link's demands again, each where it adds least."""

# ruff: noqa: NPY002 (inside a kernel, these calls use numba's own generator)

import math

import numpy as np

from mipcallbacks.arrays import Floats, Ints
from mipcallbacks.columns.paths import PathFlow, Paths
from mipcallbacks.drivers.control import seconds_left
from mipcallbacks.graph.compiled import kernel
from mipcallbacks.graph.digraph import Digraph
from mipcallbacks.separators.supply import Supply

from .equipment import equip
from .layout import Layout
from .ways import as_paths, best_way

HEAT = (0.1, 0.3, 1.0)
"""The first temperatures, in turn, as shares of what a link costs on average."""
_MOST_OUT = 40
_WORK_BETWEEN_CHECKS = 100_000


@kernel
def _move(
    supply: Supply,
    cost: Floats,
    unit_cost: Floats,
    way: Ints,
    amount: float,
    load: Floats,
    spent: Floats,
    room: Floats,
    scratch: Floats,
) -> float:
    """Add this amount on a way, equip its links anew, and return the change in cost."""
    change, links = 0.0, len(spent)
    for hop in range(1, way[0] + 1):
        channel = supply.channel[way[hop]]
        link = supply.link[channel]
        load[channel] += amount
        change += amount * unit_cost[way[hop]] - spent[link]
        spent[link], room[link] = equip(
            supply, cost, link, max(load[link], load[link + len(load) - links]), scratch
        )
        change += spent[link]
    return change


@kernel
def _anneal(
    graph: Digraph, demands: np.ndarray, listed: Paths, unit_costs: Floats, supply: Supply, cost: Floats,
    ways: Ints, best: Ints, record: float, steps: int, heat: float, penalty: float, seed: int,
) -> float:  # fmt: skip
    """Go on from ``ways``, and copy each that beats ``record`` to ``best``.

    An empty way costs ``penalty``.
    """
    np.random.seed(seed)
    load, spent, room = np.zeros(len(supply.link)), np.zeros(len(supply.base)), supply.base.copy()
    scratch, length, total = np.zeros(len(cost)), np.empty(len(graph.tail)), 0.0
    distance, entering = np.empty((graph.nodes, graph.nodes)), np.empty((graph.nodes, graph.nodes), np.int64)
    out, saved = np.empty(len(demands), np.int64), ways.copy()
    for k in range(len(demands)):
        total += penalty * (ways[k, 0] == 0)
        total += _move(
            supply, cost, unit_costs[demands[k].costs], ways[k], demands[k].amount, load, spent, room, scratch
        )
    for step in range(steps):
        banned, other = np.random.randint(len(spent)), np.random.randint(len(spent))
        share, count, change, first = np.random.random(), 0, 0.0, np.random.randint(len(demands))
        for turn in range(len(demands)):
            k, is_out = (first + turn) % len(demands), ways[(first + turn) % len(demands), 0] == 0
            for hop in range(1, ways[k, 0] + 1):
                link = supply.link[supply.channel[ways[k, hop]]]
                is_out |= count < _MOST_OUT and link in (banned, other) and np.random.random() < 2 * share
            if is_out:
                place, key = count, demands[k].amount * (0.5 + np.random.random())
                while place and demands[out[place - 1]].amount < key:
                    out[place], place = out[place - 1], place - 1
                out[place], count = k, count + 1
                change += _move(
                    supply,
                    cost,
                    unit_costs[demands[k].costs],
                    ways[k],
                    -demands[k].amount,
                    load,
                    spent,
                    room,
                    scratch,
                )
                change -= penalty * (ways[k, 0] == 0)
                for hop in range(ways[k, 0] + 1):
                    saved[k, hop] = ways[k, hop]
        threshold, placed = -heat * np.log(1 - np.random.random()), 0
        while placed < count and change < threshold:
            k, placed = out[placed], placed + 1
            own, amount = unit_costs[demands[k].costs], demands[k].amount
            for arc in range(len(length)):
                channel = supply.channel[arc]
                link = supply.link[channel]
                length[arc] = amount * own[arc] + 1e-6
                if load[channel] + amount > room[link]:
                    dearer = max(
                        equip(supply, cost, link, load[channel] + amount, scratch)[0] - spent[link], 0.0
                    )
                    length[arc] += dearer * (4.0 if link == banned and step & 1 else 1.0)
            change += penalty * (
                best_way(graph, demands, listed, k, length, distance, entering, ways[k]) == np.inf
            )
            change += _move(supply, cost, own, ways[k], amount, load, spent, room, scratch)
        if change < threshold and placed == count:
            total += change
            if total < record - 1e-9 * abs(total):
                record = total
                for k in range(len(demands)):
                    for hop in range(ways[k, 0] + 1):
                        best[k, hop] = ways[k, hop]
            continue
        for place in range(count):
            k, own = out[place], unit_costs[demands[out[place]].costs]
            if place < placed:
                _move(supply, cost, own, ways[k], -demands[k].amount, load, spent, room, scratch)
            for hop in range(saved[k, 0] + 1):
                ways[k, hop] = saved[k, hop]
        for k in out[:count]:
            _move(
                supply,
                cost,
                unit_costs[demands[k].costs],
                ways[k],
                demands[k].amount,
                load,
                spent,
                room,
                scratch,
            )
    return record


class SinglePaths:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._calls, self._runs, self._record = layout, 0, 0, math.inf
        self._best = np.zeros((len(layout.ways.amount), layout.graph.nodes), np.int64)
        dearest = (
            layout.item_cost @ layout.item_upper + layout.ways.amount.sum() * layout.ways.unit_costs.sum()
        )
        self._penalty = 2 * float(dearest) + 1

    def __call__(self, effort: int) -> PathFlow | None:
        """Go on from the best routing so far, for ``effort`` steps a link. None if it finds no better one."""
        layout, ways, before = self._layout, self._best.copy(), self._record
        if not len(ways):
            return PathFlow(as_paths(ways), layout.ways.amount)
        network = (
            layout.graph,
            layout.ways.demands,
            layout.ways.listed,
            layout.ways.unit_costs,
            layout.supply,
            layout.item_cost,
        )
        steps = max(effort * len(layout.supply.base) * _MOST_OUT // max(len(ways), 2 * _MOST_OUT), 1)
        parts = 4 + steps * len(layout.unit_cost) // _WORK_BETWEEN_CHECKS
        self._runs += 1
        for share in np.geomspace(HEAT[self._runs % len(HEAT)], 0.01, parts):
            self._calls += 1
            heat = (
                share
                * min(self._record, self._penalty)
                / len(layout.supply.base)
                * (self._record < self._penalty)
            )
            self._record = _anneal(
                *network, ways, self._best, self._record, 1 + steps // parts, heat, self._penalty, self._calls
            )
            if seconds_left() <= 0:
                break
        return (
            PathFlow(as_paths(self._best), layout.ways.amount)
            if self._record < min(before, self._penalty)
            else None
        )
