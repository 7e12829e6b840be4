"""One row as a separator returns it, and how its keys and coefficients are read."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .containers.arrangement import Arrangement
from .containers.dialects import as_data
from .containers.kinds import (
    are_positions,
    as_mapping,
    entries_of,
    is_labelled,
    is_series,
    is_whole,
    labels_of,
    require_unspent,
)
from .errors import InputError

_ADVICE = "write Cut(keys, coefficients), or Cut(list_of_keys) for coefficients of 1"
_LISTS, _NUMBERS = (list, tuple), (float, int)


class _Default(float):
    """Tells coefficients that were left out from a 1.0 that was given."""


_ONES = _Default(1.0)


@dataclass(eq=False)
class _Pairs:
    """The mapping or Series that gave a cut both its keys and its coefficients, for ``CutReader``."""

    source: Any
    numbers: tuple[Any, ...]
    meant: "Cut | None" = None
    """The cut as it has been read, once it has."""


@dataclass(frozen=True, init=False)
class Cut:
    """The row ``lower <= sum(coefficient * variable[key]) <= upper``.

    A row with no keys says that nothing is feasible if its bounds exclude 0.

    Args:
        keys: Of the plugin's variables: a mapping's keys, a Series' labels, or positions. A repeated key adds
            up. If ``coefficients`` is left out, this may be a mapping or Series from keys to coefficients.
        coefficients: One number for all keys, or one for each in their order. A Series is matched to the keys
            by label if it has them all.
        lower: The least value of the sum.
        upper: Its greatest value.

    Raises:
        InputError: The keys are no collection, the coefficients do not match them or are not finite, or no
            number lies between the bounds.
    """

    keys: tuple[Hashable, ...]
    coefficients: tuple[float, ...]
    lower: float
    upper: float
    _pairs: ClassVar[_Pairs | None] = None  # set on an instance, but no field: the row is plain data

    def __init__(
        self,
        keys: Iterable[Hashable],
        coefficients: ArrayLike | Iterable[float] = _ONES,
        lower: float = -math.inf,
        upper: float = math.inf,
    ) -> None:
        if not self._take_plain(keys, coefficients, lower, upper):
            self._take_any(keys, coefficients, lower, upper)

    def _take_plain(self, keys: Any, coefficients: Any, lower: float, upper: float) -> bool:
        """The quick way for a sound cut of lists and numbers, as most are. False for any other."""
        if type(keys) is np.ndarray and keys.ndim == 1:
            keys = keys.tolist()
        elif type(keys) not in _LISTS:
            return False
        if type(coefficients) is np.ndarray and coefficients.ndim == 1:
            coefficients = coefficients.tolist()
        try:
            if type(coefficients) in _LISTS:
                values = tuple(map(float, coefficients))
                total = sum(values)
            elif isinstance(coefficients, _NUMBERS):
                total = float(coefficients)
                values = (total,) * len(keys)
            else:
                return False
            lower, upper = float(lower), float(upper)
        except (TypeError, ValueError):
            return False
        has_room = lower <= upper and lower < math.inf and upper > -math.inf
        if not (has_room and len(values) == len(keys) and math.isfinite(total)):
            return False
        vars(self).update(keys=tuple(keys), coefficients=values, lower=lower, upper=upper)
        return True

    def _take_any(self, keys: Any, coefficients: Any, lower: float, upper: float) -> None:
        if isinstance(keys, str) or not isinstance(keys, Iterable):
            raise InputError(f"a cut takes a collection of keys; write [{keys!r}] for a single one")
        require_unspent(keys, "a cut's keys")
        if coefficients is _ONES and (pairs := _pairs_in(keys := as_data(keys))):
            vars(self)["_pairs"] = pairs
            keys, coefficients = keys.keys(), pairs.numbers  # type: ignore[attr-defined]
        source, keys = keys, _listed_keys(keys)
        if self._take_plain(keys, coefficients, lower, upper):
            return
        given = _in_order(as_data(coefficients), keys, source)
        if isinstance(given, list | tuple):
            given = list(map(as_data, given))
        lower, upper = as_data(lower), as_data(upper)
        try:
            values, lower, upper = np.asarray(given, dtype=float), float(lower), float(upper)
        except (TypeError, ValueError):
            raise InputError("a cut's coefficients and bounds must be numbers") from None
        if values.shape not in ((), (len(keys),)):
            raise InputError(f"a cut has {len(keys)} keys but {values.size} coefficients")
        if not np.isfinite(values).all():
            raise InputError("a cut has a coefficient that is NaN or infinite")
        if not lower <= upper or lower == math.inf or upper == -math.inf:
            raise InputError(f"a cut has the bounds {lower} and {upper}, which no number lies between")
        spread = values.tolist() if values.ndim else [float(values)] * len(keys)
        vars(self).update(keys=keys, coefficients=tuple(spread), lower=lower, upper=upper)


def _is_number(value: Any) -> bool:
    if isinstance(value, str):  # a name in CPLEX, or a number that was read as text
        try:
            float(value)
        except ValueError:
            return False
        return True
    return isinstance(value, Number | np.bool_) or (isinstance(value, np.ndarray) and value.dtype != object)


def _pairs_in(keys: Any) -> _Pairs | None:
    """None if there are only keys, as in a mapping to variables or a Series of names."""
    if isinstance(keys, Mapping):
        values = tuple(keys.values())
        if values and set(map(type, values)).issubset(_NUMBERS):
            return _Pairs(keys, values)
        values = tuple(map(as_data, values))
        count = sum(map(_is_number, values))
        if 0 < count < len(values):
            key = next(key for key in keys if not _is_number(keys[key]))
            raise InputError(f"a cut's coefficient for {key!r} must be a number, not {keys[key]!r}")
        return _Pairs(keys, values) if count else None
    if is_series(keys):
        values = tuple(entries_of(keys))
        if all(isinstance(value, Number) and not isinstance(value, bool) for value in values):
            return _Pairs(keys, values)
    return None


def _listed_keys(keys: Any) -> tuple[Hashable, ...]:
    if is_labelled(keys) and not is_series(keys):
        raise InputError("a cut takes keys, or a mapping or Series of coefficients; of a DataFrame, .stack()")
    return tuple(keys.tolist() if isinstance(keys, np.ndarray) else keys)


def _in_order(coefficients: Any, keys: tuple[Hashable, ...], source: Any) -> Any:
    """The coefficients as one number, or as a sequence in the order of the keys."""
    if isinstance(coefficients, float | int | list | tuple | np.ndarray):
        return coefficients
    if isinstance(coefficients, Mapping):
        raise InputError("a cut's coefficients follow the order of its keys; of a mapping, pass .values()")
    if isinstance(coefficients, set | frozenset) and len(coefficients) > 1:
        raise InputError("a cut's coefficients are a set, which has no order; give a list")
    if is_series(coefficients):
        return _by_label(coefficients, keys, source)
    if is_labelled(coefficients):
        raise InputError("a cut's coefficients are a DataFrame; give one column, or .stack()")
    if isinstance(coefficients, str | bytes):
        raise InputError(f"a cut's coefficients must be numbers, not {coefficients!r}")
    return list(coefficients) if isinstance(coefficients, Iterable) else coefficients


def _by_label(series: Any, keys: tuple[Hashable, ...], source: Any) -> list[Any]:
    """Each key's entry, or the entries as they stand if their labels are not about the keys."""
    labels, entries = labels_of(series), entries_of(series)
    keys = tuple(tuple(key) if isinstance(key, list) else key for key in keys)
    if labels == list(keys) or (is_series(source) and labels == labels_of(source)):
        return entries
    known = set(labels)
    missing = [key for key in keys if key not in known]
    if is_series(source) and known == set(labels_of(source)):  # two columns of a table, one of them sorted
        keys, missing = tuple(labels_of(source)), []
    elif not missing and len(keys) == len(labels) and are_positions(labels) and len(set(entries)) > 1:
        raise InputError(
            "a cut's coefficients are a Series labelled 0, 1, 2..., which are its keys in another order; "
            "give .loc[keys] to go by label or .to_numpy() to go by position"
        )
    if not missing:
        by_label = as_mapping(series, "a cut's coefficients")
        return [by_label[key] for key in keys]
    # The numbers of a table's rows may meet some keys by chance.
    if len(keys) == len(labels) and (len(missing) == len(keys) or all(map(is_whole, labels))):
        return entries
    raise InputError(f"a cut's coefficients are a Series that has no label {missing[0]!r}")


class CutReader:
    """Decides what a cut means whose keys came as a mapping or Series of numbers.

    The numbers are its coefficients, unless they are plainly something else: the point's own values, CPLEX's
    column numbers, or the keys themselves. Only the plugin's variables and the point can tell.
    """

    def __init__(self, arrangement: Arrangement) -> None:
        self._arrangement = arrangement
        self._columns = {} if arrangement.numbered is None else dict(arrangement.numbered.items())
        self._has_seen_coefficients = False

    def read(self, cuts: Sequence[Cut], value: Any) -> list[Cut]:
        """The cuts as they are meant. ``value`` is what the separator was given."""
        paired = [(cut, cut._pairs) for cut in cuts if cut._pairs and cut._pairs.meant is None]
        if self._columns and not self._has_seen_coefficients:
            self._has_seen_coefficients = not all(self._holds_columns(*each) for each in paired)
        for cut, pairs in paired:
            # Remembered, since a separator may return the same cut at another point.
            pairs.meant = self._meant(cut, pairs, value)
        return [cut._pairs.meant if cut._pairs and cut._pairs.meant else cut for cut in cuts]

    def _meant(self, cut: Cut, pairs: _Pairs, value: Any) -> Cut:
        weighted = Cut(cut.keys, cut.coefficients, cut.lower, cut.upper)
        plain = Cut(cut.keys, 1.0, cut.lower, cut.upper)
        if pairs.source is self._arrangement.numbered:
            return plain
        if not isinstance(pairs.source, Mapping) and self._holds_keys(cut, pairs):
            return Cut(pairs.numbers, 1.0, cut.lower, cut.upper)
        if weighted == plain:
            return plain
        if _holds_values(cut, pairs, value):
            if not set(cut.coefficients) <= {0.0, 1.0}:
                raise InputError(
                    f"a cut was given the point's own values, which may or may not be coefficients; {_ADVICE}"
                )
            # At zeros and ones both readings judge the point alike, so the weaker one serves for either.
            return weighted if cut.lower == -math.inf and cut.upper >= 0 else plain
        if len(cut.keys) > 1 and not self._has_seen_coefficients and self._holds_columns(cut, pairs):
            raise InputError(
                f"a cut was given its variables' own indices, which may or may not be coefficients; {_ADVICE}"
            )
        return weighted

    def _holds_columns(self, cut: Cut, pairs: _Pairs) -> bool:
        """Whether the numbers are the variables themselves, as ``cplex.Cplex`` has them."""
        return all(
            is_whole(number) and self._columns.get(key) == number
            for key, number in zip(cut.keys, pairs.numbers, strict=True)
        )

    def _holds_keys(self, cut: Cut, pairs: _Pairs) -> bool:
        """Whether a Series lists keys, as a column of a table does."""
        arrangement, numbers = self._arrangement, pairs.numbers
        if not all(map(arrangement.has, numbers)):
            return False
        if not all(map(arrangement.has, cut.keys)):
            return True
        are_all_equal = len(numbers) > 1 and len(set(numbers)) == 1
        if are_all_equal or not all(map(is_whole, numbers)):
            return False
        labels = set(arrangement.keys)
        if labels.issuperset(cut.keys) and not labels.issuperset(numbers):
            return False
        are_distinct = len(set(numbers)) == len(numbers)
        is_short_list = are_positions(cut.keys) and are_distinct and len(numbers) < len(labels)
        if numbers == cut.keys or is_short_list:
            return True
        raise InputError(
            f"a cut was given a Series whose labels and values could both be its keys; {_ADVICE}"
        )


def _holds_values(cut: Cut, pairs: _Pairs, value: Any) -> bool:
    """Whether the numbers are entries of the ``value`` that the separator was given."""
    terms = zip(cut.keys, pairs.numbers, strict=True)
    if isinstance(pairs.source, Mapping):
        # The very objects, since a coefficient may well equal a value by chance.
        return isinstance(value, dict) and all(value.get(key) is number for key, number in terms)
    return type(pairs.source) is type(value) and set(terms) <= set(value.items())
