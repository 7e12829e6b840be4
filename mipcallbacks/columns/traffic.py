"""A routing problem as arrays, with the lower bound that any arc prices give."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..graph.digraph import Digraph
from ..graph.paths import shortest_paths
from ..units import power_of_two
from .curves import Curves
from .paths import PathFlow, Paths, arc_loads, path_lengths
from .pricing import cheapest_paths
from .samples import Samples

OVERLOAD = 1e-7
"""The share of a capacity by which a load may pass it."""
NO_PATHS = Paths.of([], [])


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

    @cached_property
    def shortest(self) -> tuple[Floats, PathFlow]:
        """The distances and paths that are best in a lightly loaded network."""
        own = self.light_prices[: len(self.graph.tail)]
        hop = 1e-3 * np.median(own[own > 0]) if own.any() else 1e-3 / self.arcs
        distance, paths = self.cheapest(self.light_prices + hop)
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
            load[arc] = min(load[arc], samples.affordable(budget))
        return load

    @cached_property
    def cost_unit(self) -> float:
        """Well below what a routing costs."""
        load = np.minimum(self.loads(self.shortest[1]), self.limit / 2)
        rise = np.abs(self.costs(load) - self.costs(0 * load))
        return power_of_two((rise[: len(self.graph.tail)].sum() or rise.sum()) / 1000)

    def cheapest(self, prices: Floats) -> tuple[Floats, Paths]:
        length, graph = np.where(self.curves.capacity > 0, prices, np.inf), self.graph
        (sources, tree), rejection = self.trees, length[-1] if self.may_reject else np.inf
        distances, entering = shortest_paths(graph, length, sources)
        given = self.given, path_lengths(self.given, length)
        return cheapest_paths(graph.tail, distances, entering, tree, self.target, *given, rejection)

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
            net[arc], load[arc] = samples.least(float(prices[arc]), tolerance / len(self.sampled))
        return net, load
