"""A user's variables and data, flattened but with their keys."""

import math
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.labels.arrangement import NO_POSITIONS, Arrangement
from mipcallbacks.core.labels.containers import as_mapping, is_labelled, is_series, require_distinct


class Keyed(list[Any]):
    """A flat list of variables, so that a separator gets an array. ``labels`` keeps the user's keys."""

    def __init__(self, variables: Iterable[Any] = (), labels: Iterable[Hashable] = ()) -> None:
        super().__init__(variables)
        self.labels = list(labels)

    @staticmethod
    def of(variables: Any) -> "Keyed":
        if isinstance(variables, Keyed):
            return variables
        given = Arrangement.of(variables)
        if not given.is_ordered:
            raise InputError(NO_POSITIONS)
        if given.axes:
            require_distinct(given.keys, "the variables")
        return Keyed(given.variables, given.keys)

    @staticmethod
    def joined(**parts: "Keyed") -> "Keyed":
        """One after the other, with keys such as ``("cost", 3)``."""
        return Keyed(
            (variable for part in parts.values() for variable in part),
            ((role, label) for role, part in parts.items() for label in part.labels),
        )


def identity(variable: Any) -> Hashable:
    """Equal for the same variable. Solvers overload ``==`` to build a row."""
    if isinstance(variable, str | int | np.integer):
        return variable
    return ("object", variable.ptr() if hasattr(variable, "ptr") else id(variable))


def for_keys(data: Any, keys: Sequence[Any], name: str) -> list[Any]:
    """The entry for each key of a mapping, Series, sequence or matrix; anything else stands for all."""
    if isinstance(data, str) or not hasattr(data, "__getitem__") or isinstance(data, np.generic):
        return [data] * len(keys)
    if is_series(data):
        require_distinct(data.index, name)
    elif is_labelled(data):
        data = as_mapping(data, name)
    elif isinstance(data, list | tuple | range | np.ndarray):
        array = np.array(data, dtype=object)
        data = dict(
            zip(np.ndindex(array.shape) if array.ndim > 1 else range(array.size), array.flat, strict=True)
        )
    entries = []
    for key in keys:
        try:
            entries.append(data[key])
        except LookupError:
            raise InputError(f"{name} has no entry for {key!r}") from None
    return entries


def amount(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number >= 0, not {value!r}")
    return float(value)


def amounts(data: Any, keys: Sequence[Any], name: str) -> Floats:
    entries = zip(keys, for_keys(data, keys, name), strict=True)
    return np.array([amount(value, f"{name}[{key!r}]") for key, value in entries], dtype=float)


def require_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
