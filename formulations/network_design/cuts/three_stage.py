"""The cuts of the method ``three-stage``: plain Benders rows, without rounding.

They are from the MSc thesis "A 3-stage formulation for solving single modular capacitated network design
problems" (University of Twente, 2023). docs/network-design.md lists where we correct it.
"""

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Rows, plugin_checkpoint
from mipcallbacks.toolkit.graph import min_cut
from mipcallbacks.toolkit.separators import benders_row, total_distance

from ..layout import DesignLayout
from .subproblems import PathRoutingLp

_FLOW_ERROR = 1e-9
"""The share by which a maximum flow may miss a demand, so that rounding cannot bring a cut back for ever."""


def min_cut_rows(layout: DesignLayout) -> Rows:
    """The Min-Cuts start: raise a virtual capacity, cut by cut, until each demand alone would fit.

    Each row is  capacity of the cut ≥ Σ amount · crossings.  A demand counts as often as its path that
    crosses the cut least, which makes the row valid; its path with the fewest hops may cross more often.
    """
    graph, supply = layout.graph, layout.supply
    virtual, rows = supply.base[supply.link], []
    for position, source, target in layout.demand_ends:
        amount = layout.statement.demands[position].amount / layout.flow_unit * (1 - _FLOW_ERROR)
        while True:
            plugin_checkpoint()
            most, is_inside = min_cut(graph, virtual[supply.channel], source, target, amount)
            if most >= amount:
                break
            prices = np.zeros(len(virtual))
            prices[supply.channel[is_inside[graph.tail] & ~is_inside[graph.head]]] = 1.0
            rows.append(benders_row(layout, prices, optimality=False))
            need = total_distance(graph, layout.commodities, prices[supply.channel])
            virtual = np.maximum(virtual, need * prices)
    return Rows.stack(rows)


class LiftingCuts:
    """One Benders row a candidate, from the prices π of the path LP, which the thesis calls the lifting LP.

    The row is  Σ π · capacity ≥ Σ amount · distance(π),  with the routing costs on both sides if the demands
    fit. No unit of flow travels less than its distance.
    """

    def __init__(self, layout: DesignLayout) -> None:
        self._layout, self._router = layout, PathRoutingLp(layout)

    def __call__(self, point: Floats) -> Rows:
        """The row bounds the sum of all routing costs, so that sum is what is tested."""
        routing = self._router.route(self._layout.capacity(point), point[-1])
        if routing.fits and self._layout.detour_of(routing) <= point[-1]:
            return NO_ROWS
        return benders_row(self._layout, routing.prices, optimality=routing.fits)
