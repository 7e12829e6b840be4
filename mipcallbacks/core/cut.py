"""One row, as a separator returns it."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .labels.containers import (
    are_positions,
    as_mapping,
    entries_of,
    is_labelled,
    is_series,
    is_whole,
    labels_of,
    require_unspent,
)


class _Default(float):
    """Tells coefficients that were left out from a 1.0 that was given."""


_ONES = _Default(1.0)


@dataclass(eq=False)
class Pairs:
    """The mapping or Series that gave a cut both its keys and its coefficients, for ``CutReader``."""

    source: Any
    numbers: tuple[Any, ...]
    meant: "Cut | None" = None


@dataclass(frozen=True, init=False)
class Cut:
    """The row ``lower <= sum(coefficient * variable[key]) <= upper``.

    ``keys`` may be a mapping or Series from keys to coefficients, if ``coefficients`` is left out.
    A repeated key adds up. A row with no keys says that nothing is feasible if its bounds exclude 0.
    """

    keys: tuple[Hashable, ...]
    coefficients: tuple[float, ...]
    lower: float
    upper: float
    _pairs: ClassVar[Pairs | None] = None  # set on an instance, but no field: the row is plain data

    def __init__(
        self,
        keys: Iterable[Hashable],
        coefficients: ArrayLike | Iterable[float] = _ONES,
        lower: float = -math.inf,
        upper: float = math.inf,
    ) -> None:
        if isinstance(keys, str) or not isinstance(keys, Iterable):
            raise InputError(f"a cut takes a collection of keys; write [{keys!r}] for a single one")
        require_unspent(keys, "a cut's keys")
        if coefficients is _ONES and (pairs := _pairs_in(keys)):
            vars(self)["_pairs"] = pairs
            keys, coefficients = keys.keys(), pairs.numbers  # type: ignore[attr-defined]
        source, keys = keys, _listed_keys(keys)
        given = _in_order(coefficients, keys, source)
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


def _pairs_in(keys: Any) -> Pairs | None:
    """None if there are only keys, as in a mapping to variables or a Series of names."""
    if isinstance(keys, Mapping):
        values = tuple(keys.values())
        count = sum(map(_is_number, values))
        if 0 < count < len(values):
            key = next(key for key in keys if not _is_number(keys[key]))
            raise InputError(f"a cut's coefficient for {key!r} must be a number, not {keys[key]!r}")
        return Pairs(keys, values) if count else None
    if is_series(keys):
        values = tuple(entries_of(keys))
        if all(isinstance(value, Number) and not isinstance(value, bool) for value in values):
            return Pairs(keys, values)
    return None


def _listed_keys(keys: Any) -> tuple[Hashable, ...]:
    if is_labelled(keys) and not is_series(keys):
        raise InputError("a cut takes keys, or a mapping or Series of coefficients; of a DataFrame, .stack()")
    return tuple(keys.tolist() if isinstance(keys, np.ndarray) else keys)


def _in_order(coefficients: Any, keys: tuple[Hashable, ...], source: Any) -> Any:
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
