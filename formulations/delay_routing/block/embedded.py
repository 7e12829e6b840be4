"""One flow's part of a block: its master, with an amount that may vary, and its best route under prices."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from formulations.common.chosen_amounts import AmountRange
from mipcallbacks.toolkit import Box, Floats, Ints, MatrixModel, Rows, Statistics, StopControl

from ..incumbent import DelayIncumbent
from ..layout import DelayLayout
from ..master import DelayMaster


class EmbeddedFlow:
    """The master's columns come first. With an amount that varies, these follow:

    - *absent*, which is 1 if the amount is 0 and the flow takes no route, and then the amount.
    - For each arc its *excess*: what the flow's amount is above the least, if it takes the arc.

    The rows on single arcs and nodes are held back, because a user's model takes long to build and to read,
    and few of them ever matter. The presolve step adds those that may, and otherwise they are lazy.
    """

    def __init__(self, master: DelayMaster, amount: AmountRange | None) -> None:
        self.master, self.amount = master, amount
        self.absent = master.columns.width
        self.amount_column, count = self.absent + 1, len(master.used)
        has_excess = amount is not None and amount.upper > amount.least_routed
        self._excess = self.amount_column + 1 + np.arange(count if has_excess else 0)
        self.model = self._model()

    def _model(self) -> MatrixModel:
        master, amount = self.master, self.amount
        conservation = master.conservation_rows()
        rows = Rows.stack([conservation, master.deadline_row()])
        if amount is None:
            return master.columns.with_rows(rows)
        unit, least, capacity = master.unit, amount.least_routed, master.layout.arcs["capacity"]
        most = max(min(amount.upper, capacity.max()), least)
        upper = np.r_[not amount.lower, most / unit, np.minimum(capacity, most)[: len(self._excess)] / unit]
        zeros = np.zeros(len(upper))
        model = master.columns.beside(MatrixModel(zeros, upper, zeros > 0, zeros))
        # An absent flow makes up the whole side of each of its rows.
        rows = _plus(rows, self.absent, rows.lower)
        # The amount less the least is conserved like x, or else is 0.
        excess = conservation.on(self._excess) if len(self._excess) else _ONE_UNIT
        side = -excess.lower * least / unit
        excess = _plus(_plus(excess, self.amount_column, -excess.lower), self.absent, side)
        return model.with_rows(Rows.stack([rows, replace(excess, lower=side, upper=side)]))

    def names(self, name: str, demand: int) -> list[str]:
        """Of the columns."""
        arcs = self.master.layout.arcs["position"].tolist()
        names = [f"{name}_{kind}_{demand}_{arc}" for kind in ("used", "rate", "pace") for arc in arcs]
        names += [f"{name}_{kind}_{demand}" for kind in ("slowest", "absent", "amount")]
        if len(self._excess):
            names += [f"{name}_excess_{demand}_{arc}" for arc in arcs]
        return names[: self.model.width]

    @cached_property
    def held_rows(self) -> Rows:
        """With these, and the master's cuts, ``model`` is exact."""
        master, x = self.master, self.master.used[: len(self._excess)]
        least = 0.0 if self.amount is None else self.amount.least_routed / master.unit
        terms = (x, master.rate[x], 1.0), (x, x, -least), (x, self._excess, -1.0)
        covering = Rows.from_terms(0.0, np.inf, len(x), *terms)
        return Rows.stack([master.capacity_rows(), master.least_rate_rows(), covering])

    def cuts(self, point: Floats) -> Rows:
        """The master's cuts, and the held rows that the point breaks."""
        held = self.held_rows
        return Rows.stack([held.take(held.violation(point) > 0), self.master.cuts(point[: self.absent])])

    @cached_property
    def arc_of_column(self) -> Ints:
        """Among the master's arcs, or −1."""
        arcs, x = np.full(self.model.width, -1), self.master.used
        arcs[: 3 * len(x)], arcs[self._excess] = np.tile(x, 3), x[: len(self._excess)]
        return arcs

    def amount_at(self, point: Floats) -> float:
        """The nearest that the flow can have."""
        if self.amount is None:
            return self.master.flow.rate
        return self.amount.nearest(point[self.amount_column] * self.master.unit)

    def priced_layout(self, prices: Floats) -> DelayLayout:
        """The master's arcs, which now count from 0, at these prices of the columns."""
        master = self.master
        layout = master.layout.with_costs(prices[master.rate] / master.unit, prices[master.used])
        layout.arcs["position"] = master.used
        return layout

    def first_route(
        self, layout: DelayLayout, box: Box, amount: float, gap: float, control: StopControl
    ) -> DelayIncumbent:
        """The quickest path over a ``priced_layout`` within the upper bounds, for a method to improve.

        An arc that the lower bounds force closes the others at its ends. The route may still pass it by.
        """
        master, graph = self.master, layout.graph
        is_open = box.upper[master.used] > 0
        for arc in ((box.lower[master.used] > 0) | (box.lower[master.rate] > 0)).nonzero()[0].tolist():
            is_open &= ((graph.tail != graph.tail[arc]) & (graph.head != graph.head[arc])) | (
                master.used == arc
            )
        capacity = np.where(is_open, box.upper[master.rate].clip(min=0) * master.unit, 0.0)
        flow = master.flow._replace(rate=max(master.flow.rate, amount))
        return DelayIncumbent(layout.with_capacity(capacity), flow, gap, control, Statistics())

    def point(self, route: DelayIncumbent | None, amount: float) -> Floats:
        """The values of the columns for this route, or for none."""
        point = np.zeros(self.model.width)
        if route is None:
            point[self.absent] = 1.0
            return point
        point[: self.absent] = self.master.point_at(route.path, route.rates)
        if self.amount is not None:
            point[self.amount_column] = amount / self.master.unit
        if self.amount is not None and len(self._excess):
            point[self._excess[route.path]] = (amount - self.amount.least_routed) / self.master.unit
        return point


_ONE_UNIT = Rows.from_entries([], [], [], [1.0], [1.0])


def _plus(rows: Rows, column: int, values: Floats) -> Rows:
    each = np.arange(len(rows))
    terms = (rows.row, rows.index, rows.value), (each, np.full(len(rows), column), values)
    return Rows.from_terms(rows.lower, rows.upper, len(rows), *terms)
