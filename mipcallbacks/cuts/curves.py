"""A user's convex functions, evaluated with care."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.errors import InputError
from mipcallbacks.separators.perspective import lines_from_values

from .keyed import for_keys

_Functions = list[Callable[[float], Any]]
_TOLERANCE = 1e-6
_TOO_FAR = 1e-4


class UserCurves:
    def __init__(self, keys: Sequence[Hashable], function: Any, derivative: Any, domain: Any) -> None:
        self._keys = keys
        self._functions = _callables(function, keys, "function")
        self._derivatives = None if derivative is None else _callables(derivative, keys, "derivative")
        if not isinstance(domain, tuple | list) or len(domain) != 2:
            raise InputError(f"domain must be a pair (lower, upper), not {domain!r}")
        lower, upper = (for_keys(side, keys, "domain") for side in domain)
        for key, low, high in zip(keys, lower, upper, strict=True):
            if not (isinstance(low, Real) and isinstance(high, Real) and low <= high):
                raise InputError(f"the domain of {key!r} must be two numbers in order, not {(low, high)!r}")
        self.lower, self.upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
        self._last = np.full((4, len(keys)), np.nan)

    def lines(self, which: Ints, at: Floats) -> tuple[Floats, Floats]:
        value, slope = _evaluate(self._functions, which, at), np.full(len(at), np.nan)
        for k in np.isnan(value).nonzero()[0]:
            raise self._error(
                which[k], f"has no finite value at {at[k]:g}; bound its argument and set domain"
            )
        if self._derivatives is not None:
            slope = _evaluate(self._derivatives, which, at)
        intercept = value - slope * at
        if len(rest := np.isnan(slope).nonzero()[0]):
            terms, function = which[rest], partial(_evaluate, self._functions)
            found = lines_from_values(function, terms, at[rest], self.lower[terms], self.upper[terms])
            slope[rest], intercept[rest] = found
            is_close = value - slope * at - intercept <= _TOO_FAR * np.maximum(np.abs(value), 1)
            for k in (~is_close).nonzero()[0]:
                raise self._error(which[k], f"is too steep at {at[k]:g} to find a tangent; narrow its domain")
        self._require_convex(which, np.array([at, value, slope, intercept]))
        return slope, intercept

    def _require_convex(self, which: Ints, new: Floats) -> None:
        """Test each line against the point before, and the reverse: a wrong line means a wrong optimum."""
        old = self._last[:, which]
        for (touch, _, slope, intercept), (at, value, _, _) in ((new, old), (old, new)):
            size = 1 + np.abs(slope * at) + np.abs(intercept) + np.abs(value)
            for k in (slope * at + intercept - value > _TOLERANCE * size).nonzero()[0]:
                cause = "is not convex" + ", or its derivative is wrong" * (self._derivatives is not None)
                raise self._error(
                    which[k], f"{cause}: its tangent at {touch[k]:g} lies above it at {at[k]:g}"
                )
        self._last[:, which] = new

    def _error(self, term: Any, words: str) -> InputError:
        return InputError(f"the function for the key {self._keys[term]!r} {words}")


def _callables(given: Any, keys: Sequence[Hashable], name: str) -> _Functions:
    functions = [given] * len(keys) if callable(given) else for_keys(given, keys, name)
    for function in functions:
        if not callable(function):
            raise InputError(f"{name} must be a function, or one for each key, not {type(function).__name__}")
    return functions


def _evaluate(functions: _Functions, which: Ints, at: Floats) -> Floats:
    """NaN where a function is undefined, in any of the ways in which Python says so."""
    values = np.empty(len(at))
    with np.errstate(all="ignore"):
        for k, (term, point) in enumerate(zip(which.tolist(), at.tolist(), strict=True)):
            try:
                value = functions[term](point)
            except ArithmeticError:
                value = math.nan
            except ValueError as error:
                if not str(error).startswith(("math domain error", "expected a")):  # the math module's words
                    raise
                value = math.nan
            if value is None:
                raise InputError(f"a cost function or its derivative returned None at {point:g}")
            values[k] = math.nan if isinstance(value, complex) else value
    return np.where(np.isfinite(values), values, np.nan)
