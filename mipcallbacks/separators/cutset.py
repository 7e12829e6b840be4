"""Rounded cutset inequalities: the links out of a node set must carry the demand that leaves it."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..graph.compiled import kernel
from ..graph.digraph import Commodities, Digraph
from ..graph.max_flow import min_cut
from ..graph.paths import demand_distance
from ..rows import NO_ROWS, Rows
from .metric import metric_row
from .node_sets import connected_sets, tight_sets
from .rounding import strongest_row
from .supply import Supply, link_capacity

POOL_SIZE = 1500
MAX_ROWS = 40
UNION_CANDIDATES = 24
_MIN_EFFICACY = 1e-7


class Cuts(NamedTuple):
    """Cut c crosses ``channels[start[c]:start[c + 1]]``, which have to carry ``need[c]``."""

    start: Ints
    channels: Ints
    need: Floats


@kernel
def _cuts_of(graph: Digraph, commodities: Commodities, supply: Supply, sets: Flags, is_shared: bool) -> Cuts:
    """A channel that both directions share carries the demand that enters the set too."""
    start, need = np.zeros(len(sets) + 1, np.int64), np.zeros(len(sets))
    channels, count, size = np.empty(len(sets) * len(graph.tail), np.int64), 0, 0
    for inside in sets:
        for k in range(len(commodities.source)):
            side = inside[commodities.source[k]]
            if side or is_shared:
                for node in range(graph.nodes):
                    need[count] += commodities.amount[k, node] * (inside[node] != side)
        if need[count] > 0:
            for arc in range(len(graph.tail)):
                if inside[graph.tail[arc]] and not inside[graph.head[arc]]:
                    channels[size], size = supply.channel[arc], size + 1
            count += 1
            start[count] = size
    return Cuts(start[: count + 1], channels[:size].copy(), need[:count])


@kernel
def _efficacies(supply: Supply, cuts: Cuts, point: Floats) -> Floats:
    """Of each cut's best rounding; -inf where so much is spare that no rounding can be near tight."""
    capacity, reach = link_capacity(supply, point), np.zeros(len(supply.base))
    for link in range(len(capacity)):
        for item in range(supply.first_item[link], supply.first_item[link + 1]):
            if point[item] > 1e-9:
                is_half_open = item == supply.opening[link] and point[item] < 1 - 1e-9
                reach[link] = max(reach[link], np.inf if is_half_open else supply.size[item])
    efficacy, row = np.full(len(cuts.need), -np.inf), np.empty(len(point))
    links, ones = np.empty(len(supply.link), np.int64), np.ones(len(supply.link))
    for cut in range(len(cuts.need)):
        count, spare, largest = 0, -cuts.need[cut], 0.0
        for k in range(cuts.start[cut], cuts.start[cut + 1]):
            link = supply.link[cuts.channels[k]]
            links[count], count = link, count + 1
            spare, largest = spare + capacity[link], max(largest, reach[link])
        if spare < largest:
            efficacy[cut] = strongest_row(supply, links[:count], ones, cuts.need[cut], 0.0, point, row)[0]
    return efficacy


@kernel
def _rows_of(supply: Supply, cuts: Cuts, chosen: Ints, point: Floats) -> tuple[Floats, Floats]:
    matrix, sides = np.zeros((len(chosen), len(point))), np.empty(len(chosen))
    links, ones = np.empty(len(supply.link), np.int64), np.ones(len(supply.link))
    for place, cut in enumerate(chosen):
        count = cuts.start[cut + 1] - cuts.start[cut]
        for k in range(count):
            links[k] = supply.link[cuts.channels[cuts.start[cut] + k]]
        _, side = strongest_row(supply, links[:count], ones, cuts.need[cut], 0.0, point, matrix[place])
        sides[place] = side
    return matrix, sides


@kernel
def _unions(
    graph: Digraph, commodities: Commodities, supply: Supply, cuts: Cuts, chosen: Ints, point: Floats
) -> tuple[Floats, Floats]:
    """Rounded metric rows with length 1 on the union of two overlapping cuts."""
    matrix, sides, count = np.zeros((MAX_ROWS, len(point))), np.zeros(MAX_ROWS), 0
    prices, length = np.zeros(len(supply.link)), np.empty(len(graph.tail))
    capacity = link_capacity(supply, point)
    for i in range(len(chosen)):
        for j in range(i):
            prices[:] = 0.0
            shared = 0.0
            for cut in (chosen[i], chosen[j]):
                for k in range(cuts.start[cut], cuts.start[cut + 1]):
                    link = supply.link[cuts.channels[k]]
                    shared += prices[cuts.channels[k]] * capacity[link]
                    prices[cuts.channels[k]] = 1.0
            if shared == 0:  # the union is then the plain sum
                continue
            for arc in range(len(length)):
                length[arc] = prices[supply.channel[arc]]
            efficacy, side, row = metric_row(
                supply, prices, demand_distance(graph, commodities, length), 0.0, point
            )
            if efficacy > 1e-3:
                for item in range(len(row)):
                    matrix[count, item] = row[item]
                sides[count], count = side, count + 1
                if count == MAX_ROWS:
                    return matrix, sides
    return matrix[:count], sides[:count]


@kernel
def _min_cut_sides(graph: Digraph, commodities: Commodities, capacity: Floats) -> Flags:
    """For each source, the minimum cut that falls shortest of one of its demands, or the source alone."""
    sides = np.zeros((len(commodities.source), graph.nodes), np.bool_)
    for k, source in enumerate(commodities.source):
        sides[k, source], worst = True, 1 - 1e-9
        for target in range(graph.nodes):
            amount = commodities.amount[k, target]
            if amount > 0 and worst > 0:
                flow, inside = min_cut(graph, capacity, source, target, worst * amount)
                if flow < worst * amount:
                    worst = flow / amount
                    for node in range(graph.nodes):
                        sides[k, node] = inside[node]
    return sides


class CutsetSeparator:
    """Scans a pool of connected sets and, unless that holds them all, searches outward from minimum cuts."""

    def __init__(
        self, graph: Digraph, commodities: Commodities, supply: Supply, *, survivable: bool = False
    ) -> None:
        self._graph, self._commodities, self._supply = graph, commodities, supply
        self._is_survivable = survivable
        self._is_shared = len(np.unique(supply.channel)) < len(supply.channel)
        self._labels = np.random.default_rng(0).integers(1, 2**62 // max(graph.nodes, 1), graph.nodes)
        pairs = np.unique(np.r_[graph.tail * graph.nodes + graph.head, graph.head * graph.nodes + graph.tail])
        both_ways = Digraph.of(graph.nodes, *np.divmod(pairs, max(graph.nodes, 1)))
        sets, self._is_complete = connected_sets(both_ways, self._labels, POOL_SIZE)
        self._pool = self._cuts(sets if self._is_shared else np.concatenate([sets, ~sets]))
        self._demand = np.zeros((graph.nodes, graph.nodes))
        self._demand[commodities.source] = commodities.amount
        if self._is_shared:
            self._demand = self._demand + self._demand.T
        self._scanned: tuple[bytes, Cuts, Floats] = (b"", self._pool, np.zeros(0))

    def __call__(self, point: Floats) -> Rows:
        """Violated rows, for a point of items and one last entry that the rows leave out."""
        cuts, efficacy = self._scan(point)
        violated = (efficacy > _MIN_EFFICACY).nonzero()[0]
        if not len(violated):
            return NO_ROWS
        best = violated[np.argsort(-efficacy[violated], kind="stable")[:MAX_ROWS]]
        return Rows.from_dense(*_rows_of(self._supply, cuts, best, point))

    def unions(self, point: Floats) -> Rows:
        """Violated rows on the union of two nearly tight cuts, which include the three-partition rows."""
        cuts, efficacy = self._scan(point)
        tightest = np.argsort(-efficacy, kind="stable")[:UNION_CANDIDATES]
        chosen = tightest[efficacy[tightest] > -np.inf]
        return Rows.from_dense(*_unions(self._graph, self._commodities, self._supply, cuts, chosen, point))

    def load_kernels(self) -> None:
        """Take every path that calls a kernel, at the point where nothing is bought."""
        point = np.zeros(len(self._supply.size) + 1)
        _rows_of(self._supply, self._search(point), np.arange(0), point)
        self.unions(point)

    def _cuts(self, sets: Flags) -> Cuts:
        return _cuts_of(self._graph, self._commodities, self._supply, sets, self._is_shared)

    def _at_worst(self, cuts: Cuts, point: Floats) -> Cuts:
        """If any link may fail, each cut has to do without its largest."""
        if not self._is_survivable or not len(cuts.channels):
            return cuts
        sizes, capacity = (
            np.diff(cuts.start),
            link_capacity(self._supply, point)[self._supply.link[cuts.channels]],
        )
        largest = np.lexsort((capacity, np.arange(len(sizes)).repeat(sizes)))[cuts.start[1:][sizes > 0] - 1]
        return Cuts(np.r_[0, (sizes - 1).clip(min=0).cumsum()], np.delete(cuts.channels, largest), cuts.need)

    def _scan(self, point: Floats) -> tuple[Cuts, Floats]:
        if (key := point.tobytes()) != self._scanned[0]:
            cuts = self._at_worst(self._pool, point)
            efficacy = _efficacies(self._supply, cuts, point)
            if not self._is_complete and (efficacy > _MIN_EFFICACY).sum() < MAX_ROWS:
                more = self._at_worst(self._search(point), point)
                cuts = Cuts(
                    np.concatenate([cuts.start, more.start[1:] + cuts.start[-1]]),
                    np.concatenate([cuts.channels, more.channels]),
                    np.concatenate([cuts.need, more.need]),
                )
                efficacy = np.concatenate([efficacy, _efficacies(self._supply, more, point)])
            self._scanned = (key, cuts, efficacy)
        return self._scanned[1:]

    def _search(self, point: Floats) -> Cuts:
        graph, supply = self._graph, self._supply
        capacity = link_capacity(supply, point)[supply.link[supply.channel]]
        between = np.bincount(graph.tail * graph.nodes + graph.head, capacity, graph.nodes**2)
        surplus = between.reshape(self._demand.shape) - self._demand
        np.fill_diagonal(surplus, 0)
        seeds = _min_cut_sides(graph, self._commodities, capacity)
        seeds = np.concatenate([seeds, ~np.eye(graph.nodes, dtype=bool)])
        largest = float(supply.size[point[:-1] > 1e-9].max(initial=0))
        return self._cuts(tight_sets(surplus, seeds, self._labels, largest))
