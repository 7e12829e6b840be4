"""What the master knows of a family's subproblems before any is solved."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.certificates import Box

from .batch import BatchLayout
from .family import Family, labelled
from .parametric import as_rows, row_slopes


def family_layout(family: Family, master_lower: Floats, master_upper: Floats) -> BatchLayout:
    """The members' subproblems and slopes follow each other, and so do the copies' columns."""
    template, count, members = family.template, family.subproblem_count, np.arange(len(family))
    slope_subproblem, slope_column, by_slope = row_slopes(template, len(master_lower))
    lower_bounds, has_cost = _least_costs(family, Box(master_lower, master_upper))
    return BatchLayout(
        slope_subproblem=(slope_subproblem + count * members[:, None]).ravel(),
        slope_column=np.tile(slope_column, len(family)),
        lower_bounds=lower_bounds.ravel(),
        has_cost=has_cost.ravel().astype(float),
        relaxing_direction=np.tile(_relaxing_direction(family, by_slope), len(family)),
        columns=family.columns.ravel(),
        is_integer=bool(template.integer.any()),
        part_size=count,
    )


def _least_costs(family: Family, master: Box) -> tuple[Floats, Flags]:
    """By member and subproblem: the cost with each variable at its cheapest, and whether there is any."""
    differs, weight = family.differs, family.weight[:, None]
    row_differs = (
        differs.row_lower + differs.row_upper + differs.matrix.sum(axis=1) + differs.linking.sum(axis=1)
    )
    varies = differs.cost + differs.lower + differs.upper > 0
    varies[differs.matrix.indices[differs.matrix.indptr[:-1][family.is_bound_row & (row_differs > 0)]]] = True
    # Most variables are the same in all members, and are worked out once.
    first = replace(family, values=family.values[:1], weight=family.weight[:1])
    (fixed, fixed_count), (own, own_count) = (
        _of_columns(first, ~varies, master),
        _of_columns(family, varies, master),
    )
    return np.where(weight > 0, fixed + own, 0.0) * weight, (fixed_count + own_count > 0) & (weight > 0)


def _of_columns(family: Family, chosen: Flags, master: Box) -> tuple[Floats, Floats]:
    """What these variables cost at least, under any point of the master; and how many have a cost."""
    labels = labelled(family.template)
    entry = labels.matrix.indptr[:-1]
    rows = (family.is_bound_row & chosen[labels.matrix.indices[entry]]).nonzero()[0]
    linking, column = labels.linking[rows], (chosen.cumsum() - 1)[labels.matrix.indices[entry[rows]]]
    by_row = sparse.csr_array(
        (np.ones(linking.nnz), np.arange(linking.nnz), linking.indptr), (len(rows), linking.nnz)
    )
    linked, coefficient = family.at(linking.data), family.at(labels.matrix.data[entry[rows]]).T
    least, most = (by_row @ each(linking.indices, linked).T for each in (master.least, master.most))
    sides = [family.at(labels.row_lower[rows]).T - most, family.at(labels.row_upper[rows]).T - least]
    ends = np.array(sides) / coefficient
    low, high = np.where(coefficient > 0, ends, ends[::-1])
    cost, lower, upper = (family.at(each[chosen]) for each in (labels.cost, labels.lower, labels.upper))
    np.maximum.at(lower.T, column, low)
    np.minimum.at(upper.T, column, high)
    cells = (labels.column_subproblem[chosen], np.arange(chosen.sum()))
    adds = sparse.csr_array((np.ones(chosen.sum()), cells), (family.subproblem_count, chosen.sum()))
    return (adds @ Box(lower, upper).least(slice(None), cost).T).T, (adds @ (cost != 0).T).T


def _relaxing_direction(family: Family, by_slope: sparse.csr_array) -> Floats:
    """Of one member's slopes, where all members agree."""
    rows = as_rows(by_slope, family.template.row_lower, family.template.row_upper)
    has_lower, has_upper = np.isfinite(rows.lower)[rows.row], np.isfinite(rows.upper)[rows.row]
    least, most = family.extremes
    can_fall, can_rise = least.linking.data < 0, most.linking.data > 0
    rise_tightens = np.bincount(
        rows.index, (can_rise & has_upper) | (can_fall & has_lower), by_slope.shape[1]
    )
    fall_tightens = np.bincount(
        rows.index, (can_rise & has_lower) | (can_fall & has_upper), by_slope.shape[1]
    )
    return (rise_tightens == 0).astype(float) - (fall_tightens == 0).astype(float)
