"""The cheapest routing within the delay budget as one LP, in which the budget is a row.

Each arc's load is a mixture of points on its delay curve, as in INNER. This is slower than a search on the
weight, but it also converges where the cheapest routing all but fills an arc.
"""

import numpy as np

from formulations.routing.methods.path_program import PathProgram
from formulations.routing.traffic import Traffic
from mipcallbacks.toolkit import Floats, MatrixModel, Rows, time_left
from mipcallbacks.toolkit.graph import PathFlow

_REACH = 2
"""No point spends more than this many budgets, nor costs more than this many times the start."""


class BudgetedProgram:
    def __init__(self, traffic: Traffic, unit_cost: Floats, start: PathFlow, budget: float) -> None:
        """``traffic`` has the delay as its cost. ``start`` keeps the budget and is not free."""
        self._traffic, self._unit_cost, self._budget = traffic, unit_cost, budget
        load, none = traffic.loads(start), np.zeros(0)
        cost, count = float(unit_cost @ load), traffic.arcs
        with np.errstate(divide="ignore"):
            self._reach = np.minimum(traffic.affordable(_REACH * budget), _REACH * cost / unit_cost)
        self._scale, self._unit = np.maximum(self._reach, traffic.amount.min()), cost / 1000
        # By arc the load and the mixture, and last the budget.
        upper = np.r_[np.zeros(count), np.ones(count), 1.0]
        rows = Rows.from_entries([], [], [], np.full(len(upper), -np.inf), upper)
        self._program = PathProgram(
            traffic, start, MatrixModel(none, none, none > 0, none, rows), self._scale
        )
        self.add_points(load)
        self.add_points(self._reach)

    def add_points(self, load: Floats) -> None:
        load, count = np.minimum(load, self._reach), self._traffic.arcs
        arcs = load.nonzero()[0]
        each, delay = np.arange(len(arcs)), self._traffic.costs(load)[arcs] / self._budget
        terms = (
            (each, arcs, -(load / self._scale)[arcs]),
            (each, count + arcs, 1.0),
            (each, np.full(len(arcs), 2 * count), delay),
        )
        cost = (self._unit_cost * load)[arcs] / self._unit
        self._program.add_columns(cost, Rows.from_terms(0.0, np.inf, len(arcs), *terms))

    def advance(self) -> tuple[PathFlow, Floats, float]:
        """Solve, and add cheaper paths. Gives the flow, and the prices of a unit of load and of delay."""
        program = self._program
        _, values, prices = program.solve(time_left())
        flow, delay_price = program.flow(values), program.price_of(2 * self._traffic.arcs) / self._budget
        prices = np.maximum(prices * self._unit, self._unit_cost)
        program.add_cheaper(prices, *self._traffic.cheapest(prices))
        return flow, prices, delay_price * self._unit
