"""A block that is a user's Python function."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Floats
from ..cut import Cut
from ..errors import InputError
from ..rows import NO_ROWS
from ..variables import VariableGroup
from .bundle import Answer, Layout, Request
from .given import Oracle


class OracleBundle:
    def __init__(self, oracle: Oracle, group: VariableGroup, sign: float, name: str) -> None:
        """``group`` is bound to the master's columns. Only plain data is kept, so that it can travel."""
        self._evaluate, self._group, self._name = oracle.evaluate, group, name
        self._weight = sign * oracle.probability
        floor = -math.inf if oracle.bound is None else self._weight * oracle.bound
        cells = np.zeros(len(group.columns))
        self.layout = Layout(
            cells.astype(np.int64),
            group.columns,
            np.array([floor if self._weight else 0.0]),
            np.array([float(self._weight != 0)]),
            cells,
            np.zeros(0, np.int64),
        )

    def answer(self, request: Request) -> Answer:
        found = self._evaluate(self._group.values(request.point))
        try:
            return self._read(found, request.point)
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from None

    def _read(self, found: Any, point: Floats) -> Answer:
        parts = list(found) if isinstance(found, Iterable) else [found]
        if parts and all(isinstance(part, Cut) for part in parts):
            rows = self._group.rows(parts)
            if not (rows.violation(point) > -1e-9).any():
                raise InputError("it returned only cuts that the point satisfies; return the value there")
            return Answer(np.full(1, -np.inf), np.zeros(len(self._group.columns)), rows)
        if len(parts) != 2 or not isinstance(parts[0], Real) or not math.isfinite(parts[0]):
            raise InputError(f"expected a finite value and a subgradient, or cuts, not {found!r}")
        slopes = self._weight * self._group.flatten(parts[1])
        constant = self._weight * float(parts[0]) - slopes @ point[self._group.columns]
        return Answer(np.array([constant]), slopes, NO_ROWS, np.zeros(0))
