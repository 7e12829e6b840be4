"""The columns that every routing block has: its cost, the amounts, the capacities and their choices."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from formulations.common.amounts import Amounts, read_amounts
from formulations.common.embedding import Ties
from mipcallbacks.toolkit import Floats, InputError, Ints, MatrixModel, Rows, power_of_two

from ..arc_costs import ArcCost
from ..curves import Samples
from ..layout import curves_of, lay_out, samples_of
from ..statement import RoutingStatement
from .capacities import Capacities, arrange_capacities, joined
from .options import ArcOptions

ESTIMATE, ONE = 0, 1
"""The columns of the routing cost above that of idle arcs, and of the constant 1."""
_FLOW_UNITS, _COST_UNITS = 8, 64
"""In a typical demand, and in the typical cost of one arc."""
_BELIEVED_BOUND = 256
"""A larger bound on a user's variable says nothing about its size, unless the stated numbers bear it out."""
_LEAST_COST_UNIT = 2.0**-26
"""It is a coefficient of ``block.cost``, and PySCIPOpt drops those under 1e-9."""
_FAR_DEARER = 1e6
"""Such an incumbent would prune nothing, and would mislead the choice of units."""
_NOISE = 1e-9
"""In a column's own unit. A smaller value counts as 0."""
_WHOLE = 1e-6
"""A binary that is this close to 0 or 1 counts as that."""
_FALL_ROUNDING = 1e-12
"""The share of its largest value by which a sampled cost may fall through rounding."""


def read_master(statement: RoutingStatement, model: Any, amounts: Any, capacities: Any) -> "RoutingMaster":
    """From the arguments of ``add_to``. The model is not changed."""
    varying = read_amounts(model, amounts, statement.demand_lookup())
    given = read_amounts(model, capacities, statement.arc_lookup(), argument="capacities")
    return RoutingMaster(statement, varying, arrange_capacities(statement, model, given))


class RoutingMaster:
    """After ``ESTIMATE`` and ``ONE`` come the columns that are tied to the user's, and then the binaries.

    Attributes:
        layout: Of the problem at its largest amounts and capacities.
        amount_column: For each of the layout's demands. It is ``ONE`` for a stated amount.
        amount_factor: What 1 in that column stands for.
        choice_columns: The binaries of each choice.
        typical_flow: The size of a demand that is neither tiny nor a big M.
        typical_cost: What that costs on an arc that is not prohibitive.
    """

    def __init__(self, statement: RoutingStatement, amounts: Amounts, capacities: Capacities) -> None:
        self.statement, self.amounts, self.capacities = statement, amounts, capacities
        self.layout = lay_out(statement.taking_over(_upper(amounts), _upper(capacities.given)))
        self.traffic = self.layout.traffic
        self.typical_flow = self._typical_flow()
        self.flow_unit = power_of_two(self.typical_flow / _FLOW_UNITS)

        tied = joined(amounts, capacities.tied)
        units = np.minimum([power_of_two(most / _FLOW_UNITS) for most in tied.upper], self.flow_unit)
        units[len(amounts) + capacities.whole :] = 1.0
        self.ties = Ties(tied, ONE + 1 + np.arange(len(tied)), units)
        self.capacity_columns, self._capacity_units = self.ties.columns[len(amounts) :], units[len(amounts) :]
        column, factor = np.full(len(statement.amount), ONE), statement.amount.copy()
        column[amounts.positions] = self.ties.columns[: len(amounts)]
        factor[amounts.positions] = units[: len(amounts)]
        self.amount_column, self.amount_factor = column[self.layout.demand], factor[self.layout.demand]

        self.first_binary = self.width = ONE + 1 + len(tied)
        self.choice_columns: list[Ints] = []
        for choice in capacities.choices:
            count = len(choice.values) if len(choice.tied) else 0
            self.choice_columns.append(self.width + np.arange(count) if count else np.array([ONE]))
            self.width += count
        self.options, self._sizes, idle_costs = self._options()
        self.typical_cost = self._typical_cost()
        self.cost_unit = max(power_of_two(self.typical_cost / _COST_UNITS), _LEAST_COST_UNIT)
        self.model = self._model(idle_costs)

    # Building

    def _options(self) -> tuple[ArcOptions, Floats, Floats]:
        """With the capacity that each stands for, and by column the cost of the arcs at load 0."""
        stated, total = self.layout.statement.costs, float(self.traffic.amount.sum())
        own = [[(ONE, cost)] for cost in stated]
        for choice, columns in zip(self.capacities.choices, self.choice_columns, strict=True):
            for arc, levels in choice.levels.items():
                costs = map(self.statement.costs[arc].with_capacity, levels.tolist())
                own[arc] = list(zip(columns.tolist(), costs, strict=True))
        for arc, (tied, _) in self.capacities.proportional.items():
            own[arc] = [(self.capacity_columns[tied], stated[arc].with_capacity(self._capacity_units[tied]))]
        flat = [(arc, column, cost) for arc, each in enumerate(own) for column, cost in each]
        curves = curves_of([cost for _, _, cost in flat], self.statement.rejection_cost, total or 1.0)
        more = int(self.traffic.may_reject)
        arcs = np.array([arc for arc, _, _ in flat] + [len(stated)] * more, np.int64)
        column = np.array([column for _, column, _ in flat] + [ONE] * more, np.int64)
        sizes = np.array([cost.capacity for _, _, cost in flat] + [np.inf] * more, float)
        limit, given = np.minimum(curves.capacity, total), self.capacities.given
        least = np.where(given.lower > 0, given.lower, given.step)
        for arc, (_, ratio) in self.capacities.proportional.items():
            option = arcs.searchsorted(arc)
            ratio = ratio if ratio < np.inf else total / least[given.positions.searchsorted(arc)]
            limit[option] = ratio * sizes[option]

        idle_costs = np.bincount(column, curves.constant, self.width).astype(float)
        idle_costs[ONE] += sum(samples.costs[0] for samples in self.traffic.sampled.values())
        sampled = {arc: self._rising_samples(arc, total) for arc in self.traffic.sampled}
        curves = curves._replace(constant=np.zeros(len(arcs)), capacity=limit)
        return ArcOptions(arcs, column, curves, sampled), sizes, idle_costs

    def _rising_samples(self, arc: int, total: float) -> Samples:
        """The arc's cost above that at load 0. A cut on the envelope of any other would count too little."""
        samples = self.traffic.sampled[arc]
        falls = min(samples.costs) < samples.costs[0] - _FALL_ROUNDING * np.abs(samples.costs).max()
        if falls or not samples.is_convex:
            raise InputError(
                f"the cost of {self.statement.arc_name(arc)} is not {'rising' if falls else 'convex'}, so no "
                "cuts describe it; give add_to a cost that is convex and rising, such as its envelope"
            )
        return self.samples(arc, total)

    def samples(self, arc: int, limit: float) -> Samples:
        """Of the arc's cost above that at load 0, up to this load at most."""
        cost: ArcCost = self.layout.statement.costs[arc]
        rise: Callable[[float], float] = partial(_rise, cost, self.traffic.sampled[arc].costs[0])
        points = tuple((load, value - cost.points[0][1]) for load, value in cost.points)
        return samples_of(
            replace(cost, points=points) if points else replace(cost, kind="python", function=rise), limit
        )

    def _typical_flow(self) -> float:
        """Bounds may be big Ms, and too large a unit would hide whole demands in the tolerances."""
        amounts, rows = self.amounts, self.amounts.expressions
        size, given = self.layout.statement.amount.copy(), self.capacities.given
        # A capacity that scales a cost is no big M, unless the user's variables switch it on.
        scales = np.array([cost.capacity if cost.cost else 0.0 for cost in self.statement.costs], float)
        scales[given.positions] = np.where(scales[given.positions] > 0, given.lower, 0.0)
        stated = _quantile(self.statement.amount, 0.5) or _quantile(scales, 0.25) / _FLOW_UNITS
        believed = np.maximum(_BELIEVED_BOUND * rows.largest(np.abs(rows.value)), amounts.lower)
        size[amounts.positions] = np.minimum(amounts.upper, np.maximum(believed, stated))
        capacities = np.array([cost.capacity for cost in self.layout.statement.costs], float)
        return min(_quantile(size[self.layout.demand], 0.5), _quantile(capacities, 0.5) or np.inf) or 1.0

    def _typical_cost(self) -> float:
        curves, count = self.options.curves, len(self.statement.tail)
        is_scaled = np.isin(self.options.arc, list(self.capacities.proportional))
        copies = np.where(is_scaled, self.typical_flow / self._sizes.clip(min=_NOISE * self.flow_unit), 1.0)
        costs = copies * curves.values(np.minimum(curves.capacity / 2, self.typical_flow / copies))
        sampled = [
            samples.function(min(samples.loads[-1] / 2, self.typical_flow))
            for samples in self.options.sampled.values()
        ]
        real = np.r_[costs[self.options.arc < count], sampled]
        return _quantile(real, 0.25) or _quantile(costs, 0.25) or 1.0

    def _model(self, idle_costs: Floats) -> MatrixModel:
        (tied, columns, units), parts = self.ties, []
        lower, upper, cost = np.zeros(self.width), np.ones(self.width), idle_costs.copy()
        lower[ONE], upper[ESTIMATE], cost[ESTIMATE] = 1.0, np.inf, self.cost_unit
        lower[columns], upper[columns] = tied.lower / units, tied.upper / units
        for choice, binaries in zip(self.capacities.choices, self.choice_columns, strict=True):
            if count := len(choice.tied):
                # One combination is chosen, and gives each tied column its value.
                each, values = np.arange(count), choice.values / self._capacity_units[choice.tied]
                side = np.r_[np.zeros(count), 1.0]
                terms = (
                    (np.tile(each, len(binaries)), binaries.repeat(count), values.ravel()),
                    (each, self.capacity_columns[choice.tied], -1.0),
                    (np.full(len(binaries), count), binaries, 1.0),
                )
                parts.append(Rows.from_terms(side, side, count + 1, *terms))
        return MatrixModel(lower, upper, np.arange(self.width) >= self.first_binary, cost, Rows.stack(parts))

    def capacity_rows(self) -> Rows:
        """Each arc's capacity as a sum over the columns, with no terms where it is unlimited."""
        arc, column = self.options.arc, self.options.column
        is_real, zeros = np.isfinite(self._sizes), np.zeros(len(self.statement.tail))
        return Rows.from_entries(arc[is_real], column[is_real], self._sizes[is_real], zeros, zeros)

    # Reading a point

    def cleaned(self, point: Floats) -> Floats:
        """The master's part of a point, without a solver's noise around 0 and 1."""
        point = self.model.clip(point[: self.width])
        tied, binaries = point[ONE + 1 : self.first_binary], point[self.first_binary :]
        tied[(np.abs(tied) < _NOISE) & (self.model.lower[ONE + 1 : self.first_binary] <= 0)] = 0.0
        binaries[:] = np.where(np.abs(binaries - binaries.round()) < _WHOLE, binaries.round(), binaries)
        return point + 0.0

    def is_whole(self, point: Floats) -> bool:
        """Whether a cleaned point has made every choice."""
        binaries = point[self.first_binary : self.width]
        return bool((binaries == binaries.round()).all())

    def is_worth_proposing(self, cost: float, point: Floats) -> bool:
        """Not a routing that costs far more than the point's estimate, as over a full queue."""
        estimate = point[ESTIMATE] * self.cost_unit + self.typical_cost * self.traffic.arcs
        return bool(cost <= _FAR_DEARER * estimate)

    def demanded(self, point: Floats) -> Floats:
        """The amount of each of the layout's demands."""
        return point[self.amount_column] * self.amount_factor

    def settled(self, point: Floats) -> Floats:
        """A solution, cleaned, in which what is made of integers lies exactly on one of its steps."""
        (tied, columns, units), point = self.ties, self.cleaned(point)
        value, step = point[columns] * units, np.where(tied.step > 0, tied.step, np.inf)
        on_step = tied.lower + ((value - tied.lower) / step).round() * tied.step
        is_near = np.abs(on_step - value) <= _WHOLE * np.maximum(value, units)
        point[columns] = np.where(is_near & (tied.step > 0), on_step, value) / units
        return point

    def eased(self, point: Floats, share: float) -> Floats:
        """With the continuous amounts lower by this share, and the continuous capacities higher."""
        (tied, columns, _), point = self.ties, point.copy()
        direction = np.where(np.arange(len(tied)) < len(self.amounts), -1.0, 1.0) * (tied.step == 0)
        point[columns] += direction * share * np.maximum(point[columns], 1.0)
        return self.model.clip(point)

    def chosen(self, point: Floats) -> tuple[dict[int, float], dict[int, float]]:
        """The user's amounts and capacities at a settled point, by position."""
        _, columns, units = self.ties
        amounts = (point[columns] * units)[: len(self.amounts)].tolist()
        rows = self.capacity_rows().take(self.capacities.given.positions)
        capacities = rows.sum(rows.value * point[rows.index]).tolist()
        return (
            dict(zip(self.amounts.positions.tolist(), amounts, strict=True)),
            dict(zip(self.capacities.given.positions.tolist(), capacities, strict=True)),
        )


def _upper(amounts: Amounts) -> dict[int, float]:
    return dict(zip(amounts.positions.tolist(), amounts.upper.tolist(), strict=True))


def _rise(cost: ArcCost, idle: float, load: float) -> float:
    return cost(load) - idle


def _quantile(values: Floats, share: float) -> float:
    """Among the positive and finite values, rounding down. 0 if there is none."""
    sizes = np.sort(values[(values > 0) & (values < np.inf)])
    return float(sizes[int(share * (len(sizes) - 1))]) if len(sizes) else 0.0
