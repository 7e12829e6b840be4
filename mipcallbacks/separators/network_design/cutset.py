"""Rounded cutset inequalities: the links out of a node set must carry the demand that leaves it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.log import log
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.stopping.checkpoints import plugin_slices
from mipcallbacks.graph.digraph import Commodities, Digraph, node_labels
from mipcallbacks.graph.flows import augment
from mipcallbacks.graph.shortest_paths import summed_distance, working_space
from mipcallbacks.jit.compiled import lean_kernel

from .flow_network import Supply, link_capacity
from .mir import ITEM_NOISE, ChannelCuts, MixedIntegerRounding
from .node_sets import CANDIDATES_PER_SET, connected_sets, tight_sets

POOL_SIZE = 1500
"""Connected sets that are listed once and then scanned at every point."""
MAX_ROWS = 40
"""Rows from one call. If the pool gives so many, no further sets are sought."""
UNION_CANDIDATES = 24
"""The tightest cuts, whose pairs are tried. Each pair costs a shortest path from every source."""
MIN_EFFICACY = 1e-7
"""Small, because cutsets also check candidates."""
MIN_UNION_EFFICACY = 1e-3
"""Larger, because unions only tighten."""
_FULL_SHARE = 1 - 1e-9
"""A demand fits through a cut if this share of it does; the rest is rounding error."""
_MAX_TABLE_NODES = 2500
"""The pool and the local search need tables of nodes by nodes. Above this, only minimum cuts are tried."""
_MAX_SCAN_STEPS = 50_000_000
"""For one search by simple loops over arcs or nodes, which then takes up to 0.3 s."""
MAX_PATH_STEPS = 10_000_000
"""The same for shortest paths."""
_ROUNDINGS_PER_CUT = _PATHS_PER_MIN_CUT = 8
"""Typical numbers, from which follows how much work fits between two looks at the clock."""


class _Demands(NamedTuple):
    """The demands as a sparse list. Those of commodity k are ``first[k]`` up to ``first[k + 1]``."""

    source: Ints
    first: Ints
    target: Ints
    amount: Floats


@lean_kernel
def _write_cuts(
    tail: Ints, head: Ints, channel: Ints, demands: _Demands, sets: Flags, is_shared: bool, cuts: ChannelCuts
) -> int:
    """Write the cut of each set that some demand leaves, and return their number.

    If both directions share a channel, it carries the demand that enters too.
    """
    count, size = 0, 0
    for place in range(len(sets)):
        inside, need = sets[place], 0.0
        for k in range(len(demands.source)):
            side = inside[demands.source[k]]
            if side or is_shared:
                for demand in range(demands.first[k], demands.first[k + 1]):
                    # Multiplying by the condition keeps a branch out of this hot loop.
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
    unions: ChannelCuts, length: Floats, distance: Floats, entering: Ints, keys: Floats, nodes: Ints,
) -> int:  # fmt: skip
    """Metric rows with length 1 on the union of two overlapping cuts. Returns their number.

    ``crosses`` is by cut and channel, and ``by_link`` lists the channels in the order of their links.
    """
    count, size = 0, 0
    for i in range(len(crosses)):
        for j in range(i):
            one, other, shared = crosses[i], crosses[j], 0.0
            for each in range(len(capacity)):  # without a branch, as in _write_cuts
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


def _empty_cuts(count: int, width: int) -> ChannelCuts:
    """Room for so many cuts of up to ``width`` channels."""
    return ChannelCuts(np.zeros(count + 1, np.int64), np.empty(count * width, np.int64), np.empty(count))


def _truncated(cuts: ChannelCuts, count: int) -> ChannelCuts:
    return ChannelCuts(cuts.start[: count + 1], cuts.channels[: cuts.start[count]].copy(), cuts.need[:count])


def joined_cuts(parts: list[ChannelCuts]) -> ChannelCuts:
    """The cuts of all parts, in their order."""
    if len(parts) == 1:
        return parts[0]
    start = np.concatenate([[0], *(np.diff(part.start) for part in parts)]).cumsum()
    channels, need = (np.concatenate(each) for each in zip(*(part[1:] for part in parts), strict=True))
    return ChannelCuts(start, channels, need)


class CutsetSeparator:
    """Capacity of the channels out of S ≥ demand out of S, for node sets S, with mixed-integer rounding.

    It is valid because each demand that leaves S crosses one of those channels. With modules of one size it
    reads y(links out of S) ≥ ⌈demand out of S / size⌉ (Magnanti, Mirchandani and Vachani, "Modeling and
    solving the two-facility capacitated network loading problem"). If ``survivable``, any one link may fail,
    so the others must suffice.

    Each call scans a pool of connected sets. Unless the pool holds them all, or gives enough rows, it also
    searches outward from minimum cuts, which is a heuristic.
    """

    def __init__(
        self, graph: Digraph, commodities: Commodities, supply: Supply, *, survivable: bool = False
    ) -> None:
        self._graph, self._commodities, self._supply = graph, commodities, supply
        self._is_survivable = survivable
        self.is_shared = bool(np.bincount(supply.channel).max(initial=0) > 1)
        """Whether both directions of a link share its capacity."""
        self._labels = node_labels(graph.nodes)
        self._commodity, target = (np.ascontiguousarray(each) for each in commodities.amount.nonzero())
        first = self._commodity.searchsorted(np.arange(len(commodities.source) + 1))
        self._demands = _Demands(
            commodities.source, first, target, commodities.amount[self._commodity, target]
        )
        self._steps_per_set = len(graph.tail) + len(target) + 1
        self._has_tables = (
            graph.nodes <= _MAX_TABLE_NODES and graph.nodes * len(graph.tail) <= _MAX_SCAN_STEPS
        )
        self._scanned: tuple[bytes, ChannelCuts, Floats] = (b"", _empty_cuts(0, 0), np.zeros(0))

    def __call__(self, point: Floats) -> Rows:
        """Violated rows, for a point of items and one last entry that the rows leave out."""
        cuts, efficacy = self._scan(point)
        violated = (efficacy > MIN_EFFICACY).nonzero()[0]
        if not len(violated):
            return NO_ROWS
        best = violated[np.argsort(-efficacy[violated], kind="stable")[:MAX_ROWS]]
        return Rows.from_dense(*MixedIntegerRounding(self._supply, point).rows(cuts, best))

    def unions(self, point: Floats) -> Rows:
        """Violated metric rows with length 1 on the union of two nearly tight cuts, rounded.

        They include the three-partition inequalities, and are valid as any metric inequality is.
        """
        graph, supply, crosses = self._graph, self._supply, self._tightest_cuts(point)
        rounding = MixedIntegerRounding(supply, point)
        unions = _empty_cuts(math.comb(len(crosses), 2), len(supply.link))
        by_link, capacity = np.argsort(supply.link, kind="stable"), rounding.capacity[supply.link]
        length, space = np.empty(len(graph.tail)), working_space(graph)
        count = _write_unions(
            graph, self._commodities, supply.channel, by_link, capacity, crosses, unions, length, *space
        )
        violated = rounding.efficacies(unions, np.arange(count), only_tight=False) > MIN_UNION_EFFICACY
        return Rows.from_dense(*rounding.rows(unions, violated.nonzero()[0][:MAX_ROWS]))

    def load_kernels(self) -> None:
        """Take every path that calls a kernel, at the point where nothing is bought."""
        point = np.zeros(len(self._supply.size) + 1)
        self.cuts_of(self.search(point))
        self.unions(point)

    def _tightest_cuts(self, point: Floats) -> Flags:
        """As many as there is time to pair, as flags by cut and channel."""
        cuts, efficacy = self._scan(point)
        steps_per_pair = len(self._commodities.source) * (len(self._graph.tail) + self._graph.nodes) + 1
        most = min(UNION_CANDIDATES, math.isqrt(2 * MAX_PATH_STEPS // steps_per_pair))
        tightest = np.argsort(-efficacy, kind="stable")[:most]
        return cuts.as_flags(tightest[efficacy[tightest] > -np.inf], len(self._supply.link))

    @cached_property
    def _pool(self) -> tuple[ChannelCuts, bool]:
        """The cuts of small connected sets, and whether they are all the cuts that matter."""
        sets, is_complete = self.pool_sets(POOL_SIZE)
        return self.cuts_of(sets) if len(sets) else _empty_cuts(0, 0), is_complete

    def pool_sets(self, most: int) -> tuple[Flags, bool]:
        """About so many small connected sets and their complements, and whether no other set matters."""
        graph = self._graph
        if not self._has_tables:
            log.info("cutsets come only from minimum cuts: %d nodes are too many for a pool", graph.nodes)
            return np.zeros((0, graph.nodes), bool), False
        pairs = np.unique(np.r_[graph.tail * graph.nodes + graph.head, graph.head * graph.nodes + graph.tail])
        both_ways = Digraph.of(graph.nodes, *np.divmod(pairs, max(graph.nodes, 1)))
        size = min(most, _MAX_SCAN_STEPS // (CANDIDATES_PER_SET * len(pairs) + 1))
        sets, is_complete = connected_sets(both_ways, self._labels, size)
        if not is_complete:
            log.info("cutsets come from a partial pool of %d node sets, and local search", len(sets))
        return sets if self.is_shared else np.concatenate([sets, ~sets]), is_complete

    @cached_property
    def _demand_table(self) -> Floats:
        """From each node to each other, or both ways together if they share the capacity."""
        demand = np.zeros((self._graph.nodes, self._graph.nodes))
        demand[self._commodities.source] = self._commodities.amount
        return demand + demand.T if self.is_shared else demand

    def cuts_of(self, sets: Flags) -> ChannelCuts:
        """The cuts of those sets that some demand leaves."""
        arcs, parts = (self._graph.tail, self._graph.head, self._supply.channel), []
        for part in plugin_slices(len(sets), self._steps_per_set):
            cuts = _empty_cuts(len(sets[part]), len(self._graph.tail))
            count = _write_cuts(*arcs, self._demands, sets[part], self.is_shared, cuts)
            parts.append(_truncated(cuts, count))
        return joined_cuts(parts)

    def _efficacies(self, cuts: ChannelCuts, rounding: MixedIntegerRounding) -> Floats:
        count = len(cuts.need)
        return np.concatenate(
            [
                rounding.efficacies(cuts, np.arange(part.start, part.stop), only_tight=True)
                for part in plugin_slices(count, _ROUNDINGS_PER_CUT * len(cuts.channels) // (count + 1))
            ]
        )

    def after_worst_failure(self, cuts: ChannelCuts, point: Floats) -> ChannelCuts:
        """If any link may fail, each cut has to do without its largest."""
        if not self._is_survivable or not len(cuts.channels):
            return cuts
        sizes = np.diff(cuts.start)
        capacity = link_capacity(self._supply, point)[self._supply.link[cuts.channels]]
        by_cut_and_capacity = np.lexsort((capacity, np.arange(len(sizes)).repeat(sizes)))
        largest = by_cut_and_capacity[cuts.start[1:][sizes > 0] - 1]
        start = np.r_[0, (sizes - 1).clip(min=0).cumsum()]
        return ChannelCuts(start, np.delete(cuts.channels, largest), cuts.need)

    def _scan(self, point: Floats) -> tuple[ChannelCuts, Floats]:
        """The cuts to consider and their efficacies. The last answer is kept, since ``unions`` asks again."""
        if (key := point.tobytes()) != self._scanned[0]:
            (pool, is_complete), rounding = self._pool, MixedIntegerRounding(self._supply, point)
            cuts = self.after_worst_failure(pool, point)
            efficacy = self._efficacies(cuts, rounding)
            if not is_complete and (efficacy > MIN_EFFICACY).sum() < MAX_ROWS:
                more = self.after_worst_failure(self.cuts_of(self.search(point)), point)
                cuts, efficacy = joined_cuts([cuts, more]), np.r_[efficacy, self._efficacies(more, rounding)]
            self._scanned = (key, cuts, efficacy)
        return self._scanned[1:]

    def search(self, point: Floats) -> Flags:
        """The sets with less to spare than the largest item in use adds, which rounding may make violated."""
        graph, supply = self._graph, self._supply
        capacity = link_capacity(supply, point)[supply.link[supply.channel]]
        seeds = self._min_cut_sides(capacity)
        if not self._has_tables:
            return seeds
        between = np.bincount(graph.tail * graph.nodes + graph.head, capacity, graph.nodes**2)
        surplus = between.reshape(self._demand_table.shape) - self._demand_table
        np.fill_diagonal(surplus, 0)
        seeds = np.concatenate([seeds, ~np.eye(graph.nodes, dtype=bool)])
        stride = 1 + len(seeds) * graph.nodes**2 // _MAX_SCAN_STEPS
        seeds = seeds[::stride]
        largest = float(supply.size[point[:-1] > ITEM_NOISE].max(initial=0))
        most = _MAX_SCAN_STEPS // self._steps_per_set + len(seeds)
        return tight_sets(surplus, seeds, self._labels, largest, most)

    def _min_cut_sides(self, capacity: Floats) -> Flags:
        """For each source, the minimum cut that falls shortest of one of its demands, or the source alone."""
        graph, demands = self._graph, self._demands
        sides = demands.source[:, None] == np.arange(graph.nodes)
        worst = np.full(len(demands.source), _FULL_SHARE)
        space = (  # the last five arguments of ``augment``
            np.empty(graph.nodes, bool),
            np.empty(len(capacity)),
            np.empty(graph.nodes),
            np.empty(graph.nodes, np.int64),
            np.empty(graph.nodes, np.int64),
        )
        for part in plugin_slices(len(demands.target), _PATHS_PER_MIN_CUT * (len(graph.tail) + graph.nodes)):
            _lower_to_min_cuts(
                graph, capacity, demands, self._commodity, part.start, part.stop, worst, sides, *space
            )
        return sides
