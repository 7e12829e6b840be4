"""A block's master for amounts that are the user's variables.

Such a demand is a whole one of the least size that it can have if it is routed at all, and a second one for
its *excess* over that. The excess has a share in place of each binary, which may be positive only where the
whole part goes. That is the product of amount and choice, exactly. Only whole parts get prices in a cut, so
the lifted tangents, patterns and covers stay valid.

A demand whose amount may be 0 has one more choice: to be *absent*. It is a rejection that costs nothing.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from formulations.common.chosen_amounts import AmountRange
from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Flags, Floats, MatrixModel, Rows
from mipcallbacks.toolkit.graph import Paths

from ..cuts.separator import ArcCuts
from ..layout import Shares, with_demands
from .columns import MasterColumns
from .mip import UnsplittableMaster

_LARGEST_UNIT, _WIDEST = 4, 1e6
"""A share's unit is at most so many times the largest whole demand, within this range of its values."""


class VaryingAmounts:
    """The traffic's demands, followed by one for each excess.

    Args:
        traffic: With each demand at its largest.
        ranges: By the traffic's demand, for those that vary.
    """

    def __init__(self, traffic: Traffic, ranges: Mapping[int, AmountRange]) -> None:
        self.ranges, self.count = ranges, len(traffic.amount)
        self.least = traffic.amount.copy()
        self.least[list(ranges)] = [each.least_routed for each in ranges.values()]
        self.owner = owner = (self.least < traffic.amount).nonzero()[0]
        """The demand of each excess."""
        graph, arcs = traffic.graph, len(traffic.graph.tail)
        widest = np.zeros(graph.nodes)
        np.maximum.at(widest, graph.tail, np.minimum(traffic.limit, traffic.curves.scale)[:arcs])
        most, room = (traffic.amount - self.least)[owner], widest[traffic.source[owner]]
        # A bound may be loose by far, so the unit of a share comes from the arcs and the other demands too.
        unit = np.minimum(most, np.where(room > 0, room, np.inf))
        unit = np.minimum(
            unit, np.maximum(_LARGEST_UNIT * self.least.max(initial=0) or np.inf, unit / _WIDEST)
        )
        each = np.r_[np.arange(self.count), owner]
        self.traffic = with_demands(traffic, each, np.r_[self.least, unit])
        vars(self.traffic)["limit"] = traffic.limit  # which the units would understate
        self.shares = Shares(
            np.arange(len(each)) < self.count, self.least[each], np.r_[np.ones(self.count), most / unit]
        )
        self.optional = [k for k, own in ranges.items() if not own.lower]

    def fitted(self, uses: Floats, amount: Floats, limit: Floats) -> Floats:
        """The amounts, with those that are continuous lowered so that these uses overload no arc."""
        least = amount.copy()
        for k, own in self.ranges.items():
            least[k] = amount[k] if own.step else own.lower
        uses = uses[: self.count, :-1]
        excess, room = (amount - least) @ uses, (limit - least @ uses).clip(min=0)
        share = np.divide(room, excess, out=np.ones(len(room)), where=excess > room)
        return least + (amount - least) * np.where(uses > 0, share, 1.0).min(axis=1, initial=1.0)


class VaryingMaster(UnsplittableMaster):
    """Its choices are those given for the whole parts, their copies for the excesses, and the absences.

    An excess is absent by as much as it falls short of its unit.
    """

    def __init__(
        self, columns: MasterColumns, choices: Paths, is_arc: Flags, cuts: ArcCuts, varying: VaryingAmounts
    ) -> None:
        self.varying, excesses = varying, varying.count + np.arange(len(varying.owner))
        copied = np.isin(choices.demand, varying.owner).nonzero()[0]
        copies = choices.take(copied)
        copies = copies._replace(demand=excesses[varying.owner.searchsorted(copies.demand)])
        absences = columns.data.rejections.take(np.r_[varying.optional, excesses].astype(np.int64))
        count = len(absences.demand)
        is_arc = np.r_[is_arc, is_arc[copied], np.zeros(count, bool)]
        super().__init__(
            columns, choices.plus(copies).plus(absences), is_arc, cuts, [*varying.ranges, *excesses]
        )
        self.is_absence[len(self.is_arc) - count :] = True
        self._shares = (~self.is_binary & ~self.is_absence).nonzero()[0]
        self._binaries = (np.isin(self.choices.demand, varying.owner) & ~self.is_absence).nonzero()[0]
        """The choice of the whole part for each of the shares."""

    @cached_property
    def model(self) -> MatrixModel:
        model, first = super().model, self.columns.first_choice
        data, choices = self.data, self.choices
        room = np.minimum.reduceat(np.r_[data.costs.arcs["limit"], np.inf][choices.arcs], choices.start[:-1])
        most = data.max_use[choices.demand]
        most[self._shares] = np.minimum(
            most[self._shares], room[self._shares] / data.amount[choices.demand[self._shares]]
        )
        model.upper[first:] = np.where(self.is_absence, 1.0, most)
        model.lower[first:] = np.where(self.is_absence, 1 - most, 0.0)
        model.cost[first:][self.is_absence] = 0.0
        each, shares = np.arange(len(self._shares)), self._shares
        terms = (each, first + shares, -1.0), (each, first + self._binaries, most[shares])
        return model.with_rows(Rows.from_terms(0.0, np.inf, len(each), *terms))

    @cached_property
    def amount_rows(self) -> Rows:
        """For each of the traffic's demands that varies, the terms of its amount. Others have none."""
        choices, data, varying = self.choices, self.data, self.varying
        owner = np.r_[np.arange(varying.count), varying.owner][choices.demand]
        tail = np.r_[data.graph.tail, -1][choices.arcs[choices.start[:-1]]]
        leaves = ~self.is_arc | (tail == data.demands["source"][choices.demand])
        chosen = (leaves & ~self.is_absence & np.isin(owner, list(varying.ranges))).nonzero()[0]
        terms = owner[chosen], self.columns.first_choice + chosen, data.amount[choices.demand[chosen]]
        return Rows.from_terms(0.0, 0.0, varying.count, terms)

    def amounts(self, point: Floats) -> Floats:
        """Of the traffic's demands: the nearest to the point's that they can take."""
        rows, amount = self.amount_rows, self.varying.least.copy()
        sums = rows.sum(rows.value * point[rows.index])
        for k, own in self.varying.ranges.items():
            amount[k] = own.nearest(sums[k])
        return amount

    def point_with(self, uses: Floats, amount: Floats) -> Floats:
        """The values of the columns for the traffic's demands at these amounts, and on these paths."""
        varying, demand = self.varying, self.choices.demand
        uses = uses * (amount > 0)[:, None]
        excess = (amount - varying.least).clip(min=0)[varying.owner] / self.data.amount[varying.count :]
        share, uses = np.r_[amount > 0, excess], np.r_[uses, uses[varying.owner]]
        chosen = np.where(self.is_absence, 1 - share[demand], self._is_chosen(uses) * share[demand])
        return np.r_[self.columns.values(uses * share[:, None]), chosen]
