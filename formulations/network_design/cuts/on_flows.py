"""The separators that need flow variables in the master."""

import numpy as np
from numpy.typing import ArrayLike

from mipcallbacks.toolkit import Flags, Floats, Ints, Rows
from mipcallbacks.toolkit.separators import metric_row

from ..layout import DesignLayout
from ..master.flows import FlowColumns

MAX_LINKING_ROWS = 2000
"""The most violated that one round returns."""
_MIN_LINKING_VIOLATION = 1e-3
"""As a share of the commodity's amount. A row that is violated by less hardly moves the bound."""
_MAX_GRAINS = 2e4
"""A solver safely sees an overload if no item is more than this many times as large."""
_GRAIN_ERROR = 1e-12
"""The relative rounding error up to which a number counts as a multiple of the grain."""
_LOAD_ERROR = 4e-9
"""The share by which a sum of amounts may pass a capacity, for its rounding error."""
_LEAST_VIOLATION = 1e-4
"""A row is divided by its violation, so that the solver sees it, but by no less than this."""


class LinkingSeparator:
    """Strong linking rows: a commodity's flow on an arc is at most what the arc offers to it alone.

    The rows are  flow ≤ amount · opening  and  flow ≤ min(base, amount) + Σ min(size, amount) · item.
    They are valid since a closed arc carries nothing, and no item helps a commodity by more than its amount.
    """

    def __init__(self, flows: FlowColumns) -> None:
        self._flows, self._layout = flows, flows.layout
        supply, is_linear = flows.layout.supply, ~flows.layout.item_is_whole
        self._offers = np.minimum(supply.size, flows.total[:, None])
        """By commodity and item."""
        self._offers[:, is_linear] = supply.size[is_linear]
        self._base = np.minimum(supply.base, flows.total[:, None])

    def __call__(self, point: Floats) -> Rows:
        """The most violated rows, each of the kind that is tighter at the point."""
        flows, layout, supply = self._flows, self._layout, self._layout.supply
        items, amount = point[: len(layout.item_cost)], flows.total[:, None]
        sums = np.zeros((len(flows.total), len(items) + 1))
        np.cumsum(self._offers * items, axis=1, out=sums[:, 1:])
        bought = self._base + np.diff(sums[:, supply.first_item], axis=1)
        opened = np.where(supply.opening >= 0, np.r_[items, 0][supply.opening], np.inf) * amount
        excess = flows.arc_flows(point) - np.minimum(bought, opened)[:, layout.arc_link]
        commodity, arc = (excess > _MIN_LINKING_VIOLATION * amount).nonzero()
        worst = np.argsort(-excess[commodity, arc] / flows.total[commodity], kind="stable")[:MAX_LINKING_ROWS]
        commodity, arc = commodity[worst], arc[worst]
        return self.rows(commodity, arc, (opened < bought)[commodity, layout.arc_link[arc]])

    def rows(self, commodity: Ints, arc: Ints, by_opening: Flags) -> Rows:
        """One for each pair, divided by the commodity's amount. ``by_opening`` selects the first kind."""
        flows, layout, each = self._flows, self._layout, np.arange(len(arc))
        link, total = layout.arc_link[arc], flows.total[commodity]
        row, item = layout.items_of(link, ~by_opening)
        flow_share = np.ones(len(arc)) if layout.is_single_path else 1 / total
        terms = [
            (each, flows.first_flow + commodity * len(layout.unit_cost) + arc, flow_share),
            (row, item, -self._offers[commodity[row], item] / total[row]),
            (each[by_opening], layout.supply.opening[link[by_opening]], -np.ones(by_opening.sum())),
        ]
        return Rows.from_terms(-np.inf, self._base[commodity, link] / total * ~by_opening, len(each), *terms)


def may_hide_overloads(layout: DesignLayout) -> bool:
    """Whether single paths need ``SinglePathLoads``.

    They do not if all amounts and capacities are multiples of one *grain*, a power of ten that is not too
    small beside the largest of them, since any overload is then at least a grain.
    """
    supply = layout.supply
    sizes = np.r_[layout.admissible.amount, supply.base, supply.size[layout.item_is_whole]]
    if not len(sizes := sizes[sizes > 0]):
        return False
    grain = 10.0 ** np.ceil(np.log10(sizes.max() * layout.flow_unit / _MAX_GRAINS))
    grains = sizes * layout.flow_unit / grain
    return not np.allclose(grains, grains.round(), rtol=_GRAIN_ERROR, atol=0)


class SinglePathLoads:
    """An exact check of single paths, for numbers that a solver's tolerances cannot tell apart.

    The capacity rows let a millionth of a module through for free, which can be a whole demand. Take demands
    D that overload a channel, and the rounded row  a · items ≥ b  that asks for their sum on its link. Then

        a · items ≥ b · (1 − Σ_D (1 − takes the channel))

    is valid: no coefficient is negative, so it asks for nothing once one of the demands has left.
    """

    def __init__(self, flows: FlowColumns, continuous: ArrayLike = ()) -> None:
        """The ``continuous`` columns are left out, since they carry no set amount."""
        self._layout, is_binary = flows.layout, ~np.isin(flows.load_entries[1], continuous)
        channel, column, amount = flows.load_entries
        self._channel, self._column, self._amount = channel[is_binary], column[is_binary], amount[is_binary]

    def __call__(self, point: Floats) -> Rows:
        """A row for each overloaded channel, with the fewest of its largest demands that overload it."""
        layout, is_on = self._layout, point[self._column] > 0.5
        items = np.r_[point[: len(layout.item_cost)], 0.0]
        capacity = layout.capacity(items) * (1 + _LOAD_ERROR)
        load = np.bincount(self._channel, self._amount * is_on, len(capacity))
        rows = []
        for channel in (load > capacity).nonzero()[0].tolist():
            cover = (is_on & (self._channel == channel)).nonzero()[0]
            cover = cover[np.argsort(-self._amount[cover], kind="stable")]
            cover = cover[: self._amount[cover].cumsum().searchsorted(capacity[channel], "right") + 1]
            rows.append(self._row(channel, cover, items))
        return Rows.stack(rows)

    def _row(self, channel: int, cover: Ints, items: Floats) -> Rows:
        supply = self._layout.supply
        prices = np.zeros(len(supply.link))
        prices[channel] = 1.0
        _, side, row = metric_row(supply, prices, float(self._amount[cover].sum()), 0.0, items)
        used = row.nonzero()[0]
        columns, values = np.r_[used, self._column[cover]], np.r_[row[used], np.full(len(cover), -side)]
        cut = Rows.from_entries(np.zeros_like(columns), columns, values, [side * (1 - len(cover))], np.inf)
        if not self._layout.item_is_whole.all():
            return cut
        return cut.scaled(1 / np.clip([side - row @ items], _LEAST_VIOLATION, 1.0))
