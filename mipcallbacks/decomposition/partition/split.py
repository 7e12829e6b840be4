"""Splitting a model into a master and independent subproblems, in time linear in its nonzeros."""

from dataclasses import replace
from itertools import pairwise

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

from ..subproblems.family import Family
from ..subproblems.integer import rounded_inwards
from ..subproblems.parametric import BatchData
from .families import BATCH_SIZE, find_families, in_batches
from .quadratic_terms import hessian_of, non_convex_column

_LINEAR, _QUADRATIC, _INTEGER = range(3)
_CONSTRAINT_NAMES = {
    QuadraticRow: "a quadratic constraint",
    Indicator: "an indicator constraint",
    SpecialOrderedSet: "an SOS constraint",
}
_CURE = "list its variables in master, or solve the model whole"


def split(
    model: MatrixModel, is_master: Flags, listed_in: Ints | None = None, workers: int = 1
) -> tuple[MatrixModel, list[BatchData]]:
    """Two variables outside the master are in one subproblem if a row or a quadratic term joins them.

    Args:
        is_master: Marks the complicating variables.
        listed_in: For each column, the user's collection that lists it, or -1. Each makes one subproblem.
        workers: Batches are made smaller if that gives each worker one.

    Returns:
        The master, with the complicating variables in the model's order, and the batches of subproblems.

    Raises:
        InputError: A subproblem is of no kind that can be solved, or two collections are not independent.
    """
    master, whole, rows = _separated(model, is_master, listed_in)
    batches = _in_batches(whole, rows, workers)
    _require_l_shaped_cuts(batches, model, master, is_master)
    return master, batches


def split_sharing(
    model: MatrixModel, is_master: Flags, listed_in: Ints, workers: int
) -> tuple[MatrixModel, list[BatchData | Family]]:
    """As ``split``, but many subproblems of one pattern come as a family, after the others."""
    master, whole, rows = _separated(model, is_master, listed_in)
    families = find_families(whole, rows)
    if families:
        is_left = ~np.isin(whole.column_subproblem, np.concatenate([members for _, members in families]))
        rows = rows[is_left[whole.matrix.indices[whole.matrix.indptr[rows]]]]
        whole = _with_columns(whole, is_left.nonzero()[0])
    batches = _in_batches(whole, rows, workers)
    _require_l_shaped_cuts([*batches, *(family.template for family, _ in families)], model, master, is_master)
    return master, [*batches, *(part for family, _ in families for part in in_batches(family, workers))]


def _with_columns(whole: BatchData, columns: Ints) -> BatchData:
    """With only these, which make up whole subproblems."""
    return whole._replace(
        matrix=whole.matrix[:, columns],
        lower=whole.lower[columns],
        upper=whole.upper[columns],
        cost=whole.cost[columns],
        integer=whole.integer[columns],
        column_subproblem=np.unique(whole.column_subproblem[columns], return_inverse=True)[1],
        columns=whole.columns[columns],
        hessian=None if whole.hessian is None else whole.hessian[columns][:, columns],
    )


def _separated(
    model: MatrixModel, is_master: Flags, listed_in: Ints | None
) -> tuple[MatrixModel, BatchData, Ints]:
    """The master, all subproblems as one batch with all the model's rows, and which of those are theirs."""
    _require_linear_rows(model, is_master)
    complicating, width = is_master.nonzero()[0], model.width
    model, hessian = _without_subproblem_products(model, is_master)
    recourse = np.r_[(~is_master).nonzero()[0], width : model.width]
    matrix, linking = _by_role(model, recourse, complicating)
    is_subproblem_row = np.diff(matrix.indptr) > 0
    master = _master(model, is_master, linking, (~is_subproblem_row).nonzero()[0])
    if hessian is not None:
        hessian = hessian[recourse][:, recourse]
    subproblem = _components(matrix, hessian)
    if listed_in is not None and (listed_in >= 0).any() and len(recourse):
        listed_in = np.r_[listed_in, np.full(model.width - width, -1)]
        subproblem = _joined_as_listed(subproblem, listed_in[recourse], model, recourse)
    whole = BatchData(
        matrix=matrix,
        linking=linking,
        row_lower=model.rows.lower,
        row_upper=model.rows.upper,
        row_subproblem=np.zeros(0, np.int64),  # found batch by batch
        lower=model.lower[recourse],
        upper=model.upper[recourse],
        cost=model.sign * model.cost[recourse],
        integer=model.integer[recourse],
        column_subproblem=subproblem,
        columns=np.where(recourse < width, recourse, -1),
        hessian=hessian,
    )
    return master, whole, is_subproblem_row.nonzero()[0]


def _require_linear_rows(model: MatrixModel, is_master: Flags) -> None:
    """Only the master may have any other constraints."""
    for row in model.extras.constraints:
        for column in columns_in(row):
            if not is_master[column]:
                kind = _CONSTRAINT_NAMES[type(row)]
                raise InputError(f"a block cannot have {kind}, as on {model.name(column)}; {_CURE}")


def _by_role(model: MatrixModel, recourse: Ints, complicating: Ints) -> tuple[sparse.csr_array, ...]:
    """The matrix's columns of the subproblems' variables, and those of the complicating ones."""
    rows = model.rows
    matrix = sparse.csr_array((rows.value, rows.index, rows.start), (len(rows), model.width), copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix[:, recourse], matrix[:, complicating]


def _master(model: MatrixModel, is_master: Flags, linking: sparse.csr_array, rows: Ints) -> MatrixModel:
    """The complicating variables, with the ``rows`` that have no others."""
    columns, matrix = is_master.nonzero()[0], linking[rows]
    lower, upper = rounded_inwards(model.lower[columns], model.upper[columns], model.integer[columns])
    start, index = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    return MatrixModel(
        lower,
        upper,
        model.integer[columns],
        model.cost[columns],
        Rows(start, index, matrix.data, model.rows.lower[rows], model.rows.upper[rows]),
        model.offset,
        model.maximise,
        model.extras.on(is_master.cumsum() - 1),
    )


def _without_subproblem_products(
    model: MatrixModel, is_master: Flags
) -> tuple[MatrixModel, sparse.csr_array | None]:
    """Take the quadratic terms that reach a subproblem out of the objective, and return their Hessian.

    A complicating variable in them gets a copy in the subproblem, as a new last column of the model.
    """
    if not model.extras.objective:
        return model, None
    hessian = hessian_of(model.extras.objective, model.width, model.sign)
    _, component = connected_components(hessian, directed=False)
    is_taken = np.isin(component, component[~is_master]) & (np.diff(hessian.indptr) > 0)
    hessian = sparse.csr_array(sparse.diags_array(is_taken.astype(float)) @ hessian)
    hessian.eliminate_zeros()
    if (column := non_convex_column(hessian)) is not None:
        raise InputError(
            f"a block cannot have non-convex quadratic terms, as on {model.name(column)}; {_CURE}"
        )
    stays = is_master & ~is_taken
    of_master = [(i, j, value) for i, j, value in model.extras.objective if stays[i] and stays[j]]
    copied = (is_taken & is_master).nonzero()[0]
    widened = replace(_with_copies(model, copied), extras=Extras(of_master, model.extras.constraints))
    place = np.arange(model.width)
    place[copied] = np.arange(model.width, widened.width)
    entries, shape = hessian.tocoo(), (widened.width, widened.width)
    return widened, sparse.csr_array((entries.data, (place[entries.row], place[entries.col])), shape)


def _with_copies(model: MatrixModel, columns: Ints) -> MatrixModel:
    """With a free variable for each of these columns, and a row that makes the two equal."""
    count, each = len(columns), np.arange(len(columns))
    ties = Rows.from_terms(0.0, 0.0, count, (each, model.width + each, 1.0), (each, columns, -1.0))
    return replace(
        model,
        lower=np.r_[model.lower, np.full(count, -np.inf)],
        upper=np.r_[model.upper, np.full(count, np.inf)],
        integer=np.r_[model.integer, np.zeros(count, dtype=bool)],
        cost=np.r_[model.cost, np.zeros(count)],
        rows=Rows.stack([model.rows, ties]),
    )


def _components(matrix: sparse.csr_array, hessian: sparse.csr_array | None) -> Ints:
    """The connected component of each variable. Joining a row's variables to its first keeps this linear."""
    lengths, width = np.diff(matrix.indptr), matrix.shape[1]
    first = matrix.indices[matrix.indptr[:-1][lengths > 0]].repeat(lengths[lengths > 0])
    graph = sparse.csr_array((np.ones(len(first)), (first, matrix.indices)), (width, width))
    labels: Ints = connected_components(graph if hessian is None else graph + abs(hessian), directed=False)[1]
    return labels.astype(np.int64)


def _joined_as_listed(component: Ints, listed_in: Ints, model: MatrixModel, columns: Ints) -> Ints:
    """The subproblem of each variable, once the components that one collection touches are joined."""
    label = np.full(component.max() + 1, -1)
    np.maximum.at(label, component, listed_in)
    clashes = ((listed_in >= 0) & (listed_in != label[component])).nonzero()[0]
    if len(clashes):
        clash = clashes[0]
        pair = f"blocks {listed_in[clash] + 1} and {label[component[clash]] + 1}"
        raise InputError(f"{pair} are not independent: rows lead from {model.name(columns[clash])} to both")
    label = np.where(label >= 0, label, listed_in.max() + 1 + np.arange(len(label)))
    return np.unique(label, return_inverse=True)[1][component]


def _in_batches(whole: BatchData, rows: Ints, workers: int) -> list[BatchData]:
    """Cut all subproblems, which have these of the ``rows``, into batches."""
    if not len(whole.cost):
        return []
    subproblem, starts = _numbered_by_batch(whole, workers)
    # Sort the rows and columns by subproblem once, so that each batch is a slice of both.
    row_subproblem = subproblem[whole.matrix.indices[whole.matrix.indptr[rows]]]
    by_row, columns = np.argsort(row_subproblem, kind="stable"), np.argsort(subproblem, kind="stable")
    rows, row_subproblem, column_subproblem = rows[by_row], row_subproblem[by_row], subproblem[columns]
    matrix, linking = whole.matrix[rows][:, columns], whole.linking[rows]
    hessian = None if whole.hessian is None else whole.hessian[columns][:, columns]
    batches = []
    for first, end in pairwise(starts.tolist()):
        row_range = slice(*row_subproblem.searchsorted([first, end]))
        column_range = slice(*column_subproblem.searchsorted([first, end]))
        own_rows, own_columns = rows[row_range], columns[column_range]
        own_hessian = None if hessian is None else hessian[column_range, column_range]
        batches.append(
            BatchData(
                matrix=matrix[row_range, column_range],
                linking=linking[row_range],
                row_lower=whole.row_lower[own_rows],
                row_upper=whole.row_upper[own_rows],
                row_subproblem=row_subproblem[row_range] - first,
                lower=whole.lower[own_columns],
                upper=whole.upper[own_columns],
                cost=whole.cost[own_columns],
                integer=whole.integer[own_columns],
                column_subproblem=column_subproblem[column_range] - first,
                columns=whole.columns[own_columns],
                hessian=own_hessian if own_hessian is not None and own_hessian.nnz else None,
            )
        )
    return batches


def _numbered_by_batch(whole: BatchData, workers: int) -> tuple[Ints, Ints]:
    """Subproblems of a kind go together up to a size, and each integer one goes alone.

    Returns:
        Each variable's subproblem in a new numbering, in which a batch is a run; and where the runs start
        and end.
    """
    subproblem, count = whole.column_subproblem, int(whole.column_subproblem.max()) + 1
    kind = np.full(count, _LINEAR)
    if whole.hessian is not None:
        kind[subproblem[np.diff(whole.hessian.indptr) > 0]] = _QUADRATIC
    kind[subproblem[whole.integer]] = _INTEGER
    order = np.argsort(kind, kind="stable")
    subproblem, kind = np.argsort(order)[subproblem], kind[order]

    size = np.bincount(subproblem[whole.matrix.indices], minlength=count) + np.bincount(subproblem)
    share_of_a_worker = (size.sum() + workers - 1) // workers
    by_size = (size.cumsum() - size) // max(min(BATCH_SIZE, share_of_a_worker), 1)
    starts_batch = (np.diff(by_size) != 0) | (np.diff(kind) != 0) | (kind[1:] == _INTEGER)
    return subproblem, np.r_[0, 1 + starts_batch.nonzero()[0], count]


def _require_l_shaped_cuts(
    batches: list[BatchData], model: MatrixModel, master: MatrixModel, is_master: Flags
) -> None:
    """Integer L-shaped cuts need a MIP that HiGHS can solve, under binary complicating variables."""
    complicating = is_master.nonzero()[0]
    for batch in batches:
        if batch.integer.any():
            _require_binary_links(batch, model, master, complicating)


def _require_binary_links(
    batch: BatchData, model: MatrixModel, master: MatrixModel, complicating: Ints
) -> None:
    example = model.name(batch.columns[batch.integer.argmax()])
    if batch.hessian is not None:
        raise InputError(
            f"a block cannot have both quadratic terms and integer variables, such as {example}; {_CURE}"
        )
    linked = np.unique(batch.linking.indices)
    not_binary = linked[~master.binary[linked]]
    if len(not_binary):
        raise InputError(
            f"a block with integer variables, such as {example}, may depend only on binary master variables, "
            f"and {model.name(complicating[not_binary[0]])} is not one; "
            "list the block's integer variables in master"
        )
