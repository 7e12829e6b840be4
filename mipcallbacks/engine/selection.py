"""Which nodes a plugin visits, and which of its cuts are worth the LP's time."""

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.plugins import Schedule
from mipcallbacks.core.rows import NO_ROWS, Rows

_LEAST_NORM = 1e-12
"""Keeps a row whose coefficients have all cancelled from dividing by 0."""
_LEAST_EFFICACY = 1e-9
"""A cut that is any closer to the point is rounding, whatever the schedule says."""
_SHORTLIST = 4
"""Near copies are sought among this many times the cuts wanted, since comparing takes quadratic time."""
_FEW_COLUMNS = 1000
"""Up to this width, a matrix with its empty columns costs less than finding them."""
_CLEARLY = 0.01
"""A row with coefficients of 1 that is broken by less does little for the bound."""
_MOST_OVERLAP = 2
"""Rows per variable. An edge lies in the cuts of two of a candidate's subtours, and within only one."""


class Timetable:
    """One plugin's way through its schedule in one tree. Nodes count from 0, the root."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._node, self._rounds = 0, 0

    def is_due(self, node: int) -> bool:
        """Whether the plugin gets a round, or another round, at this node."""
        schedule = self._schedule
        if node == self._node:
            return self._rounds < (schedule.node_rounds if node else schedule.root_rounds)
        if node == 0:  # a restart
            return schedule.root_rounds > 0
        # Solvers skip node numbers, so count from the last visit instead of testing divisibility.
        is_turn = node < schedule.first_nodes or 0 < schedule.every <= abs(node - self._node)
        return is_turn and schedule.node_rounds > 0

    def visit(self, node: int) -> None:
        """Count a round at this node."""
        self._rounds = self._rounds + 1 if node == self._node else 1
        self._node = node


class CheckedRows:
    """Lazy rows that have refused a heuristic's solution, and wait until the solver can take them.

    That pays for rows like those on subtours, which count integers and hardly overlap: they raise the bound
    long before the LP is integral. Knapsack or covering rows that come early keep the LP fractional, and so
    delay the integral points at which the rest is found. The first such rows therefore end the collection.
    """

    def __init__(self, integer: Flags) -> None:
        self.is_collecting = True
        self._integer = integer
        self._waiting: list[Rows] = []

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def offer(self, rows: Rows) -> None:
        """Take all the rows that one solution breaks."""
        self.is_collecting = (
            self.is_collecting
            and rows.least_size == rows.largest_size == 1
            and bool(self._integer[rows.index].all())
            and len(rows.index) <= _MOST_OVERLAP * len(np.unique(rows.index))
        )
        if self.is_collecting:
            self._waiting.append(rows)
        else:
            self._waiting.clear()

    def take(self, point: Floats) -> Rows:
        """Those that an LP's point breaks, each once. The others are dropped."""
        rows, self._waiting = Rows.stack(self._waiting), []
        rows = rows.take(rows.violation(point) > _CLEARLY)
        first = {(*index, *value, lower, upper): k for k, (index, value, lower, upper) in enumerate(rows)}
        return rows.take(np.array(list(first.values()), dtype=np.int64))


def select(rows: Rows, point: Floats, schedule: Schedule, units: Floats) -> Rows:
    """The rows that cut the point off by the greatest distance, without near copies of each other.

    Distances are measured in the variables' ``units``.
    """
    if not len(rows):
        return rows
    in_units = rows.value * units[rows.index]
    norm = np.maximum(np.sqrt(rows.sum(in_units * in_units)), _LEAST_NORM)
    activity = rows.sum(rows.value * point[rows.index])
    below = rows.lower - activity
    efficacy = np.maximum(below, activity - rows.upper) / norm
    least = max(schedule.min_efficacy, _LEAST_EFFICACY)
    if len(rows) == 1:
        return rows if efficacy[0] > least and schedule.max_cuts else NO_ROWS
    count = min(int(np.count_nonzero(efficacy > least)), _SHORTLIST * schedule.max_cuts)
    ranked = (-efficacy).argsort(kind="stable")[:count]
    rows = rows.take(ranked)
    copies: set[int] = set()
    if count > 1 and schedule.max_parallelism < 1:
        # Point every row the way in which it is broken, so that opposite rows do not look alike.
        factor = (np.copysign(1, below) / norm)[ranked]
        width, position = _renumbered(rows.index)
        directions = np.zeros((count, width), dtype=np.float32)
        directions[rows.row, position] = rows.value * units[rows.index] * factor[rows.row]
        alike = (directions @ directions.T > schedule.max_parallelism).nonzero()
        for better, worse in zip(alike[0].tolist(), alike[1].tolist(), strict=True):
            if better < worse and better not in copies:
                copies.add(worse)
    if not copies and count <= schedule.max_cuts:
        return rows
    return rows.take(np.array([k for k in range(count) if k not in copies][: schedule.max_cuts]))


def _renumbered(columns: Ints) -> tuple[int, Ints]:
    """The width of a dense matrix for these entries, and each one's column in it."""
    if (width := int(columns.max(initial=0)) + 1) <= _FEW_COLUMNS:
        return width, columns
    different, rank = np.unique(columns, return_inverse=True)
    return len(different), rank
