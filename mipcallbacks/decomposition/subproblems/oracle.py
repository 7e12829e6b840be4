"""A block that is a user's Python function."""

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

from ..given import Oracle
from .batch import BatchAnswer, BatchLayout, BatchRequest

_REMEMBERED = 8
_INEXACTNESS = 1e-4
"""Generous, since a user's function may itself rest on a solver."""


class OracleBundle:
    def __init__(self, oracle: Oracle, group: VariableGroup, sign: float, name: str) -> None:
        """``group`` is bound to the master's columns. Only plain data is kept, so that it can travel."""
        self._evaluate, self._group, self._name = oracle.evaluate, group, name
        self._weight = sign * oracle.probability
        floor = -math.inf if oracle.bound is None else self._weight * oracle.bound
        self._tangents: deque[tuple[Floats, float, Floats]] = deque(maxlen=_REMEMBERED)
        cells = np.zeros(len(group.columns))
        self.layout = BatchLayout(
            cells.astype(np.int64),
            group.columns,
            np.array([floor if self._weight else 0.0]),
            np.array([float(self._weight != 0)]),
            cells,
            np.zeros(0, np.int64),
        )

    def answer(self, request: BatchRequest) -> BatchAnswer:
        found = self._evaluate(self._group.values(request.point))
        if isinstance(found, Iterator):  # a generator runs here, so that its exception is not reworded
            found = list(found)
        try:
            return self._read(found, request.point)
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from None

    def _read(self, found: Any, point: Floats) -> BatchAnswer:
        parts = list(found) if isinstance(found, Iterable) else [found]
        if parts and all(isinstance(part, Cut) for part in parts):
            rows = self._group.rows(parts)
            if not (rows.violation(point) > -1e-9).any():
                raise InputError("it returned only cuts that the point satisfies; return the value there")
            return BatchAnswer(np.full(1, -np.inf), np.zeros(len(self._group.columns)), rows)
        is_pair = len(parts) == 2 and not isinstance(found, Mapping | set | frozenset)
        if not (is_pair and isinstance(parts[0], Real) and math.isfinite(parts[0])):
            raise InputError(f"expected a finite value and a subgradient, or cuts, not {found!r}")
        slopes = self._weight * self._group.flatten(parts[1])
        own, cost = point[self._group.columns], self._weight * float(parts[0])
        self._require_consistent(own, cost, slopes)
        return BatchAnswer(np.array([cost - slopes @ own]), slopes, NO_ROWS, np.zeros(0))

    def _require_consistent(self, point: Floats, cost: float, slopes: Floats) -> None:
        """A false bound or tangent would give a false optimum, and recent values often give it away."""
        if cost + _INEXACTNESS * abs(cost) + 1e-6 < self.layout.floors[0]:
            raise InputError(f"it returned {cost / self._weight:g}, which beats its bound")
        for other, other_cost, other_slopes in self._tangents:
            step, rise = point - other, cost - other_cost
            size = abs(cost) + abs(other_cost) + (np.abs(slopes) + np.abs(other_slopes)) @ np.abs(step)
            if max(other_slopes @ step - rise, rise - slopes @ step) > _INEXACTNESS * size + 1e-6:
                raise InputError(
                    "one of its tangents cuts off another of its values: a subgradient is wrong, "
                    "or the function is not convex (concave, if you maximise)"
                )
        self._tangents.append((point, cost, slopes))
