"""Designs with one path a demand, by simulated annealing.

A step takes some of the demands off two random links, and routes them again one by one, each where it adds
the least cost. Paths are kept as the path rows of ``paths.admissible``.
"""

# ruff: noqa: NPY002 (inside a kernel, these calls use numba's own generator)

import math
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, plugin_is_late
from mipcallbacks.toolkit.graph import Digraph, PathFlow, Paths, lean_kernel, subroutine
from mipcallbacks.toolkit.separators import Supply

from ..equipment import equip
from ..layout import DesignLayout
from ..paths.admissible import as_paths, hop_tables, shortest_admissible

_FIRST_TEMPERATURES, _LAST_TEMPERATURE = (0.1, 0.3, 1.0), 0.01
"""As shares of what a link costs on average. The runs take the first temperatures in turn."""
_MIN_STAGES = 4
"""A stage is one call of the kernel at one temperature, so even a short run cools in so many."""
_WORK_A_STAGE = 100_000
"""In steps times arcs. The clock is read only between two stages."""
_TABLE_CELLS_AN_ARC = 100
"""In a large sparse network, a step's work counts so many cells of its node-by-node tables as one arc."""
_MAX_REMOVED = 40
"""A step takes so many demands off their paths at most. Those without a path come on top."""
_AVOIDANCE = 4.0
"""In every other step, equipment on the first of the two links looks so many times as dear."""
_HOP_LENGTH = 1e-6
"""Breaks ties towards paths with few arcs."""
_MIN_GAIN = 1e-9
"""A smaller share of the cost may be only the rounding error of the running total."""
_MAX_NODES, _MAX_FIRST_STEP = 2000, 5_000_000
"""It needs tables of nodes by nodes, and its first step prices every arc for every demand without a pause."""
_SEED_STRIDE, _SEEDS = 2_654_435_761, 2**32
"""Stages count up from the user's seed times this prime, so that nearby seeds share no stream of draws."""


class _Equipment(NamedTuple):
    """What the present paths need."""

    load: Floats
    """Of each channel."""
    spent: Floats
    """On each link."""
    capacity: Floats
    """Of each link."""
    scratch: Floats
    """For the items that ``equip`` writes, which are not needed here."""

    @staticmethod
    def of_empty_network(supply: Supply) -> "_Equipment":
        """Before any demand has a path."""
        load, spent = np.zeros(len(supply.link)), np.zeros(len(supply.base))
        return _Equipment(load, spent, supply.base.copy(), np.zeros(len(supply.size)))


class _StepSpace(NamedTuple):
    """The working space of a step."""

    length: Floats
    distance: Floats
    entering: Ints
    removed: Ints
    """The demands to route again, roughly the largest first."""
    saved: Ints
    """By demand, the path that it had before the step."""

    @staticmethod
    def of(graph: Digraph, rows: Ints) -> "_StepSpace":
        """For demands with these path rows."""
        tables = hop_tables(graph, graph.nodes - 1)
        return _StepSpace(np.empty(len(graph.tail)), *tables, np.empty(len(rows), np.int64), rows.copy())


@subroutine
def _add_flow(
    supply: Supply, cost: Floats, unit_cost: Floats, row: Ints, amount: float, equipment: _Equipment
) -> float:
    """Add this amount on a path, equip its links anew, and return the change in cost."""
    load, spent, capacity, scratch = equipment
    change, other_direction = 0.0, len(load) - len(spent)  # 0 unless a link has two channels
    for hop in range(1, row[0] + 1):
        channel = supply.channel[row[hop]]
        link = supply.link[channel]
        load[channel] += amount
        change += amount * unit_cost[row[hop]] - spent[link]
        peak = max(load[link], load[link + other_direction])
        spent[link], capacity[link] = equip(supply, cost, link, peak, scratch)
        change += spent[link]
    return change


@subroutine
def _copy_path(source: Ints, target: Ints, k: int) -> None:
    for hop in range(source[k, 0] + 1):
        target[k, hop] = source[k, hop]


@subroutine
def _remove_demands(
    demands: np.ndarray, unit_costs: Floats, supply: Supply, cost: Floats, rows: Ints, avoided: int,
    other: int, penalty: float, equipment: _Equipment, space: _StepSpace,
) -> tuple[int, float]:  # fmt: skip
    """Remove a random share of two links' demands, and all that have no path.

    Returns their number and the change in cost.
    """
    removed, count, change = space.removed, 0, 0.0
    share, first = np.random.random(), np.random.randint(len(demands))
    for turn in range(len(demands)):
        k = (first + turn) % len(demands)
        is_removed = rows[k, 0] == 0
        for hop in range(1, rows[k, 0] + 1):
            link = supply.link[supply.channel[rows[k, hop]]]
            if count < _MAX_REMOVED and link in (avoided, other) and np.random.random() < 2 * share:
                is_removed = True
        if not is_removed:
            continue
        amount = demands[k].amount
        place, noisy_amount = count, amount * (0.5 + np.random.random())
        while place and demands[removed[place - 1]].amount < noisy_amount:
            removed[place], place = removed[place - 1], place - 1
        removed[place], count = k, count + 1
        change += _add_flow(supply, cost, unit_costs[demands[k].costs], rows[k], -amount, equipment)
        if rows[k, 0] == 0:
            change -= penalty
        _copy_path(rows, space.saved, k)
    return count, change


@subroutine
def _price_arcs(
    supply: Supply, cost: Floats, unit_cost: Floats, amount: float, avoided: int, equipment: _Equipment,
    length: Floats,
) -> None:  # fmt: skip
    """Set each arc's length to what this amount would add to the cost."""
    load, spent, capacity, scratch = equipment
    for arc in range(len(length)):
        channel = supply.channel[arc]
        link = supply.link[channel]
        length[arc] = amount * unit_cost[arc] + _HOP_LENGTH
        if load[channel] + amount > capacity[link]:
            dearer = max(equip(supply, cost, link, load[channel] + amount, scratch)[0] - spent[link], 0.0)
            length[arc] += dearer * (_AVOIDANCE if link == avoided else 1.0)


@subroutine
def _undo_step(
    demands: np.ndarray, unit_costs: Floats, supply: Supply, cost: Floats, rows: Ints, count: int,
    placed: int, equipment: _Equipment, space: _StepSpace,
) -> None:  # fmt: skip
    """Put ``count`` removed demands back. The first ``placed`` of them have got new paths."""
    for place in range(count):
        k = space.removed[place]
        if place < placed:
            _add_flow(supply, cost, unit_costs[demands[k].costs], rows[k], -demands[k].amount, equipment)
        _copy_path(space.saved, rows, k)
    for place in range(count):
        k = space.removed[place]
        _add_flow(supply, cost, unit_costs[demands[k].costs], rows[k], demands[k].amount, equipment)


@lean_kernel
def _anneal(
    graph: Digraph, demands: np.ndarray, listed: Paths, unit_costs: Floats, supply: Supply, cost: Floats,
    rows: Ints, best: Ints, best_cost: float, steps: int, temperature: float, penalty: float, seed: int,
    equipment: _Equipment, space: _StepSpace,
) -> float:  # fmt: skip
    """Go on from the paths in ``rows``, and copy each new best routing to ``best``. Returns the best cost.

    A demand without a path costs ``penalty``. ``equipment`` starts as that of an empty network.
    """
    np.random.seed(seed)
    length, distance, entering, removed, _ = space
    total, links = 0.0, len(supply.base)
    for k in range(len(demands)):
        if rows[k, 0] == 0:
            total += penalty
        total += _add_flow(supply, cost, unit_costs[demands[k].costs], rows[k], demands[k].amount, equipment)
    for step in range(steps):
        avoided, other = np.random.randint(links), np.random.randint(links)
        count, change = _remove_demands(
            demands, unit_costs, supply, cost, rows, avoided, other, penalty, equipment, space
        )
        # The Metropolis test is drawn first, so that a step can be given up as soon as it costs too much.
        threshold, placed = -temperature * np.log(1 - np.random.random()), 0
        while placed < count and change < threshold:
            k, placed = removed[placed], placed + 1
            unit_cost, amount = unit_costs[demands[k].costs], demands[k].amount
            _price_arcs(supply, cost, unit_cost, amount, avoided if step % 2 else -1, equipment, length)
            if shortest_admissible(graph, demands, listed, k, length, distance, entering, rows[k]) == np.inf:
                change += penalty
            change += _add_flow(supply, cost, unit_cost, rows[k], amount, equipment)
        if change < threshold and placed == count:
            total += change
            if total < best_cost - _MIN_GAIN * abs(total):
                best_cost = total
                for k in range(len(demands)):
                    _copy_path(rows, best, k)
        else:
            _undo_step(demands, unit_costs, supply, cost, rows, count, placed, equipment, space)
    return best_cost


class SinglePathAnnealer:
    """Keeps the best routing from one run to the next. The same ``seed`` and efforts give the same runs."""

    def __init__(self, layout: DesignLayout, seed: int = 0) -> None:
        self._layout, self._runs, self._best_cost = layout, 0, math.inf
        self._stage_seed = seed * _SEED_STRIDE % _SEEDS
        admissible = layout.admissible
        demands, nodes = len(admissible.amount), layout.graph.nodes
        self._fits = nodes <= _MAX_NODES and demands * max(len(layout.unit_cost), nodes) <= _MAX_FIRST_STEP
        self._best = np.zeros((demands if self._fits else 0, nodes), np.int64)
        dearest = layout.item_cost @ layout.item_upper + admissible.amount.sum() * admissible.unit_costs.sum()
        self._penalty = 2 * float(dearest) + 1
        """For a demand without a path: more than any design costs."""

    def run(self, effort: int) -> PathFlow | None:
        """Go on from the best routing so far. None if it finds no better one, or the network is too large.

        Each unit of ``effort`` is half a step a link, and less where the demands are many.
        """
        layout, rows, before = self._layout, self._best.copy(), self._best_cost
        if not self._fits:
            return None
        if not len(rows):
            return PathFlow(as_paths(rows), layout.admissible.amount)
        steps = max(effort * len(layout.supply.base) * _MAX_REMOVED // max(len(rows), 2 * _MAX_REMOVED), 1)
        work_a_step = max(len(layout.unit_cost), layout.graph.nodes**2 // _TABLE_CELLS_AN_ARC)
        stages = _MIN_STAGES + steps * work_a_step // _WORK_A_STAGE
        self._runs += 1
        first = _FIRST_TEMPERATURES[self._runs % len(_FIRST_TEMPERATURES)]
        for share in np.geomspace(first, _LAST_TEMPERATURE, stages):
            self._stage(rows, 1 + steps // stages, share)
            if plugin_is_late():
                break
        # Beside a prohibitive cost, the running total can lose a penalty to rounding.
        is_better = self._best_cost < min(before, self._penalty) and self._best[:, 0].all()
        return PathFlow(as_paths(self._best), layout.admissible.amount) if is_better else None

    def _stage(self, rows: Ints, steps: int, share: float) -> None:
        """Until every demand has a path, there is no cost to take a share of, and it only descends."""
        layout, admissible, supply = self._layout, self._layout.admissible, self._layout.supply
        temperature = share * self._best_cost / len(supply.base) if self._best_cost < self._penalty else 0.0
        self._stage_seed = (self._stage_seed + 1) % _SEEDS
        self._best_cost = _anneal(
            layout.graph, admissible.demands, admissible.listed, admissible.unit_costs, supply,
            layout.item_cost, rows, self._best, self._best_cost, steps, temperature, self._penalty,
            self._stage_seed, _Equipment.of_empty_network(supply), _StepSpace.of(layout.graph, rows),
        )  # fmt: skip
