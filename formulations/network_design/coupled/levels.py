"""The user's amounts as *levels*: variables from 0 up, of which each sets some amounts.

Amounts that are multiples of one expression, such as all those of a site that may open, share a level. A cut
then has one term for them, and rounds their sum.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from formulations.common.amounts import Amounts
from formulations.common.embedding import Ties
from mipcallbacks.toolkit import Flags, Floats, Ints, MatrixModel, Rows
from mipcallbacks.toolkit.separators import VaryingDemands

from ..answer.infeasibility import cut_off_demands
from ..layout import OPENING, DesignLayout, lay_out_arrays, with_routing_cost
from ..limits import too_many_failures
from ..statement import DesignStatement

_MOST_WHOLE = 1000
"""A level with more steps counts as continuous: rounding it gains nothing, and branching on it costs."""
_DIGITS = 12
"""Expressions whose ratios of coefficients agree to so many digits are multiples of each other."""


@dataclass(frozen=True, eq=False)
class Levels:
    """The demand at ``amounts.positions[k]`` has ``base[k] + slope[k] * levels[level[k]]``, unscaled."""

    amounts: Amounts
    base: Floats
    slope: Floats
    level: Ints
    """-1 for an amount that is a number."""
    leader: Ints
    """For each level, the amount that is its lower bound plus ``unit`` times the level."""
    unit: Floats
    most: Floats
    is_whole: Flags

    def __len__(self) -> int:
        return len(self.most)

    def by_position(self, levels: Floats) -> dict[int, float]:
        """The amounts at these values."""
        given = self.amounts
        values = np.clip(
            self.base + self.slope * np.append(levels, 0.0)[self.level], given.lower, given.upper
        )
        is_top = (np.append(levels == self.most, False))[self.level]
        values[is_top] = np.where(self.slope > 0, given.upper, given.lower)[is_top]
        return dict(zip(given.positions.tolist(), values.tolist(), strict=True))

    def ties(self, columns: Ints) -> Ties:
        """For a master that has the levels in these columns."""
        given, k = self.amounts, self.leader
        leaders = Amounts(
            positions=given.positions[k],
            lower=np.zeros(len(k)),
            upper=(given.upper - given.lower)[k],
            step=given.step[k],
            variables=given.variables,
            expressions=given.expressions.take(k),
            constant=(given.constant - given.lower)[k],
        )
        return Ties(leaders, columns, self.unit)

    def model(self, unserved: Flags) -> MatrixModel:
        """The levels' columns, and a row for each of the amounts that must be 0."""
        k = (unserved & (self.slope != 0)).nonzero()[0]
        bound = np.where(self.slope[k] > 0, 0.0, self.most[self.level[k]])
        rows = Rows.from_entries(np.arange(len(k)), self.level[k], np.ones(len(k)), bound, bound)
        return MatrixModel(np.zeros(len(self)), self.most, self.is_whole, np.zeros(len(self)), rows)


def _levels(amounts: Amounts, flow_unit: float) -> Levels:
    span, groups = amounts.upper - amounts.lower, dict[Hashable, list[int]]()
    factor = np.zeros(len(amounts))
    for k, (index, value, _, _) in enumerate(amounts.expressions):
        if index:
            factor[k] = value[0]
            ratios = (
                float(f"{each / value[0]:.{_DIGITS}g}") for each in [*value, span[k] * np.sign(value[0])]
            )
            groups.setdefault((*index, *ratios, amounts.step[k] > 0), []).append(k)
    level = np.full(len(amounts), -1)
    for number, members in enumerate(groups.values()):
        level[members] = number
    leader = np.array([max(members, key=lambda k: span[k]) for members in groups.values()], np.int64)

    step, reach = amounts.step[leader], span[leader]
    is_whole = (step > 0) & (reach <= _MOST_WHOLE * step)
    unit = np.where(is_whole, step, flow_unit)
    most = np.where(is_whole, (reach / unit).round(), reach / unit)
    most[most == 0] = 1.0  # its variables are fixed, so its tie keeps it at 0
    direction = np.sign(factor) * np.sign(np.append(factor[leader], 0.0))[level]
    base, slope = np.where(direction < 0, amounts.upper, amounts.lower), span / np.append(most, 1.0)[level]
    return Levels(amounts, base, direction * slope, level, leader, unit, most, is_whole)


@dataclass(frozen=True, eq=False)
class VaryingLayout:
    """A layout with every demand at its ``largest``, and the levels that set the amounts."""

    largest: DesignLayout
    levels: Levels
    unserved: Flags
    """Which of the amounts must be 0, because they have no path. The layout leaves them out."""

    @cached_property
    def demands(self) -> VaryingDemands:
        """Those of the layout's ``demand_ends``, in its unit of flow."""
        layout, levels, records = self.largest, self.levels, self.largest.admissible.demands
        base, slope, level = records["amount"].copy(), np.zeros(len(records)), np.full(len(records), -1)
        positions = np.array([position for position, _, _ in layout.demand_ends], np.int64)
        _, own, given = np.intersect1d(positions, levels.amounts.positions, return_indices=True)
        base[own], slope[own] = levels.base[given] / layout.flow_unit, levels.slope[given] / layout.flow_unit
        level[own] = levels.level[given]
        ends = records["source"].copy(), records["target"].copy()
        return VaryingDemands(*ends, base, slope, level, levels.most, levels.is_whole)

    @cached_property
    def shortest(self) -> Floats:
        """What a unit of each demand costs on its cheapest path."""
        return self.largest.admissible.cheapest(np.zeros(len(self.largest.unit_cost)), 1.0)[0]

    @cached_property
    def least_amounts(self) -> Floats:
        """Of each demand."""
        demands = self.demands
        return (demands.base + demands.slope.clip(max=0) * np.append(demands.most, 0.0)[demands.level]).clip(
            0
        )

    @cached_property
    def is_continuous(self) -> Flags:
        """Whether each demand's amount varies with a continuous level."""
        demands = self.demands
        return np.asarray(np.append(~demands.is_whole, False)[demands.level] & (demands.slope != 0))

    @property
    def has_modules(self) -> bool:
        """Whether there is more to buy than openings."""
        return bool((self.largest.item_kind != OPENING).any())

    def at(self, amounts: Floats) -> DesignLayout:
        """For these amounts of the demands, less those that are 0. Its statement stays the largest's."""
        layout, served = self.largest, (amounts > 0).nonzero()[0]
        admissible = layout.admissible.only(served)
        admissible.demands["amount"] = amounts[served]
        commodities = self.demands.commodities(layout.graph.nodes, amounts)
        sends = commodities.amount.any(axis=1)
        return replace(
            layout,
            commodities=commodities._replace(
                source=commodities.source[sends], amount=commodities.amount[sends]
            ),
            admissible=admissible,
            demand_ends=[layout.demand_ends[k] for k in served.tolist()],
            shortest_routing_cost=float(self.shortest @ amounts),
        )


def varying_layout(statement: DesignStatement, amounts: Amounts, max_modules: int | None) -> VaryingLayout:
    """``statement`` has the amounts at their upper bounds. The layout has no reductions."""
    layout, unserved = (
        lay_out_arrays(statement, reduce=False, max_modules=max_modules),
        np.zeros(len(amounts), bool),
    )
    may_be_zero = (amounts.lower == 0) & (amounts.upper > 0)
    if may_be_zero.any() and too_many_failures(statement) is None:
        cut_off = [layout.demand_ends[k][0] for demands, _ in cut_off_demands(layout) for k in demands]
        if (unserved := may_be_zero & np.isin(amounts.positions, cut_off)).any():
            statement = statement.with_amounts(dict.fromkeys(amounts.positions[unserved].tolist(), 0.0))
            layout = lay_out_arrays(statement, reduce=False, max_modules=max_modules)
    return VaryingLayout(with_routing_cost(layout), _levels(amounts, layout.flow_unit), unserved)
