"""Reading a user's variables and data: flat lists that keep their keys, and the graph that keys describe."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.containers.arrangement import NO_POSITIONS, Arrangement
from mipcallbacks.core.containers.data_arrays import entries_at, is_data_array, listed_keys
from mipcallbacks.core.containers.dialects import as_data, variable_identity
from mipcallbacks.core.containers.kinds import as_mapping, is_labelled, is_series, require_distinct
from mipcallbacks.core.errors import InputError

_SHOWN_NODES = 3
"""Examples in a message, so that a user sees whether nodes are numbers, names or tuples."""


class KeyedVariables(list[Any]):
    """A flat list of variables, so that a separator gets an array. ``labels`` keeps the user's keys."""

    def __init__(self, variables: Iterable[Any] = (), labels: Iterable[Hashable] = ()) -> None:
        super().__init__(variables)
        self.labels = listed_keys(labels)

    @staticmethod
    def of(variables: Any) -> "KeyedVariables":
        """Flatten a single variable, or any ordered collection of them that a plugin accepts."""
        if isinstance(variables, KeyedVariables):
            return variables
        given = Arrangement.of(variables)
        if not given.is_ordered:
            raise InputError(NO_POSITIONS)
        if given.axes:
            require_distinct(given.keys, "the variables")
        return KeyedVariables(given.variables, given.keys)

    @staticmethod
    def joined(**parts: "KeyedVariables") -> "KeyedVariables":
        """One after the other, with keys such as ``("cost", 3)``."""
        return KeyedVariables(
            (variable for part in parts.values() for variable in part),
            ((role, label) for role, part in parts.items() for label in part.labels),
        )


def entries_for_keys(data: Any, keys: Sequence[Any], name: str) -> list[Any]:
    """The entry for each key of a mapping, Series, sequence or matrix; anything else stands for all."""
    data = entries_at(data, keys, name) if is_data_array(data) else as_data(data)
    if isinstance(data, str) or not hasattr(data, "__getitem__") or isinstance(data, np.generic):
        return [data] * len(keys)
    if is_series(data):
        require_distinct(data.index, name)
    elif is_labelled(data):
        data = as_mapping(data, name)
    elif isinstance(data, list | tuple | range | np.ndarray):
        array = np.array(data, dtype=object)
        positions = np.ndindex(array.shape) if array.ndim > 1 else range(array.size)
        data = dict(zip(positions, array.flat, strict=True))
    entries = []
    for key in keys:
        try:
            entries.append(as_data(_entry(data, key)))
        except LookupError:
            raise InputError(f"{name} has no entry for {key!r}") from None
    return entries


def _entry(data: Any, key: Any) -> Any:
    """Nested mappings, as PuLP's users write them, hold the entry for ``(i, j)`` at ``[i][j]``."""
    is_path = isinstance(key, tuple) and len(key) > 1 and isinstance(data, Mapping) and key not in data
    if is_path and key[0] in data and isinstance(data[key[0]], Mapping | list | np.ndarray):
        return _entry(data[key[0]], key[1:] if len(key) > 2 else key[1])
    return data[key]


def read_amount(value: Any, name: str) -> float:
    """A finite number ≥ 0 as a float. Anything else is an ``InputError`` about ``name``."""
    value = as_data(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number >= 0, not {value!r}")
    return float(value)


def read_amounts(data: Any, keys: Sequence[Any], name: str) -> Floats:
    """A finite number ≥ 0 for each key, from whatever ``entries_for_keys`` takes."""
    entries = zip(keys, entries_for_keys(data, keys, name), strict=True)
    return np.array([read_amount(value, f"{name}[{key!r}]") for key, value in entries], dtype=float)


def require_flag(value: Any, name: str) -> None:
    """Refuse anything but True and False, such as a string, which would pass for true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")


class KeyedArcs:
    """The graph that the keys of a user's variables describe, with an arc for each variable.

    Keys are ``(tail, head)``, followed by anything that tells parallel arcs apart. ``number`` maps the user's
    nodes to those of ``tail`` and ``head``, which count from 0 in the order in which they appear.
    """

    def __init__(self, variables: Any, *, merge_mirrored: bool) -> None:
        """With ``merge_mirrored``, one variable under both ``(i, j)`` and ``(j, i)`` counts once."""
        given = KeyedVariables.of(variables)
        if not given:
            raise InputError("there are no variables, and so no graph")
        self.variables = KeyedVariables((), listed_keys((), like=given.labels))
        self.number: dict[Hashable, int] = {}
        self.tail: list[int] = []
        self.head: list[int] = []
        seen = set()
        for key, variable in zip(given.labels, given, strict=True):
            if not isinstance(key, tuple) or len(key) < 2:
                raise InputError(
                    f"the key {key!r} is not (tail, head); give a mapping from arcs to variables, "
                    "or a square matrix"
                )
            tail, head = self.add_node(key[0]), self.add_node(key[1])
            if merge_mirrored:
                if (head, tail, variable_identity(variable)) in seen:
                    continue
                seen.add((tail, head, variable_identity(variable)))
            self.variables.append(variable)
            self.variables.labels.append(key)
            self.tail.append(tail)
            self.head.append(head)

    def add_node(self, node: Hashable) -> int:
        """The node's number, which is a new one if it has none yet."""
        return self.number.setdefault(node, len(self.number))

    def has_node(self, node: Hashable) -> bool:
        """Whether the node has a number."""
        return node in self.number

    def node(self, node: Any, role: str) -> int:
        """The number of a node that the user names as a ``role``, or an ``InputError`` if it has none."""
        # True and False would pass for the nodes 1 and 0.
        if isinstance(node, bool | np.bool_) and not any(isinstance(n, bool | np.bool_) for n in self.number):
            raise InputError(f"the {role} {node!r} is no node; give nodes, not a mask")
        try:
            return self.number[node]
        except (KeyError, TypeError):
            some = ", ".join(map(repr, list(self.number)[:_SHOWN_NODES]))
            raise InputError(f"the {role} {node!r} is on no arc; nodes look like {some}") from None
