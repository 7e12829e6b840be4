"""Trees from any values on the arcs."""

import math
import time

import numpy as np

from mipcallbacks.arrays import Floats, Ints
from mipcallbacks.drivers.control import seconds_left
from mipcallbacks.drivers.options import Options
from mipcallbacks.graph.digraph import Digraph
from mipcallbacks.separators.cost_caps import low_cost

from .exchange import grow, improve
from .layout import Arcs, Layout

KICKS = 10
NEAREST = 12
"""An exchange tries this many of the cheapest arcs into each node, and those from a source."""
_WIDEST = 2.0**24


def tempered(costs: Floats) -> Floats:
    """With prohibitive ones capped, so that sums with them keep the digits of the others."""
    return np.minimum(costs, _WIDEST * low_cost(costs))


def early_deadline(options: Options) -> float:
    """For searches before the solve proper, which needs some of the time to take their trees up."""
    now = time.perf_counter()
    return now + (options.started + options.settings().time_limit - now) / 2


class TreeSearch:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._arcs = layout, _with_fitted_functions(layout)
        arcs, load = self._arcs, np.abs(layout.load[:, 0])
        self._graph = Digraph.of(len(load), arcs.tail, arcs.head)
        typical, most = load.mean(), np.abs(layout.load).sum()
        length = arcs.fixed_cost + arcs.unit_cost * typical + arcs.loss * typical**2
        above = tempered(length - length.min(initial=0))
        self._length = above / (above.max(initial=0) or 1.0)
        dearest = np.abs(arcs.fixed_cost) + np.abs(arcs.unit_cost) * most + arcs.loss * most**2
        self._penalty = 100 * (dearest.max(initial=0) or 1.0) / (typical or 1.0)
        order = np.lexsort((length, arcs.head))
        rank = np.arange(len(order)) - arcs.head[order].searchsorted(arcs.head[order])
        self._tried = np.sort(order[(rank < NEAREST) | (arcs.tail[order] == 0)])
        self._random = np.random.default_rng(0)

    def __call__(
        self, values: Floats, extra: Floats | float = 0.0, *, deadline: float = math.inf
    ) -> tuple[Ints, Floats, float] | None:
        """A tree within the capacities, with its flows and cost. Without values it starts from the star.

        The search, but not the cost returned, counts ``extra`` on top of the fixed costs. Inside a plugin
        it keeps to the solve's time limit, and elsewhere to ``deadline``.
        """
        layout, arcs = self._layout, self._arcs._replace(fixed_cost=self._arcs.fixed_cost + extra)
        pull = values if values.any() else 1.0 * (arcs.tail == 0)
        tree = grow(self._graph, 1e-3 * self._length - pull)
        spare = np.setdiff1d(self._tried, np.r_[tree, arcs.twin[tree[1:]]])
        forced = self._random.choice(spare, (KICKS, 3)) if len(spare) else np.zeros((0, 3), np.int64)
        deadline = min(deadline, time.perf_counter() + seconds_left())
        tree = improve(arcs, layout.load, tree, self._tried, forced, self._penalty, deadline)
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
