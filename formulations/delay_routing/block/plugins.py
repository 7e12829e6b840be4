"""A block's plugins, for all its flows at once: their cuts, and a heuristic that keeps the user's rows."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from formulations.common.user_rows import UserIntegers, bounds_under
from mipcallbacks.toolkit import (
    NO_ROWS,
    Box,
    Flags,
    Floats,
    Heuristic,
    Lazy,
    Plugin,
    Rows,
    Schedule,
    StopControl,
    plugin_checkpoint,
    plugin_seconds_left,
)

from ..lagrangian.ranges import RateRangeTree
from ..master import CUTS
from .embedded import EmbeddedFlow

_GAP = 1e-6
"""To which the heuristic routes each flow."""
_USED = 1e-6
"""A smaller x is the LP's noise."""
_ROUNDING = 1e-9
"""Of a row's terms, by which a route may break it."""
_ORDERS = 4
"""If a flow finds no room, it goes first in another pass. There are at most so many."""
_ROUTES = Schedule(root_rounds=3, first_nodes=5, every=20)


class PlacedFlow(NamedTuple):
    """A flow and its columns among the block's."""

    flow: EmbeddedFlow
    columns: slice


def flow_control() -> StopControl:
    """For a flow's method inside a plugin: it stops with the plugin's clock."""
    control = StopControl(0.0, math.inf)
    control.deadline = control.seconds + plugin_seconds_left()
    return control


class FlowPlugins:
    """Cuts and routes for the flows that are not fixed.

    Args:
        flows: Those that have a master.
        prices: Of the block's columns, and not negative.
        rows: The user's, as ``Locks`` shows them.
        integers: Those of the user's variables in these rows that the heuristic fixes first.
    """

    def __init__(
        self,
        flows: list[PlacedFlow],
        prices: Floats,
        rows: Rows = NO_ROWS,
        integers: UserIntegers | None = None,
    ) -> None:
        self._flows, self._prices, self._user_rows, self._integers = flows, prices, rows, integers
        self._rows = rows
        self.start: Floats | None = None
        """Stands for the solver's point before there is one."""
        self.fixed: dict[int, Floats] = {}
        """By their place in ``flows``, the points of those that the presolve step has settled."""
        self.upper = np.full(len(prices), np.inf)
        """Bounds that it has found."""

    def on(self, variables: Any) -> list[Plugin]:
        """For the block's variables."""
        schedule = replace(CUTS, max_cuts=CUTS.max_cuts * len(self._flows))
        return [
            Lazy(variables, self._cuts, fractional=schedule, name="perspective"),
            Heuristic(variables, self._routes, schedule=_ROUTES, at_start=True, name="rates"),
        ]

    def _free(self) -> list[PlacedFlow]:
        return [each for place, each in enumerate(self._flows) if place not in self.fixed]

    def _cuts(self, point: Floats) -> Rows:
        found, each = [], np.arange(len(point))
        for flow, columns in self._free():
            found.append(flow.cuts(point[columns]).on(each[columns]))
        return Rows.stack(found)

    def _routes(self, guide: Floats) -> Floats | None:
        if self.start is not None and not any(guide[c.start + f.master.used].any() for f, c in self._flows):
            guide = self.start
        rows = self._user_rows
        if self._integers is not None and len(fixed := self._integers.rows_for(guide)):
            self._rows = Rows.stack([rows.take(np.isfinite(rows.upper)), fixed])
            if (found := self._in_turns(guide)) is not None:
                return found
        self._rows = rows
        return self._in_turns(guide)

    def _in_turns(self, guide: Floats) -> Floats | None:
        """Route one flow after the other, in the room that the others leave it at the point so far."""
        order, guide = self._free(), guide.copy()
        for place, point in self.fixed.items():
            guide[self._flows[place].columns] = point
        for _ in range(_ORDERS):
            point, is_waiting = guide.copy(), np.zeros(len(guide), bool)
            for _, columns in order:
                is_waiting[columns] = True
            for place, placed in enumerate(order):
                plugin_checkpoint()
                is_waiting[placed.columns] = False
                own = self._route(placed, point)
                if own is None:  # it takes the room that the guide holds for later flows
                    own = self._route(placed, np.where(is_waiting, 0.0, point))
                if own is None:
                    order.insert(0, order.pop(place))
                    break
                point[placed.columns] = own
            else:
                return point
            if not place:
                break
        return None

    def _route(self, placed: PlacedFlow, point: Floats) -> Floats | None:
        """The flow's best route that keeps the rows beside the others, or else one near its own point."""
        flow, columns = placed
        guide, rows = point[columns], self._rows_for(columns, point)
        amount, x = flow.amount_at(guide), flow.master.used
        if not amount:
            return flow.point(None, 0.0)
        layout, box = flow.priced_layout(self._prices[columns]), bounds_under(rows, flow.model)
        upper = np.minimum(box.upper, self.upper[columns])
        choices: list[Flags] = [upper[x] > 0]
        if (is_used := guide[x] > _USED).any():
            # Where the rest of the model decides what a row allows, the guide's own arcs are safest.
            is_first = not len(self._rows) or np.isnan(rows.upper).any()
            choices.insert(0 if is_first else 1, is_used & choices[0])
        for is_open in choices:
            upper[x] = is_open
            route = flow.first_route(layout, Box(box.lower, upper), amount, _GAP, flow_control())
            if route.cost < math.inf:
                if route.cost:
                    RateRangeTree(route, route.gap).close()
                own = flow.point(route, amount)
                if not (
                    rows.violation(own) > _ROUNDING * rows.sum(np.abs(rows.value * own[rows.index]))
                ).any():
                    return own
        return None

    def _rows_for(self, columns: slice, point: Floats) -> Rows:
        """The user's rows on one flow's columns, with the other flows at the point."""
        rows, is_own = self._rows, np.zeros(len(point), bool)
        is_own[columns] = True
        rows = rows.shifted(-rows.sum(rows.value * np.where(is_own, 0.0, point)[rows.index]))
        rows = rows.keeping_columns(is_own)
        return rows.take(rows.lengths > 0)
