"""A tree over warm HiGHS LPs: best bound first, with a dive from each node that is taken up."""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags, Floats
from mipcallbacks.toolkit.graph import Digraph, Paths

from ..cuts.separator import ArcCuts
from ..domain import FREE, ArcDomain
from .price_and_cut import USED, PriceAndCut
from .restricted_master import RestrictedPathMaster

_CUT_ROUNDS, _CUT_PROGRESS = 3, 0.15
"""At a node: the most rounds of cuts, and the share of its gap that one must close for another to follow."""
_ROUND_EVERY, _ROUNDING_EFFORT = 16, 100
"""One node in so many rounds its LP point, and anneals with so many moves for each demand."""
_MAX_BYTES = 600e6
"""Of the open nodes. Beyond it the search goes depth first, which keeps the tree from growing."""
_BYTES_A_PAIR = 9
"""A parent holds a flag and a regret for each demand and arc."""
_TIE_BREAK = 1e-6
"""The weight that lets a split count in the branching score even on arcs without a price."""


class ParentNode(NamedTuple):
    """What the children of one node share, and their LPs start from."""

    allowed: Flags
    paths: Paths
    cuts: ArcCuts
    regret: Floats | None


class OpenNode(NamedTuple):
    """A child that waits. It differs from its parent in the arcs of one demand."""

    bound: float
    newest_first: int
    parent: ParentNode
    demand: int
    allowed: Flags
    """Of that demand."""


class BranchAndPriceTree:
    """Goes on from a solved root with the cuts of ``relaxation``. Results go to the root's incumbent."""

    def __init__(self, root: PriceAndCut, relaxation: str) -> None:
        self._root, self._incumbent, self._relaxation = root, root.incumbent, relaxation
        self._open, self._serial, self._bytes_a_node = list[OpenNode](), count(0, -1), 1.0
        root.is_root = False  # it turns into its first child

    def explore(self) -> None:
        """Until no node is left, the gap is closed or the solve is stopped."""
        incumbent, node = self._incumbent, self._root
        while not incumbent.state.should_stop:
            incumbent.state.statistics.nodes += 1
            self._bound(node)
            if node.is_finished or not self._branch(node):
                incumbent.note_pruned(node.bound)
                if (waiting := self._next()) is None:
                    incumbent.raise_bound(np.inf)
                    return
                node = self._taken_up(waiting)
            incumbent.raise_bound(min(node.bound, self._open[0].bound if self._open else np.inf))

    def _bound(self, node: PriceAndCut) -> None:
        node.run(self._relaxation, _CUT_ROUNDS, patience=1, progress=_CUT_PROGRESS)
        if not node.is_finished and self._incumbent.state.statistics.nodes % _ROUND_EVERY == 0:
            self._incumbent.round(node.lp.domain, node.lp.uses, _ROUNDING_EFFORT)
        if not node.is_finished:
            node.fix_by_reduced_costs()
        if not node.is_finished:
            node.price(node.tolerance)

    def _branch(self, node: PriceAndCut) -> bool:
        """Turn the node into its first child, and keep the others. False if it has none."""
        incumbent, lp, domain = self._incumbent, node.lp, node.lp.domain
        if (demand := self._branching_demand(lp)) is None:
            incumbent.update(domain.any_routing)
            node.raise_bound(incumbent.data.tabulated_cost(domain.any_routing))
            return False
        rows = divergence_children(incumbent.data.graph, domain.allowed[demand], *_paths_in_use(lp, demand))
        children = [child for row in rows if not (child := domain.with_row(demand, row)).is_empty]
        if not children:
            node.raise_bound(np.inf)
            return False
        parent = ParentNode(domain.allowed, lp.admissible_paths(), lp.active_cuts(), node.regret)
        self._bytes_a_node = parent.cuts.prices.nbytes + _BYTES_A_PAIR * parent.allowed.size
        for child in children[1:]:
            allowed = child.allowed[demand].copy()
            heapq.heappush(self._open, OpenNode(node.bound, next(self._serial), parent, demand, allowed))
        lp.restrict(children[0])
        return True

    def _branching_demand(self, lp: RestrictedPathMaster) -> int | None:
        """The demand whose split matters most; None if no demand has a choice left."""
        amount = self._incumbent.data.amount
        has_choice = (lp.domain.role[:, :-1] == FREE).any(axis=1)
        if not has_choice.any():
            return None
        split = lp.uses * (1 - lp.uses)
        if split.max() < USED:  # the LP's point is a routing
            self._incumbent.round(lp.domain, lp.uses, effort=0)
        # amount² · split is the variance of the load that a demand puts on an arc, which the LP ignores.
        unit_price = lp.duals.lengths / amount[:, None]
        priced_split = (split * unit_price).sum(axis=1) + _TIE_BREAK * split.sum(axis=1) * unit_price.max()
        is_split = split.max(axis=1) > USED
        return int(np.lexsort((amount, amount**2 * priced_split, is_split, has_choice))[-1])

    def _next(self) -> OpenNode | None:
        while self._open:
            if len(self._open) * self._bytes_a_node > _MAX_BYTES:
                waiting = min(self._open, key=lambda each: each.newest_first)
                self._open = sorted(each for each in self._open if each is not waiting)
            else:
                waiting = heapq.heappop(self._open)
            if waiting.bound < self._incumbent.cutoff:
                return waiting
            self._incumbent.note_pruned(waiting.bound)
        return None

    def _taken_up(self, waiting: OpenNode) -> PriceAndCut:
        incumbent, parent, columns = self._incumbent, waiting.parent, self._root.lp.columns
        domain = ArcDomain(incumbent.data, parent.allowed).with_row(waiting.demand, waiting.allowed)
        lp = RestrictedPathMaster(columns, domain, parent.paths, parent.cuts, incumbent.artificial_cost)
        node = PriceAndCut(incumbent, lp, waiting.bound)
        node.regret = parent.regret
        return node


def _paths_in_use(lp: RestrictedPathMaster, demand: int) -> tuple[list[list[int]], Floats]:
    """The demand's paths in the LP, and their shares. If the LP rejects it whole, any path that it has."""
    paths, data = lp.paths, lp.domain.data
    used = ((paths.demand == demand) & (lp.share > USED) & ~data.is_rejection(paths)).nonzero()[0]
    if len(used):
        return [paths.arcs[paths.start[p] : paths.start[p + 1]].tolist() for p in used], lp.share[used]
    without_rejection = np.r_[np.ones(data.arcs), np.inf]
    path = lp.domain.cheapest(without_rejection)[1].take(np.array([demand]))
    return [path.arcs.tolist()], np.ones(1)


def divergence_children(
    graph: Digraph, allowed: Flags, paths: list[list[int]], shares: Floats
) -> list[Flags]:
    """Partition one demand's paths at the node where those that carry these shares of it diverge.

    Each child is the arcs that the demand may still take. The first follows the common path and then the
    busiest arc (rule A of Beraud-Sudreau et al.). The next follows it and takes any other arc (B). Then one
    leaves the common path at each of its nodes (C), and the last rejects. Unlike in their rule C, a child
    also follows the common path up to its node, or the children would overlap.
    """
    following, rejected = allowed.copy(), np.zeros_like(allowed)
    following[-1], rejected[-1] = False, True
    if len(paths) == 1 and allowed[-1]:
        return [following, rejected]
    others = [rejected] if allowed[-1] else []
    for arcs in zip(*paths, strict=False):
        busiest = int(np.bincount(arcs, shares).argmax())
        leaving = following.copy()
        leaving[busiest] = False
        others.append(leaving)
        following[:-1] &= (graph.tail != graph.tail[busiest]) & (graph.head != graph.head[busiest])
        following[busiest] = True
        if len(set(arcs)) > 1:
            break
    return [following, *reversed(others)]
