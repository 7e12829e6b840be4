"""The heuristics of a block, which are steered by the user's objective and by prices on the user's rows."""

import numpy as np

from mipcallbacks.toolkit import Floats, Locks, MatrixModel, implied_box

from .master import PlanMaster, PlanPrices

_TRIES = 4
"""At one fractional point, each with higher prices on the rows that the last plan has broken."""
_FIRST_PRICE, _PRICE_GROWTH, _PRICE_DECAY, _HIGHEST_PRICE = 0.02, 3.0, 0.8, 10.0
"""Of a row's largest term, as a share of a plan's cost. A price falls again while its row holds."""
_ROW_TOLERANCE = 1e-7
"""The share of a row's side, or of its largest coefficient, by which it may be passed."""
_INSISTENCE = 10
"""An arc that a plan has to use or to leave is worth so many plans."""


class SteeredSearch:
    """It searches on ``master``, and proposes values for ``model``, which may differ in the estimates' units."""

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
        sums = locks.rows.take(~np.isnan(locks.rows.upper))
        sums = sums.take(sums.largest(np.abs(sums.value)) > 0)
        self._sums = sums.scaled(1 / sums.largest(np.abs(sums.value)))
        is_steerable = np.isin(self._sums.index, np.r_[master.used.ravel(), master.built.ravel()])
        self._can_steer = self._sums.count(is_steerable) > 0
        self._row_prices, self._plan_cost = np.zeros(len(sums)), 0.0

    def exchange(self, point: Floats) -> Floats | None:
        """A plan that keeps the rows whose sides are known, by branch exchange from the point's trees."""
        point, sums = self._with_possible_amounts(point), self._sums
        is_whole = (point[self._master.used] == point[self._master.used].round()).all()
        for _ in range(1 if is_whole and point[self._master.used].any() else _TRIES):
            if (found := self._propose(point, self._prices())) is None:
                return None
            is_broken = sums.violation(found) > _ROW_TOLERANCE * np.maximum(np.abs(sums.upper), 1)
            raised = (self._row_prices * _PRICE_GROWTH).clip(_FIRST_PRICE, _HIGHEST_PRICE)
            self._row_prices = np.where(is_broken, raised, self._row_prices * _PRICE_DECAY)
            if not is_broken.any():
                return found
            if (is_broken & ~self._can_steer).any():
                break
        return None

    def completion(self, point: Floats) -> Floats | None:
        """The point's own trees at their true cost: a candidate keeps all of the user's rows but those on it."""
        used = point[self._master.used]
        if not used.any():  # before any LP
            if self.first_plan is None:
                return None
            used = self.first_plan
        prices = self._prices()
        prices = prices._replace(use=prices.use + _INSISTENCE * self._scale * (1 - used))
        return self._propose(self._with_possible_amounts(point), prices)

    def _propose(self, point: Floats, prices: PlanPrices) -> Floats | None:
        if (found := self._master.proposal(point, prices)) is None:
            return None
        self._plan_cost = abs(self._master.model.objective(found))
        return np.asarray(found * self._factor)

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
