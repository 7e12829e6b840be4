"""U-COMPACT: a binary for each demand and arc, with the costs as they are."""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import Constraint, Extras, Floats, InputError, MatrixModel, QuadraticRow, Rows
from mipcallbacks.toolkit.graph import Paths

from ..domain import ArcDomain
from ..layout import UnsplittableData
from .columns import MasterColumns
from .mip import UnsplittableMaster


def require_supported(data: UnsplittableData) -> None:
    """Raise ``InputError`` unless every cost is linear, piecewise linear, quadratic or a queue's."""
    arcs, sampled = data.costs.arcs, data.traffic.sampled.values()
    if ((arcs["weight"] > 0) & (arcs["power"] != 2)).any() or not all(each.is_exact for each in sampled):
        raise InputError(
            "'compact' takes neither Python functions nor 'bpr' with a power above 1; use the default"
        )


class UnsplittableCompact:
    """The master over arcs, with its costs written out instead of separated.

    After the master's columns, each queue has its spare share s = 1 − load ÷ pole and its wait w, with the
    cone s · w ≥ 1. Only piecewise-linear costs use the master's cost columns.
    """

    def __init__(self, domain: ArcDomain, columns: MasterColumns) -> None:
        demand, arc = domain.allowed.nonzero()
        choices = Paths(demand, np.arange(len(arc) + 1), arc)
        self.master = UnsplittableMaster(columns, choices, arc < domain.data.arcs, None)
        self._arcs, self._columns = domain.data.costs.arcs, columns
        self._queues = (self._arcs["queue"] > 0).nonzero()[0]

    @property
    def model(self) -> MatrixModel:
        """Complete without any plugin."""
        base, arcs, load_units = self.master.model, self._arcs, self._columns.load_units
        loads = len(arcs) + np.arange(len(arcs))
        cost = base.cost.copy()
        cost[loads] = arcs["slope"] * load_units
        weights = (arcs["weight"] * (load_units / arcs["scale"]) ** 2).tolist()
        squares = [(j, j, weight) for j, weight in zip(loads.tolist(), weights, strict=True) if weight]
        whole = replace(base, cost=cost).beside(self._queue_columns())
        shares, cones = self._queue_rows(base.width)
        rows = Rows.stack([whole.rows, shares, self._segment_rows()])
        return replace(whole, rows=rows, extras=Extras(squares, cones))

    def _queue_columns(self) -> MatrixModel:
        queues, count = self._arcs[self._queues], len(self._queues)
        least_spare = 1 - queues["loose_limit"] / queues["pole"]
        return MatrixModel(
            np.r_[least_spare.clip(min=0), np.ones(count)],
            np.r_[np.ones(count), np.full(count, np.inf)],
            np.zeros(2 * count, bool),
            np.r_[np.zeros(count), queues["queue"]],
            offset=-float(self._arcs["queue"].sum()),
        )

    def _queue_rows(self, first_column: int) -> tuple[Rows, list[Constraint]]:
        queues, each = self._queues, np.arange(len(self._queues))
        spare, wait = first_column + each, first_column + len(each) + each
        share = self._columns.load_units[queues] / self._arcs["pole"][queues]
        rows = Rows.from_terms(
            1.0, 1.0, len(each), (each, spare, 1.0), (each, len(self._arcs) + queues, share)
        )
        pairs = zip(spare.tolist(), wait.tolist(), strict=True)
        return rows, [QuadraticRow([(s, w, 1.0)], [], [], "G", 1.0) for s, w in pairs]

    def _segment_rows(self) -> Rows:
        """A piecewise-linear cost is at least each of its segments."""
        data, arcs, unit = self.master.data, self._arcs, self._columns.unit
        arc = np.array(
            [a for a in data.traffic.sampled for _ in range(arcs["first"][a], arcs["end"][a])], int
        )
        (load, cost, slope), each = data.costs.table.T, np.arange(len(arc))
        terms = (each, arc, 1.0), (each, len(arcs) + arc, -slope * self._columns.load_units[arc] / unit)
        return Rows.from_terms((cost - slope * load - data.idle_cost[arc]) / unit, np.inf, len(arc), *terms)

    def point(self, routing: Paths) -> Floats:
        """A routing in the domain as values of the model's columns."""
        point, arcs = self.master.point(routing), self._arcs
        assert point is not None
        point[: len(arcs)] *= arcs["end"] > 0
        spare = 1 - (self.master.data.loads(routing)[:-1] / arcs["pole"])[self._queues]
        return np.r_[point, spare, 1 / spare]
