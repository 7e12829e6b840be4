"""A user's collection of variables: its members, their keys, and values in the same form."""

from collections.abc import Callable, Hashable, ItemsView, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .data_arrays import dimensions_of, entries_at, is_data_array, listed_keys
from .dialects import Single, dialect_of, is_numbered_variable, unpacked
from .kinds import (
    are_positions,
    entries_of,
    has_numbers,
    is_labelled,
    is_series,
    is_unordered,
    is_whole,
    labels_of,
    require_distinct,
    require_unspent,
)

NO_POSITIONS = "a set of variables has no order, and so no positions; give a list or a mapping"
_SHOWN_GROUPS = 3


@dataclass(frozen=True, eq=False)
class Arrangement:
    """A mapping, Series, DataFrame, sequence or matrix of variables, named groups of them, or just one."""

    variables: list[Any]
    shape: tuple[int, ...]
    labels: list[Hashable] | None = None
    """None if the keys are positions."""
    axes: tuple[Any, ...] = ()
    """The index of a Series, or the index and columns of a DataFrame."""
    is_ordered: bool = True
    numbered: Any = None
    """The mapping or Series itself, if its variables are column numbers and so look like coefficients."""
    groups: Mapping[Hashable, "_Group"] | None = None
    """By name, if it is a mapping that holds collections. Their variables follow each other."""
    read_rows: Callable[[Sequence[Any]], Any] | None = None
    """Once ``variables`` are column numbers, what still reads a row over the user's own."""

    @staticmethod
    def of(given: Any) -> "Arrangement":
        """Read whatever a user has given as variables. Raises ``InputError`` for a form that misleads."""
        if isinstance(given, Arrangement):
            return given
        if isinstance(given := unpacked(given), Single):
            return Arrangement([given.item], ())
        if isinstance(given, Mapping):
            if _holds_collections(given):
                return _named_groups(given)
            found = Arrangement(list(given.values()), (len(given),), listed_keys(given))
        elif is_labelled(given):
            found = Arrangement(entries_of(given), given.shape, labels_of(given), tuple(given.axes))
        else:
            return _by_position(given)
        is_numbered = len(found.shape) == 1 and all(map(is_whole, found.variables))
        return replace(found, numbered=given) if is_numbered else found

    @cached_property
    def keys(self) -> list[Hashable]:
        """What a cut calls each variable: its label, its position, or a tuple of positions in a matrix."""
        if self.labels is not None:
            return self.labels
        return list(np.ndindex(self.shape) if len(self.shape) > 1 else range(len(self.variables)))

    @cached_property
    def _position(self) -> dict[Hashable, int]:
        if self.axes:
            require_distinct(self.keys, "the variables")
        position = {key: place for place, key in enumerate(self.keys)}
        if len(self.axes) == 1 and not has_numbers(self.keys):  # as in ValueSeries
            position.update((place, place) for place in range(len(self.keys)))
        if self.groups is not None:
            require_distinct(self.keys, "the variables")
            return self._other_keys_of_groups(self.groups) | position
        return position

    @staticmethod
    def _other_keys_of_groups(groups: Mapping[Hashable, "_Group"]) -> dict[Hashable, int]:
        """``("x", (i, j))`` and ``("x", i, j)`` are the same variable."""
        position: dict[Hashable, int] = {}
        for name, (span, part) in groups.items():
            for key, place in part._position.items() if part.shape else ():
                position[name, key] = span.start + place
                if isinstance(key, tuple):
                    position[name, *key] = span.start + place
        return position

    def has(self, key: Any) -> bool:
        """Whether a cut may use this key."""
        return key in self._position

    def positions(self, keys: Sequence[Any]) -> list[int]:
        """The place of each key in ``variables``. Raises ``InputError`` for an unknown key or a mask."""
        kinds = set(map(type, keys))
        # highspy's variables would pass for the keys that equal their column numbers.
        if any(map(is_numbered_variable, kinds)) and kinds.isdisjoint(map(type, self.labels or ())):
            raise InputError(f"keys are {self._kind_of_keys}, not variables; a row over those needs no Cut")
        # True and False would pass for the keys 1 and 0.
        if _has_flags(kinds) and not _has_flags(map(type, self.labels or ())):
            advice = (
                "numpy.flatnonzero or numpy.argwhere" if self.labels is None else "the keys that it marks"
            )
            raise InputError(f"keys are {self._kind_of_keys}, not a mask; use {advice}")
        with suppress(KeyError, TypeError):  # the loop below reads a list as a key, or names the fault
            return list(map(self._position.__getitem__, keys))
        positions, position = [], self._position
        for key in keys:
            try:
                positions.append(position[tuple(key) if type(key) is list else key])
            except (KeyError, TypeError):
                known = self._kind_of_keys
                if dialect_of(key) is not None:
                    known += ", not the variables themselves; or yield a row in the model's own API"
                raise InputError(f"unknown key {key!r}: the keys of these variables are {known}") from None
        return positions

    @property
    def _kind_of_keys(self) -> str:
        if self.labels is None:
            return f"positions in shape {self.shape}"
        if self.groups is not None:
            return (
                f"a group's name with a key of that group, or a single variable's name, as in {self._samples}"
            )
        if not self.axes:
            return "the mapping's keys"
        return "the Series' labels" if len(self.axes) == 1 else "pairs of a row's and a column's label"

    @property
    def _samples(self) -> str:
        spans = [span for span, part in (self.groups or {}).values() if part.variables]
        return " and ".join(repr(self.keys[span.start]) for span in spans[:_SHOWN_GROUPS])

    def filled(self, values: Floats) -> Any:
        """One value for each variable, in the form in which the variables were given."""
        if self.groups is not None:
            return {name: part.filled(values[span]) for name, (span, part) in self.groups.items()}
        if self.axes:
            from .series import labelled

            return labelled(values.reshape(self.shape), self.axes)
        if self.labels is not None:
            return dict(zip(self.labels, values.tolist(), strict=True))
        return values.reshape(self.shape) if self.shape else float(values[0])

    def flatten(self, values: Any) -> Floats:
        """The reverse of ``filled``. Keys that a mapping or Series leaves out count as 0."""
        count = len(self.variables)
        expected = f"expected {count} finite values, one for each variable"
        if is_data_array(values) and self.labels is not None:
            values = self._matched(values)
        if isinstance(values, Mapping) and self.groups is not None:
            values = self._joined(self.groups, values)
        elif isinstance(values, Mapping):
            values = self._spread(list(values), values.values())
        elif is_labelled(values) and self._goes_by_label(labels := labels_of(values)):
            require_distinct(labels, "the values")
            values = self._spread(labels, entries_of(values))
        try:
            array = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(expected) from None
        if array.size != count or not np.isfinite(array).all():
            raise InputError(expected)
        if are_crossed(array.shape, self.shape):
            raise InputError(f"the values have the shape {array.shape}, but the variables {self.shape}")
        return array.ravel()

    def _matched(self, array: Any) -> Any:
        """A DataArray's entries by key. Those that are no variable's, such as masked ones, are left out."""
        entries = entries_at(array, self.keys, "the values")
        if len(entries) == len(self.keys):
            return entries
        if not dimensions_of(self.keys):  # its labels say nothing about these variables
            return array
        if not entries or not all(dimension in array.indexes for dimension in array.dims):
            missing = next(key for key in self.keys if key not in entries)
            raise InputError(f"the values have no entry for {missing!r}; use the variables' coordinates")
        return entries

    def _joined(self, groups: Mapping[Hashable, "_Group"], values: Mapping[Any, Any]) -> list[Any]:
        """Values by group, or under the keys that a cut would use."""
        keys = [key for key in values if key not in groups]
        joined = self._spread(keys, [values[key] for key in keys])
        for name in values.keys() & groups.keys():
            span, part = groups[name]
            if any(span.start <= place < span.stop for place in self.positions(keys)):
                raise InputError(f"the group {name!r} has values both as a whole and by key")
            try:
                joined[span] = part.flatten(values[name]).tolist()
            except InputError as error:
                raise InputError(f"the group {name!r}: {error}") from None
        return joined

    def _spread(self, keys: list[Any], values: Iterable[Any]) -> list[Any]:
        given = dict(zip(self.positions(keys), values, strict=True))
        return [given.get(position, 0.0) for position in range(len(self.variables))]

    def _goes_by_label(self, labels: list[Hashable]) -> bool:
        """Labels that say nothing about these variables leave a plain sequence of values."""
        if labels == self.keys:
            return False
        if len(labels) != len(self.keys):
            return True
        shared = len(set(labels).intersection(self.keys))
        if shared < len(labels):
            return shared > 0 and self.labels is not None and not are_positions(labels)
        if are_positions(labels) and not self.axes:
            raise InputError(
                "the values are a Series labelled 0, 1, 2..., which are the variables' keys in another "
                "order; give .to_dict() to go by label or .to_numpy() to go by position"
            )
        return True


class _Group(NamedTuple):
    span: slice
    part: Arrangement
    """Its form. In place of the variables, which may not be picklable, it has None."""


def _may_be_collection(kind: type) -> bool:
    """Most mappings hold single variables, and a look at each type is much quicker than at each entry."""
    is_single = (
        issubclass(kind, str | Number | np.generic) or hasattr(kind, "ptr") or hasattr(kind, "iter_terms")
    )
    return not is_single and (hasattr(kind, "__iter__") or hasattr(kind, "__getitem__"))


def _holds_collections(given: Mapping[Any, Any]) -> bool:
    kinds = set(filter(_may_be_collection, set(map(type, given.values()))))
    return bool(kinds) and any(type(each) in kinds and _is_collection(each) for each in given.values())


def _is_collection(given: Any) -> bool:
    if (plain := unpacked(given)) is not given:
        return not isinstance(plain, Single)
    # Gurobi's lookup takes an MVar of one entry for a variable.
    is_one_entry = dialect_of(given) and not isinstance(given, np.ndarray) and getattr(given, "size", 0) == 1
    return not is_one_entry and (
        isinstance(given, Iterator) or is_labelled(given) or _items(given) is not None
    )


def _named_groups(given: Mapping[Any, Any]) -> Arrangement:
    variables, labels, groups = list[Any](), list[Hashable](), dict[Hashable, _Group]()
    for name, member in given.items():
        try:
            part = Arrangement.of(member)
        except InputError as error:
            raise InputError(f"the group {name!r}: {error}") from None
        span = slice(len(variables), len(variables) + len(part.variables))
        groups[name] = _Group(span, replace(part, variables=[None] * len(part.variables), numbered=None))
        variables += part.variables
        if not part.shape:
            labels.append(name)
        elif part.groups is None:
            labels += [(name, key) for key in part.keys]
        else:  # so that x[i][j][k] has the key (i, j, k)
            labels += [(name, key) if key in part.groups else (name, *key) for key in part.keys]  # type: ignore[misc]
    is_ordered = all(part.is_ordered for _, part in groups.values())
    return Arrangement(variables, (len(variables),), labels, is_ordered=is_ordered, groups=groups)


def are_crossed(one: tuple[int, ...], other: tuple[int, ...]) -> bool:
    """Whether two matrices differ in shape, as after a transposition. A flat list fits any."""
    first, second = ([size for size in shape if size != 1] for shape in (one, other))
    return len(first) > 1 and len(second) > 1 and first != second


def members(given: Any) -> Iterator[Any]:
    """The variables in collections of any kind and depth, where neither keys nor order matter."""
    if isinstance(given := unpacked(given), Single):
        yield given.item
        return
    if isinstance(given, Mapping):
        given = given.values()
    items = entries_of(given) if is_labelled(given) else _items(given)
    if items is None:
        yield _single(given)
    else:
        for item in items:
            yield from members(item)


def _has_flags(kinds: Iterable[type]) -> bool:
    return not {bool, np.bool_}.isdisjoint(kinds)


def _single(given: Any) -> Any:
    return given.tolist() if hasattr(given, "tolist") else given


def _items(given: Any) -> list[Any] | None:
    """None for a single variable."""
    if isinstance(given, np.ndarray):
        given = np.asarray(given)
    given = _single(given)  # Gurobi's MVar, too, becomes lists or a variable
    # A SCIP variable is an expression, and so iterable. docplex's expressions only pretend to be.
    is_expression = hasattr(given, "terms") or hasattr(given, "iter_terms")
    if isinstance(given, str) or is_expression or not isinstance(given, Iterable):
        return None
    if isinstance(given, ItemsView):
        raise InputError("the variables are a mapping's .items(); give the mapping itself")
    require_unspent(given, "variables")
    return list(given)


def _by_position(given: Any) -> Arrangement:
    if isinstance(given, np.ndarray):
        return Arrangement(np.asarray(given).ravel().tolist(), given.shape)
    if (items := _items(given)) is None:
        return Arrangement([_single(given)], ())
    if not items or not (first := _row(items[0])).shape:
        return Arrangement(items, (len(items),), is_ordered=not is_unordered(given))
    rows = [first, *map(_row, items[1:])]
    if len({row.shape for row in rows}) > 1:
        raise InputError("nested variables must form a matrix; use a mapping for rows of unequal length")
    return Arrangement(
        [variable for row in rows for variable in row.variables],
        (len(rows), *first.shape),
        is_ordered=not is_unordered(given) and all(row.is_ordered for row in rows),
    )


def _row(given: Any) -> Arrangement:
    """A row of a matrix has only positions, so it must not have keys that could be taken for them."""
    row = Arrangement.of(given)
    if row.labels is None or (is_series(given) and (are_positions(row.keys) or not has_numbers(row.keys))):
        return row
    kind = "labelled pandas objects" if row.axes else "mappings"
    raise InputError(
        f"the variables are a list of {kind}; join them in one mapping, "
        'as named groups such as {"x": x, "y": y}'
    )
