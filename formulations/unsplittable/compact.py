"""U-COMPACT: a binary for each demand and arc, with the costs as they are."""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import Extras, Floats, InputError, MatrixModel, QuadraticRow, Rows
from mipcallbacks.toolkit.graph import Paths

from .columns import Columns
from .instance import Instance
from .master import Master
from .region import Region


def require_supported(instance: Instance) -> None:
    arcs, sampled = instance.costs.arcs, instance.traffic.sampled.values()
    if ((arcs["weight"] > 0) & (arcs["power"] != 2)).any() or not all(each.is_exact for each in sampled):
        raise InputError(
            "'compact' takes neither Python functions nor 'bpr' with a power above 1; use the default"
        )


class Compact:
    """After the master's columns, each queue has its idle share s and its wait w, with s · w ≥ 1."""

    def __init__(self, region: Region, columns: Columns) -> None:
        demand, arc = region.allowed.nonzero()
        pieces = Paths(demand, np.arange(len(arc) + 1), arc)
        self.master = Master(columns, pieces, arc < region.instance.arcs, None)
        self._arcs, self._columns = region.instance.costs.arcs, columns
        self._queues = (self._arcs["queue"] > 0).nonzero()[0]

    @property
    def model(self) -> MatrixModel:
        base, arcs, queues, scale = self.master.model, self._arcs, self._queues, self._columns.scale
        loads, each = len(arcs) + np.arange(len(arcs)), np.arange(len(queues))
        idle, wait = base.width + each, base.width + len(each) + each
        cost, pole = base.cost.copy(), arcs["pole"][queues]
        cost[loads] = arcs["slope"] * scale
        least = 1 - arcs["room"][queues] / pole
        shares = Rows.from_terms(
            1.0, 1.0, len(each), (each, idle, 1.0), (each, loads[queues], scale[queues] / pole)
        )
        weights = (arcs["weight"] * (scale / arcs["scale"]) ** 2).tolist()
        squares = [(j, j, weight) for j, weight in zip(loads.tolist(), weights, strict=True) if weight]
        cones = [
            QuadraticRow([(s, w, 1.0)], [], [], "G", 1.0)
            for s, w in zip(idle.tolist(), wait.tolist(), strict=True)
        ]
        more = MatrixModel(
            np.r_[least.clip(min=0), 1 + 0 * least],
            np.r_[1 + 0 * least, np.inf + least],
            np.zeros(2 * len(each), bool),
            np.r_[0 * least, arcs["queue"][queues]],
            offset=-float(arcs["queue"].sum()),
        )
        whole = replace(base, cost=cost).beside(more)
        return replace(
            whole, rows=Rows.stack([whole.rows, shares, self._lines()]), extras=Extras(squares, [*cones])
        )

    def _lines(self) -> Rows:
        instance, arcs, unit = self.master.instance, self._arcs, self._columns.unit
        arc = np.array(
            [a for a in instance.traffic.sampled for _ in range(arcs["first"][a], arcs["end"][a])], int
        )
        (load, cost, slope), each = instance.costs.table.T, np.arange(len(arc))
        terms = (each, arc, 1.0), (each, len(arcs) + arc, -slope * self._columns.scale[arc] / unit)
        return Rows.from_terms((cost - slope * load - instance.idle[arc]) / unit, np.inf, len(arc), *terms)

    def point(self, routing: Paths) -> Floats | None:
        point, arcs = self.master.point(routing), self._arcs
        assert point is not None
        point[: len(arcs)] *= arcs["end"] > 0
        idle = 1 - (self.master.instance.loads(routing)[:-1] / arcs["pole"])[self._queues]
        return np.r_[point, idle, 1 / idle]
