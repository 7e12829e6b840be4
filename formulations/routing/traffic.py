"""A routing problem as arrays, with the lower bound that any arc prices give."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import SLICE_STEPS, Floats, Ints, checkpoint, power_of_two, slices
from mipcallbacks.toolkit.graph import Digraph, PathFlow, Paths, arc_loads, path_lengths, shortest_paths

from .curves import Curves
from .methods.pricing import cheapest_paths
from .samples import Samples

OVERLOAD = 1e-7
"""The share of a capacity by which a load may pass it."""
NO_PATHS = Paths.of([], [])
DIJKSTRA_STEPS = 10
"""For each arc and node of the graph."""
_MAX_BATCHES = 500
_CROWDING = 1.6
"""An arc's price doubles where the load reaches its capacity divided by this, and then rises steeply."""
_FULL = 1000.0
"""A further factor where the next demand would not fit."""


@dataclass(frozen=True, eq=False)
class Traffic:
    """Where demand may be rejected, ``curves`` has one arc more than the graph, which any demand may take."""

    graph: Digraph
    source: Ints
    target: Ints
    amount: Floats
    """Positive, and between different nodes."""
    curves: Curves
    sampled: Mapping[int, Samples] = field(default_factory=dict)
    """Costs that come on top of these arcs' curves."""
    given: Paths = NO_PATHS
    """A demand that has any of these takes no other."""

    @property
    def arcs(self) -> int:
        return len(self.curves.capacity)

    @property
    def may_reject(self) -> bool:
        return self.arcs > len(self.graph.tail)

    def with_curves(self, curves: Curves) -> "Traffic":
        """The same demands at other costs."""
        other = replace(self, curves=curves)
        vars(other)["trees"] = self.trees  # slow to find, and the costs play no part in it
        return other

    @cached_property
    def limit(self) -> Floats:
        """A finite bound on each load: no simple path takes an arc twice."""
        return np.minimum(self.curves.capacity, self.amount.sum())

    @cached_property
    def trees(self) -> tuple[Ints, Ints]:
        """The sources of the demands that may take any path, and each demand's place among them or -1."""
        is_free = np.bincount(self.given.demand, minlength=len(self.amount)) == 0
        sources = np.unique(self.source[is_free])
        return sources, np.where(is_free, sources.searchsorted(self.source), -1)

    @property
    def is_large(self) -> bool:
        """Whether finding each demand's cheapest path takes more than one slice of work."""
        return len(self.trees[0]) * self._steps_a_source > SLICE_STEPS

    @property
    def _steps_a_source(self) -> int:
        return DIJKSTRA_STEPS * (len(self.graph.tail) + self.graph.nodes)

    @cached_property
    def shortest(self) -> tuple[Floats, PathFlow]:
        """The distances and paths that are best in a lightly loaded network.

        In a large one with capacities, later sources keep off the arcs that earlier ones have crowded.
        There a round of any method takes long, and these paths often fit at once.
        """
        own = self.light_prices[: len(self.graph.tail)]
        hop = 1e-3 * np.median(own[own > 0]) if own.any() else 1e-3 / self.arcs
        is_limited = (self.curves.capacity < self.amount.sum()).any()
        route = self._in_turns if self.is_large and is_limited else self.cheapest
        distance, paths = route(self.light_prices + hop)
        return distance, PathFlow(paths, self.amount)

    @cached_property
    def light_prices(self) -> Floats:
        """What a unit of load costs on each arc while it is far from full."""
        load = 0.3 * self.limit
        prices = self.curves.marginals(load)
        for arc, samples in self.sampled.items():
            if at := float(load[arc]):
                prices[arc] += max(samples.function(at) - samples.costs[0], 0) / at
        return prices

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
        """Well below what a routing costs."""
        load = np.minimum(self.loads(self.shortest[1]), self.limit / 2)
        rise = np.abs(self.costs(load) - self.costs(0 * load))
        return power_of_two((rise[: len(self.graph.tail)].sum() or rise.sum()) / 1000)

    def cheapest(self, prices: Floats) -> tuple[Floats, Paths]:
        length = np.where(self.curves.capacity > 0, prices, np.inf)
        if not self.is_large:
            return self._from_sources(length, *self.trees, self.target, self.given)
        parts = slices(len(self.trees[0]), self._steps_a_source)
        return self._joined([self._of_part(length, part) for part in parts], length)

    def _in_turns(self, prices: Floats) -> tuple[Floats, Paths]:
        capacity, count, found = self.curves.capacity, len(self.trees[0]), []
        length, load = np.where(capacity > 0, prices, np.inf), np.zeros(self.arcs)
        size = min(-(-count // _MAX_BATCHES), max(SLICE_STEPS // self._steps_a_source, 1))
        for first in range(0, count, size):
            checkpoint()
            part = slice(first, first + size)
            is_full = load + self.amount[self._demands_of(part)].max() > capacity
            found.append(self._of_part(np.where(is_full, _FULL * length, length), part))
            paths = found[-1][1]
            load += arc_loads(paths, self.amount[paths.demand], self.arcs)
            used = paths.arcs
            length[used] = prices[used] * (1 + (_CROWDING * load[used] / capacity[used]) ** 6)
        return self._joined(found, length)

    def _of_part(self, length: Floats, part: slice) -> tuple[Floats, Paths]:
        (sources, tree), demands = self.trees, self._demands_of(part)
        own = sources[part], tree[demands] - part.start, self.target[demands]
        distance, paths = self._from_sources(length, *own, NO_PATHS)
        return distance, paths._replace(demand=demands)

    def _demands_of(self, part: slice) -> Ints:
        """Those from these of the sources."""
        order, sorted_tree = self._by_source
        return order[slice(*sorted_tree.searchsorted([part.start, part.stop]))]

    def _joined(self, parts: list[tuple[Floats, Paths]], length: Floats) -> tuple[Floats, Paths]:
        """In the order of the demands, and with those that have given paths."""
        if len(listed := (self.trees[1] < 0).nonzero()[0]):
            given = self.given._replace(demand=listed.searchsorted(self.given.demand))
            distance, paths = self._from_sources(length, listed[:0], self.trees[1][listed], listed, given)
            parts = [*parts, (distance, paths._replace(demand=listed))]
        paths = Paths.joined([paths for _, paths in parts])
        order = np.argsort(paths.demand)
        return np.concatenate([distance for distance, _ in parts])[order], paths.take(order)

    def _from_sources(
        self, length: Floats, sources: Ints, tree: Ints, target: Ints, given: Paths
    ) -> tuple[Floats, Paths]:
        rejection = length[-1] if self.may_reject else np.inf
        distances, entering = shortest_paths(self.graph, length, sources)
        lengths = path_lengths(given, length)
        return cheapest_paths(self.graph.tail, distances, entering, tree, target, given, lengths, rejection)

    @cached_property
    def _by_source(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.trees[1], kind="stable")
        return order, self.trees[1][order]

    def loads(self, flow: PathFlow) -> Floats:
        return arc_loads(flow.paths, flow.amount, self.arcs)

    def fits(self, load: Floats) -> bool:
        return bool((load <= self.curves.capacity * (1 + OVERLOAD)).all())

    def costs(self, load: Floats) -> Floats:
        load = np.minimum(load, self.limit)
        costs = self.curves.values(load)
        for arc, samples in self.sampled.items():
            costs[arc] += samples.function(float(load[arc]))
        return costs

    def least_net_costs(self, prices: Floats, tolerance: float = 0.0) -> tuple[Floats, Floats]:
        """For each arc, a lower bound on cost − price · load, and the load that comes nearest.

        With each demand's amount times its distance, these bounds add up to one on the whole problem.
        """
        load = self.curves.loads_at(prices, self.limit)
        net = self.curves.values(load) - prices * load
        for arc, samples in self.sampled.items():
            checkpoint()
            net[arc], load[arc] = samples.least(float(prices[arc]), tolerance / len(self.sampled))
        return net, load
