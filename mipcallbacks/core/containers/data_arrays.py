"""The labels of an ``xarray.DataArray``. None of this imports xarray."""

from collections.abc import Hashable
from itertools import product
from typing import Any


def labels_along(array: Any) -> list[list[Hashable]]:
    """Those of each dimension, which are positions if it has no coordinate."""
    return [array.get_index(dimension).tolist() for dimension in array.dims]


def keys_of(array: Any) -> list[Hashable]:
    """The key of each entry, row by row: its label, or a tuple with one for each dimension."""
    labels = labels_along(array)
    return labels[0] if len(labels) == 1 else list(product(*labels))
