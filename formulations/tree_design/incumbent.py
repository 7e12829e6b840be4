"""The best tree that is known without a solver, so that a solve which stops early has an answer."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from formulations.common.watch import Watch
from mipcallbacks.toolkit import Ints

from .heuristics import TreeSearch, early_deadline, given_tree
from .layout import Layout
from .reductions import can_carry


class Incumbent:
    def __init__(self, layout: Layout, watch: Watch) -> None:
        """``layout`` has all arcs, at their stated costs."""
        self.layout, self.watch = layout, watch
        self.tree: Ints | None = None

    def start(self, closed: Sequence[int]) -> None:
        """From the arcs that are ``closed`` as given, if they are a tree that fits, or else from scratch."""
        self.offer(self.layout, given_tree(self.layout, closed))
        if self.tree is None:
            usable = self.layout.keeping(can_carry(self.layout))
            self.offer(usable, TreeSearch(usable).first(deadline=early_deadline(self.watch.context)))

    def improve(self, layout: Layout, deadline: float = np.inf) -> None:
        """By branch exchange on the arcs of ``layout``."""
        start, nothing = self.tree_in(layout), np.zeros(len(layout.origin))
        offer = partial(self.offer, layout)
        if found := TreeSearch(layout)(nothing, start=start, deadline=deadline, report=offer):
            offer(found[0])

    def offer(self, layout: Layout, tree: Ints | None) -> None:
        """A tree in the arcs of ``layout``."""
        own = self.layout.translated(layout, tree)
        if own is not None and self.watch.update_incumbent(self.layout.cost(own)):
            self.tree = own

    def tree_in(self, layout: Layout) -> Ints | None:
        """None if there is no tree yet, or if that layout lacks one of its arcs."""
        return layout.translated(self.layout, self.tree)


def simple_bound(layout: Layout) -> float:
    """Each node pays at least for the cheapest arc into it, at the least flow that this arc can have."""
    if layout.has_function.any():
        return -np.inf
    arcs, least = layout.arcs, np.full(len(layout.load), np.inf)
    flow = (np.maximum(layout.lower, -layout.upper) - layout.noise).clip(min=0)
    costs = arcs.fixed_cost + arcs.unit_cost * flow[:, 0] + arcs.loss * (flow**2).sum(axis=1)
    np.minimum.at(least, arcs.head, costs)
    return float(least[1:].sum() * (1 - 1e-12))
