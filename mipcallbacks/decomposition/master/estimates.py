"""The master's variables for the blocks' costs: one for each group of blocks."""

from dataclasses import replace

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.numerics.units import power_of_two, typical_size

from ..subproblems.batch import BatchAnswer
from ..subproblems.collection import Subproblems

TYPICAL_VALUE = 256
"""Of an estimate in its own unit: large against the solver's tolerance, yet with cuts of a moderate size."""


class Estimates:
    """They follow the master's own variables. A block that can cost nothing is in no group."""

    def __init__(
        self,
        blocks: Subproblems,
        master: MatrixModel,
        groups: int,
        first: BatchAnswer,
        start: Floats,
        total: float = np.inf,
    ) -> None:
        """The unit comes from the first answer, or from ``total``, what a solution costs, if that is less."""
        self._blocks, self._master = blocks, master
        self._members = blocks.has_cost.nonzero()[0]
        self.count = count = min(groups, len(self._members))
        self._group = np.arange(len(self._members)) * count // max(len(self._members), 1)
        group = np.full(len(blocks.floors), -1)
        group[self._members] = self._group
        self._cells = (group[blocks.cell_block] >= 0).nonzero()[0]

        # All cuts have one pattern: a group's cells, then its estimate.
        stride, own = master.width + count, np.arange(count)
        keys = np.r_[
            group[blocks.cell_block[self._cells]] * stride + blocks.cell_column[self._cells],
            own * (stride + 1) + master.width,
        ]
        entries, entry = np.unique(keys, return_inverse=True)
        self._entry, self._own_entry = entry[: len(self._cells)], entry[len(self._cells) :]
        self._row, self._column = np.divmod(entries, max(stride, 1))

        costs = np.abs(self._sum(blocks.costs(first, start)))
        slopes = np.bincount(self._row[self._entry], np.abs(first.slopes[self._cells]), count)
        sizes = np.where(costs > 1e-6 * slopes, costs, slopes)
        typical = min(typical_size(sizes) or typical_size(master.cost) or 1.0, total)
        self.unit = power_of_two(typical / TYPICAL_VALUE)

    def master(self, first: BatchAnswer) -> MatrixModel:
        """A group that has no lower bound gets its first cut as a row."""
        master, floors = self._master, self._sum(self._blocks.floors) / self.unit
        ones = np.ones(self.count)
        model = master.beside(MatrixModel(floors, np.inf * ones, ones == 0, master.sign * self.unit * ones))
        of_unbounded = first._replace(constants=np.where(self._is_bounded(), -np.inf, first.constants))
        return replace(model, rows=Rows.stack([model.rows, self.rows(of_unbounded)]))

    def rows(self, answer: BatchAnswer) -> Rows:
        """estimate - Σ slope · variable ≥ constant, for each group of which every block has a cut."""
        if not self.count:
            return NO_ROWS
        value = np.bincount(self._entry, answer.slopes[self._cells], len(self._row)) / -self.unit
        value[self._own_entry] = 1.0
        lower, kept = self._sum(answer.constants) / self.unit, value.nonzero()[0]
        start = self._row[kept].searchsorted(np.arange(self.count + 1))
        return Rows(start, self._column[kept], value[kept], lower, np.full(self.count, np.inf)).take(
            lower > -np.inf
        )

    def values(self, answer: BatchAnswer, point: Floats) -> Floats:
        return self._sum(self._blocks.costs(answer, point)) / self.unit

    def _is_bounded(self) -> Flags:
        """For each block, whether its group is."""
        bounded = np.ones(len(self._blocks.floors), dtype=bool)
        bounded[self._members] = (self._sum(self._blocks.floors) > -np.inf)[self._group]
        return bounded

    def _sum(self, by_block: Floats) -> Floats:
        return np.bincount(self._group, by_block[self._members], self.count).astype(float)
