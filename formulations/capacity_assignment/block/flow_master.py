"""The master that keeps the flows, for a block whose amounts or loads are part of the user's model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from formulations.common.amounts import Amounts
from formulations.routing.solve import require_compact_fits
from mipcallbacks.toolkit import Floats, MatrixModel, Rows, power_of_two
from mipcallbacks.toolkit.graph import PathFlow, arc_loads

from ..master import MAX_FLOWS, TYPICAL_UNITS, AssignmentMaster
from ..statement import AssignmentStatement
from .flow_columns import flow_columns

FULLEST = 1 - 1e-5
"""The share of a capacity that a load may reach. A solver cannot tell a fuller arc from one that is full."""
_MOST_UNITS = 2**16
"""The amounts that are sure to be routed make at most so many units of flow."""
_AMOUNT_NOISE = 1e-5
"""In units of flow: an amount that may be 0 and is below this is 0."""
_CYCLE_NOISE = 1e-6
"""Of the largest load: less that is left over on an arc comes from rounding, and is no cycle."""


class ChosenRouting(NamedTuple):
    """What an integer point says."""

    master: AssignmentMaster
    """Of the problem with the amounts that were chosen."""
    flow: PathFlow
    circulation: Floats
    """By arc: the part of its load that is on no path."""


class FlowMaster:
    """The columns are the options, the amounts that vary, each arc's load, each arc's delay, and the flows.

    Amounts, loads and flows count in ``unit``. A delay counts in ``delay_unit``, which is what one unit of
    amount adds to the budget. Cuts raise the delays to their true values.
    """

    def __init__(self, statement: AssignmentStatement, amounts: Amounts) -> None:
        self.statement, self.amounts = statement, amounts
        self.least = AssignmentMaster(statement.with_amounts(amounts.positions, amounts.lower))
        """Of the problem with the least amounts, as ``most`` is of that with the greatest."""
        self._upper = self._routable(amounts)
        self.most = most = AssignmentMaster(statement.with_amounts(amounts.positions, self._upper))
        require_compact_fits(most.statement.network, "gather nearby sources at one node", most=MAX_FLOWS)
        self.flows = flow_columns(most.traffic)
        usable = most.capacity * min(most.budget / (1 + most.budget), FULLEST)
        self.reach = np.minimum(usable, most.traffic.amount.sum())
        """By option: the most that it can carry."""
        self.unit = self._flow_unit()
        self.delay_unit = statement.max_delay * self.unit
        arcs = len(most.unit_cost)
        counts = [len(most.arc), len(amounts), arcs, arcs, self.flows.count]
        self.width = sum(counts)
        self.option, self.amount, self.load, self.delay, self.flow = np.split(
            np.arange(self.width), np.cumsum(counts[:-1])
        )
        self._fixed = statement.with_amounts(amounts.positions, np.zeros(len(amounts))).network.amount

    def _routable(self, amounts: Amounts) -> Floats:
        """The amounts' upper bounds, less what cannot leave the source, so that a big M sets no scale."""
        network, least = self.statement.network, self.least
        widest = least.by_arc(least.largest * least.capacity)
        source, target = network.source[amounts.positions], network.target[amounts.positions]
        leaving = np.bincount(network.tail, widest, len(network.nodes))[source]
        return np.where(source == target, amounts.upper, leaving.clip(amounts.lower, amounts.upper))

    def _flow_unit(self) -> float:
        """Small enough that a solver sees each demand, each module and each of the user's variables."""
        most = self.most
        sizes = np.r_[most.traffic.amount, most.capacity, np.abs(self.amounts.expressions.value)]
        unit = sizes.min(initial=most.traffic.amount.sum() / TYPICAL_UNITS)
        return power_of_two(max(unit, self.least.traffic.amount.sum() / _MOST_UNITS))

    def budget(self, point: Floats) -> float:
        """For Σ load / (capacity − load), with the amounts of this point."""
        return self.statement.max_delay * float(self._fixed.sum() + self.unit * point[self.amount].sum())

    @cached_property
    def model(self) -> MatrixModel:
        """Before any cut."""
        most, lower, upper, cost = self.most, *np.zeros((3, self.width))
        upper[self.option], cost[self.option] = 1.0, most.cost
        lower[self.amount], upper[self.amount] = self.amounts.lower / self.unit, self._upper / self.unit
        np.maximum.at(upper, self.load[most.arc], self.reach / self.unit)
        cost[self.load] = most.unit_cost * self.unit
        upper[self.delay], upper[self.flow] = most.budget / self.delay_unit, upper[self.load].max(initial=0)
        arc, (column, crossed, _) = np.arange(len(self.load)), self.flows.crossings
        load = arc, self.load, 1.0
        rows = Rows.stack(
            [
                self.least.design_rows,
                self._demand_rows(),
                Rows.from_terms(0.0, 0.0, len(arc), load, (crossed, self.flow[column], -1.0)),
                Rows.from_terms(
                    -np.inf, 0.0, len(arc), load, (most.arc, self.option, -self.reach / self.unit)
                ),
                self.budget_row,
            ]
        )
        is_integer = np.arange(self.width) < len(self.option)
        return MatrixModel(lower, upper, is_integer, cost, rows.take(rows.lengths > 0))

    def _demand_rows(self) -> Rows:
        """What arrives is the amount."""
        arrivals, row, demand = self.flows.arrivals, self.flows.demand_row, self.most.layout.demand
        side = np.bincount(row, self._fixed[demand] / self.unit, len(arrivals)).astype(float)
        varies = np.isin(demand, self.amounts.positions)
        amount = self.amount[self.amounts.positions.searchsorted(demand[varies])]
        terms = (arrivals.row, self.flow[arrivals.index], arrivals.value), (row[varies], amount, -1.0)
        return Rows.from_terms(side, side, len(arrivals), *terms)

    @cached_property
    def budget_row(self) -> Rows:
        """Σ delay ≤ Σ amount, in their units: the limit on the mean delay is linear in the amounts."""
        terms = (np.zeros_like(self.delay), self.delay, 1.0), (np.zeros_like(self.amount), self.amount, -1.0)
        return Rows.from_terms(-np.inf, float(self._fixed.sum()) / self.unit, 1, *terms)

    def chosen(self, point: Floats) -> ChosenRouting | None:
        """At an integer point, without the solver's noise. None if some demand has no path."""
        most, is_open = self.most, self.most.is_open(point[self.option])
        statement = self.statement.with_amounts(self.amounts.positions, self._chosen_amounts(point))
        amount = statement.network.amount[most.layout.demand]
        if len(amount) and amount[most.traffic.cheapest(np.where(is_open, 1.0, np.inf))[0] == np.inf].any():
            return None
        master = AssignmentMaster(statement)
        paths, carried = self.flows.routed(point[self.flow] * self.unit, amount, is_open)
        paths = paths._replace(demand=master.layout.demand.searchsorted(most.layout.demand[paths.demand]))
        load = point[self.load] * self.unit * is_open
        rest = load - arc_loads(paths, carried, len(load))
        is_cycle = self.flows.has_cycles & (rest > _CYCLE_NOISE * max(load.max(initial=0), self.unit))
        return ChosenRouting(master, PathFlow(paths, carried), np.where(is_cycle, rest, 0.0))

    def _chosen_amounts(self, point: Floats) -> Floats:
        lower, step = self.amounts.lower, self.amounts.step
        amount = (point[self.amount] * self.unit).clip(lower, self._upper)
        steps = np.divide(amount - lower, step, out=np.zeros(len(step)), where=step > 0).round()
        is_noise = (lower == 0) & (amount < _AMOUNT_NOISE * self.unit)
        return np.where(step > 0, lower + steps * step, np.where(is_noise, 0.0, amount))
