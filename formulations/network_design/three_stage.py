"""The cuts of "A 3-stage formulation for solving single modular capacitated network design problems".

They are plain Benders rows, without rounding. docs/network-design.md lists where we correct the thesis.
"""

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Rows, stop_if_late
from mipcallbacks.toolkit.graph import min_cut
from mipcallbacks.toolkit.separators import benders_row, total_distance

from .layout import Layout
from .path_flows import PathFlows


def min_cut_rows(layout: Layout) -> Rows:
    """The Min-Cuts start: raise a virtual capacity, cut by cut, until each demand alone would fit.

    A demand counts as often as the path that crosses the cut least, not as its path with the fewest hops.
    """
    graph, supply = layout.graph, layout.supply
    virtual, rows = supply.base[supply.link], []
    for position, source, target in layout.ends:
        stop_if_late()
        amount = layout.statement.demands[position].amount / layout.flow_unit * (1 - 1e-9)
        while (cut := min_cut(graph, virtual[supply.channel], source, target, amount))[0] < amount:
            stop_if_late()
            prices = np.zeros(len(virtual))
            prices[supply.channel[cut[1][graph.tail] & ~cut[1][graph.head]]] = 1.0
            rows.append(benders_row(layout, prices, optimality=False))
            need = total_distance(graph, layout.commodities, prices[supply.channel])
            virtual = np.maximum(virtual, need * prices)
    return Rows.stack(rows)


class LiftingCuts:
    """One row a candidate. It bounds the sum of all routing costs, so that sum is what is tested."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._flows = layout, PathFlows(layout)

    def __call__(self, point: Floats) -> Rows:
        routing = self._flows.route(self._layout.capacity(point), point[-1])
        if routing.fits and self._layout.detour_of(routing) <= point[-1]:
            return NO_ROWS
        return benders_row(self._layout, routing.prices, optimality=routing.fits)
