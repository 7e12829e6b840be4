"""The cuts of Benchakroun, Ferland and Gascon, "Benders decomposition for network design problems with
underlying tree structure". A tree fixes its flows, so neither cut needs an LP.

Their points hold the arcs, and then one estimate of all costs of flow.
"""

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, InputError, Ints, MatrixModel, Rows, power_of_two
from mipcallbacks.toolkit.separators import lines_from_values, low_cost

from .layout import Layout, hang


class ClosedFormCuts:
    def __init__(self, layout: Layout, *, approximate: bool = False) -> None:
        if layout.load.min() < 0:
            raise InputError(
                "the paper's cuts assume that no load is negative; use 'callback', 'loop' or 'compact'"
            )
        self.layout, self._approximate = layout, approximate
        arcs, typical = layout.arcs, layout.load.sum() / 8
        costs = arcs.unit_cost * typical + arcs.loss * typical**2
        self.unit = power_of_two(min(np.mean(np.r_[costs, 0]) / 8, 8 * low_cost(costs)))
        """Of the estimate."""
        slope, intercept = self._lines(np.zeros((len(layout.origin), 2)))
        least = np.zeros(len(layout.load))
        np.minimum.at(least, arcs.head, intercept + slope[:, 0].clip(max=0) * layout.upper[:, 0])
        self.floor = float(least.sum())
        """Of the costs of flow: only a user's function can make it negative."""

    def master(self) -> MatrixModel:
        arcs, nodes = self.layout.arcs, len(self.layout.load)
        count = len(arcs.tail)
        return MatrixModel(
            np.r_[np.zeros(count), self.floor / self.unit],
            np.r_[np.ones(count), np.inf],
            np.arange(count + 1) < count,
            np.r_[arcs.fixed_cost, self.unit],
            Rows.from_terms(1.0, 1.0, nodes - 1, (arcs.head - 1, np.arange(count), 1.0)),
        )

    def tree(self, point: Floats) -> Ints:
        return self.layout.tree(point[:-1])

    def point(self, tree: Ints) -> Floats | None:
        """With its true estimate, if this is a tree within the capacities."""
        layout = self.layout
        if (tree[1:] < 0).any() or (flow := layout.flows(tree)) is None:
            return None
        point = np.zeros(len(layout.origin) + 1)
        point[tree[1:]] = 1.0
        point[-1] = (layout.costs(tree[1:], flow[1:]) - layout.arcs.fixed_cost[tree[1:]]).sum() / self.unit
        return point if point[-1] < np.inf else None

    def __call__(self, point: Floats) -> Rows:
        found = self.at(self.tree(point))
        return NO_ROWS if found is None else Rows.from_dense(found[0][None], np.array([found[1]]))

    def at(self, tree: Ints) -> tuple[Floats, float] | None:
        """The row and its lower bound: of type II if the tree overloads an arc, and otherwise of type I."""
        layout = self.layout
        flow, depth = np.empty_like(layout.load), np.empty(len(tree), np.int64)
        if not hang(layout.arcs.tail, layout.load, tree, flow, depth):
            return None  # a cycle is for the connectivity cuts
        cost = np.r_[0.0, layout.costs(tree[1:], flow[1:])]
        downwards = np.argsort(depth, kind="stable")[1:]
        if np.isinf(cost).any():
            return self._type_two(tree, downwards, np.isinf(cost) * 1.0)
        return self._type_one(tree, downwards, flow)

    def _type_two(self, tree: Ints, downwards: Ints, is_overloaded: Floats) -> tuple[Floats, float]:
        """The capacity into the nodes below overloaded arcs must cover their load."""
        layout, arcs = self.layout, self.layout.arcs
        is_below = self._summed_down(tree, downwards, is_overloaded) > 0
        need = layout.load[is_below, 0].sum()
        share = (is_below[arcs.head] & ~is_below[arcs.tail]) * np.minimum(arcs.capacity / need, 1.0)
        return np.r_[share, 0.0], 1 - 1e-9

    def _type_one(self, tree: Ints, downwards: Ints, flow: Floats) -> tuple[Floats, float]:
        """estimate ≥ the tree's cost − Σ u · bound on the flow · y.

        A node's potential adds up the marginal costs on its path, and u is what an arc would save on its
        first unit: the difference of its ends' potentials less its own marginal cost, if that is positive.
        """
        layout, arcs = self.layout, self.layout.arcs
        carried = np.zeros((len(arcs.tail), 2))
        carried[tree[1:]] = flow[1:]
        slope, intercept = self._lines(carried)
        potential = self._summed_down(tree, downwards, np.concatenate([np.zeros((1, 2)), slope[tree[1:]]]))
        rise = potential[arcs.head] - potential[arcs.tail]
        if self._approximate:
            return self._approximated(tree, flow, rise)
        saving = (rise - slope).clip(min=0)
        saving[tree[1:]] = 0.0
        side = (potential * layout.load).sum() - arcs.loss @ (carried**2).sum(axis=1)
        return np.r_[((saving * layout.upper).sum(axis=1) - intercept) / self.unit, 1.0], side / self.unit

    def _approximated(self, tree: Ints, flow: Floats, rise: Floats) -> tuple[Floats, float]:
        """The paper's (4.2): each line keeps its flow, whatever its equipment. It can remove the optimum."""
        layout, arcs = self.layout, self.layout.arcs
        on_line = (arcs.tail == arcs.tail[tree[arcs.head]]).nonzero()[0]
        carried = np.minimum(flow[arcs.head[on_line]], layout.upper[on_line])
        row = (rise.clip(min=0) * layout.upper).sum(axis=1)
        row[on_line] = arcs.fixed_cost[on_line] - layout.costs(on_line, carried)
        return np.r_[row / self.unit, 1.0], 0.0

    def _lines(self, carried: Floats) -> tuple[Floats, Floats]:
        """Each arc's marginal costs at these flows, and the intercept of its user's function's tangent."""
        layout, own = self.layout, self.layout.has_function.nonzero()[0]
        slope, intercept = 2 * layout.arcs.loss[:, None] * carried, np.zeros(len(carried))
        slope[:, 0] += layout.arcs.unit_cost
        if len(own):
            lower, upper = layout.lower[own, 0], layout.upper[own, 0]
            at = carried[own, 0].clip(lower, upper)
            rise, intercept[own] = lines_from_values(layout.function_values, own, at, lower, upper)
            slope[own, 0] += rise
        return slope, intercept

    def _summed_down(self, tree: Ints, downwards: Ints, values: Floats) -> Floats:
        sums, parents = values.copy(), self.layout.arcs.tail[tree[downwards]]
        for node, parent in zip(downwards.tolist(), parents.tolist(), strict=True):
            sums[node] += sums[parent]
        return sums
