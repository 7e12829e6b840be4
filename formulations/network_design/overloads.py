"""An exact check of single paths, for numbers that a solver's tolerances cannot tell apart.

The capacity rows let a millionth of a module through for free. That can be a whole demand, or the hair by
which some demands miss a capacity.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, Rows
from mipcallbacks.toolkit.separators import metric_row

from .compact import Flows
from .layout import Layout

_RESOLVED = 2e4
"""An overload is safely seen if no item is more than this many times as large."""
_ROUNDING = 4e-9


def may_hide_overloads(layout: Layout) -> bool:
    """Unless all amounts and capacities are multiples of one grain that is not too fine."""
    supply = layout.supply
    sizes = np.r_[layout.ways.amount, supply.base, supply.size[layout.item_is_whole]]
    if not len(sizes := sizes[sizes > 0]):
        return False
    grain = 10.0 ** np.ceil(np.log10(sizes.max() * layout.flow_unit / _RESOLVED))
    grains = sizes * layout.flow_unit / grain
    return not np.allclose(grains, grains.round(), rtol=1e-12, atol=0)


class Overloads:
    """If all these demands take a channel, its link has items for their sum."""

    def __init__(self, flows: Flows) -> None:
        self._layout = flows.layout
        self._channel, self._column, self._amount = flows.loading

    def __call__(self, point: Floats) -> Rows:
        layout, is_on = self._layout, point[self._column] > 0.5
        items = np.r_[point[: len(layout.item_cost)], 0.0]
        capacity = layout.capacity(items) * (1 + _ROUNDING)
        load = np.bincount(self._channel, self._amount * is_on, len(capacity))
        rows = []
        for channel in (load > capacity).nonzero()[0].tolist():
            own = (is_on & (self._channel == channel)).nonzero()[0]
            own = own[np.argsort(-self._amount[own], kind="stable")]
            own = own[: self._amount[own].cumsum().searchsorted(capacity[channel], "right") + 1]
            rows.append(self._row(channel, own, items))
        return Rows.stack(rows)

    def _row(self, channel: int, own: Ints, items: Floats) -> Rows:
        supply = self._layout.supply
        prices = 1.0 * (np.arange(len(supply.link)) == channel)
        _, side, row = metric_row(supply, prices, float(self._amount[own].sum()), 0.0, items)
        used = row.nonzero()[0]
        # No coefficient is negative, so the row asks for nothing once one of the demands has left.
        columns, values = np.r_[used, self._column[own]], np.r_[row[used], np.full(len(own), -side)]
        cover = Rows.from_entries(0 * columns, columns, values, [side * (1 - len(own))], np.inf)
        is_linear = not self._layout.item_is_whole.all()
        return cover if is_linear else cover.scaled(1 / np.clip([side - row @ items], 1e-4, 1.0))
