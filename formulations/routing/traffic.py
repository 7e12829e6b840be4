"""A routing problem as arrays, with its pricing: the cheapest paths and the bound that arc prices give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formulations.common.admissible_paths import NO_PATHS
from mipcallbacks.toolkit import SLICE_STEPS, Floats, Ints, checkpoint, power_of_two, slices
from mipcallbacks.toolkit.graph import (
    Digraph,
    PathFlow,
    Paths,
    arc_loads,
    kernel,
    path_lengths,
    shortest_paths,
)

from .curves import Curves, Samples

OVERLOAD = 1e-7
"""The share of a capacity by which a load may pass it."""
DIJKSTRA_STEPS = 10
"""The work of one shortest path tree, for each arc and node of the graph."""
_LIGHT_LOAD = 0.3
"""The share of its limit at which an arc is priced for the first paths: in use, but far from full."""
_HOP_SHARE = 1e-3
"""Of the median price. It is added to every arc, so that of equally cheap paths the shortest is taken."""
_UNITS_A_ROUTING = 1000
"""The first paths cost about so many units, which keeps an LP's costs well above its tolerances."""
_MAX_TURNS = 500
"""Where more sources route in turns, they do so in groups, since each turn passes over all arcs."""
_CROWDING, _CROWDING_POWER = 1.6, 6
"""An arc's price doubles where the load reaches its capacity divided by the first, and then rises steeply."""
_FULL_ARC_FACTOR = 1000.0
"""On the price of an arc where the next demand would not fit."""


class SourceTrees(NamedTuple):
    """The shortest path trees that pricing needs: one from each source of demands that may take any path."""

    sources: Ints
    of_demand: Ints
    """Each demand's place among the sources, or -1 if it has admissible paths."""


class ShortestRouting(NamedTuple):
    """Each demand on one path, which need not fit."""

    distance: Floats
    """Infinite for a demand that has no path."""
    flow: PathFlow


@dataclass(frozen=True, eq=False)
class Traffic:
    """A graph, its arcs' costs, and the demands to route over it.

    Where demand may be rejected, ``curves`` has one arc more than the graph, which any demand may take.
    """

    graph: Digraph
    source: Ints
    target: Ints
    amount: Floats
    """Positive, and between different nodes."""
    curves: Curves
    sampled: Mapping[int, Samples] = field(default_factory=dict)
    """Costs that come on top of these arcs' curves."""
    admissible: Paths = NO_PATHS
    """A demand that has any of these takes no other."""

    @property
    def arcs(self) -> int:
        """How many there are, with the one for rejections."""
        return len(self.curves.capacity)

    @property
    def may_reject(self) -> bool:
        """Whether the last arc stands for rejecting demand."""
        return self.arcs > len(self.graph.tail)

    def rejection_paths(self) -> Paths:
        """For each demand the path over that arc alone."""
        count = len(self.amount)
        return Paths(np.arange(count), np.arange(count + 1), np.full(count, self.arcs - 1))

    def with_curves(self, curves: Curves) -> "Traffic":
        """The same demands at other costs."""
        other = replace(self, curves=curves)
        vars(other)["trees"] = self.trees  # slow to find, and the costs play no part in it
        return other

    def with_amounts(self, amount: Floats) -> "Traffic":
        """Those of the demands whose new amount is positive, in their order."""
        if amount.all():
            other = replace(self, amount=amount)
            vars(other)["trees"] = self.trees
            return other
        kept = amount.nonzero()[0]
        listed = self.admissible.take(amount[self.admissible.demand].nonzero()[0])
        listed = listed._replace(demand=kept.searchsorted(listed.demand))
        return replace(
            self, source=self.source[kept], target=self.target[kept], amount=amount[kept], admissible=listed
        )

    # Loads and costs

    @cached_property
    def limit(self) -> Floats:
        """A finite bound on each load: no simple path takes an arc twice."""
        return np.minimum(self.curves.capacity, self.amount.sum())

    def loads(self, flow: PathFlow) -> Floats:
        """What the flow puts on each arc."""
        return arc_loads(flow.paths, flow.amount, self.arcs)

    def fits(self, load: Floats) -> bool:
        """Whether no load passes its capacity by more than the share ``OVERLOAD``."""
        return bool((load <= self.curves.capacity * (1 + OVERLOAD)).all())

    def costs(self, load: Floats) -> Floats:
        """Each arc's cost. A load beyond its limit costs as much as the limit."""
        load = np.minimum(load, self.limit)
        costs = self.curves.values(load)
        for arc, samples in self.sampled.items():
            costs[arc] += samples.function(float(load[arc]))
        return costs

    @cached_property
    def least_costs(self) -> Floats:
        """Of each arc at any load, as far as its samples show."""
        costs = self.curves.constant.copy()
        for arc, samples in self.sampled.items():
            costs[arc] += min(samples.costs)
        return costs

    def affordable(self, budget: float) -> Floats:
        """Limits on the loads of any routing that costs at most ``budget`` more than the least costs."""
        load = np.minimum(self.curves.affordable(budget), self.limit)
        for arc, samples in self.sampled.items():
            checkpoint()
            load[arc] = min(load[arc], samples.affordable(budget))
        return load

    @cached_property
    def cost_unit(self) -> float:
        """A power of two well below what a routing costs."""
        load = np.minimum(self.loads(self.shortest.flow), self.limit / 2)
        rise = np.abs(self.costs(load) - self.costs(np.zeros(self.arcs)))
        return power_of_two((rise[: len(self.graph.tail)].sum() or rise.sum()) / _UNITS_A_ROUTING)

    # Pricing

    def least_net_costs(self, prices: Floats, tolerance: float = 0.0) -> tuple[Floats, Floats]:
        """For each arc, a lower bound on cost − price · load, and the load that comes nearest.

        With each demand's amount times its distance, these bounds add up to one on the whole problem.
        The sampled arcs together may fall short by ``tolerance``.
        """
        load = self.curves.loads_at(prices, self.limit)
        net = self.curves.values(load) - prices * load
        for arc, samples in self.sampled.items():
            checkpoint()
            net[arc], load[arc] = samples.least_net_cost(float(prices[arc]), tolerance / len(self.sampled))
        return net, load

    def cheapest(self, prices: Floats) -> tuple[Floats, Paths]:
        """Each demand's distance and cheapest path, over the arcs that have any capacity."""
        length = np.where(self.curves.capacity > 0, prices, np.inf)
        if not self.is_large:
            return self._cheapest_from(length, *self.trees, self.target, self.admissible)
        parts = slices(len(self.trees.sources), self._steps_a_source)
        return self._joined([self._cheapest_of_part(length, part) for part in parts], length)

    @cached_property
    def trees(self) -> SourceTrees:
        """Which tree serves which demand."""
        is_free = np.bincount(self.admissible.demand, minlength=len(self.amount)) == 0
        sources = np.unique(self.source[is_free])
        return SourceTrees(sources, np.where(is_free, sources.searchsorted(self.source), -1))

    @property
    def is_large(self) -> bool:
        """Whether finding each demand's cheapest path takes more than one slice of work."""
        return len(self.trees.sources) * self._steps_a_source > SLICE_STEPS

    @property
    def _steps_a_source(self) -> int:
        return DIJKSTRA_STEPS * (len(self.graph.tail) + self.graph.nodes)

    def _cheapest_from(
        self, length: Floats, sources: Ints, tree: Ints, target: Ints, admissible: Paths
    ) -> tuple[Floats, Paths]:
        rejection = length[-1] if self.may_reject else np.inf
        distances, entering = shortest_paths(self.graph, length, sources)
        lengths = path_lengths(admissible, length)
        return _trace_paths(
            self.graph.tail, distances, entering, tree, target, admissible, lengths, rejection
        )

    def _cheapest_of_part(self, length: Floats, part: slice) -> tuple[Floats, Paths]:
        """For the demands from this part of the sources."""
        (sources, tree), demands = self.trees, self._demands_of(part)
        distance, paths = self._cheapest_from(
            length, sources[part], tree[demands] - part.start, self.target[demands], NO_PATHS
        )
        return distance, paths._replace(demand=demands)

    def _demands_of(self, part: slice) -> Ints:
        order, sorted_tree = self._by_source
        first, end = sorted_tree.searchsorted([part.start, part.stop])
        return order[first:end]

    @cached_property
    def _by_source(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.trees.of_demand, kind="stable")
        return order, self.trees.of_demand[order]

    def _joined(self, parts: list[tuple[Floats, Paths]], length: Floats) -> tuple[Floats, Paths]:
        """The parts in the order of the demands, and with the demands that have admissible paths."""
        tree = self.trees.of_demand
        if len(listed := (tree < 0).nonzero()[0]):
            admissible = self.admissible._replace(demand=listed.searchsorted(self.admissible.demand))
            no_sources = listed[:0]
            distance, paths = self._cheapest_from(length, no_sources, tree[listed], listed, admissible)
            parts = [*parts, (distance, paths._replace(demand=listed))]
        paths = Paths.joined([paths for _, paths in parts])
        order = np.argsort(paths.demand)
        return np.concatenate([distance for distance, _ in parts])[order], paths.take(order)

    # The first paths

    @cached_property
    def shortest(self) -> ShortestRouting:
        """The paths that are best in a lightly loaded network, from which the methods start.

        In a large one with capacities, later sources keep off the arcs that earlier ones have crowded.
        There a round of any method takes long, and these paths often fit at once.
        """
        prices = self._light_prices()
        own = prices[: len(self.graph.tail)]
        hop = _HOP_SHARE * np.median(own[own > 0]) if own.any() else _HOP_SHARE / self.arcs
        is_limited = (self.curves.capacity < self.amount.sum()).any()
        route = self._route_in_turns if self.is_large and is_limited else self.cheapest
        distance, paths = route(prices + hop)
        return ShortestRouting(distance, PathFlow(paths, self.amount))

    def _light_prices(self) -> Floats:
        """What a unit of load costs on each arc while it is far from full."""
        load = _LIGHT_LOAD * self.limit
        prices = self.curves.marginals(load)
        for arc, samples in self.sampled.items():
            if at := float(load[arc]):
                prices[arc] += max(samples.function(at) - samples.costs[0], 0) / at
        return prices

    def _route_in_turns(self, prices: Floats) -> tuple[Floats, Paths]:
        capacity, sources, found = self.curves.capacity, len(self.trees.sources), []
        length, load = np.where(capacity > 0, prices, np.inf), np.zeros(self.arcs)
        size = min(math.ceil(sources / _MAX_TURNS), max(SLICE_STEPS // self._steps_a_source, 1))
        for first in range(0, sources, size):
            checkpoint()
            part = slice(first, first + size)
            is_full = load + self.amount[self._demands_of(part)].max() > capacity
            distance, paths = self._cheapest_of_part(
                np.where(is_full, _FULL_ARC_FACTOR * length, length), part
            )
            found.append((distance, paths))
            load += arc_loads(paths, self.amount[paths.demand], self.arcs)
            used = paths.arcs
            length[used] = prices[used] * (1 + (_CROWDING * load[used] / capacity[used]) ** _CROWDING_POWER)
        return self._joined(found, length)


@kernel
def _trace_paths(
    tail: Ints, distances: Floats, entering: Ints, tree: Ints, target: Ints,
    admissible: Paths, admissible_lengths: Floats, rejection: float,
) -> tuple[Floats, Paths]:  # fmt: skip
    """A demand takes its path in its shortest path ``tree``, or with -1 there its best admissible one.

    If ``rejection`` is cheaper, it takes the arc after the last. With no path at all its distance is inf.
    """
    count = len(target)
    distance, choice, start = np.empty(count), np.empty(count, np.int64), np.zeros(count + 1, np.int64)
    for demand in range(count):
        distance[demand] = distances[tree[demand], target[demand]] if tree[demand] >= 0 else np.inf
    for path in range(len(admissible_lengths)):
        demand = admissible.demand[path]
        if admissible_lengths[path] < distance[demand]:
            distance[demand], choice[demand] = admissible_lengths[path], path
    arcs = np.empty(0, np.int64)
    for is_writing in (False, True):  # the first pass only counts each path's arcs
        for demand in range(count):
            hops, end = 0, start[demand + 1] - 1
            if rejection < distance[demand]:
                hops = 1
                if is_writing:
                    arcs[end], distance[demand] = len(tail), rejection
            elif tree[demand] >= 0:
                arc = entering[tree[demand], target[demand]]
                while arc >= 0:
                    if is_writing:
                        arcs[end - hops] = arc
                    arc, hops = entering[tree[demand], tail[arc]], hops + 1
            elif distance[demand] < np.inf:
                first = admissible.start[choice[demand]]
                hops = admissible.start[choice[demand] + 1] - first
                if is_writing:
                    for k in range(hops):
                        arcs[start[demand] + k] = admissible.arcs[first + k]
            start[demand + 1] = start[demand] + hops
        if not is_writing:
            arcs = np.empty(start[count], np.int64)
    return distance, Paths(np.arange(count), start, arcs)
