"""Designs with one path a demand: annealing that routes a link's demands again, each where it adds least."""

# ruff: noqa: NPY002 (inside a kernel, these calls use numba's own generator)

import math
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, is_late
from mipcallbacks.toolkit.graph import Digraph, PathFlow, Paths, lean_kernel, subroutine
from mipcallbacks.toolkit.separators import Supply

from .equipment import equip
from .layout import Layout
from .ways import as_paths, best_way, hop_tables

HEAT = (0.1, 0.3, 1.0)
"""The first temperatures, in turn, as shares of what a link costs on average."""
_MOST_OUT = 40
_WORK_BETWEEN_CHECKS = 100_000
_MAX_NODES, _MAX_FIRST_STEP = 2000, 5_000_000
"""It needs tables of nodes by nodes, and its first step prices every arc for every demand without a pause."""


class _Space(NamedTuple):
    """What ``_anneal`` works in. It starts from an empty network."""

    load: Floats
    spent: Floats
    room: Floats
    scratch: Floats
    length: Floats
    distance: Floats
    entering: Ints
    out: Ints
    saved: Ints

    @staticmethod
    def of(layout: Layout, ways: Ints) -> "_Space":
        supply = layout.supply
        network = np.zeros(len(supply.link)), np.zeros(len(supply.base)), supply.base.copy()
        paths = np.empty(len(layout.unit_cost)), *hop_tables(layout.graph, layout.graph.nodes - 1)
        return _Space(
            *network, np.zeros(len(supply.size)), *paths, np.empty(len(ways), np.int64), ways.copy()
        )


@subroutine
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


@lean_kernel
def _anneal(
    graph: Digraph, demands: np.ndarray, listed: Paths, unit_costs: Floats, supply: Supply, cost: Floats,
    ways: Ints, best: Ints, record: float, steps: int, heat: float, penalty: float, seed: int,
    space: _Space,
) -> float:  # fmt: skip
    """Go on from ``ways``, and copy each that beats ``record`` to ``best``.

    An empty way costs ``penalty``.
    """
    np.random.seed(seed)
    load, spent, room, scratch, length, distance, entering, out, saved = space
    total = 0.0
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
        for place in range(count):
            k = out[place]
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
        demands, nodes = len(layout.ways.amount), layout.graph.nodes
        self._fits = nodes <= _MAX_NODES and demands * max(len(layout.unit_cost), nodes) <= _MAX_FIRST_STEP
        self._best = np.zeros((demands if self._fits else 0, nodes), np.int64)
        dearest = (
            layout.item_cost @ layout.item_upper + layout.ways.amount.sum() * layout.ways.unit_costs.sum()
        )
        self._penalty = 2 * float(dearest) + 1

    def __call__(self, effort: int) -> PathFlow | None:
        """Go on from the best routing so far, for ``effort`` steps a link. None if it finds no better one."""
        layout, ways, before = self._layout, self._best.copy(), self._record
        if not self._fits:
            return None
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
        parts = 4 + steps * max(len(layout.unit_cost), layout.graph.nodes**2 // 100) // _WORK_BETWEEN_CHECKS
        self._runs += 1
        for share in np.geomspace(HEAT[self._runs % len(HEAT)], 0.01, parts):
            self._calls += 1
            heat = (
                share
                * min(self._record, self._penalty)
                / len(layout.supply.base)
                * (self._record < self._penalty)
            )
            schedule = 1 + steps // parts, heat, self._penalty, self._calls
            self._record = _anneal(
                *network, ways, self._best, self._record, *schedule, _Space.of(layout, ways)
            )
            if is_late():
                break
        # Beside a prohibitive cost, the running total can lose a penalty to rounding.
        is_better = self._record < min(before, self._penalty) and self._best[:, 0].all()
        return PathFlow(as_paths(self._best), layout.ways.amount) if is_better else None
