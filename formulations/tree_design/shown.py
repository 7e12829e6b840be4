"""The columns that other rows may refer to: each arc's load, and whether it is used."""

from dataclasses import dataclass

import numpy as np

from formulations.common.embedding import binaries
from mipcallbacks.toolkit import NO_ROWS, Box, Floats, MatrixModel, Rows

from .master import TreeMaster


@dataclass(frozen=True, eq=False)
class ShownColumns:
    """They follow a master's own. Each is its row's sum over those, less the row's side."""

    uses: Rows
    loads: Rows = NO_ROWS

    @staticmethod
    def of(master: TreeMaster, *, loads: bool) -> "ShownColumns":
        """With ``loads`` the master needs flows."""
        return ShownColumns(master.uses(), master.loads() if loads else NO_ROWS)

    def appended_to(self, master: MatrixModel, bounds: Box | None = None) -> MatrixModel:
        """The master, then any loads, and then a binary for each of the statement's arcs.

        Given their present ``bounds``, a column that is constant within them is fixed, and gets no row.
        """
        sums, count = Rows.stack([self.loads, self.uses]), len(self.loads)
        row = np.arange(len(sums))
        ties = Rows.from_terms(
            sums.lower,
            sums.upper,
            len(sums),
            (sums.row, sums.index, sums.value),
            (row, master.width + row, -1.0),
        )
        box, terms = Box(master.lower, master.upper), (self.loads.index, self.loads.value)
        least, most = (self.loads.sum(end(*terms)) - self.loads.lower for end in (box.least, box.most))
        loads = MatrixModel(least, most, np.zeros(count, bool), np.zeros(count))
        shown = loads.beside(binaries(len(self.uses)))
        if bounds is not None:
            is_fixed = (sums.lengths == 0) & (bounds.lower <= -sums.lower) & (-sums.lower <= bounds.upper)
            shown.lower[is_fixed] = shown.upper[is_fixed] = 0.0 - sums.lower[is_fixed]
            ties = ties.take(~is_fixed)
        return master.beside(shown).with_rows(ties)

    def completed(self, point: Floats) -> Floats:
        """A point of the master, followed by the values of these columns."""
        values = [rows.sum(rows.value * point[rows.index]) - rows.lower for rows in (self.loads, self.uses)]
        return np.concatenate([point, *values])
