"""Rounded cutset inequalities: the links out of a node set must carry the demand that leaves it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.checkpoints import stretches
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.graph.digraph import Commodities, Digraph
from mipcallbacks.graph.max_flow import augment
from mipcallbacks.graph.shortest_paths import summed_distance, working_space
from mipcallbacks.kernels.lean import lean_kernel

from .node_sets import SETS_A_KEPT_ONE, connected_sets, tight_sets
from .rounding import Cuts, Rounding
from .supply import Supply, link_capacity

POOL_SIZE = 1500
MAX_ROWS = 40
UNION_CANDIDATES = 24
_MIN_EFFICACY = 1e-7
_MIN_UNION_EFFICACY = 1e-3
_MAX_TABLE_NODES = 2500
"""The pool and the local search need tables of nodes by nodes. Above this, only minimum cuts are tried."""
_MAX_SCAN_STEPS = 50_000_000
"""For one search by simple loops over arcs or nodes, which then takes up to 0.3 s."""
_MAX_PATH_STEPS = 10_000_000
"""The same for shortest paths."""
_ROUNDINGS_A_CUT = _PATHS_A_MIN_CUT = 8
"""Typical numbers, from which the length of a stretch follows."""


class _Demands(NamedTuple):
    """Those of commodity k are ``first[k]`` up to ``first[k + 1]``."""

    source: Ints
    first: Ints
    target: Ints
    amount: Floats


@lean_kernel
def _write_cuts(
    tail: Ints, head: Ints, channel: Ints, demands: _Demands, sets: Flags, is_shared: bool, cuts: Cuts
) -> int:
    """Returns their number. A channel that both directions share carries the demand that enters too."""
    count, size = 0, 0
    for place in range(len(sets)):
        inside, need = sets[place], 0.0
        for k in range(len(demands.source)):
            side = inside[demands.source[k]]
            if side or is_shared:
                for demand in range(demands.first[k], demands.first[k + 1]):
                    need += demands.amount[demand] * (inside[demands.target[demand]] != side)
        if need > 0:
            for arc in range(len(tail)):
                if inside[tail[arc]] and not inside[head[arc]]:
                    cuts.channels[size], size = channel[arc], size + 1
            cuts.need[count], cuts.start[count + 1], count = need, size, count + 1
    return count


@lean_kernel
def _write_unions(
    graph: Digraph, commodities: Commodities, channel: Ints, by_link: Ints, capacity: Floats, crosses: Flags,
    unions: Cuts, length: Floats, distance: Floats, entering: Ints, keys: Floats, nodes: Ints,
) -> int:  # fmt: skip
    """Metric rows with length 1 on the union of two overlapping cuts. Returns their number.

    ``crosses`` is by cut and channel, and ``by_link`` lists the channels in the order of their links.
    """
    count, size = 0, 0
    for i in range(len(crosses)):
        for j in range(i):
            one, other, shared = crosses[i], crosses[j], 0.0
            for each in range(len(capacity)):
                shared += capacity[each] * (one[each] & other[each])
            if shared == 0:  # the union is then the plain sum
                continue
            for each in by_link:
                if one[each] | other[each]:
                    unions.channels[size], size = each, size + 1
            for arc in range(len(length)):
                length[arc] = one[channel[arc]] | other[channel[arc]]
            unions.need[count] = summed_distance(graph, commodities, length, distance, entering, keys, nodes)
            unions.start[count + 1], count = size, count + 1
    return count


@lean_kernel
def _lower_to_min_cuts(
    graph: Digraph, capacity: Floats, demands: _Demands, commodity: Ints, first: int, end: int, worst: Floats,
    sides: Flags, inside: Flags, flow: Floats, room: Floats, queue: Ints, step: Ints,
) -> None:  # fmt: skip
    """Keep for each source the least share of one of these demands that fits, and the cut that stops it."""
    for demand in range(first, end):
        k, amount = commodity[demand], demands.amount[demand]
        if worst[k] > 0:
            enough = worst[k] * amount
            source, target = demands.source[k], demands.target[demand]
            most = augment(graph, capacity, source, target, enough, inside, flow, room, queue, step)
            if most < enough:
                worst[k] = most / amount
                for node in range(graph.nodes):
                    sides[k, node] = inside[node]


def _room_for(count: int, width: int) -> Cuts:
    return Cuts(np.zeros(count + 1, np.int64), np.empty(count * width, np.int64), np.empty(count))


def _first(cuts: Cuts, count: int) -> Cuts:
    return Cuts(cuts.start[: count + 1], cuts.channels[: cuts.start[count]].copy(), cuts.need[:count])


def _joined(parts: list[Cuts]) -> Cuts:
    if len(parts) == 1:
        return parts[0]
    start = np.concatenate([[0], *(np.diff(part.start) for part in parts)]).cumsum()
    channels, need = (np.concatenate(each) for each in zip(*(part[1:] for part in parts), strict=True))
    return Cuts(start, channels, need)


class CutsetSeparator:
    """Scans a pool of connected sets and, unless that holds them all, searches outward from minimum cuts."""

    def __init__(
        self, graph: Digraph, commodities: Commodities, supply: Supply, *, survivable: bool = False
    ) -> None:
        self._graph, self._commodities, self._supply = graph, commodities, supply
        self._is_survivable = survivable
        self._is_shared = bool(np.bincount(supply.channel).max(initial=0) > 1)
        self._labels = np.random.default_rng(0).integers(1, 2**62 // max(graph.nodes, 1), graph.nodes)
        self._commodity, target = (np.ascontiguousarray(each) for each in commodities.amount.nonzero())
        first = self._commodity.searchsorted(np.arange(len(commodities.source) + 1))
        self._demands = _Demands(
            commodities.source, first, target, commodities.amount[self._commodity, target]
        )
        self._steps_a_set = len(graph.tail) + len(target) + 1
        self._has_tables = (
            graph.nodes <= _MAX_TABLE_NODES and graph.nodes * len(graph.tail) <= _MAX_SCAN_STEPS
        )
        self._scanned: tuple[bytes, Cuts, Floats] = (b"", _room_for(0, 0), np.zeros(0))

    def __call__(self, point: Floats) -> Rows:
        """Violated rows, for a point of items and one last entry that the rows leave out."""
        cuts, efficacy = self._scan(point)
        violated = (efficacy > _MIN_EFFICACY).nonzero()[0]
        if not len(violated):
            return NO_ROWS
        best = violated[np.argsort(-efficacy[violated], kind="stable")[:MAX_ROWS]]
        return Rows.from_dense(*Rounding(self._supply, point).rows(cuts, best))

    def unions(self, point: Floats) -> Rows:
        """Violated rows on the union of two nearly tight cuts, which include the three-partition rows."""
        graph, supply, (cuts, efficacy) = self._graph, self._supply, self._scan(point)
        steps_a_pair = len(self._commodities.source) * (len(graph.tail) + graph.nodes) + 1
        most = min(UNION_CANDIDATES, math.isqrt(2 * _MAX_PATH_STEPS // steps_a_pair))
        tightest = np.argsort(-efficacy, kind="stable")[:most]
        chosen = tightest[efficacy[tightest] > -np.inf].tolist()
        crosses, rounding = np.zeros((len(chosen), len(supply.link)), bool), Rounding(supply, point)
        for place, cut in enumerate(chosen):
            crosses[place, cuts.channels[cuts.start[cut] : cuts.start[cut + 1]]] = True
        unions = _room_for(math.comb(len(chosen), 2), len(supply.link))
        by_link, capacity = np.argsort(supply.link, kind="stable"), rounding.capacity[supply.link]
        length, space = np.empty(len(graph.tail)), working_space(graph)
        count = _write_unions(
            graph, self._commodities, supply.channel, by_link, capacity, crosses, unions, length, *space
        )
        violated = rounding.efficacies(unions, np.arange(count), only_tight=False) > _MIN_UNION_EFFICACY
        return Rows.from_dense(*rounding.rows(unions, violated.nonzero()[0][:MAX_ROWS]))

    def load_kernels(self) -> None:
        """Take every path that calls a kernel, at the point where nothing is bought."""
        point = np.zeros(len(self._supply.size) + 1)
        self._search(point)
        self.unions(point)

    @cached_property
    def _pool(self) -> tuple[Cuts, bool]:
        """And whether it holds all cuts that matter."""
        graph = self._graph
        if not self._has_tables:
            return _room_for(0, 0), False
        pairs = np.unique(np.r_[graph.tail * graph.nodes + graph.head, graph.head * graph.nodes + graph.tail])
        both_ways = Digraph.of(graph.nodes, *np.divmod(pairs, max(graph.nodes, 1)))
        size = min(POOL_SIZE, _MAX_SCAN_STEPS // (SETS_A_KEPT_ONE * len(pairs) + 1))
        sets, is_complete = connected_sets(both_ways, self._labels, size)
        return self._cuts(sets if self._is_shared else np.concatenate([sets, ~sets])), is_complete

    @cached_property
    def _demand(self) -> Floats:
        """Between any two nodes."""
        demand = np.zeros((self._graph.nodes, self._graph.nodes))
        demand[self._commodities.source] = self._commodities.amount
        return demand + demand.T if self._is_shared else demand

    def _cuts(self, sets: Flags) -> Cuts:
        arcs, parts = (self._graph.tail, self._graph.head, self._supply.channel), []
        for part in stretches(len(sets), self._steps_a_set):
            cuts = _room_for(len(sets[part]), len(self._graph.tail))
            parts.append(_first(cuts, _write_cuts(*arcs, self._demands, sets[part], self._is_shared, cuts)))
        return _joined(parts)

    def _efficacies(self, cuts: Cuts, rounding: Rounding) -> Floats:
        count = len(cuts.need)
        return np.concatenate(
            [
                rounding.efficacies(cuts, np.arange(part.start, part.stop), only_tight=True)
                for part in stretches(count, _ROUNDINGS_A_CUT * len(cuts.channels) // (count + 1))
            ]
        )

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
            (pool, is_complete), rounding = self._pool, Rounding(self._supply, point)
            cuts = self._at_worst(pool, point)
            efficacy = self._efficacies(cuts, rounding)
            if not is_complete and (efficacy > _MIN_EFFICACY).sum() < MAX_ROWS:
                more = self._at_worst(self._search(point), point)
                cuts, efficacy = _joined([cuts, more]), np.r_[efficacy, self._efficacies(more, rounding)]
            self._scanned = (key, cuts, efficacy)
        return self._scanned[1:]

    def _search(self, point: Floats) -> Cuts:
        graph, supply = self._graph, self._supply
        capacity = link_capacity(supply, point)[supply.link[supply.channel]]
        seeds = self._min_cut_sides(capacity)
        if not self._has_tables:
            return self._cuts(seeds)
        between = np.bincount(graph.tail * graph.nodes + graph.head, capacity, graph.nodes**2)
        surplus = between.reshape(self._demand.shape) - self._demand
        np.fill_diagonal(surplus, 0)
        seeds = np.concatenate([seeds, ~np.eye(graph.nodes, dtype=bool)])
        seeds = seeds[:: 1 + len(seeds) * graph.nodes**2 // _MAX_SCAN_STEPS]
        largest = float(supply.size[point[:-1] > 1e-9].max(initial=0))
        most = _MAX_SCAN_STEPS // self._steps_a_set + len(seeds)
        return self._cuts(tight_sets(surplus, seeds, self._labels, largest, most))

    def _min_cut_sides(self, capacity: Floats) -> Flags:
        """For each source, the minimum cut that falls shortest of one of its demands, or the source alone."""
        graph, demands = self._graph, self._demands
        sides, worst = (
            demands.source[:, None] == np.arange(graph.nodes),
            np.full(len(demands.source), 1 - 1e-9),
        )
        space = (
            np.empty(graph.nodes, bool),
            np.empty(len(capacity)),
            np.empty(graph.nodes),
            np.empty(graph.nodes, np.int64),
            np.empty(graph.nodes, np.int64),
        )
        for part in stretches(len(demands.target), _PATHS_A_MIN_CUT * (len(graph.tail) + graph.nodes)):
            _lower_to_min_cuts(
                graph, capacity, demands, self._commodity, part.start, part.stop, worst, sides, *space
            )
        return sides
