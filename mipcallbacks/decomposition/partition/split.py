"""Splitting a model into a master and independent blocks, in time linear in its nonzeros."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mipcallbacks.core.arrays import Flags, Ints
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import (
    Extras,
    Indicator,
    MatrixModel,
    QuadraticRow,
    SpecialOrderedSet,
    columns_in,
)
from mipcallbacks.core.rows import Rows

from ..subproblems.parametric import Part
from .curvature import hessian_of, non_convex_column

BUNDLE_ENTRIES = 10_000
"""Small blocks share an LP up to this size."""
_LINEAR, _QUADRATIC, _INTEGER = range(3)
_KINDS = {
    QuadraticRow: "a quadratic constraint",
    Indicator: "an indicator constraint",
    SpecialOrderedSet: "an SOS constraint",
}
_CURE = "list its variables in master, or solve the model whole"


class Split(NamedTuple):
    master: MatrixModel
    """Its variables are the model's master variables, in their order."""
    parts: list[Part]


def split(model: MatrixModel, is_master: Flags, given_block: Ints | None = None, workers: int = 1) -> Split:
    for row in model.extras.constraints:
        for column in columns_in(row):
            if not is_master[column]:
                raise InputError(
                    f"a block cannot have {_KINDS[type(row)]}, as on {model.name(column)}; {_CURE}"
                )
    chosen, width = is_master.nonzero()[0], model.width
    model, hessian = _with_block_curvature(model, is_master)
    own = np.r_[(~is_master).nonzero()[0], width : model.width]
    rows = model.rows
    matrix = sparse.csr_array((rows.value, rows.index, rows.start), (len(rows), model.width), copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    inner, linking = matrix[:, own], matrix[:, chosen]
    in_block = np.diff(inner.indptr) > 0

    outer, integer = linking[(~in_block).nonzero()[0]], model.integer[chosen]
    master = MatrixModel(
        np.where(integer, np.ceil(model.lower[chosen] - 1e-9), model.lower[chosen]),
        np.where(integer, np.floor(model.upper[chosen] + 1e-9), model.upper[chosen]),
        integer,
        model.cost[chosen],
        Rows(
            outer.indptr.astype(np.int64),
            outer.indices.astype(np.int64),
            outer.data,
            rows.lower[~in_block],
            rows.upper[~in_block],
        ),
        model.offset,
        model.maximise,
        model.extras.on(is_master.cumsum() - 1),
    )
    if not len(own):
        return Split(master, [])
    hessian = None if hessian is None else hessian[own][:, own]
    block = _components(inner, hessian)
    if given_block is not None and (given_block >= 0).any():
        block = _as_given(block, np.r_[given_block, np.full(model.width - width, -1)][own], model, own)
    columns = np.where(own < width, own, -1)
    everything = Part(
        inner, linking, rows.lower, rows.upper, np.zeros(0, np.int64), model.lower[own], model.upper[own],
        model.sign * model.cost[own], model.integer[own], block, columns, hessian,
    )  # fmt: skip
    parts = _bundled(everything, in_block.nonzero()[0], workers)
    for part in parts:
        if part.integer.any():
            _require_binary_links(part, model, master, chosen)
    return Split(master, parts)


def _with_block_curvature(
    model: MatrixModel, is_master: Flags
) -> tuple[MatrixModel, sparse.csr_array | None]:
    """Take out the quadratic terms that reach a block. A master variable in them gets a copy in the block."""
    if not model.extras.objective:
        return model, None
    hessian = hessian_of(model.extras.objective, model.width, model.sign)
    _, group = connected_components(hessian, directed=False)
    reaches_block = np.isin(group, group[~is_master]) & (np.diff(hessian.indptr) > 0)
    keep = sparse.diags_array(reaches_block * 1.0)
    hessian = sparse.csr_array(keep @ hessian)
    hessian.eliminate_zeros()
    if (column := non_convex_column(hessian)) is not None:
        raise InputError(
            f"a block cannot have non-convex quadratic terms, as on {model.name(column)}; {_CURE}"
        )
    copied = (reaches_block & is_master).nonzero()[0]
    copies, count = model.width + np.arange(len(copied)), len(copied)
    place = np.arange(model.width)
    place[copied] = copies
    entries, size = hessian.tocoo(), model.width + count
    ties = Rows.from_entries(
        np.tile(np.arange(count), 2), np.r_[copies, copied], np.repeat([1, -1], count), np.zeros(count), 0
    )
    rest = [
        term
        for term in model.extras.objective
        if is_master[[*term[:2]]].all() and not reaches_block[[*term[:2]]].any()
    ]
    widened = replace(
        model,
        lower=np.r_[model.lower, np.full(count, -np.inf)],
        upper=np.r_[model.upper, np.full(count, np.inf)],
        integer=np.r_[model.integer, np.zeros(count, dtype=bool)],
        cost=np.r_[model.cost, np.zeros(count)],
        rows=Rows.stack([model.rows, ties]),
        extras=Extras(rest, model.extras.constraints),
    )
    return widened, sparse.csr_array((entries.data, (place[entries.row], place[entries.col])), (size, size))


def _components(matrix: sparse.csr_array, hessian: sparse.csr_array | None) -> Ints:
    """Join each variable of a row to the row's first."""
    lengths, width = np.diff(matrix.indptr), matrix.shape[1]
    first = matrix.indices[matrix.indptr[:-1][lengths > 0]].repeat(lengths[lengths > 0])
    graph = sparse.csr_array((np.ones(len(first)), (first, matrix.indices)), (width, width))
    labels: Ints = connected_components(graph if hessian is None else graph + abs(hessian), directed=False)[1]
    return labels.astype(np.int64)


def _as_given(component: Ints, given: Ints, model: MatrixModel, columns: Ints) -> Ints:
    label = np.full(component.max() + 1, -1)
    np.maximum.at(label, component, given)
    if (clash := ((given >= 0) & (given != label[component])).nonzero()[0]).size:
        pair = f"blocks {given[clash[0]] + 1} and {label[component[clash[0]]] + 1}"
        raise InputError(
            f"{pair} are not independent: rows lead from {model.name(columns[clash[0]])} to both"
        )
    label = np.where(label >= 0, label, given.max() + 1 + np.arange(len(label)))
    return np.unique(label, return_inverse=True)[1][component]


def _bundled(whole: Part, rows: Ints, workers: int) -> list[Part]:
    """Blocks of a kind go together up to a size, and each integer block goes alone."""
    block, count = whole.column_block, int(whole.column_block.max()) + 1
    kind = np.full(count, _LINEAR)
    if whole.hessian is not None:
        kind[block[np.diff(whole.hessian.indptr) > 0]] = _QUADRATIC
    kind[block[whole.integer]] = _INTEGER
    order = np.argsort(kind, kind="stable")
    block, kind = np.argsort(order)[block], kind[order]
    size = np.bincount(block[whole.matrix.indices], minlength=count) + np.bincount(block)
    lot = (size.cumsum() - size) // max(min(BUNDLE_ENTRIES, -(-size.sum() // workers)), 1)
    firsts = np.r_[0, 1 + (np.diff(lot) | np.diff(kind) | (kind[1:] == _INTEGER)).nonzero()[0], count]

    row_block = block[whole.matrix.indices[whole.matrix.indptr[rows]]]
    by_row, columns = np.argsort(row_block, kind="stable"), np.argsort(block, kind="stable")
    rows, row_block, block = rows[by_row], row_block[by_row], block[columns]
    matrix, linking = whole.matrix[rows][:, columns], whole.linking[rows]
    hessian = None if whole.hessian is None else whole.hessian[columns][:, columns]
    parts = []
    for first, end in pairwise(firsts.tolist()):
        down, across = (slice(*labels.searchsorted([first, end])) for labels in (row_block, block))
        own_rows, own = rows[down], columns[across]
        curvature = None if hessian is None else hessian[across, across]
        parts.append(
            Part(
                matrix[down, across],
                linking[down],
                whole.row_lower[own_rows],
                whole.row_upper[own_rows],
                row_block[down] - first,
                whole.lower[own],
                whole.upper[own],
                whole.cost[own],
                whole.integer[own],
                block[across] - first,
                whole.columns[own],
                curvature if curvature is not None and curvature.nnz else None,
            )
        )
    return parts


def _require_binary_links(part: Part, model: MatrixModel, master: MatrixModel, chosen: Ints) -> None:
    example = model.name(part.columns[part.integer.argmax()])
    if part.hessian is not None:
        raise InputError(
            f"a block cannot have both quadratic terms and integer variables, such as {example}; {_CURE}"
        )
    links = np.unique(part.linking.indices)
    if (other := links[~master.integer[links] | (master.lower[links] < 0) | (master.upper[links] > 1)]).size:
        raise InputError(
            f"a block with integer variables, such as {example}, may depend only on binary master variables, "
            f"and {model.name(chosen[other[0]])} is not one; list the block's integer variables in master"
        )
