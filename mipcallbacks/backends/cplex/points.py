"""Reading a point inside CPLEX's callback.

CPLEX's Python API copies a point out one number at a time, which takes longer than most separators do. So the
C function below it writes straight into an array. Where that fails, the API's own method is called.
"""

import ctypes
from contextlib import suppress
from typing import Any

import numpy as np
from cplex._internal import _pycplex

from mipcallbacks.core.arrays import Floats, Ints


class PointReader:
    """For one model, and one thread at a time."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._values: Floats | None = None
        with suppress(AttributeError, TypeError):
            self._buffer = _pycplex.doubleArray(max(width, 1))  # it owns the memory
            address = int(self._buffer.cast())
            self._values = np.ctypeslib.as_array((ctypes.c_double * width).from_address(address))

    def candidate(self, context: Any, columns: Ints | None) -> Floats:
        """Its values in these columns, or in all."""
        values = self._direct("CPXXcallbackgetcandidatepoint", context)
        return _picked(context.get_candidate_point() if values is None else values, columns)

    def relaxation(self, context: Any, columns: Ints | None) -> Floats:
        """Its values in these columns, or in all."""
        values = self._direct("CPXXcallbackgetrelaxationpoint", context)
        return _picked(context.get_relaxation_point() if values is None else values, columns)

    def _direct(self, function: str, context: Any) -> Floats | None:
        if self._values is None:
            return None
        try:
            status = getattr(_pycplex, function)(context._contextptr, self._buffer, 0, self._width - 1, None)
        except (AttributeError, TypeError):  # another version's internals
            self._values = status = None
        return self._values if status == 0 else None


def _picked(values: Floats | list[float], columns: Ints | None) -> Floats:
    return np.array(values, dtype=float) if columns is None else np.asarray(values, dtype=float)[columns]
