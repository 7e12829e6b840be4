"""A subproblem that is a user's Python function."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.cut import Cut
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.rows import NO_ROWS
from mipcallbacks.core.variables import VariableGroup

from ..user_subproblems import Oracle
from .batch import BatchAnswer, BatchLayout, BatchRequest

_CHECKED_TANGENTS = 8
"""Each new value is checked against this many of the latest, so that a call's cost does not grow."""
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-4, 1e-6
"""Allowed in those checks. Generous, since a user's function may itself rest on a solver."""
_TIGHT = 1e-9
"""A cut with less slack may still remove the point: the difference is rounding error."""


class OracleBatch:
    """One oracle. Its tangents are the optimality cuts, and the cuts that it returns the feasibility cuts."""

    def __init__(self, oracle: Oracle, group: VariableGroup, sign: float, name: str) -> None:
        """``group`` is bound to the master's columns. Only plain data is kept, so that it can be pickled."""
        self._evaluate, self._group, self._name = oracle.evaluate, group, name
        self._weight = sign * oracle.probability
        self._tangents: deque[tuple[Floats, float, Floats]] = deque(maxlen=_CHECKED_TANGENTS)
        if self._weight == 0:
            lower_bound = 0.0
        elif oracle.bound is None:
            lower_bound = -math.inf
        else:
            lower_bound = self._weight * oracle.bound
        self.layout = BatchLayout(
            slope_subproblem=np.zeros(len(group.columns), np.int64),
            slope_column=group.columns,
            lower_bounds=np.array([lower_bound]),
            has_cost=np.array([float(self._weight != 0)]),
            relaxing_direction=np.zeros(len(group.columns)),
            columns=np.zeros(0, np.int64),
        )

    def solve(self, request: BatchRequest) -> BatchAnswer:
        """Call the function, and check what it returns."""
        returned = self._evaluate(self._group.values(request.point))
        if isinstance(returned, Iterator):  # a generator runs here, so that its exception is not reworded
            returned = list(returned)
        try:
            return self._read(returned, request.point)
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from None

    def _read(self, returned: Any, point: Floats) -> BatchAnswer:
        parts = list(returned) if isinstance(returned, Iterable) else [returned]
        if parts and all(isinstance(part, Cut) for part in parts):
            cuts = self._group.rows(parts)
            if not (cuts.violation(point) > -_TIGHT).any():
                raise InputError("it returned only cuts that the point satisfies; return the value there")
            return BatchAnswer(np.full(1, -np.inf), np.zeros(len(self._group.columns)), cuts)
        is_pair = len(parts) == 2 and not isinstance(returned, Mapping | set | frozenset)
        if not (is_pair and isinstance(parts[0], Real) and math.isfinite(parts[0])):
            raise InputError(f"expected a finite value and a subgradient, or cuts, not {returned!r}")
        slopes = self._weight * self._group.flatten(parts[1])
        argument, cost = point[self._group.columns], self._weight * float(parts[0])
        self._require_consistent(argument, cost, slopes)
        self._tangents.append((argument, cost, slopes))
        return BatchAnswer(np.array([cost - slopes @ argument]), slopes, NO_ROWS, np.zeros(0))

    def _require_consistent(self, point: Floats, cost: float, slopes: Floats) -> None:
        """A false bound or tangent would give a false optimum, and recent values often give it away."""
        if cost + _RELATIVE_ERROR * abs(cost) + _ABSOLUTE_ERROR < self.layout.lower_bounds[0]:
            raise InputError(f"it returned {cost / self._weight:g}, which beats its bound")
        for other, other_cost, other_slopes in self._tangents:
            step, rise = point - other, cost - other_cost
            size = abs(cost) + abs(other_cost) + (np.abs(slopes) + np.abs(other_slopes)) @ np.abs(step)
            excess = max(other_slopes @ step - rise, rise - slopes @ step)
            if excess > _RELATIVE_ERROR * size + _ABSOLUTE_ERROR:
                raise InputError(
                    "one of its tangents cuts off another of its values: a subgradient is wrong, "
                    "or the function is not convex (concave, if you maximise)"
                )
