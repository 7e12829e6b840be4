"""What the master knows of a family's subproblems before any is solved."""

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.certificates import Box

from .batch import BatchLayout
from .family import Family
from .parametric import as_rows, row_slopes

_CHUNK = 500_000
"""How many of the members' numbers are written out at a time."""


def family_layout(family: Family, master_lower: Floats, master_upper: Floats) -> BatchLayout:
    """The members' subproblems and slopes follow each other, and so do the copies' columns."""
    template, count, members = family.template, family.subproblem_count, np.arange(len(family))
    slope_subproblem, slope_column, by_slope = row_slopes(template, len(master_lower))
    step = max(_CHUNK // len(family.numbers), 1)
    master = Box(master_lower, master_upper)
    costs = [_least_costs(family, slice(first, first + step), master) for first in members[::step]]
    return BatchLayout(
        slope_subproblem=(slope_subproblem + count * members[:, None]).ravel(),
        slope_column=np.tile(slope_column, len(family)),
        lower_bounds=np.concatenate([least for least, _ in costs]),
        has_cost=np.concatenate([has_cost for _, has_cost in costs]),
        relaxing_direction=np.tile(_relaxing_direction(family, by_slope), len(family)),
        columns=family.columns.ravel(),
        is_integer=bool(template.integer.any()),
        part_size=count,
    )


def _least_costs(family: Family, members: slice, master: Box) -> tuple[Floats, Floats]:
    """Of each subproblem: its cost with each variable at its cheapest, and 1 if it can cost anything."""
    template, rows = family.template, family.is_bound_row.nonzero()[0]
    cost, lower, upper, row_lower, row_upper, own, linked = family.arrays(members)
    linking, entry = template.linking, template.matrix.indptr[rows]
    entries = np.arange(linking.nnz)
    by_row = sparse.csr_array(
        (np.ones(linking.nnz), entries, linking.indptr), (linking.shape[0], linking.nnz)
    )
    least, most = (by_row[rows] @ each(linking.indices, linked).T for each in (master.least, master.most))
    ends = np.array([row_lower[:, rows].T - most, row_upper[:, rows].T - least]) / own[:, entry].T
    low, high = np.where(own[:, entry].T > 0, ends, ends[::-1])
    np.maximum.at(lower.T, template.matrix.indices[entry], low)
    np.minimum.at(upper.T, template.matrix.indices[entry], high)
    starts = template.column_subproblem.searchsorted(np.arange(family.subproblem_count))
    cheapest = np.add.reduceat(Box(lower, upper).least(slice(None), cost), starts, axis=1)
    return cheapest.ravel(), np.logical_or.reduceat(cost != 0, starts, axis=1).ravel().astype(float)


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
