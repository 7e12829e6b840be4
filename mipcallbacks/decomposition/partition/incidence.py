"""Which variables a model's constraints share, and the blocks that a master leaves."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.model import MatrixModel, columns_in


class Incidence:
    """Which variables each constraint has. A product in the objective counts as a constraint."""

    def __init__(self, model: MatrixModel) -> None:
        rows, extras = model.rows, model.extras
        others = [columns_in(each) for each in extras.constraints] + [[i, j] for i, j, _ in extras.objective]
        self.width, self.height = model.width, len(rows) + len(others)
        lengths = np.array([len(each) for each in others], dtype=np.int64)
        index = np.r_[rows.index, np.array([j for each in others for j in each], dtype=np.int64)]
        value = np.r_[rows.value, np.ones(lengths.sum())]
        start = np.r_[rows.start, rows.start[-1] + lengths.cumsum()]
        by_column = sparse.csr_array((value, index, start), (self.height, self.width)).tocsc()
        by_column.eliminate_zeros()
        self.degree: Ints = np.diff(by_column.indptr).astype(np.int64)
        """The number of constraints of each variable."""
        self.column: Ints = np.arange(self.width).repeat(self.degree)
        self.row: Ints = by_column.indices
        self.value: Floats = by_column.data
        self._start: Ints = by_column.indptr[:-1]

    def joined(self, label: Ints, columns: Flags) -> Ints:
        """Labels for the constraints, once these variables have joined those that have ``label``."""
        entries = columns[self.column].nonzero()[0]
        ends = label[self.row[entries]], label[self.row[self._start[self.column[entries]]]]
        graph = sparse.csr_array((np.ones(len(entries), dtype=bool), ends), (self.height, self.height))
        merged: Ints = connected_components(graph, directed=False)[1][label]
        return merged

    def of_columns(self, label: Ints) -> Ints:
        """The label of each variable's first constraint. One without any gets a label of its own."""
        own, has_rows = self.height + np.arange(self.width), self.degree > 0
        own[has_rows] = label[self.row[self._start[has_rows]]]
        return own

    def blocks(self, is_master: Flags) -> Ints:
        """The block of each variable, numbered from 0, or -1 for those in the master."""
        label = self.of_columns(self.joined(np.arange(self.height), ~is_master))
        is_used = np.bincount(label[~is_master], minlength=self.height + self.width) > 0
        return np.where(is_master, -1, (is_used.cumsum() - 1)[label])

    def rows_with(self, columns: Flags) -> Flags:
        """The constraints that have any of these variables."""
        return np.bincount(self.row[columns[self.column]], minlength=self.height) > 0

    def columns_in(self, rows: Flags) -> Flags:
        """The variables that any of these constraints have."""
        return self.count_in(rows) > 0

    def of_rows(self, block: Ints) -> Ints:
        """The block of each constraint, given each variable's; -1 for one of the master."""
        of_rows, of_entries = np.full(self.height, -1), block[self.column]
        of_rows[self.row[of_entries >= 0]] = of_entries[of_entries >= 0]
        return of_rows

    def count_in(self, rows: Flags) -> Ints:
        """How many of these constraints each variable is in."""
        return np.bincount(self.column[rows[self.row]], minlength=self.width)
