"""A tree over warm HiGHS LPs: best bound first, with a dive from each node that is taken up."""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags, Floats
from mipcallbacks.toolkit.graph import Paths

from .bounding import Bounding
from .branching import USED, children
from .cuts import Cuts
from .region import FREE, Region
from .relaxation import Relaxation

ROUNDS = 3
_ROUND_EVERY = 16
_MAX_BYTES = 600e6


class Parent(NamedTuple):
    allowed: Flags
    paths: Paths
    cuts: Cuts
    regret: Floats | None


class Node(NamedTuple):
    bound: float
    newest_first: int
    parent: Parent
    demand: int
    allowed: Flags
    """Of that demand."""


class Tree:
    def __init__(self, root: Bounding, kind: str) -> None:
        self._root, self._search, self._kind = root, root.search, kind
        self._open, self._serial, self._bytes = list[Node](), count(0, -1), 1.0
        root.is_root = False

    def explore(self) -> None:
        search, bounding = self._search, self._root
        while not search.state.should_stop:
            search.state.statistics.nodes += 1
            if not self._branch(bounding):
                search.discard(bounding.bound)
                if (node := self._next()) is None:
                    return search.prove(np.inf)
                bounding = self._taken_up(node)
            search.prove(min([bounding.bound, *(node.bound for node in self._open[:1])]))
        return None

    def _branch(self, bounding: Bounding) -> bool:
        """Bound a node. If it has children, turn it into the first and keep the others."""
        search, relaxation = self._search, bounding.relaxation
        bounding.run(self._kind, ROUNDS, patience=1, progress=0.15)
        if not bounding.is_over and search.state.statistics.nodes % _ROUND_EVERY == 0:
            search.round(relaxation.region, relaxation.uses, 100)
        if not bounding.is_over:
            bounding.narrow()
        if not bounding.is_over:
            bounding.price(bounding.tolerance)
        if bounding.is_over:
            return False
        region = relaxation.region
        if (demand := self._choose(bounding)) is None:
            routing = region.any_paths[1]
            search.offer(routing)
            bounding.raise_bound(search.instance.least_cost(routing))
            return False
        paths, share = relaxation.paths, relaxation.share
        is_real = paths.arcs[paths.start[:-1]] < search.instance.arcs
        used = ((paths.demand == demand) & (share > USED) & is_real).nonzero()[0]
        ways, shares = [paths.arcs[paths.start[p] : paths.start[p + 1]].tolist() for p in used], share[used]
        if not ways:  # it is rejected whole, but need not be
            lengths = np.where(np.arange(region.allowed.shape[1]) < search.instance.arcs, 1.0, np.inf)
            ways, shares = [region.cheapest(lengths)[1].take(np.array([demand])).arcs.tolist()], np.ones(1)
        rows = children(search.instance.graph, region.allowed[demand], ways, shares)
        regions = [each for row in rows if not (each := region.with_row(demand, row)).is_empty]
        if not regions:
            bounding.raise_bound(np.inf)
            return False
        parent = Parent(region.allowed, *relaxation.worth_keeping(), bounding.regret)
        self._bytes = parent.cuts.prices.nbytes + 9 * parent.allowed.size
        for child in regions[1:]:
            node = Node(bounding.bound, next(self._serial), parent, demand, child.allowed[demand].copy())
            heapq.heappush(self._open, node)
        relaxation.restrict(regions[0])
        return True

    def _choose(self, bounding: Bounding) -> int | None:
        """The demand whose split matters most; None if no demand has a choice left."""
        relaxation, search = bounding.relaxation, self._search
        uses, is_free = relaxation.uses, relaxation.region.role == FREE
        if not (has_choice := is_free[:, :-1].any(axis=1)).any():
            return None
        split = uses * (1 - uses)
        if split.max() < USED:
            search.round(relaxation.region, uses, 0)
        steepness = relaxation.duals.lengths / search.instance.amount[:, None]
        score = search.instance.amount**2 * (
            (split * steepness).sum(axis=1) + 1e-6 * split.sum(axis=1) * steepness.max()
        )
        return int(np.lexsort((search.instance.amount, score, split.max(axis=1) > USED, has_choice))[-1])

    def _next(self) -> Node | None:
        while self._open:
            if len(self._open) * self._bytes > _MAX_BYTES:  # depth first keeps the tree from growing
                node = min(self._open, key=lambda each: each.newest_first)
                self._open = sorted(each for each in self._open if each is not node)
            else:
                node = heapq.heappop(self._open)
            if node.bound < self._search.cutoff:
                return node
            self._search.discard(node.bound)
        return None

    def _taken_up(self, node: Node) -> Bounding:
        search, parent = self._search, node.parent
        region = Region(search.instance, parent.allowed).with_row(node.demand, node.allowed)
        columns = self._root.relaxation.columns
        bounding = Bounding(
            search, Relaxation(columns, region, parent.paths, parent.cuts, search.forbidden), node.bound
        )
        bounding.regret = parent.regret
        return bounding
