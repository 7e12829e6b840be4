"""The root for fixed charges: a Lagrangian bound, designs from its averages, and arcs fixed by it."""

from dataclasses import replace
from functools import partial

import numpy as np

from mipcallbacks.toolkit import Context, Floats, MatrixModel, PluginStatistics, Rows, SolveState

from .choice import room_for_rows, wants_strong_linking
from .compact import Flows
from .decomposition import Decomposition
from .linking import Linking
from .volume import Volume

_MAX_STRETCHES = 300
_DESIGN_EVERY = 3


class FixedChargeRoot:
    def __init__(self, parts: Decomposition, state: SolveState) -> None:
        self._parts, self._layout, self._state, self._volume = (
            parts,
            parts.layout,
            state,
            Volume(parts.layout),
        )

    def solve(self) -> None:
        layout, state, volume, bounds = self._layout, self._state, self._volume, list[float]()
        constant, repair = layout.statement.constant_cost, self._parts.repair
        statistics = state.statistics.plugins.setdefault("volume", PluginStatistics())
        for stretch in range(_MAX_STRETCHES):
            if stretch % _DESIGN_EVERY == 0:
                state.control.call(statistics, partial(repair, self._point(), rounds=stretch // 3))
                state.update_incumbent(repair.best_cost * layout.cost_unit + constant)
            if repair.best is None or state.should_stop:
                return
            state.control.call(statistics, lambda: volume.climb(repair.best_cost))
            state.raise_bound(volume.bound * layout.cost_unit + constant)
            bounds.append(volume.bound)
            if stretch >= 6 and bounds[-1] - bounds[-4] <= 0.01 * (repair.best_cost - volume.bound):
                return

    def _point(self) -> Floats:
        point = np.zeros(len(self._layout.item_cost) + 1)
        point[self._volume.item], point[-1] = self._volume.opening, 0.0
        return point

    def narrowed(self, context: Context) -> tuple[Decomposition, Flows, MatrixModel]:
        """Without the arcs that no better design opens, and with the linking rows that the averages find
        tight.
        """
        volume, repair, has_item = self._volume, self._parts.repair, self._volume.item >= 0
        assert repair.best is not None
        room = repair.best_cost * (1 + 1e-9) - volume.bound
        is_kept, is_open = ~has_item | (-volume.gain <= room), has_item & (volume.gain > room)
        is_kept |= repair.best.flow.any(axis=0)
        parts = Decomposition(layout := self._layout.on_arcs(is_kept))
        parts.repair.adopt(repair.best.flow[:, is_kept])
        flows = Flows(layout, per_demand=wants_strong_linking(layout, context))
        rows = []
        if flows.is_per_demand:
            is_undecided = has_item & ~is_open & (volume.opening > 0.01)
            arc, demand = ((volume.share > 0.7 * volume.opening[:, None]) & is_undecided[:, None])[
                is_kept
            ].nonzero()
            rows.append(Linking(flows).rows(demand, arc, arc >= 0))
        model = flows.model()
        model = replace(
            model,
            rows=Rows.stack(
                [
                    model.rows,
                    *(each.take(np.arange(min(len(each), room_for_rows(model, context)))) for each in rows),
                ]
            ),
        )
        model.upper[volume.item[~is_kept]], model.lower[volume.item[is_open]] = 0.0, 1.0
        return parts, flows, model
