"""The cheapest routing within the delay budget as one LP, in which the budget is a row.

Each arc's load is a mixture of points on its delay curve, as in INNER. This is slower than a search on the
weight, but it also converges where the cheapest routing all but fills an arc.
"""

import numpy as np

from formulations.routing.methods.path_master import KeyPathMaster, empty_rows
from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Floats, Rows, solve_seconds_left
from mipcallbacks.toolkit.graph import PathFlow

_REACH = 2
"""No point spends more than this many budgets, nor costs more than this many times the start."""
_UNITS_A_ROUTING = 1000
"""The start costs so many of the LP's units, which keeps its costs well above its tolerances."""


class BudgetLp:
    """The rows are each arc's load, then each arc's mixture, and last the budget."""

    def __init__(self, traffic: Traffic, unit_cost: Floats, start: PathFlow, budget: float) -> None:
        """``traffic`` has the delay as its cost. ``start`` keeps the budget and is not free."""
        self._traffic, self._unit_cost, self._budget = traffic, unit_cost, budget
        load, count = traffic.loads(start), traffic.arcs
        cost = float(unit_cost @ load)
        with np.errstate(divide="ignore"):
            self._reach = np.minimum(traffic.affordable(_REACH * budget), _REACH * cost / unit_cost)
        self._scale, self._unit = np.maximum(self._reach, traffic.amount.min()), cost / _UNITS_A_ROUTING
        self._budget_row = 2 * count
        upper = np.r_[np.zeros(count), np.ones(count), 1.0]
        self._master = KeyPathMaster(
            traffic, start, empty_rows(np.full(len(upper), -np.inf), upper), self._scale
        )
        self.add_points(load)
        self.add_points(self._reach)

    def add_points(self, load: Floats) -> None:
        """A column for each arc with a load, which pays for that load and spends its delay."""
        load, count = np.minimum(load, self._reach), self._traffic.arcs
        arcs = load.nonzero()[0]
        each, delay = np.arange(len(arcs)), self._traffic.costs(load)[arcs] / self._budget
        terms = (
            (each, arcs, -(load / self._scale)[arcs]),
            (each, count + arcs, 1.0),
            (each, np.full(len(arcs), self._budget_row), delay),
        )
        cost = (self._unit_cost * load)[arcs] / self._unit
        self._master.add_columns(cost, Rows.from_terms(0.0, np.inf, len(arcs), *terms))

    def advance(self) -> tuple[PathFlow, Floats, float]:
        """Solve, and add cheaper paths. Gives the flow, and the prices of a unit of load and of delay."""
        master = self._master
        _, values, prices = master.solve(solve_seconds_left())
        flow, delay_price = master.flow(values), master.price_of(self._budget_row) / self._budget
        prices = np.maximum(prices * self._unit, self._unit_cost)
        master.add_cheaper(prices, *self._traffic.cheapest(prices))
        return flow, prices, delay_price * self._unit
