"""Plugins for convex costs of one argument each, and the careful evaluation of a user's functions."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.containers.kinds import are_positions, is_series, labels_of
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.plugins import Lazy, Schedule
from mipcallbacks.separators.perspective import PerspectiveSeparator, lines_from_values

from .inputs import KeyedVariables, entries_for_keys

_Functions = list[Callable[[float], Any]]

_EVERYWHERE = (-math.inf, math.inf)
_CONVEXITY_TOLERANCE = 1e-6
"""A line may lie this far above its function, relative to the terms' size, before that counts as an error."""
_MAX_TANGENT_GAP = 1e-4
"""A line from values alone that lies further below the function, relative to its value, is no tangent."""
_MATH_DOMAIN_ERRORS = ("math domain error", "expected a")
"""How the ``math`` module's messages start, in older and newer versions of Python."""


def tangents(
    cost: Any, argument: Any, function: Any, derivative: Any = None, *, domain: tuple[Any, Any] = _EVERYWHERE
) -> Lazy:
    """Require cost ≥ function(argument), key by key, through the tangents of a convex function.

    The rows are cost ≥ f(p) + f′(p) · (argument − p) at the current p. A convex f lies above its tangents.

    Args:
        cost: A variable, or a collection of them.
        argument: Likewise, with the same keys.
        function: From a float to a float: one for all keys, or a collection with one for each.
        derivative: Likewise; at a kink, any subgradient. Without it, lines come from values alone.
        domain: The least and greatest argument, each a number or one for each key. The function is called
            only there and needs to be convex only there. Your model must keep the argument within it.

    Returns:
        A lazy plugin named ``tangents``, which also separates fractional points.

    Raises:
        InputError: If the collections differ in their keys, a function is missing or not callable, or a
            domain is not two numbers in order. The solve raises it if a function has no finite value or no
            tangent at a point, or if two tangents show it not to be convex or its derivative to be wrong.
    """
    return _plugin("tangents", function, derivative, domain, cost=cost, argument=argument)


def perspective(
    cost: Any,
    argument: Any,
    switch: Any,
    function: Any,
    derivative: Any = None,
    *,
    domain: tuple[Any, Any] = _EVERYWHERE,
) -> Lazy:
    """Require cost ≥ function(argument) where the binary ``switch`` is 1, and cost ≥ 0 where it is 0.

    The rows are cost ≥ f′(p) · argument + (f(p) − p · f′(p)) · switch at p = argument / switch: a tangent if
    the switch is 1, and cost ≥ 0 if it is 0. Their relaxation is much stronger than that of ``tangents``.

    Args:
        cost: A variable, or a collection of them.
        argument: Likewise, with the same keys. Your model must force it to 0 where the switch is 0.
        switch: Binaries, with the same keys.
        function: Convex, from a float to a float: one for all keys, or a collection with one for each.
        derivative: Likewise; at a kink, any subgradient. Without it, lines come from values alone.
        domain: The least and greatest argument where the switch is 1, each a number or one for each key. The
            function is called only there. Your model must keep the argument within it, when switched on.

    Returns:
        A lazy plugin named ``perspective``, which also separates fractional points.

    Raises:
        InputError: If the collections differ in their keys, a function is missing or not callable, or a
            domain is not two numbers in order. The solve raises it if a function has no finite value or no
            tangent at a point, or if two tangents show it not to be convex or its derivative to be wrong.
    """
    return _plugin("perspective", function, derivative, domain, cost=cost, argument=argument, switch=switch)


def _plugin(name: str, function: Any, derivative: Any, domain: Any, **given: Any) -> Lazy:
    """``given`` has the variables by their role: cost, argument and perhaps switch."""
    if labelled := [labels_of(part) for part in given.values() if is_series(part)]:
        given = {role: _with_labels(labelled, part, role) for role, part in given.items()}
        function = _with_labels(labelled, function, "function")
        derivative = _with_labels(labelled, derivative, "derivative")
        if isinstance(domain, tuple | list):
            domain = [_with_labels(labelled, side, "domain") for side in domain]
    parts = {role: KeyedVariables.of(variables) for role, variables in given.items()}
    keys = parts["cost"].labels
    columns = _columns_by_role(parts, keys)
    curves = _UserCurves(keys, function, derivative, domain)
    separator = PerspectiveSeparator(
        curves.lines, columns["cost"], columns["argument"], columns.get("switch"), curves.lower, curves.upper
    )
    # No row says anything about another term, so none should crowd out another.
    schedule = Schedule(max_cuts=max(len(keys), Schedule().max_cuts))
    return Lazy(KeyedVariables.joined(**parts), separator, fractional=schedule, name=name)


def _columns_by_role(parts: dict[str, KeyedVariables], keys: list[Hashable]) -> dict[str, Ints]:
    """Where each key's variable stands in the point, which holds the parts one after the other."""
    columns: dict[str, Ints] = {}
    for role, part in parts.items():
        position = {key: place for place, key in enumerate(part.labels)}
        unmatched = [key for key in keys if key not in position] or list(position.keys() - keys)
        if unmatched:
            raise InputError(
                f"cost and {role} must have the same keys, but only one of them has {unmatched[0]!r}"
            )
        first = len(columns) * len(keys)
        columns[role] = first + np.array([position[key] for key in keys], dtype=np.int64)
    return columns


def _with_labels(labelled: list[list[Any]], data: Any, name: str) -> Any:
    """A plain sequence beside Series of variables follows their order, and so takes their labels."""
    labels = labelled[0]
    is_sequence = isinstance(data, list | tuple | range) or (
        hasattr(data, "tolist") and not is_series(data) and getattr(data, "ndim", 0) == 1
    )
    if not is_sequence or len(data) != len(labels):
        return data
    is_shuffled = set(labels) == set(range(len(labels))) and not are_positions(labels)
    if is_shuffled or any(other != labels for other in labelled):
        raise InputError(f"{name} has no labels, and those of the Series leave its order open; give a Series")
    return dict(zip(labels, data.tolist() if hasattr(data, "tolist") else data, strict=True))


class _UserCurves:
    """A user's convex functions, one for each key, which may be undefined in places or not convex at all."""

    def __init__(self, keys: Sequence[Hashable], function: Any, derivative: Any, domain: Any) -> None:
        self._keys = keys
        self._functions = _callables(function, keys, "function")
        self._derivatives = None if derivative is None else _callables(derivative, keys, "derivative")
        if not isinstance(domain, tuple | list) or len(domain) != 2:
            raise InputError(f"domain must be a pair (lower, upper), not {domain!r}")
        lower, upper = (entries_for_keys(side, keys, "domain") for side in domain)
        for key, low, high in zip(keys, lower, upper, strict=True):
            if not (isinstance(low, Real) and isinstance(high, Real) and low <= high):
                raise InputError(f"the domain of {key!r} must be two numbers in order, not {(low, high)!r}")
        self.lower, self.upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
        self._last = np.full((4, len(keys)), np.nan)
        """The last point, value, slope and intercept of each function."""

    def lines(self, which: Ints, at: Floats) -> tuple[Floats, Floats]:
        """The separator's ``Lines``: from the derivative where it is finite, and else from values alone."""
        value, slope = _evaluate(self._functions, which, at), np.full(len(at), np.nan)
        if (is_undefined := np.isnan(value)).any():
            k = is_undefined.argmax()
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
            is_close = value - slope * at - intercept <= _MAX_TANGENT_GAP * np.maximum(np.abs(value), 1)
            if not is_close.all():
                k = is_close.argmin()
                raise self._error(which[k], f"is too steep at {at[k]:g} to find a tangent; narrow its domain")
        self._require_convex(which, np.array([at, value, slope, intercept]))
        return slope, intercept

    def _require_convex(self, which: Ints, new: Floats) -> None:
        """Test each line against the point before, and the reverse: a wrong line means a wrong optimum."""
        old = self._last[:, which]
        for (touch, _, slope, intercept), (at, value, _, _) in ((new, old), (old, new)):
            size = 1 + np.abs(slope * at) + np.abs(intercept) + np.abs(value)
            is_above = slope * at + intercept - value > _CONVEXITY_TOLERANCE * size
            if is_above.any():
                k, cause = is_above.argmax(), "is not convex"
                if self._derivatives is not None:
                    cause += ", or its derivative is wrong"
                raise self._error(
                    which[k], f"{cause}: its tangent at {touch[k]:g} lies above it at {at[k]:g}"
                )
        self._last[:, which] = new

    def _error(self, term: Any, words: str) -> InputError:
        return InputError(f"the function for the key {self._keys[term]!r} {words}")


def _callables(given: Any, keys: Sequence[Hashable], name: str) -> _Functions:
    functions = [given] * len(keys) if callable(given) else entries_for_keys(given, keys, name)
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
                if not str(error).startswith(_MATH_DOMAIN_ERRORS):
                    raise
                value = math.nan
            if value is None:
                raise InputError(f"a cost function or its derivative returned None at {point:g}")
            values[k] = math.nan if isinstance(value, complex) else value
    return np.where(np.isfinite(values), values, np.nan)
