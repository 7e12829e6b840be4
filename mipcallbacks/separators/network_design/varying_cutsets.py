"""Rounded cutset inequalities, and their unions, for demands whose amounts are variables."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.stopping.checkpoints import plugin_checkpoint
from mipcallbacks.graph.digraph import Digraph
from mipcallbacks.graph.shortest_paths import dijkstra, working_space
from mipcallbacks.jit.compiled import lean_kernel

from .cutset import (
    MAX_PATH_STEPS,
    MAX_ROWS,
    MIN_EFFICACY,
    MIN_UNION_EFFICACY,
    POOL_SIZE,
    UNION_CANDIDATES,
    CutsetSeparator,
    joined_cuts,
)
from .flow_network import FlowNetwork
from .mir import ChannelCuts, MixedIntegerRounding
from .mixing import Mixing
from .varying_demands import VaryingDemands, VaryingRounding

_MAX_TABLE = 4_000_000
"""Entries in a table of cuts by demands."""
_NEARLY_TIGHT, _MAX_ROUNDED = 0.1, 300
"""A cut is rounded with the levels only if its rounding for the point's own amounts, which is stronger there,
lies within this distance of the point, and is among so many of the best."""
_MIXING_CANDIDATES = 80
"""The tightest cuts, among which inequalities are mixed."""


class _Scan(NamedTuple):
    """Cuts, each one's weight on each level, and the efficacy of its rounding at a point."""

    cuts: ChannelCuts
    weights: Floats
    efficacy: Floats


@lean_kernel
def _write_distances(
    graph: Digraph, lengths: Floats, source: Ints, target: Ints, order: Ints, found: Floats, distance: Floats,
    entering: Ints, keys: Floats, nodes: Ints,
) -> None:  # fmt: skip
    """Of each demand under each row of lengths. ``order`` lists the demands source by source."""
    for row in range(len(lengths)):
        searched = -1
        for demand in order:
            if source[demand] != searched:
                searched = source[demand]
                dijkstra(graph, lengths[row], searched, distance, entering, keys, nodes)
            found[row, demand] = distance[target[demand]]


class VaryingCutsetSeparator:
    """Capacity of the channels out of S ≥ Σ amount over the demands that leave S, with amounts that vary.

    The sets are those of ``CutsetSeparator``, and ``varying_demands`` says how a row is rounded. ``network``
    has every demand at its largest amount, which must be positive and have a path.
    """

    def __init__(self, network: FlowNetwork, demands: VaryingDemands, *, survivable: bool = False) -> None:
        self._network, self._demands, self._supply = network, demands, network.supply
        self._at_most = CutsetSeparator(
            network.graph, network.commodities, self._supply, survivable=survivable
        )
        self._rounding, self._mixing = (
            VaryingRounding(self._supply, demands),
            Mixing(self._supply, demands.most),
        )
        self._most_sets = max(_MAX_TABLE // (len(demands.base) + 1), 2)
        self._scanned: tuple[bytes, _Scan] | None = None

    def __call__(self, point: Floats) -> Rows:
        """Violated rows, for a point of items, the detour cost and levels."""
        return self._best_rows(self._scan(point), MIN_EFFICACY, point)

    def unions(self, point: Floats) -> Rows:
        """Violated metric rows with length 1 on the union of two overlapping, nearly tight cuts, rounded."""
        graph, supply, demands = self._network.graph, self._supply, self._demands
        crosses = self._tightest_cuts(point)
        in_use = crosses & (self._network.capacity(point) > 0)
        one, other = np.tril(in_use @ in_use.T, -1).nonzero()
        unions, distance = crosses[one] | crosses[other], np.empty((len(one), len(demands.base)))
        lengths, order = np.ascontiguousarray(unions[:, supply.channel], float), np.argsort(demands.source)
        _write_distances(
            graph, lengths, demands.source, demands.target, order, distance, *working_space(graph)
        )
        by_link = np.argsort(supply.link, kind="stable")
        row, place = unions[:, by_link].nonzero()
        need, weights = demands.needs(distance)
        cuts = ChannelCuts(row.searchsorted(np.arange(len(one) + 1)), by_link[place], need)
        return self._best_rows(self._judged(cuts, weights, point), MIN_UNION_EFFICACY, point)

    def mixed(self, point: Floats) -> Rows:
        """Violated mixing inequalities on nearly tight cuts. All items must be integer variables."""
        cuts, weights, efficacy = self._scan(point)
        chosen = np.argsort(-efficacy, kind="stable")[:_MIXING_CANDIDATES]
        chosen = chosen[efficacy[chosen] > -np.inf]
        crosses = cuts.as_flags(chosen, len(self._supply.link))
        return self._mixing.rows(crosses, cuts.need[chosen], weights[chosen], point)

    def _best_rows(self, scan: _Scan, least: float, point: Floats) -> Rows:
        if not len(violated := (scan.efficacy > least).nonzero()[0]):
            return NO_ROWS
        best = violated[np.argsort(-scan.efficacy[violated], kind="stable")[:MAX_ROWS]]
        return Rows.from_dense(*self._rounding.rows(scan.cuts, scan.weights, best, point))

    def _tightest_cuts(self, point: Floats) -> Flags:
        """As many as there is time and room to pair, as flags by cut and channel."""
        graph, (cuts, _, efficacy) = self._network.graph, self._scan(point)
        steps_per_pair = len(self._network.commodities.source) * (len(graph.tail) + graph.nodes) + 1
        most = min(UNION_CANDIDATES, math.isqrt(2 * min(MAX_PATH_STEPS // steps_per_pair, self._most_sets)))
        tightest = np.argsort(-efficacy, kind="stable")[:most]
        return cuts.as_flags(tightest[efficacy[tightest] > -np.inf], len(self._supply.link))

    @cached_property
    def _pool(self) -> tuple[ChannelCuts, Floats, bool]:
        sets, is_complete = self._at_most.pool_sets(min(POOL_SIZE, self._most_sets // 2))
        return *self._cuts(sets), is_complete and len(sets) <= self._most_sets

    def _cuts(self, sets: Flags) -> tuple[ChannelCuts, Floats]:
        """Of those sets that some demand leaves, with their weights."""
        sets = sets[: self._most_sets]
        has_source, has_target = sets[:, self._demands.source], sets[:, self._demands.target]
        crosses = has_source != has_target if self._at_most.is_shared else has_source & ~has_target
        is_left = crosses.any(axis=1)
        need, weights = self._demands.needs(crosses[is_left])
        return self._at_most.cuts_of(sets[is_left])._replace(need=need), weights

    def _scan(self, point: Floats) -> _Scan:
        """The last answer is kept, since ``unions`` asks again."""
        if self._scanned is None or self._scanned[0] != point.tobytes():
            cuts, weights, is_complete = self._pool
            scan = self._judged(self._at_most.after_worst_failure(cuts, point), weights, point)
            if not is_complete and (scan.efficacy > MIN_EFFICACY).sum() < MAX_ROWS:
                cuts, weights = self._cuts(self._search(point))
                more = self._judged(self._at_most.after_worst_failure(cuts, point), weights, point)
                weights, efficacy = np.r_[scan.weights, more.weights], np.r_[scan.efficacy, more.efficacy]
                scan = _Scan(joined_cuts([scan.cuts, more.cuts]), weights, efficacy)
            self._scanned = point.tobytes(), scan
        return self._scanned[1]

    def _search(self, point: Floats) -> Flags:
        """Sets that are nearly tight for the point's own amounts."""
        graph, width = self._network.graph, len(self._supply.size) + 1
        commodities = self._demands.commodities(graph.nodes, self._demands.amounts(point[width:]))
        return CutsetSeparator(graph, commodities, self._supply).search(point[:width])

    def _judged(self, cuts: ChannelCuts, weights: Floats, point: Floats) -> _Scan:
        """Only a cut that rounding can make tight for the point's own amounts is rounded with the levels."""
        plugin_checkpoint()
        width, each = len(self._supply.size) + 1, np.arange(len(cuts.need))
        at_point = cuts._replace(need=cuts.need + weights @ point[width:])
        efficacy = MixedIntegerRounding(self._supply, point[:width]).efficacies(
            at_point, each, only_tight=True
        )
        tight = (efficacy > -_NEARLY_TIGHT).nonzero()[0]
        tight = tight[np.argsort(-efficacy[tight], kind="stable")[:_MAX_ROUNDED]]
        efficacy[:] = -np.inf
        efficacy[tight] = self._rounding.efficacies(cuts, weights, tight, point)
        return _Scan(cuts, weights, efficacy)
