"""Strong linking rows: a commodity's flow on an arc is at most what the arc offers to that commodity alone.

No item helps a commodity by more than its whole amount, and a closed arc helps it not at all.
"""

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, Rows

from .compact import Flows

MAX_ROWS = 2000


class Linking:
    def __init__(self, flows: Flows) -> None:
        self._flows, self._layout = flows, flows.layout
        layout, supply = flows.layout, flows.layout.supply
        self._offers = np.minimum(supply.size, flows.total[:, None])
        self._base = np.minimum(supply.base, flows.total[:, None])
        is_whole = layout.item_is_whole
        self._offers[:, ~is_whole] = supply.size[~is_whole]

    def __call__(self, point: Floats) -> Rows:
        flows, layout, items = self._flows, self._layout, point[: self._flows.first - 1]
        sums = np.zeros((len(flows.total), len(items) + 1))
        np.cumsum(self._offers * items, axis=1, out=sums[:, 1:])
        bought = self._base + np.diff(sums[:, layout.supply.first_item], axis=1)
        opened = (
            np.where(layout.supply.opening >= 0, np.r_[items, 0][layout.supply.opening], np.inf)
            * flows.total[:, None]
        )
        excess = flows.arc_flows(point) - np.minimum(bought, opened)[:, layout.arc_link]
        commodity, arc = (excess > 1e-3 * flows.total[:, None]).nonzero()
        worst = np.argsort(-excess[commodity, arc] / flows.total[commodity], kind="stable")[:MAX_ROWS]
        commodity, arc = commodity[worst], arc[worst]
        return self.rows(commodity, arc, (opened < bought)[commodity, layout.arc_link[arc]])

    def rows(self, commodity: Ints, arc: Ints, by_opening: np.ndarray) -> Rows:
        flows, layout, each = self._flows, self._layout, np.arange(len(arc))
        link, total = layout.arc_link[arc], flows.total[commodity]
        row, item = layout.items_of(link, ~by_opening)
        terms = [
            (
                each,
                flows.first + commodity * len(layout.unit_cost) + arc,
                1 + 0 * total if layout.is_single_path else 1 / total,
            ),
            (row, item, -self._offers[commodity[row], item] / total[row]),
            (each[by_opening], layout.supply.opening[link[by_opening]], -np.ones(by_opening.sum())),
        ]
        return Rows.from_terms(-np.inf, self._base[commodity, link] / total * ~by_opening, len(each), *terms)
