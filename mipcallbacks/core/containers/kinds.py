"""Recognising the containers that mislead when they are simply iterated. None of this imports pandas."""

import inspect
import sys
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ..errors import InputError


def _is_pandas(data: object, kind: str) -> bool:
    # Whoever holds a pandas object has imported pandas.
    return isinstance(data, getattr(sys.modules.get("pandas"), kind, ()))


def is_series(data: object) -> bool:
    """Whether it is a pandas Series."""
    return _is_pandas(data, "Series")


def is_labelled(data: object) -> bool:
    """Whether it is a pandas Series or DataFrame."""
    return is_series(data) or _is_pandas(data, "DataFrame")


def labels_of(data: Any) -> list[Hashable]:
    """A Series' labels, or a DataFrame's ``(row, column)`` pairs row by row."""
    return data.index.tolist() if is_series(data) else list(product(data.index, data.columns))


def entries_of(data: Any) -> list[Any]:
    """A Series' or DataFrame's entries, in the order of ``labels_of``."""
    return data.to_numpy(dtype=object).ravel().tolist()


def as_mapping(data: Any, name: str) -> dict[Hashable, Any]:
    """A Series or DataFrame as a dict by label. ``name`` is for the error if a label occurs twice."""
    labels = labels_of(data)
    require_distinct(labels, name)
    return dict(zip(labels, entries_of(data), strict=True))


def require_distinct(labels: Iterable[Hashable], name: str) -> None:
    """Raise ``InputError`` if a label occurs twice in what the message calls ``name``."""
    seen = set()
    for label in labels:
        if label in seen:
            raise InputError(f"the label {label!r} occurs twice in {name}")
        seen.add(label)


def is_whole(value: object) -> bool:
    """Whether it is one of Python's or NumPy's integers, and neither True nor False."""
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def are_positions(labels: Sequence[Any]) -> bool:
    """Whether the labels are 0, 1, 2 and so on, as pandas makes them when it is given none."""
    return all(is_whole(label) and label == place for place, label in enumerate(labels))


def has_numbers(labels: Iterable[Any]) -> bool:
    """Whether a position could be mistaken for one of the labels, or for a level of one."""
    return any(
        has_numbers(label) if isinstance(label, tuple) else isinstance(label, int | float | np.number)
        for label in labels
    )


def is_unordered(data: object) -> bool:
    """Whether it is a set whose order its owner cannot foresee."""
    if not isinstance(data, set | frozenset) or len(data) < 2:
        return False
    return not (all(map(is_whole, data)) and list(data) == sorted(data))


def require_unspent(data: object, name: str) -> None:
    """Raise ``InputError`` for a generator that has been used up, which would pass for an empty list."""
    if inspect.isgenerator(data) and inspect.getgeneratorstate(data) == inspect.GEN_CLOSED:
        raise InputError(f"the generator of {name} has been used up; make a list of it")


def reusable(variables: Any) -> Any:
    """The variables with lists in place of iterators, which would be empty when they are read again."""
    if isinstance(variables, Iterator):
        require_unspent(variables, "variables")
        return [reusable(item) for item in variables]
    if type(variables) in (list, tuple) and _may_hold_iterators(variables):
        items = [reusable(item) for item in variables]
        if any(new is not old for new, old in zip(items, variables, strict=True)):
            return items
    if type(variables) is dict and _may_hold_iterators(variables.values()):
        groups = {name: reusable(group) for name, group in variables.items()}
        if any(groups[name] is not group for name, group in variables.items()):
            return groups
    return variables


def _may_hold_iterators(items: Iterable[Any]) -> bool:
    return any(issubclass(kind, Iterator | list | tuple | dict) for kind in set(map(type, items)))
