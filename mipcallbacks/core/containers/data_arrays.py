"""xarray's ``DataArray`` as data, matched by label and by the names of its dimensions. xarray is optional."""

import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

from ..errors import InputError
from .dialects import Dialect, register_finder
from .kinds import require_distinct


class NamedKeys(list[Any]):
    """Keys that know the dimension of each of their labels, so that a transposed array is no mistake."""

    def __init__(self, keys: Iterable[Hashable] = (), dimensions: tuple[Hashable, ...] = ()) -> None:
        super().__init__(keys)
        self.dimensions = dimensions


class NamedMapping(dict[Hashable, Any]):
    """A mapping with such keys."""

    dimensions: tuple[Hashable, ...] = ()


def dimensions_of(keys: Any) -> tuple[Hashable, ...]:
    """Those of ``NamedKeys`` or a ``NamedMapping``. Any other keys have none."""
    return keys.dimensions if isinstance(keys, NamedKeys | NamedMapping) else ()


def listed_keys(keys: Iterable[Hashable], like: Any = None) -> list[Hashable]:
    """A list that keeps the dimensions of the keys, or takes those of ``like``."""
    dimensions = dimensions_of(keys if like is None else like)
    return NamedKeys(keys, dimensions) if dimensions else list(keys)


def turned_like(keys: list[Any], other: Sequence[Any]) -> list[Any]:
    """The keys with their labels in the other's order of dimensions, if both have the same ones."""
    own, wanted = dimensions_of(keys), dimensions_of(other)
    if own == wanted or set(own) != set(wanted):
        return keys
    places = [own.index(dimension) for dimension in wanted]
    return [tuple(key[place] for place in places) for key in keys]


def is_data_array(data: object) -> bool:
    """Whether it is an ``xarray.DataArray``."""
    return isinstance(data, getattr(sys.modules.get("xarray"), "DataArray", ()))


def keys_of(array: Any) -> list[Hashable]:
    """The key of each entry, row by row: its label, or a tuple with one for each dimension.

    Along a dimension that has no coordinate, the labels are positions.
    """
    labels = [array.get_index(dimension).tolist() for dimension in array.dims]
    return labels[0] if len(labels) == 1 else list(product(*labels))


def entries_by_key(array: Any, name: str, like: Any = ()) -> dict[Hashable, Any]:
    """All entries, under keys in the order of the dimensions that the keys ``like`` have."""
    wanted = dimensions_of(like)
    if set(wanted) == set(array.dims):
        array = array.transpose(*wanted)
    elif any(dim in wanted and wanted.index(dim) != place for place, dim in enumerate(array.dims)):
        raise InputError(f"the dimensions of {name} are {array.dims}, but those of the variables {wanted}")
    require_distinct(keys := keys_of(array), name)
    return dict(zip(keys, array.values.ravel().tolist(), strict=True))


def entries_at(array: Any, keys: Sequence[Any], name: str) -> Mapping[Hashable, Any]:
    """The entries for those keys that it has. It is repeated along the dimensions that it lacks."""
    wanted = dimensions_of(keys)
    if not array.dims:
        return dict.fromkeys(keys, array.item())
    if set(array.dims) < set(wanted):
        entries, places = entries_by_key(array, name), [wanted.index(dim) for dim in array.dims]
        own = [key[places[0]] if len(places) == 1 else tuple(key[k] for k in places) for key in keys]
    else:
        entries, own = entries_by_key(array, name, keys), list(keys)
    return {key: entries[each] for key, each in zip(keys, own, strict=True) if each in entries}


class _DataArrays(Dialect):
    @classmethod
    def data_of(cls, given: Any) -> Any:
        """As a number or a Series, for code that has no variables' keys to match."""
        if not is_data_array(given):
            return None
        if not given.dims:
            return given.item()
        pandas = sys.modules["pandas"]  # xarray has imported it
        return pandas.Series(given.values.ravel(), pandas.Index(keys_of(given), tupleize_cols=False))


register_finder(lambda package: _DataArrays if package == "xarray" else None)
