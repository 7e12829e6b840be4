"""The separators of the master with flows: the delay of each arc, and what each commodity needs built."""

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Rows

from ..subproblem import SLACK
from .flow_master import FlowMaster

_LEAST_SHORTFALL = 1e-9
"""The share of the budget by which an arc's delay must be too low to get a cut."""
_CLEAR_EXCESS = 1e-4
"""A point that passes its budget by a larger share is sure to be removed by the cuts of single arcs."""
_STEEPEST_BUDGETS = 2
"""No cut is made at a load that spends much more than so many budgets."""
_NO_GAIN = 1e-9
"""In units of delay. A smaller gain is far below any tolerance, and would only widen its row."""
_SUM_ROUNDING = 1e-12
"""The share by which the delay of a path that is just at the limit may seem to be below it."""
_LEAST_EXCESS_FLOW = 1e-6
"""In units of flow: a linking row that is broken by less holds within a solver's tolerance."""


class DelayCuts:
    """delay + Σ gain · option ≥ price · load, for each arc at a price of its own.

    An option's gain is the most by which price · load can exceed its delay, so the row holds for whichever
    is built, at any price. Together these rows are the convex hull of the arc's options.
    """

    def __init__(self, master: FlowMaster) -> None:
        self._master, self._options = master, master.most
        self._root = np.sqrt(master.most.capacity)

    def __call__(self, point: Floats) -> Rows:
        """No rows if the true delays keep the budget, even where the point's own are too low."""
        master, options, design = self._master, self._options, point[self._master.option]
        load = np.minimum(point[master.load] * master.unit, options.by_arc(design * master.reach))
        budget = master.budget(point)
        # An arc that spends several budgets needs no steeper cut to be turned down.
        enough = 1 - 1 / (2 + _STEEPEST_BUDGETS * budget)
        price = self._prices(design, np.minimum(load, enough * options.by_arc(design * options.capacity)))
        gain = self._gains(price)
        delay = price * load - options.by_arc(design * gain)
        if delay.sum() <= budget * (1 + SLACK):
            return NO_ROWS
        arc = np.arange(len(load))
        terms = (
            (arc, master.delay, 1.0),
            (arc, master.load, -price * master.unit / master.delay_unit),
            (options.arc, master.option, gain / master.delay_unit),
        )
        rows = Rows.from_terms(0.0, np.inf, len(arc), *terms)
        short = rows.take(delay - point[master.delay] * master.delay_unit > _LEAST_SHORTFALL * budget)
        if delay.sum() > budget * (1 + _CLEAR_EXCESS):
            return short
        return Rows.stack([short, self._within_budget(rows)])

    def _prices(self, design: Floats, load: Floats) -> Floats:
        """Each arc's marginal delay when its shares of options divide the load best; 0 without a load."""
        options, share = self._options, design * (load > 0)[self._options.arc]
        while True:
            # At the price p, an option that is in use has √(capacity / p) to spare.
            spare = options.by_arc(share * options.capacity) - load
            weight = options.by_arc(share * self._root)
            price = np.divide(weight, spare, out=np.zeros(len(load)), where=spare > 0) ** 2
            is_idle = (share > 0) & (price[options.arc] * options.capacity < 1 - SLACK)
            if not is_idle.any():
                return price
            share = share * ~is_idle

    def _gains(self, price: Floats) -> Floats:
        capacity, price = self._options.capacity, price[self._options.arc]
        spare = np.divide(self._root, np.sqrt(price), out=capacity.copy(), where=price > 0)
        load = (capacity - spare).clip(0, self._master.reach)
        gain = price * load - load / (capacity - load)
        return np.where(gain > _NO_GAIN * self._master.delay_unit, gain, 0.0)

    def _within_budget(self, rows: Rows) -> Rows:
        """The sum of all arcs' rows and the budget's, so that their tolerances cannot add up."""
        limit = self._master.budget_row
        index, value = np.r_[rows.index, limit.index], np.r_[rows.value, -limit.value]
        return Rows.from_entries(np.zeros(len(index)), index, value, -limit.upper, np.inf)


class IdleCuts:
    """Σ amount ≤ its greatest sum · Σ options that are larger than a design's, if that is too slow for any.

    A design is so slow if even without load no demand has a path below the limit. Less capacity never helps.
    Where a path is just at the limit, the delay cuts would approach the amount 0 and never reach it.
    """

    def __init__(self, master: FlowMaster) -> None:
        self._master = master

    @staticmethod
    def are_needed(master: FlowMaster) -> bool:
        """Whether all amounts may be 0, and each needs a path."""
        network = master.most.statement.network
        is_loop = network.source == network.target
        return not master.least.statement.network.amount.any() and not network.amount[is_loop].any()

    def __call__(self, point: Floats) -> Rows:
        master, options = self._master, self._master.most
        capacity = options.by_arc(point[master.option] * options.capacity)
        length = np.divide(1, capacity, out=np.full(len(capacity), np.inf), where=capacity > 0)
        if options.traffic.cheapest(length)[0].min() < master.statement.max_delay * (1 - _SUM_ROUNDING):
            return NO_ROWS
        row = np.zeros(master.width)
        row[master.option] = master.model.upper[master.amount].sum() * (
            options.capacity > capacity[options.arc]
        )
        row[master.amount] = -1.0
        return Rows.from_dense(row[None], np.zeros(1))


class LinkingCuts:
    """A commodity's flow on an arc ≤ Σ min(its greatest amount, what the option can carry) · option.

    No simple path takes an arc twice. So these rows remove only cycles, which is why they must be lazy where
    the flows may hold any.
    """

    def __init__(self, master: FlowMaster) -> None:
        options, (column, arc, commodity) = master.most, master.flows.crossings
        arcs = len(master.load)
        pairs, row = np.unique(commodity * arcs + arc, return_inverse=True)
        amount = np.bincount(master.flows.commodity, options.traffic.amount)[pairs // arcs]
        first, zeros = options.first_option, np.zeros(arcs)
        of_arc = Rows(first, master.option, master.reach, zeros, zeros).take(pairs % arcs)
        limit = of_arc.row, of_arc.index, np.minimum(of_arc.value, amount[of_arc.row]) / master.unit
        self._rows = Rows.from_terms(0.0, np.inf, len(pairs), limit, (row, master.flow[column], -1.0))

    def __call__(self, point: Floats) -> Rows:
        return self._rows.take(self._rows.violation(point) > _LEAST_EXCESS_FLOW)
