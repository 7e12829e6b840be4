"""The variables and rows that a block adds to a user's model. They keep every tree."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from formulations.common.embedding import binaries
from mipcallbacks.toolkit import Floats, Ints, MatrixModel, Plugin, Rows

from ..heuristics.search import given_tree
from ..layout import TreeLayout
from ..plugins import TreeFormulation
from ..preprocessing.reductions import without_impossible_arcs
from ..shown import ShownColumns


class TreePart:
    """The uncontracted master, then any loads, and then ``used`` for each of the statement's arcs.

    Where the master is no more than one binary for each of some arcs, ``used`` stands for it. That halves the
    model, whose size is most of what a quick solve costs.
    """

    def __init__(self, layout: TreeLayout, steps: Floats, closed: Sequence[int], *, loads: bool) -> None:
        self.closed = closed
        """The positions of a feeder's arcs that are closed as given."""
        self.steps = steps
        """Of the amounts, as long as the user's variables keep their types."""
        # The seed and the user's rows are not known until ``mc.solve``, which runs the ``BlockPresolve``.
        layout = without_impossible_arcs(layout)
        self._formulation = TreeFormulation(
            layout, contract=False, seed=0, start=given_tree(layout, closed), loads=loads
        )
        self.master = master = self._formulation.master
        origin, arcs = layout.origin, layout.statement.arcs
        self._shown: ShownColumns | None = None
        if master.width == len(np.unique(origin)) and not loads:
            self._others = np.setdiff1d(np.arange(len(arcs)), origin)
            self._columns, self.hidden = origin, 0
            never = Rows.from_terms(0.0, 0.0, 1, (np.zeros_like(self._others), self._others, 1.0))
            rows = Rows.stack([master.model.rows.on(origin), never.take(never.lengths > 0)])
            cost = np.array([arc.fixed_cost for arc in arcs], dtype=float)
            self.model: MatrixModel = replace(binaries(len(arcs)), cost=cost, rows=rows)
        else:
            self._shown = ShownColumns.of(master, loads=loads)
            self._columns, self.hidden = np.arange(master.width), master.width - len(master.amount_columns)
            self.model = self._shown.appended_to(self._formulation.model)

    def plugins(self, variables: list[Any]) -> list[Plugin]:
        """On the variables of ``model``."""
        plugins = partial(self._formulation.plugins, with_rounding=bool(self.closed))
        if self._shown is not None:
            return plugins(variables, self._shown.completed)
        in_order = [variables[column] for column in np.r_[self._columns, self._others].tolist()]
        return plugins(in_order, lambda point: np.r_[point, np.zeros(len(self._others))])

    def tree(self, point: Floats) -> Ints:
        """Of an integer point of ``model``, in the arcs of the master's layout."""
        return self.master.tree(point[self._columns])
