"""The integer master: which choices to take and, where costs or capacities need them, the flows."""

from functools import cached_property

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, MatrixModel, Rows, power_of_two
from mipcallbacks.toolkit.graph import Digraph

from .chains import Choices
from .layout import Layout

_FLATTEST, _STEEPEST = 2.0**-12, 2.0**10
_VISIBLE = 2.0**-10
_LOOSE = 2.0**30
_DEAREST = 2.0**60
"""Solvers take 1e20 for infinity."""


class Master:
    """The columns are the links, the splits, each kind of flow, and then three kinds of estimate: of a link's
    loss, of its user's function, and of its flow's size where that flow may be negative.
    """

    def __init__(self, layout: Layout, choices: Choices, *, flows: bool, estimates: bool = True) -> None:
        """Without ``estimates`` the loss is left out, for a caller that states it in the objective."""
        self.layout, self.choices, links = layout, choices, choices.links
        count = len(links.tail)
        self.options = count + len(choices.splits)
        self.kinds = 0 if not flows else 2 if links.loss.any() and layout.load[:, 1].any() else 1
        self.flow = self.options + np.arange(self.kinds * count).reshape(self.kinds, count)
        self.lossy = (links.loss * estimates).nonzero()[0]
        self.curved = layout.has_function[links.arc].nonzero()[0]
        self.signed = ((links.unit_cost > 0) & (links.lower[:, 0] < 0)).nonzero()[0]
        ends = (
            self.options
            + self.flow.size
            + np.cumsum([0, len(self.lossy), len(self.curved), len(self.signed)])
        )
        self.loss, self.function, self.size = (np.arange(ends[k], ends[k + 1]) for k in range(3))
        self.width = int(ends[-1])
        self.flow_unit = power_of_two(np.abs(layout.load[:, : max(self.kinds, 1)]).sum() / 32)
        self._split_chain = np.array([split.chain for split in choices.splits], dtype=np.int64)
        self.cost_unit = 1.0
        """Of the estimates. Set it before the model is built."""
        self.graph = Digraph.of(len(choices.junctions), links.tail, links.head)

    @property
    def loss_unit(self) -> Floats:
        """Of each loss estimate: ``cost_unit``, unless the cuts would then be far too steep or too flat.

        So a prohibitive loss is a cost in the objective, which can be capped, and no big M in a cut. But
        the loss of the least load has to stay above the tolerances.
        """
        links, loads = self.choices.links, np.abs(self.layout.load)
        least = np.maximum(links.lower, -links.upper)[self.lossy].max(axis=1)
        least = np.maximum(least, loads[loads > 0].min(initial=self.flow_unit))
        loss, square = links.loss[self.lossy], self.flow_unit**2
        low = loss * np.minimum(square / _STEEPEST, least**2 / _VISIBLE)
        unit = np.clip(self.cost_unit, low, loss * square / _FLATTEST)
        return np.asarray(2.0 ** np.log2(np.minimum(unit, _DEAREST)).round())

    @cached_property
    def model(self) -> MatrixModel:
        links, kinds, unit = self.choices.links, self.kinds, self.flow_unit
        lower, upper, cost = np.zeros(self.width), np.full(self.width, np.inf), np.zeros(self.width)
        upper[: self.options] = 1.0
        cost[: self.options] = np.r_[links.fixed_cost, [split.cost for split in self.choices.splits]]
        lower[self.flow] = links.lower.T[:kinds].clip(max=0) / unit
        upper[self.flow] = links.upper.T[:kinds].clip(min=0) / unit
        cost[self.flow] = links.slope.T[:kinds] * unit
        if kinds:
            cost[self.flow[0]] += links.unit_cost * (links.lower[:, 0] >= 0) * unit
        cost[self.loss], cost[self.function] = self.loss_unit, self.cost_unit
        # These bounds never bind. They tell the size of estimates that are in no row before the first cut.
        most = (np.maximum(-links.lower, links.upper)[self.lossy] ** 2).sum(axis=1)
        most = 2 * links.loss[self.lossy] * most / self.loss_unit
        upper[self.loss] = np.where(most < _LOOSE, np.maximum(most, 1.0), np.inf)
        cost[self.size] = links.unit_cost[self.signed] * unit
        lower[self.function] = -np.inf  # the first cuts bound it
        rows = Rows.stack([*self._choice_rows(), *self._flow_rows()])
        return MatrixModel(
            lower, upper, np.arange(self.width) < self.options, cost, rows, self.choices.constant
        )

    def _choice_rows(self) -> list[Rows]:
        """One link into each junction, one choice in each chain, and no pair that feeds each other."""
        choices, links = self.choices, self.choices.links
        own, nodes = np.arange(len(links.tail)), len(choices.junctions)
        chain = np.r_[links.chain, self._split_chain]
        pairs, pair = np.unique(
            np.minimum(links.tail, links.head) * nodes + np.maximum(links.tail, links.head),
            return_inverse=True,
        )
        both_ways = np.bincount(pair, links.tail < links.head, len(pairs)) * np.bincount(
            pair, links.tail > links.head, len(pairs)
        )
        is_needed = (both_ways > 0) & (np.bincount(pair, links.chain < 0, len(pairs)) > 0) & (self.kinds > 0)
        return [
            Rows.from_terms(1.0, 1.0, nodes - 1, (links.head - 1, own, 1.0)),
            Rows.from_terms(1.0, 1.0, choices.chains, (chain[chain >= 0], (chain >= 0).nonzero()[0], 1.0)),
            Rows.from_terms(-np.inf, 1.0, len(pairs), (pair, own, 1.0)).take(is_needed),
        ]

    def _flow_rows(self) -> list[Rows]:
        choices, links, unit, rows = self.choices, self.choices.links, self.flow_unit, []
        own, nodes = np.arange(len(links.tail)), len(choices.junctions)
        ends = np.array([split.ends for split in choices.splits], dtype=np.int64).ravel()
        fed = np.array([split.loads for split in choices.splits]).reshape(-1, 2) / unit
        splits = np.arange(len(own), self.options).repeat(2)
        for kind, flow in enumerate(self.flow):
            load = choices.load[:, kind] / unit
            passing = (links.head, flow, 1.0), (links.tail, flow, -1.0)
            taken = (links.tail, own, -links.carried[:, kind] / unit), (ends, splits, -fed[:, kind])
            least, most = links.lower[:, kind] / unit, links.upper[:, kind] / unit
            rows += [
                Rows.from_terms(load, load, nodes, *passing, *taken).take(np.arange(1, nodes)),
                Rows.from_terms(0.0, np.inf, len(own), (own, flow, 1.0), (own, own, -least)).take(least != 0),
                Rows.from_terms(0.0, np.inf, len(own), (own, flow, -1.0), (own, own, most)).take(most != 0),
            ]
        each = np.arange(len(self.signed))
        for sign in (1.0, -1.0) if len(each) else ():
            rows.append(
                Rows.from_terms(
                    0.0, np.inf, len(each), (each, self.size, 1.0), (each, self.flow[0][self.signed], sign)
                )
            )
        return rows

    @cached_property
    def _membership(self) -> Rows:
        members = self.choices.members
        start = np.cumsum([0, *map(len, members)])
        index = np.array([arc for each in members for arc in each], dtype=np.int64)
        return Rows(start, index, np.ones(len(index)), np.zeros(len(members)), np.zeros(len(members)))

    def arc_values(self, point: Floats) -> Floats:
        """How much of each of the layout's arcs a point takes."""
        membership = self._membership
        values = np.bincount(membership.index, point[membership.row], len(self.layout.origin)).astype(float)
        values[self.choices.spur_arcs] = 1.0
        return values

    def options_with(self, arcs: Ints) -> Flags:
        """The links and splits that hold any of these arcs of the layout."""
        return self._membership.sum(1.0 * np.isin(self._membership.index, arcs)) > 0

    def tree(self, point: Floats) -> Ints:
        return self.layout.tree(self.arc_values(point))

    def point(self, tree: Ints, flow: Floats) -> Floats:
        layout, links, membership = self.layout, self.choices.links, self._membership
        point, in_tree = np.zeros(self.width), np.zeros(len(layout.origin))
        in_tree[tree[1:]] = 1.0
        point[: self.options] = membership.sum(in_tree[membership.index]) == membership.lengths
        # A chain that carries power through holds all arcs of one of its splits too.
        is_through = np.isin(self._split_chain, links.chain[point[: len(links.chain)] > 0])
        point[len(links.chain) : self.options] *= ~is_through
        carried = flow[self.choices.junctions[links.head]] * point[: len(links.head), None]
        point[self.flow] = carried.T[: self.kinds] / self.flow_unit
        point[self.loss] = (links.loss * (carried**2).sum(axis=1))[self.lossy] / self.loss_unit
        point[self.size] = np.abs(carried[self.signed, 0]) / self.flow_unit
        is_on = point[self.curved] > 0
        used = self.curved[is_on]
        point[self.function[is_on]] = (
            layout.function_values(links.arc[used], carried[used, 0]) / self.cost_unit
        )
        return point
