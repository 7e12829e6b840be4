"""Which nodes a plugin visits, and which of its cuts are worth the LP's time."""

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.plugins import Schedule
from mipcallbacks.core.rows import Rows

_LEAST_NORM = 1e-12
"""Keeps a row whose coefficients have all cancelled from dividing by 0."""
_LEAST_EFFICACY = 1e-9
"""A cut that is any closer to the point is rounding, whatever the schedule says."""
_SHORTLIST = 4
"""Near copies are sought among this many times the cuts wanted, since comparing takes quadratic time."""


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


def select(rows: Rows, point: Floats, schedule: Schedule, units: Floats) -> Rows:
    """The rows that cut the point off by the greatest distance, without near copies of each other.

    Distances are measured in the variables' ``units``.
    """
    if not len(rows):
        return rows
    norm = np.sqrt(rows.sum((rows.value * units[rows.index]) ** 2)).clip(min=_LEAST_NORM)
    efficacy = rows.violation(point) / norm
    least = max(schedule.min_efficacy, _LEAST_EFFICACY)
    if len(rows) == 1:
        return rows.take((efficacy > least) & (schedule.max_cuts > 0))
    ranked = np.argsort(-efficacy, kind="stable")[: _SHORTLIST * schedule.max_cuts]
    ranked = ranked[efficacy[ranked] > least]
    rows = rows.take(ranked)
    if len(rows) <= 1:
        return rows
    kept = np.ones(len(rows), dtype=bool)
    if schedule.max_parallelism < 1:
        # Point every row the way in which it is broken, so that opposite rows do not look alike.
        activity = rows.sum(rows.value * point[rows.index])
        factor = np.where(activity < rows.lower, 1, -1) / norm[ranked]
        columns, position = np.unique(rows.index, return_inverse=True)
        directions = np.zeros((len(rows), len(columns)), dtype=np.float32)
        directions[rows.row, position] = rows.value * units[rows.index] * factor[rows.row]
        alike = np.triu(directions @ directions.T > schedule.max_parallelism, 1)
        for better in np.flatnonzero(alike.any(axis=1)):
            if kept[better]:
                kept &= ~alike[better]
    kept[kept.nonzero()[0][schedule.max_cuts :]] = False
    return rows.take(kept)
