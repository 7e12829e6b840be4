"""The NumPy arrays below linopy's xarray objects, as keys, names and rows."""

import math
from collections.abc import Hashable, Iterator
from itertools import compress
from typing import Any

import numpy as np
from linopy.constants import TERM_DIM
from scipy.sparse import csr_array

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.containers.data_arrays import NamedMapping, keys_of
from mipcallbacks.core.containers.kinds import require_distinct
from mipcallbacks.core.rows import Rows

from ..base import with_infinities

MASKED = -1


def keyed_entries(like: Any, is_there: Any, entries: list[Any]) -> dict[Hashable, Any]:
    """The entries under the keys of ``like`` that ``is_there`` marks."""
    keys = list(compress(keys_of(like), is_there.tolist()))
    by_key = NamedMapping(zip(keys, entries, strict=True))
    by_key.dimensions = like.dims
    if len(by_key) < len(keys):
        require_distinct(keys, "the variables")
    return by_key


def entry_names(name: str, labels: Any, chosen: Any = None) -> list[str]:
    """Such as ``x[a, 3]``, for the entries with the chosen labels, or else for all that are not masked."""
    flat = labels.values.ravel()
    keys = compress(keys_of(labels), (flat >= 0 if chosen is None else np.isin(flat, chosen)).tolist())
    if labels.ndim < 2:
        return [f"{name}[{key}]" if labels.ndim else name for key in keys]
    return [f"{name}[{', '.join(map(str, key))}]" for key in keys]  # type: ignore[call-overload]


def joined_arrays(arrays: Iterator[Any]) -> Any:
    """One after the other, even if there is none."""
    return np.concatenate([np.zeros(0), *arrays])


def flat_field(data: Any, field: str, like: Any = None, *last: Hashable) -> Any:
    """A field's entries, spread over the dimensions of ``like`` and then ``last``, in that order."""
    array = data.variables[field]
    if like is not None and array.dims != (dims := (*like.dims, *last)):
        array = array.set_dims({dim: data.sizes[dim] for dim in dims})
    return array.values.ravel()


def row_sides(sign: Any, side: Any) -> tuple[Floats, Floats]:
    """The lower and upper sides, from linopy's signs and right-hand sides."""
    sense, side = sign.astype("U1"), with_infinities(side)
    return np.where(sense == "<", -math.inf, side), np.where(sense == ">", math.inf, side)


def terms_in(data: Any, like: Any, lower: Floats, upper: Floats) -> Rows:
    """A row over labels for each entry of ``like``. Masked terms are left out, but zeros and repeats stay."""
    labels, values = (flat_field(data, field, like, TERM_DIM) for field in ("vars", "coeffs"))
    kept = np.flatnonzero(labels >= 0)
    start = kept.searchsorted(np.arange(like.size + 1) * data.sizes[TERM_DIM])
    return Rows(start, labels[kept].astype(np.int64), values[kept].astype(float), lower, upper)


def dense_rows(data: Any) -> tuple[Rows, Any]:
    """A constraint's rows over labels, and which of them are not masked."""
    like = data.variables["rhs"]
    rows = terms_in(data, like, *row_sides(flat_field(data, "sign", like), flat_field(data, "rhs")))
    return rows, flat_field(data, "labels", like) >= 0 if "labels" in data else np.ones(len(rows), dtype=bool)


def with_summed_terms(rows: Rows) -> Rows:
    """With repeated entries added up and without zeros. It is faster than ``Rows.from_entries``."""
    shape = len(rows), int(rows.index.max(initial=0)) + 1
    matrix = csr_array((rows.value, rows.index, rows.start), shape, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    start, index = (each.astype(np.int64) for each in (matrix.indptr, matrix.indices))
    return Rows(start, index, matrix.data, rows.lower, rows.upper)
