"""No-good cuts from the conflicts that a check reports."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping.control import plugin_seconds_left

Positions = frozenset[int]
Check = Callable[[Positions], Sequence[Positions]]
"""From the binaries that are 1 to conflicts: sets of binaries on which no solution has the same values."""

_REMEMBERED = 4096
"""The latest answers of the check that are kept, since candidates and subsets of them come back."""
_FIRST_GROUPS = 4
"""Shrinking starts by dropping one in so many of a conflict's ones at a time."""


class NoGoodSeparator:
    """Σ (1 − x) over a conflict's ones + Σ x over its zeros ≥ 1: some variable in it must change.

    The check names the conflicts at a binary point, and each is then shrunk (Codato and Fischetti,
    "Combinatorial Benders' cuts for mixed-integer linear programming"). Shrinking never infers a conflict. It
    only asks the check about fewer ones, and takes a conflict that the check reports there if it is part of
    the old one, so each row is as valid as the check's own word.
    """

    def __init__(self, check: Check, *, shrink: bool) -> None:
        self._check, self._shrinks = lru_cache(_REMEMBERED)(check), shrink

    def __call__(self, point: Floats) -> Rows:
        ones = frozenset((point > 0.5).nonzero()[0].tolist())
        found = self._check(ones)
        if self._shrinks:
            found = [self._shrunk(each, ones) for each in found]
        conflicts = list(dict.fromkeys(found))
        column = np.array([position for conflict in conflicts for position in conflict], dtype=np.int64)
        return Rows.from_entries(
            np.arange(len(conflicts)).repeat([len(conflict) for conflict in conflicts]),
            column,
            np.where(point[column] > 0.5, 1.0, -1.0),
            -np.inf,
            [len(conflict & ones) - 1.0 for conflict in conflicts],
        )

    def _shrunk(self, conflict: Positions, ones: Positions) -> Positions:
        """Drop ones in groups that halve, so that k culprits among n take about k · log n checks."""
        size = max(len(conflict & ones) // _FIRST_GROUPS, 1)
        while size:
            members = sorted(conflict & ones)
            for first in range(0, len(members), size):
                if plugin_seconds_left() <= 0:
                    return conflict
                rest = conflict.difference(members[first : first + size])
                if len(rest) < len(conflict):
                    inside = [each for each in self._check(rest & ones) if each <= rest]
                    conflict = min(inside, key=len, default=conflict)
            size //= 2
        return conflict
