"""Between a block's own variables and a master of its reduced layout."""

from dataclasses import replace

import numpy as np

from mipcallbacks.toolkit import Box, Floats, Ints, Locks, MatrixModel, Rows

from ..layout import OPENING, DesignLayout


class BlockColumns:
    """The block's variables are the items of ``whole`` and the detour cost, and then any further ones.

    ``box`` has the bounds of those items that the user's model implies.
    """

    def __init__(self, whole: DesignLayout, layout: DesignLayout, locks: Locks, box: Box) -> None:
        self._locks, self.count = locks, len(locks.cost)
        self.items = whole.item_of(layout.item_link, layout.item_kind)
        """The block's column of each item that is left."""
        self.detours = np.arange(len(whole.item_cost), self.count)
        """Those of the detour cost and all after it."""
        self.point = np.r_[self.items, self.detours[0]]
        """Those of a point of the reduced layout."""
        self.box = Box(box.lower[self.items], np.minimum(box.upper[self.items], layout.item_upper))
        self._fixed = np.zeros(self.count)
        """The value of each item that is not left: a link is open unless forbidden, and a module is 0."""
        self._fixed[: len(whole.item_cost)] = (whole.item_kind == OPENING) & (box.upper > 0)
        self._fixed[self.items] = 0.0

    def new(self, count: int) -> Ints:
        """The numbers of so many columns after the block's."""
        return self.count + np.arange(count)

    def model(self, master: MatrixModel, columns: Ints) -> MatrixModel:
        """The master's bounds and rows on these columns, under the block's costs in the user's model."""
        extra = np.zeros(max(columns.max() + 1 - self.count, 0))
        lower, upper = np.r_[self._fixed, extra], np.r_[self._fixed, extra]
        upper[self.detours] = np.inf
        integer = np.zeros(len(lower), bool)
        lower[columns], upper[columns], integer[columns] = master.lower, master.upper, master.integer
        return MatrixModel(lower, upper, integer, np.r_[self._locks.cost, extra], master.rows.on(columns))

    def on_point(self, rows: Rows, detour: Floats) -> Rows:
        """Rows on the block's variables as rows on a point.

        ``detour`` has the values that a unit of the point's detour cost gives the columns ``detours``.
        """
        position, factor = np.zeros(self.count, np.int64), np.zeros(self.count)
        position[self.items], factor[self.items] = np.arange(len(self.items)), 1.0
        position[self.detours], factor[self.detours] = len(self.items), detour
        terms = rows.row, position[rows.index], rows.value * factor[rows.index]
        constant = rows.sum(rows.value * self._fixed[rows.index])
        return Rows.from_entries(*terms, rows.lower - constant, rows.upper - constant)

    def rest(self) -> tuple[MatrixModel, Rows]:
        """The user's other variables with all their rows, and the terms of those rows on the block's."""
        whole, position = self._locks.whole, np.full(self._locks.whole.width, -1)
        position[self._locks.columns] = np.arange(self.count)
        is_other = position < 0
        rows = whole.rows.take(whole.rows.count(is_other[whole.rows.index]) > 0)
        bounds = whole.lower[is_other], whole.upper[is_other], whole.integer[is_other]
        model = MatrixModel(*bounds, whole.sign * whole.cost[is_other], rows.keeping_columns(is_other))
        links = rows.keeping_columns(~is_other)
        return model, replace(links, index=position[~is_other][links.index])
