"""The best plan that is known without a solver, so that a solve which stops early has an answer."""

import math
from collections.abc import Sequence

import numpy as np

from formulations.common.watch import Watch
from formulations.tree_design.heuristics import TreeSearch, early_deadline, given_tree
from formulations.tree_design.incumbent import simple_bound
from formulations.tree_design.layout import Layout
from formulations.tree_design.reductions import can_carry
from mipcallbacks.toolkit import Floats, Ints, checkpoint

from .statement import Statement


class Incumbent:
    def __init__(self, statement: Statement, layouts: list[Layout], watch: Watch) -> None:
        """All ``layouts`` have the same arcs, so that a tree of one period is a tree of any other."""
        self.statement, self.layouts, self.watch = statement, layouts, watch
        self.trees: list[Ints] = []
        self._discount = (1 + statement.discount_rate) ** -np.arange(len(layouts), dtype=float)
        self._build, self._switch = np.array(statement.build_cost), np.array(statement.switching_cost)
        self._closed = np.array(statement.closed, dtype=bool)

    def start(self) -> None:
        """From the last period back, one tree for as long as it fits: the given one, or else a quick one."""
        tree, trees = given_tree(self.layouts[0], self._closed.nonzero()[0].tolist()), []
        for layout in reversed(self.layouts):
            checkpoint()
            if tree is None or layout.cost(tree) == math.inf:
                usable = layout.keeping(can_carry(layout))
                found = TreeSearch(usable).first(
                    self._outlay(usable), deadline=early_deadline(self.watch.context)
                )
                if (tree := layout.translated(usable, found)) is None:
                    return
            trees.append(tree)
        self._offer(trees[::-1])

    def improve(self, deadline: float = math.inf) -> None:
        """Branch exchange on the last period's tree, which the earlier ones then take where it fits."""
        if not self.trees:
            return
        layout = self.layouts[-1]
        usable = layout.keeping(can_carry(layout))
        start, nothing = usable.translated(layout, self.trees[-1]), np.zeros(len(usable.origin))
        if found := TreeSearch(usable)(nothing, self._outlay(usable), start=start, deadline=deadline):
            tree = layout.translated(usable, found[0])
            assert tree is not None
            pairs = zip(self.layouts, self.trees, strict=True)
            self._offer([tree if each.cost(tree) < math.inf else own for each, own in pairs])

    def cost(self, layouts: Sequence[Layout], trees: Sequence[Ints]) -> float:
        """Infinite unless each is a tree within the capacities."""
        was_used, is_built, costs = self._closed, np.zeros_like(self._closed), []
        for layout, tree in zip(layouts, trees, strict=True):
            is_used = np.zeros_like(is_built)
            is_used[layout.origin[tree[1:]]] = True
            outlay = self._build[is_used & ~is_built].sum() + self._switch[is_used != was_used].sum()
            costs.append(layout.cost(tree) + outlay)
            was_used, is_built = is_used, is_built | is_used
        return float(self._discount @ costs)

    def simple_bound(self) -> float:
        """Of the periods by themselves, with nothing built or switched."""
        return float(self._discount @ [simple_bound(each) for each in self.layouts])

    def _outlay(self, layout: Layout) -> Floats:
        """What taking each arc into all periods costs, spread over them."""
        once = self._build + np.where(self._closed, -self._switch, self._switch)
        return np.asarray(once[layout.origin] / self._discount.sum())

    def _offer(self, trees: list[Ints]) -> None:
        if self.watch.update_incumbent(self.cost(self.layouts, trees)):
            self.trees = trees
