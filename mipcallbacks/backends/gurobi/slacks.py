"""A guard against Gurobi taking a continuous variable for a whole number.

Gurobi 14 reads a continuous variable that is in one row only, among whole coefficients, as that row's slack,
and so as integral. A lazy row can need it to be 0.05, and reduced-cost fixing then cuts the optimum off. No
parameter prevents it, but a second row does.
"""

from typing import Any

import gurobipy as gp
import numpy as np

from mipcallbacks.core.arrays import Ints

_FRACTIONAL_COEFFICIENT = 1.371
"""Any will do that is no simple fraction, so that the guard's row does not look integral as well."""
_INTEGRALITY = 1e-6
"""A ratio of two coefficients this near to a whole number is taken for one."""


def slack_lookalikes(model: Any, lazy_columns: Ints | None) -> list[Any]:
    """The variables at risk, among those that lazy rows can touch."""
    if lazy_columns is None or not model.NumIntVars or not model.NumConstrs:
        return []
    columns = lazy_columns[np.array(model.getAttr("VType"))[lazy_columns] == "C"]
    if not len(columns):
        return []
    matrix = model.getA()
    is_single = np.zeros(model.NumVars, dtype=bool)
    is_single[columns] = np.bincount(matrix.indices, minlength=model.NumVars)[columns] == 1
    entries = is_single[matrix.indices].nonzero()[0]
    rows = matrix.indptr.searchsorted(entries, side="right") - 1
    # Each such row, divided by the coefficient of its first such variable.
    _, firsts, row_of = np.unique(rows, return_index=True, return_inverse=True)
    multiples = matrix[rows[firsts]].multiply(1 / matrix.data[entries[firsts], None]).tocoo()
    is_fractional = np.abs(multiples.data - multiples.data.round()) > _INTEGRALITY
    has_fraction = np.bincount(multiples.row, is_fractional, len(firsts)) > 0
    variables = model.getVars()
    return [variables[j] for j in matrix.indices[entries[~has_fraction[row_of]]].tolist()]


def add_guard(model: Any, lookalikes: list[Any]) -> list[Any]:
    """A row that a new, free variable can always satisfy. Returns what has been added."""
    if not lookalikes:
        return []
    free = model.addVar(lb=-gp.GRB.INFINITY)
    row = _FRACTIONAL_COEFFICIENT * gp.quicksum(lookalikes) - free <= _FRACTIONAL_COEFFICIENT
    return [free, model.addLConstr(row)]
