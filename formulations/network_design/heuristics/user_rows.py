"""A user's rows and objective as the heuristics see them: as items that are paid for, and as prices.

The searches know only costs. So each row that a design breaks gets a Lagrangian multiplier, which rises until
the designs keep the row and falls again while they do.
"""

import math
from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import Box, Flags, Floats, Rows, SolverError
from mipcallbacks.toolkit.separators import EXPLICIT, link_capacity

from ..layout import OPENING, DesignLayout
from ..master.projected import master_model
from .rest import RestOfModel, Tangent

_ROW_ERROR = 1e-9
"""The share of a row's terms by which it may be broken, for the rounding error of their sum."""
_FIRST_SHARE = 0.1
"""A row's first multiplier makes the links in it dearer by this share."""
_RISE, _FALL = 1.6, 0.8
"""The factors on a multiplier after a design that breaks its row, and after one that keeps all rows."""
_MAX_FALLS = 4
"""While designs keep the rows, each fall counts once more than the last, up to so many times."""
_MAX_SHARE = 2.0**10
"""A multiplier stays below so many times its first value. Beyond that, the other costs no longer count."""
_DROPPED_SHARE = 2.0**-3
"""A multiplier that falls below this share of its first value becomes 0."""
_LEAST_SHARE = 2.0**-8
"""Of its cost, what an item or the routing counts at least, so that a search wastes nothing."""
_OUT_OF_REACH = 2.0**20
"""The price of an item that may not be bought, in items of the usual cost."""
_TOP_UP_ROUNDS = 4
"""Items that are added for one row may break another."""
_MAX_LEARNT_ROWS = 200
"""Of those that the user's other variables imply."""


class UserRows:
    """On the points of a layout, which hold the items and then the detour cost.

    Args:
        rows: Those with only the block's variables, each with just an upper side.
        cost: The objective's terms, minimised.
        box: The bounds of the items that the model implies.
        rest: The user's other variables, if any row joins them to the block.
        is_exact: Whether these are all that the model asks, so that ``best_value`` is that of a solution.
    """

    def __init__(
        self,
        layout: DesignLayout,
        rows: Rows,
        cost: Floats,
        box: Box,
        rest: RestOfModel | None,
        *,
        is_exact: bool,
    ) -> None:
        self.is_exact = is_exact and (rest is None or rest.is_exact)
        self._layout, self.cost, self._rest, self.box = layout, cost, rest, box
        self._own_rows, self._opening = master_model(layout).rows, layout.supply.opening[layout.item_link]
        each = np.arange(len(box.upper))
        self._rows = Rows.stack([Rows.from_terms(-np.inf, box.upper, len(each), (each, each, 1.0)), rows])
        self._most_rows = len(self._rows) + _MAX_LEARNT_ROWS
        self._multipliers, self._first_multipliers = np.zeros((2, len(self._rows)))
        self._falls = 0
        self.objective = Tangent(cost, 0.0)
        """The block's terms and the cost of the user's other variables, near the best design."""
        self.best_value = math.inf
        """Of that sum, at the best design."""
        self.best_point: Floats = np.zeros(0)
        self.scale = 1.0
        """What a unit of the layout's cost is worth in the objective."""
        self._prices = np.zeros(len(each))
        self._set_prices()

    @property
    def is_binding(self) -> bool:
        """Whether a row has a multiplier."""
        return bool(self._multipliers.any())

    def priced(self, layout: DesignLayout) -> DesignLayout:
        """What is left to buy in the layout, which may lack arcs. Its ``item_cost`` follows the prices."""
        supply, is_module = layout.supply, layout.item_kind != OPENING
        forced, size = self.box.lower * is_module, supply.size
        if supply.kind == EXPLICIT:  # a link that has its module takes no other
            has_module = np.bincount(layout.item_link, forced)[layout.item_link] > 0
            size = np.where((has_module | (self.box.upper == 0)) & is_module, 0.0, size)
        left = supply._replace(base=link_capacity(supply, forced), size=size)
        return replace(layout, supply=left, item_cost=self._prices)

    def on_items(self) -> Rows:
        """The rows known by now that have several items, and no detour cost. New ones come last."""
        return self._rows.take(self._is_on_items())

    def set_multipliers(self, multipliers: Floats) -> None:
        """Of the rows ``on_items``, in the objective's unit."""
        self._multipliers[self._is_on_items()] = multipliers
        self._set_prices()

    def _is_on_items(self) -> Flags:
        rows = self._rows
        return (rows.lengths > 1) & (rows.count(rows.index == len(self._prices)) == 0)

    def with_floors(self, items: Floats) -> Floats:
        """A design of ``priced`` as one of the layout."""
        floor = self.box.lower
        return np.where(self._layout.item_kind == OPENING, np.maximum(items, floor), items + floor)

    def mended(self, point: Floats) -> Floats:
        """A point with at least its capacities, and with the items that the rows ask for."""
        point = np.r_[np.maximum(point[:-1], self.box.lower), point[-1]]
        if (point[:-1] > self.box.upper).any():
            self._exchange_excess(point)
        rows = self._rows
        for _ in range(_TOP_UP_ROUNDS if (rows.value < 0).any() else 0):
            if not (short := self._broken(rows, point) & (rows.count(rows.value < 0) > 0)).any():
                break
            for row in short.nonzero()[0].tolist():
                self._top_up(rows.take(np.array([row])), point)
        return point

    def offer(self, point: Floats) -> bool:
        """Whether a design is the best so far that keeps the rows. It then counts as that."""
        if self.breaks(point) or self._broken(self._own_rows, point).any():
            return False
        if (value := self.objective.at(point)) > self.best_value:
            return False
        if self._rest is not None and (value := self._value_with(self._rest, point)) > self.best_value:
            return False
        if value < math.inf:
            self.best_value, self.best_point = value, point
        return value < math.inf

    def breaks(self, point: Floats) -> bool:
        """Whether a row that is known by now is broken."""
        return bool(self._broken(self._rows, point).any())

    def to_blame(self, point: Floats) -> Flags:
        """For each item, whether less of it would help a row that the point breaks, and is allowed."""
        rows = self._rows.take(self._broken(self._rows, point))
        is_in = np.bincount(rows.index, rows.value > 0, len(point)) > 0
        return is_in[:-1] & (point[:-1] > self.box.lower)

    def raise_prices(self, point: Floats) -> bool:
        """Of the rows that the point breaks. Returns whether any could rise."""
        rows, layout, is_broken = self._rows, self._layout, self._broken(self._rows, point)
        if (is_new := is_broken & (self._first_multipliers == 0)).any():
            # By item: what its link costs, if it is in use, or at least one typical item.
            spent = np.bincount(layout.item_link, layout.item_cost * point[:-1])[layout.item_link]
            in_use = np.bincount(layout.item_link, point[:-1] > 0)[layout.item_link].clip(min=1)
            worth = np.r_[np.maximum(spent / in_use, 1.0), max(point[-1], 1.0)] * self.scale
            counted = np.where(
                rows.value > 0, point[rows.index] > 0, rows.count(rows.value > 0)[rows.row] == 0
            )
            size = rows.sum(counted * np.abs(rows.value) * np.maximum(point[rows.index], 1.0))
            first = _FIRST_SHARE * rows.sum(counted * worth[rows.index]) / np.where(size > 0, size, np.inf)
            self._first_multipliers[is_new] = first[is_new]
        before, first, self._falls = self._multipliers, self._first_multipliers, 0
        raised = np.clip(_RISE * before, first, _MAX_SHARE * first)
        self._multipliers = np.where(is_broken, raised, before)
        self._set_prices()
        return bool((self._multipliers > before).any())

    def lower_prices(self) -> bool:
        """After a design that keeps all rows. Returns whether any could fall."""
        if not self.is_binding:
            return False
        self._falls += 1
        lowered = _FALL ** min(self._falls, _MAX_FALLS) * self._multipliers
        self._multipliers = np.where(lowered > _DROPPED_SHARE * self._first_multipliers, lowered, 0.0)
        self._set_prices()
        return True

    def excess(self, point: Floats) -> float:
        """The sum by which the rows are broken, each in its largest coefficient."""
        rows = self._rows
        largest = rows.largest(np.abs(rows.value))
        return float((rows.violation(point).clip(min=0) / np.where(largest > 0, largest, 1.0)).sum())

    def on_openings(self) -> Rows:
        """Those of ``on_items`` that have no modules, and that opening a link can break."""
        rows = self.on_items()
        has_modules = rows.count(self._layout.item_kind[rows.index] != OPENING) > 0
        return rows.take(~has_modules & (rows.count(rows.value < 0) == 0))

    def _set_prices(self) -> None:
        """The Lagrangian costs of the items, over that of the routing."""
        layout, rows, own = self._layout, self._rows, self._layout.item_cost
        paid = float(self.objective.slopes[:-1].clip(min=0).sum())
        self.scale = max(paid / own.sum() if own.any() else 0.0, self.objective.slopes[-1]) or 1.0
        terms = rows.value * self._multipliers[rows.row]
        slopes = self.objective.slopes + np.bincount(rows.index, terms, len(own) + 1)
        routing = max(slopes[-1], _LEAST_SHARE * self.scale) if layout.has_routing_cost else self.scale
        prices = np.maximum(slopes[:-1], _LEAST_SHARE * self.scale * own) / routing
        prices[(layout.item_kind == OPENING) & (self.box.lower > 0)] = 0.0
        self._prices[:] = np.where(self.box.upper > 0, prices, _OUT_OF_REACH * (1 + prices))

    def _value_with(self, rest: RestOfModel, point: Floats) -> float:
        """Infinite if the other variables have no values. A row that says why is then learnt."""
        try:
            if (tangent := rest.cost(point)) is None:
                if (shortfall := rest.shortfall(point)) is not None and shortfall.at(point) > 0:
                    self._learn(shortfall)
                    return math.inf
                return self._without_rest(point)
            value = float(self.cost @ point) + rest.whole_cost(point)
        except SolverError:
            return self._without_rest(point)
        if value < self.best_value:
            self.objective = Tangent(self.cost + tangent.slopes, tangent.constant)
            self._set_prices()
        return value

    def _without_rest(self, point: Floats) -> float:
        """HiGHS cannot solve the rest as it stands, so from now on only the engine judges that."""
        self._rest, self.objective, self.best_value = None, Tangent(self.cost, 0.0), math.inf
        self.is_exact = False
        return self.objective.at(point)

    def _learn(self, shortfall: Tangent) -> None:
        if len(self._rows) < self._most_rows:
            used = shortfall.slopes.nonzero()[0]
            row = Rows.from_terms(-np.inf, -shortfall.constant, 1, (0 * used, used, shortfall.slopes[used]))
            self._rows = Rows.stack([self._rows, row])
            self._multipliers = np.r_[self._multipliers, 0.0]
            self._first_multipliers = np.r_[self._first_multipliers, 0.0]

    def _exchange_excess(self, point: Floats) -> None:
        """Replace the modules above a bound by other types of their link, if those have room."""
        layout, size, is_module = self._layout, self._layout.supply.size, self._layout.item_kind != OPENING
        if layout.supply.kind == EXPLICIT:
            return
        for link in np.unique(layout.item_link[(point[:-1] > self.box.upper) & is_module]).tolist():
            own = ((layout.item_link == link) & is_module).nonzero()[0]
            own = own[np.argsort(layout.item_cost[own] / size[own], kind="stable")]
            upper = self.box.upper[own]
            counts = np.minimum(point[own], upper)
            for k, item in enumerate(own.tolist()):
                more = max(float((point[own] - counts) @ size[own]), 0.0) / size[item]
                counts[k] = min(
                    counts[k] + (math.ceil(more) if layout.item_is_whole[item] else more), upper[k]
                )
            if counts @ size[own] >= point[own] @ size[own]:
                point[own] = counts

    def _top_up(self, row: Rows, point: Floats) -> None:
        """Add the items that mend one row at the least price."""
        layout, upper = self._layout, np.r_[self.box.upper, np.inf if self._layout.has_routing_cost else 0.0]
        prices, opening = np.r_[self._prices, 1.0], np.r_[self._opening, -1]
        is_whole, is_module = np.r_[layout.item_is_whole, False], np.r_[layout.item_kind != OPENING, False]
        column, gain = row.index[row.value < 0], -row.value[row.value < 0]
        to_open = np.where(opening >= 0, prices[opening] * (1 - point[opening]), 0.0) * is_module
        for k in np.argsort((prices + to_open)[column] / gain, kind="stable").tolist():
            if (missing := float(row.violation(point)[0])) <= 0:
                return
            item, count = column[k], missing / gain[k]
            if layout.supply.kind == EXPLICIT and is_module[item]:
                rivals = is_module & np.r_[layout.item_link == layout.item_link[item], False]
                if (point[rivals] * layout.supply.size[rivals[:-1]] > layout.supply.size[item]).any():
                    continue
                point[rivals] = 0.0
            count = math.ceil(count * (1 - _ROW_ERROR)) if is_whole[item] else count
            point[item] = max(min(point[item] + count, upper[item]), point[item])
            if point[item] > 0 and opening[item] >= 0:
                point[opening[item]] = 1.0

    @staticmethod
    def _broken(rows: Rows, point: Floats) -> Flags:
        return rows.violation(point) > _ROW_ERROR * rows.sum(np.abs(rows.value * point[rows.index]))
