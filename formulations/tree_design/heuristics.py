"""Trees from any values on the arcs."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mipcallbacks.toolkit import Context, Floats, Ints
from mipcallbacks.toolkit.graph import Digraph, shortest_paths
from mipcallbacks.toolkit.separators import low_cost

from .exchange import MAX_STEEPEST_NODES, grow, improve, improve_in_batches
from .layout import Arcs, Layout

KICKS = 10
NEAREST = 12
"""An exchange tries this many of the cheapest arcs into each node, and those from a source."""
_WIDEST = 2.0**24


def tempered(costs: Floats) -> Floats:
    """With prohibitive ones capped, so that sums with them keep the digits of the others."""
    return np.minimum(costs, _WIDEST * low_cost(costs))


def early_deadline(context: Context) -> float:
    """For searches before the solve proper, which needs some of the time to take their trees up."""
    return context.started + context.settings().time_limit / 2


def given_tree(layout: Layout, closed: Sequence[int]) -> Ints | None:
    """The tree among the statement's arcs at these positions, if they reach every node."""
    if not len(closed):
        return None
    chosen = np.isin(layout.origin, closed).nonzero()[0]
    graph = Digraph.of(len(layout.load), layout.arcs.tail[chosen], layout.arcs.head[chosen])
    tree = grow(graph, np.zeros(len(chosen)))[1:]
    return np.r_[-1, chosen[tree]] if (tree >= 0).all() else None


class TreeSearch:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._arcs = layout, _with_fitted_functions(layout)
        arcs, load = self._arcs, np.abs(layout.load[:, 0])
        self._graph = Digraph.of(len(load), arcs.tail, arcs.head)
        typical, most = load.mean(), np.abs(layout.load).sum()
        length = arcs.fixed_cost + arcs.unit_cost * typical + arcs.loss * typical**2
        self._typical_cost = length
        above = tempered(length - length.min(initial=0))
        self._length = above / (above.max(initial=0) or 1.0)
        dearest = np.abs(arcs.fixed_cost) + np.abs(arcs.unit_cost) * most + arcs.loss * most**2
        self._penalty = 100 * (dearest.max(initial=0) or 1.0) / (typical or 1.0)
        order = np.lexsort((length, arcs.head))
        rank = np.arange(len(order)) - arcs.head[order].searchsorted(arcs.head[order])
        self._tried = np.sort(order[(rank < NEAREST) | (arcs.tail[order] == 0)])
        self._random = np.random.default_rng(0)

    def first(self, extra: Floats | float = 0.0, *, deadline: float = math.inf) -> Ints | None:
        """A tree at once: of short arcs or of short paths. It searches only if neither fits."""
        layout, length = self._layout, tempered((self._typical_cost + extra).clip(min=0))
        from_source = layout.arcs.tail == 0
        hop = 1e-6 * low_cost(length) if length.any() else 1.0  # among equal paths, the one with fewest arcs
        trees = [
            grow(self._graph, 1e-3 * length / (length.max(initial=0) or 1.0) - from_source),
            shortest_paths(self._graph, length + hop, np.zeros(1, np.int64))[1][0],
        ]
        costs = [layout.cost(tree) + (extra + 0 * length)[tree[1:]].sum() for tree in trees]
        if min(costs) < math.inf:
            return trees[int(np.argmin(costs))]
        found = self(0 * length, extra, start=trees[1], deadline=deadline)  # its branches are the lighter
        return None if found is None else found[0]

    def __call__(
        self,
        values: Floats,
        extra: Floats | float = 0.0,
        *,
        start: Ints | None = None,
        deadline: float = math.inf,
        report: Callable[[Ints], object] | None = None,
    ) -> tuple[Ints, Floats, float] | None:
        """A tree within the capacities, with its flows and cost.

        It starts from the tree ``start``, or else from the values, or without any from the star. The
        search, but not the cost returned, counts ``extra`` on top of the fixed costs. It keeps to the
        solve's time limit and to ``deadline``. A long one shows ``report`` the trees on its way.
        """
        layout, arcs = self._layout, self._arcs._replace(fixed_cost=self._arcs.fixed_cost + extra)
        pull = values if values.any() else 1.0 * (arcs.tail == 0)
        tree = grow(self._graph, 1e-3 * self._length - pull) if start is None else start
        if len(tree) > MAX_STEEPEST_NODES:
            tree = improve_in_batches(arcs, layout.load, tree, self._tried, self._penalty, deadline, report)
        else:
            spare = np.setdiff1d(self._tried, np.r_[tree, arcs.twin[tree[1:]]])
            forced = self._random.choice(spare, (KICKS, 3)) if len(spare) else np.zeros((0, 3), np.int64)
            tree = improve(arcs, layout.load, tree, self._tried, forced, self._penalty, deadline)
        if start is not None and layout.cost(tree) == math.inf:  # a slight overload can outweigh its penalty
            tree = start
        flow = layout.flows(tree)
        assert flow is not None
        cost = float(layout.costs(tree[1:], flow[1:]).sum())
        return (tree, flow, cost) if cost < np.inf else None


def _with_fitted_functions(layout: Layout) -> Arcs:
    """Compiled code cannot call a user's function, so it gets the parabola through three of its values."""
    arcs, own = layout.arcs, layout.has_function.nonzero()[0]
    fixed_cost, unit_cost, loss = arcs.fixed_cost.copy(), arcs.unit_cost.copy(), arcs.loss.copy()
    low, high = layout.lower[own, 0], layout.upper[own, 0]
    left, middle, right = (layout.function_values(own, at) for at in (low, (low + high) / 2, high))
    width = np.where(high > low, high - low, 1.0)
    curvature = np.maximum(2 * (left + right - 2 * middle) / width**2, 0)
    slope = (right - left) / width - curvature * (low + high)
    fixed_cost[own] += left - slope * low - curvature * low**2
    unit_cost[own] += slope
    loss[own] += curvature
    return arcs._replace(fixed_cost=fixed_cost, unit_cost=unit_cost, loss=loss)
