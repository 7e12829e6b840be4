"""The plan as arrays, and its master: those of the periods side by side, with the rows that tie them."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from formulations.tree_design.interface import EXCHANGE_SCHEDULE, PeriodMaster, PeriodProblem
from mipcallbacks.toolkit import Extras, Floats, Heuristic, Ints, Lazy, MatrixModel, Plugin, Rows, checkpoint

from .statement import PlanStatement

_NEARLY_USED = 0.9
"""The heuristic takes an arc as paid for if a period of the LP's point uses more of it than this."""
_IDLE_BUILDING = 1e-9
"""An arc that is built by a larger share than it is used gets a row."""


class PlanPrices(NamedTuple):
    """What guides the heuristic, besides the costs of running and switching."""

    build: Floats
    """By arc, paid once."""
    use: Floats
    """By period and arc."""


class PlanLayout:
    """Each period's problem, and the costs that tie them. A plan is a list of trees, one for each period."""

    def __init__(self, statement: PlanStatement, seed: int) -> None:
        """The heuristics' draws follow ``seed``."""
        self.statement = statement
        self.periods: list[PeriodProblem] = []
        self.why_infeasible: str | None = None
        """The first node that cannot be fed, in words."""
        for number, period in enumerate(PeriodProblem.each_of(statement.periods, seed), 1):
            checkpoint()
            self.periods.append(period)
            if self.why_infeasible is None and (cause := period.why_infeasible()):
                self.why_infeasible = f"in period {number}, {cause}"
        self.discount = (1 + statement.discount_rate) ** -np.arange(len(self.periods), dtype=float)
        """By period: the factor on its costs."""
        self.build_cost, self.switching_cost = (
            np.array(statement.build_cost),
            np.array(statement.switching_cost),
        )
        self.closed = np.array(statement.closed, dtype=bool)

    def at(self, amounts: Floats) -> "PlanLayout":
        """With these values for the ``ranges`` of one period after another."""
        other, counts = copy.copy(self), [len(period.ranges) for period in self.statement.periods]
        by_period = np.split(amounts, np.cumsum(counts[:-1], dtype=int))
        other.periods = [period.at(own) for period, own in zip(self.periods, by_period, strict=True)]
        return other

    def cost(self, trees: Sequence[Ints]) -> float:
        """Discounted. Infinite unless each is a tree within the capacities."""
        was_used, is_built, costs = self.closed, np.zeros_like(self.closed), []
        for period, tree in zip(self.periods, trees, strict=True):
            is_used = np.zeros_like(is_built)
            is_used[period.positions(tree)] = True
            building = self.build_cost[is_used & ~is_built].sum()
            switching = self.switching_cost[is_used != was_used].sum()
            costs.append(period.cost(tree) + (building + switching))
            was_used, is_built = is_used, is_built | is_used
        return float(self.discount @ costs)

    def simple_bound(self) -> float:
        """Of the periods by themselves, with nothing built or switched."""
        return float(self.discount @ [period.simple_bound() for period in self.periods])

    def period_masters(
        self, starts: Sequence[Ints] = (), deadline: float = math.inf, *, loads: bool = False
    ) -> list[PeriodMaster]:
        """Each searches for a first tree until ``deadline``, from its own in the plan ``starts``, if any."""
        masters = []
        for k, period in enumerate(self.periods):
            checkpoint()
            masters.append(period.master(starts[k] if starts else None, deadline, loads=loads))
        return masters

    def compact_masters(self, *, loads: bool = False) -> list[PeriodMaster]:
        """The periods' textbook models, which need no plugins."""
        masters = []
        for period in self.periods:
            checkpoint()
            masters.append(period.compact_master(loads=loads))
        return masters


class PlanMaster:
    """The columns are each period's, then by period and arc whether it is built, and whether switched.

    Only an arc that costs something to build, or to switch, has those columns.
    """

    def __init__(self, layout: PlanLayout, periods: Sequence[PeriodMaster]) -> None:
        self.layout, self._periods = layout, periods
        self.is_new, self._pays_to_switch = layout.build_cost > 0, layout.switching_cost > 0
        parts = [
            _discounted(each.model, factor) for each, factor in zip(periods, layout.discount, strict=True)
        ]
        ends = np.cumsum([0, *(part.width for part in parts)]).tolist()
        self._columns = [slice(start, stop) for start, stop in pairwise(ends)]
        self.used = np.array(ends[1:])[:, None] + np.arange(-len(layout.closed), 0)
        """By period and arc: the column that says whether the tree uses it."""
        placed = list(zip(ends, periods, strict=False))
        self.amounts = np.concatenate([first + period.amount_columns for first, period in placed])
        """The columns of the loads that vary, period after period. Each counts in its ``unit``."""
        self.unit = np.concatenate([np.full(len(period.amount_columns), period.unit) for period in periods])
        self.loads = np.array([first + period.load_columns for first, period in placed])
        """By period and arc, if the periods have them: its load's column, in the period's ``load_unit``."""
        self.load_unit, self.has_loads = np.array([period.unit for period in periods]), self.loads.size > 0
        self.built = ends[-1] + np.arange(len(periods) * self.is_new.sum()).reshape(len(periods), -1)
        """By period and arc that ``is_new``: the column that says whether it is built by then."""
        self.model = self._with_switching(self._with_building(_side_by_side(parts)))

    def _with_building(self, model: MatrixModel) -> MatrixModel:
        """What is used is built, and stays so. Each period pays what building a period later would save."""
        discount, used, built = self.layout.discount, self.used[:, self.is_new], self.built
        interest = discount - np.r_[discount[1:], 0.0]
        rows = [
            _at_least(0.0, (built, 1.0), (used, -1.0)),
            _at_least(0.0, (built[1:], 1.0), (built[:-1], -1.0)),
        ]
        return _extended(model, np.outer(interest, self.layout.build_cost[self.is_new]), rows)

    def _with_switching(self, model: MatrixModel) -> MatrixModel:
        """switched ≥ |used − used in the period before|, where the first period follows ``closed``."""
        layout, chosen = self.layout, self._pays_to_switch
        used, closed = self.used[:, chosen], layout.closed[chosen].astype(float)
        switched = model.width + np.arange(used.size).reshape(used.shape)
        rows = []
        for sign in (1.0, -1.0):
            rows.append(_at_least(sign * closed, (switched[0], 1.0), (used[0], sign)))
            rows.append(_at_least(0.0, (switched[1:], 1.0), (used[1:], sign), (used[:-1], -sign)))
        return _extended(model, np.outer(layout.discount, layout.switching_cost[chosen]), rows)

    def plugins(self, variables: Any) -> list[Plugin]:
        """The separators, and one heuristic for whole plans."""
        propose = partial(self.proposal, prices=PlanPrices(self.layout.build_cost, np.zeros(self.used.shape)))
        heuristic = Heuristic(variables, propose, schedule=EXCHANGE_SCHEDULE, at_start=True, name="exchange")
        return [*self.separators(variables), heuristic]

    def separators(self, variables: Any) -> list[Plugin]:
        """Each period's, with its number in their names."""
        plugins: list[Plugin] = []
        for number, (period, columns) in enumerate(zip(self._periods, self._columns, strict=True), 1):
            for separator in period.separators(variables[columns]):
                plugins.append(replace(separator, name=f"{separator.name} {number}"))
        return plugins

    def no_idle_building(self, variables: Any) -> list[Plugin]:
        """built ≤ used + built in the period before, for a model that may not mind what building costs."""
        built, used = self.built, self.used[:, self.is_new]
        first = _at_least(0.0, (used[0], 1.0), (built[0], -1.0))
        rows = Rows.stack([first, _at_least(0.0, (used[1:], 1.0), (built[:-1], 1.0), (built[1:], -1.0))])

        def building(point: Floats) -> Rows:
            return rows.take(rows.violation(point) > _IDLE_BUILDING)

        return [Lazy(variables, building, fractional=True)] if len(rows) else []

    def trees(self, point: Floats) -> list[Ints]:
        """The plan at an integer point."""
        return [
            period.tree(point[columns]) for period, columns in zip(self._periods, self._columns, strict=True)
        ]

    def proposal(self, point: Floats, prices: PlanPrices) -> Floats | None:
        """From the last period back: the heaviest loads choose the equipment, and earlier ones reuse it."""
        layout, values = self.layout, np.zeros(self._columns[-1].stop)
        is_paid_for = point[self.used].max(axis=0) > _NEARLY_USED
        is_preferred = layout.closed  # and from then on, what the period after uses
        for k in reversed(range(len(self._periods))):
            checkpoint()
            building = np.where(is_paid_for, 0.0, prices.build)
            switching = np.where(is_preferred, -layout.switching_cost, layout.switching_cost)
            surcharge = building + switching + prices.use[k]
            if (found := self._periods[k].propose(point[self._columns[k]], surcharge)) is None:
                return None
            values[self._columns[k]] = found
            is_preferred = values[self.used[k]] > 0
            is_paid_for |= is_preferred
        used = values[self.used]
        built = np.maximum.accumulate(used, axis=0)[:, self.is_new]
        switched = np.abs(np.diff(used, axis=0, prepend=layout.closed[None]))[:, self._pays_to_switch]
        return np.r_[values, built.ravel(), switched.ravel()]


def _side_by_side(parts: Sequence[MatrixModel]) -> MatrixModel:
    """By halves, since each join copies both sides."""
    if (half := len(parts) // 2) == 0:
        return parts[0]
    checkpoint()
    return _side_by_side(parts[:half]).beside(_side_by_side(parts[half:]))


def _discounted(model: MatrixModel, factor: float) -> MatrixModel:
    squares = [(i, j, factor * value) for i, j, value in model.extras.objective]
    return replace(model, cost=factor * model.cost, extras=Extras(squares))


def _extended(model: MatrixModel, cost: Floats, rows: Sequence[Rows]) -> MatrixModel:
    """With a column from 0 to 1 for each cost, and these rows. Binary trees make such a column whole."""
    count = cost.size
    model = model.beside(MatrixModel(np.zeros(count), np.ones(count), np.zeros(count, bool), cost.ravel()))
    return replace(model, rows=Rows.stack([model.rows, *rows]))


def _at_least(side: Floats | float, *terms: tuple[Ints, float]) -> Rows:
    """Σ value · column ≥ side, once for each place in the terms' arrays of columns."""
    row = np.arange(terms[0][0].size)
    return Rows.from_terms(
        side, np.inf, len(row), *((row, columns.ravel(), value) for columns, value in terms)
    )
