"""The heuristics of a block, which are steered by the user's objective and by prices on the user's rows."""

from collections.abc import Iterator

import numpy as np

from formulations.common.user_rows import known_rows, normalised
from mipcallbacks.toolkit import Flags, Floats, Locks, MatrixModel, implied_box

from .master import PlanMaster, PlanPrices

_TRIES = 4
"""At one fractional point, each with higher prices on the rows that the last plan has broken."""
_MOST_SEARCHES = 40
"""After that, to mend the best of those plans."""
_FIRST_PRICE, _PRICE_GROWTH, _PRICE_DECAY, _HIGHEST_PRICE = 0.02, 3.0, 0.8, 10.0
"""Of a row's largest term, as a share of a plan's cost. A price falls again while its row holds."""
_ROW_TOLERANCE = 1e-7
"""The share of a row's side, or of its largest coefficient, by which it may be passed."""
_INSISTENCE = 10
"""An arc that a plan has to use or to leave is worth so many plans."""


class SteeredSearch:
    """It searches on ``master``, and proposes for ``model``, which may differ in the estimates' units."""

    def __init__(self, master: PlanMaster, model: MatrixModel, locks: Locks, step: Floats) -> None:
        """``step`` is that of each amount, or 0."""
        self._master, self._model, self._step = master, model, step / master.unit
        self.first_plan: Floats | None = None
        """By period and arc, whether it is used in a plan that is to be proposed before any LP."""
        # An estimate's unit is its cost.
        self._factor = np.divide(
            master.model.cost, model.cost, out=np.ones(model.width), where=model.cost != 0
        )
        lower, upper = (ends[locks.columns] for ends in implied_box(locks.whole))
        self._least, self._most = lower[master.amounts], upper[master.amounts]
        self._is_forced, self._is_forbidden = lower[master.used] > 0.5, upper[master.used] < 0.5

        has_cost = model.cost > 0
        weight = float(np.median(locks.cost[has_cost] / model.cost[has_cost])) if has_cost.any() else 1.0
        self._cost = locks.cost / weight if weight > 0 else model.cost
        """The user's objective, in the plan's own money."""
        self._sums = normalised(known_rows(locks))
        self._row_prices, self._plan_cost = np.zeros(len(self._sums)), 0.0

    def exchange(self, point: Floats) -> Floats | None:
        """A plan that keeps the rows whose sides are known, by branch exchange from the point's trees."""
        point, used = self._with_possible_amounts(point), point[self._master.used]
        is_candidate = used.any() and (used == used.round()).all()  # those come often
        plans = []
        for _ in range(1 if is_candidate else _TRIES):
            if (plan := self._propose(point, self._prices())) is None:
                break
            plans.append(plan)
            is_broken = self._excess(plan) > 0
            raised = (self._row_prices * _PRICE_GROWTH).clip(_FIRST_PRICE, _HIGHEST_PRICE)
            self._row_prices = np.where(is_broken, raised, self._row_prices * _PRICE_DECAY)
            if not is_broken.any():
                return self._for_model(plan)
        if is_candidate or not plans:
            return None
        return self._for_model(self._mended(min(plans, key=lambda plan: self._excess(plan).sum())))

    def _mended(self, plan: Floats) -> Floats | None:
        """Do without one arc after another, for as long as that brings the plan nearer to the rows."""
        searches_left, excess = _MOST_SEARCHES, self._excess(plan).sum()
        while excess:
            for is_barred in self._worth_barring(plan):
                if not (searches_left := searches_left - 1):
                    return None
                other = self._propose(plan, self._barring(is_barred))
                if other is not None and self._excess(other).sum() < excess:
                    plan, excess = other, self._excess(other).sum()
                    break
            else:
                return None
        return plan

    def _worth_barring(self, plan: Floats) -> Iterator[Flags]:
        """By period and arc: each arc that adds to a broken row, in all periods or else in its first."""
        master, sums = self._master, self._sums
        terms = sums.value * (plan * self._factor)[sums.index] * (self._excess(plan) > 0)[sums.row]
        by_column, is_used = np.bincount(sums.index, terms, len(plan)), plan[master.used] > 0
        share = by_column[master.used].sum(axis=0)
        share[master.is_new] += by_column[master.built].sum(axis=0)
        if master.has_loads:
            share += by_column[master.loads].sum(axis=0)
        period, arc = np.indices(is_used.shape)
        for each in np.argsort(-share, kind="stable")[: np.count_nonzero(share > 0)].tolist():
            yield arc == each
            if is_used[:, each].sum() > 1:
                yield (arc == each) & (period <= is_used[:, each].argmax())

    def _excess(self, plan: Floats) -> Floats:
        over = self._sums.violation(plan * self._factor)
        return np.where(over > _ROW_TOLERANCE * np.maximum(np.abs(self._sums.upper), 1), over, 0.0)

    def completion(self, point: Floats) -> Floats | None:
        """The point's own trees at their true cost: unlike other trees, they suit the user's rows."""
        used = point[self._master.used]
        if not used.any():  # before any LP
            if self.first_plan is None:
                return None
            used = self.first_plan
        return self._for_model(self._propose(self._with_possible_amounts(point), self._barring(used < 0.5)))

    def _propose(self, point: Floats, prices: PlanPrices) -> Floats | None:
        if (plan := self._master.proposal(point, prices)) is not None:
            self._plan_cost = abs(self._master.model.objective(plan))
        return plan

    def _for_model(self, plan: Floats | None) -> Floats | None:
        return None if plan is None else plan * self._factor

    def _barring(self, is_barred: Flags) -> PlanPrices:
        prices = self._prices()
        return prices._replace(use=prices.use + _INSISTENCE * self._scale * is_barred)

    @property
    def _scale(self) -> float:
        layout = self._master.layout
        return self._plan_cost or float(layout.build_cost.sum() + layout.switching_cost.sum()) or 1.0

    def _prices(self) -> PlanPrices:
        master, sums = self._master, self._sums
        terms = sums.value * self._row_prices[sums.row] * self._scale
        cost = self._cost + np.bincount(sums.index, terms, len(self._cost))
        build = np.zeros(master.used.shape[1])
        build[master.is_new] = cost[master.built].sum(axis=0)
        insisted = _INSISTENCE * self._scale * (1.0 * self._is_forbidden - self._is_forced)
        use = cost[master.used] / master.layout.discount[:, None] + insisted
        return PlanPrices(np.where(self._is_forced.any(axis=0), 0.0, build), use)

    def _with_possible_amounts(self, point: Floats) -> Floats:
        """Within the bounds that the user's rows imply, and on their steps."""
        columns, point, step = self._master.amounts, point.copy(), self._step
        lower, amount = self._model.lower[columns], point[columns].clip(self._least, self._most)
        steps = np.divide(amount - lower, step, out=np.zeros(len(step)), where=step > 0).round()
        point[columns] = np.where(step > 0, lower + steps * step, amount)
        return point
