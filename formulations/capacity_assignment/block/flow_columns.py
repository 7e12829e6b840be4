"""The columns that carry the demands in the master with flows: all paths, or a flow for each source and arc.

Both kinds have one interface. A *commodity* is a demand for paths, and a source for arc flows.
"""

from typing import NamedTuple

import numpy as np

from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Flags, Floats, Ints, Rows
from mipcallbacks.toolkit.graph import PathFlow, Paths, decompose_flow, enumerate_paths, shortest_paths

MOST_PATHS = 500
"""Up to so many simple paths are listed, which leaves room within the smallest licence."""


class Crossings(NamedTuple):
    """Column ``column[k]`` puts its value on ``arc[k]``, for ``commodity[k]``."""

    column: Ints
    arc: Ints
    commodity: Ints


class PathColumns:
    """Every simple path of every demand, so that a load is real traffic whatever rewards it."""

    has_cycles = False

    def __init__(self, traffic: Traffic, paths: Paths) -> None:
        self._paths, self.count = paths, len(paths.demand)
        self.crossings = Crossings(paths.owner, paths.arcs, paths.demand[paths.owner])
        self.commodity = self.demand_row = np.arange(len(traffic.amount))
        """Of each demand, as is its row of ``arrivals``."""
        zeros = np.zeros(len(traffic.amount))
        self.arrivals = Rows.from_entries(
            paths.demand, np.arange(self.count), np.ones(self.count), zeros, 0.0
        )
        """Each row must equal the amounts of the demands that have it as their ``demand_row``."""

    def routed(self, values: Floats, amount: Floats, is_open: Flags) -> PathFlow:
        """Paths on open arcs that carry exactly these amounts, as near to the values as rounding allows."""
        paths = self._paths
        is_usable = np.bincount(paths.owner, ~is_open[paths.arcs], self.count) == 0
        values = values.clip(min=0) * is_usable
        for demand in (np.bincount(paths.demand, values, len(amount)) == 0).nonzero()[0].tolist():
            values[(is_usable & (paths.demand == demand)).nonzero()[0][:1]] = 1.0  # too small for the solver
        carried = np.bincount(paths.demand, values, len(amount))[paths.demand]
        used = (values * amount[paths.demand] > 0).nonzero()[0]
        return PathFlow(paths.take(used), values[used] / carried[used] * amount[paths.demand[used]])


class ArcColumns:
    """A flow for each source and arc. Besides paths it may hold cycles."""

    has_cycles = True

    def __init__(self, traffic: Traffic) -> None:
        self._traffic, graph = traffic, traffic.graph
        self._sources, self.commodity = np.unique(traffic.source, return_inverse=True)
        is_usable = (traffic.curves.capacity > 0) & (graph.tail != graph.head)
        commodity, arc = (is_usable & (graph.head != self._sources[:, None])).nonzero()
        self.count, column = len(arc), np.arange(len(arc))
        self.crossings = Crossings(column, arc, commodity)
        self.demand_row = self.commodity * graph.nodes + traffic.target
        passes = graph.tail[arc] != self._sources[commodity]  # the source's own row follows from the others
        entering = commodity * graph.nodes + graph.head[arc], column, 1.0
        leaving = (commodity * graph.nodes + graph.tail[arc])[passes], column[passes], -1.0
        self.arrivals = Rows.from_terms(0.0, 0.0, len(self._sources) * graph.nodes, entering, leaving)

    def routed(self, values: Floats, amount: Floats, is_open: Flags) -> PathFlow:
        """As for ``PathColumns``. Cycles are left out."""
        traffic, (_, arc, commodity) = self._traffic, self.crossings
        flows = np.zeros((len(self._sources), len(is_open)))
        flows[commodity, arc] = values.clip(min=0) * is_open[arc]
        detour, found = np.where(is_open, 1.0, np.inf), list[tuple[int, tuple[int, ...], float]]()
        for k, source in enumerate(self._sources.tolist()):
            own = ((self.commodity == k) & (amount > 0)).nonzero()[0]
            wanted = list(zip(traffic.target[own].tolist(), amount[own].tolist(), strict=True))
            routes = decompose_flow(traffic.graph, source, flows[k], wanted, detour)
            for demand, route in zip(own.tolist(), routes, strict=True):
                found += [(demand, path, carried) for path, carried in route.items()]
        found.sort()
        paths = Paths.of([each[0] for each in found], [each[1] for each in found])
        return PathFlow(paths, np.array([each[2] for each in found], float))


def flow_columns(traffic: Traffic) -> PathColumns | ArcColumns:
    """Paths if there are few."""
    paths = all_paths(traffic)
    return ArcColumns(traffic) if paths is None else PathColumns(traffic, paths)


def all_paths(traffic: Traffic) -> Paths | None:
    """The simple ones of each demand. None if there are too many."""
    if len(traffic.amount) > MOST_PATHS:
        return None
    graph, length = traffic.graph, np.where(traffic.curves.capacity > 0, 1.0, np.inf)
    paths = Paths.of([], [])
    for demand, (source, target) in enumerate(
        zip(traffic.source.tolist(), traffic.target.tolist(), strict=True)
    ):
        onward = shortest_paths(graph.backwards, length, np.array([target]))[0][0]
        room = MOST_PATHS - len(paths.demand)
        start, arcs = enumerate_paths(graph, source, target, length, onward, np.inf, room)
        if not len(start):
            return None
        paths = paths.plus(Paths(np.full(len(start) - 1, demand), start, arcs))
    return paths
