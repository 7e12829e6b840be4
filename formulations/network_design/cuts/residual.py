"""Residual capacity inequalities, which round the capacity row of one arc for a set of commodities."""

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Rows

from ..layout import OPENING
from ..master.flows import FlowColumns

_MIN_VIOLATION = 0.01
"""In modules. A row that is violated by less hardly moves the bound."""
_MIN_REST = 0.01
"""In modules. A smaller rest may be rounding error, and would give a badly scaled row."""
_LEAST_OPENING = 1e-6
"""An arc that is less open has no flow to speak of."""


class ResidualCapacitySeparator:
    """For commodities S of total amount d on an arc, whose modules have to carry b = d − its other capacity,

        flow of S ≤ (d − r · ⌈b / size⌉) · opening + r · modules

    where r is what the last of ⌈b / size⌉ modules carries. It is valid because each module that is missing
    turns at least r away (Magnanti, Mirchandani and Vachani, "The convex hull of two core capacitated network
    design problems"), and a closed arc has neither flow nor modules. Other types count by mixed-integer
    rounding. The most violated S has the commodities whose share on the arc is above the fraction of its last
    module (Atamtürk and Rajan, "On splittable and unsplittable flow capacitated network design arc-set
    polyhedra").
    """

    def __init__(self, flows: FlowColumns) -> None:
        self._flows, self._layout, supply = flows, flows.layout, flows.layout.supply
        self._sizes = np.where(flows.layout.item_kind == OPENING, 0.0, supply.size)
        self._other = supply.base + np.r_[supply.size, 0.0][supply.opening]
        """By link, the capacity that it has without modules once it is open."""

    def __call__(self, point: Floats) -> Rows:
        """The most violated row of each arc, for the type that gives it the most capacity."""
        flows, layout, link = self._flows, self._layout, self._layout.arc_link
        items, links, switch = point[: len(self._sizes)], len(self._other), layout.supply.opening[link]
        bought, size = self._sizes * items, np.zeros(links)
        order = np.argsort(bought, kind="stable")
        size[layout.item_link[order]] = self._sizes[order]  # the last of each link stays
        capacity = np.bincount(layout.item_link, bought, links)[link]
        opening = np.where(switch >= 0, items[switch], 1.0)
        arcs = ((capacity > 0) & (opening > _LEAST_OPENING)).nonzero()[0]
        size, opening, flow = size[link[arcs]], opening[arcs], flows.arc_flows(point)[:, arcs]
        is_in = flow > (capacity[arcs] / (size * opening) % 1) * opening * flows.total[:, None]
        amount = flows.total @ is_in
        needed = (amount - self._other[link[arcs]]) / size
        count = np.ceil(needed)
        rest = np.where(count > 0, needed - count + 1, 0.0)
        if not (is_useful := rest > _MIN_REST).any():
            return NO_ROWS
        row, item = layout.items_of(link[arcs], is_useful)
        whole, part = np.divmod(self._sizes[item] / size[row], 1)
        side, has_switch = amount / size - rest * count, switch[arcs] >= 0
        commodity, place = is_in.nonzero()
        terms = [
            (place, flows.first_flow + commodity * len(link) + arcs[place], 1 / size[place]),
            (row, item, -(rest[row] * whole + np.minimum(part, rest[row]))),
            (has_switch.nonzero()[0], switch[arcs][has_switch], -side[has_switch]),
        ]
        rows = Rows.from_terms(-np.inf, np.where(has_switch, 0.0, side), len(arcs), *terms)
        return rows.take(is_useful & (rows.violation(point) > _MIN_VIOLATION))
