"""Quadratic terms: finding those that belong to the objective, and testing them for convexity."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.model import Extras, MatrixModel, Products, QuadraticRow, columns_in

_SHIFT = 1e-9
"""Added to a unit diagonal, so that a semidefinite matrix passes for definite in spite of rounding."""
_ROUNDING = 1e-9
"""The error allowed in a quadratic function's least value, and relatively in its gradient there."""
_LSQR_TOLERANCE, _LSQR_STEPS_A_VARIABLE = 1e-14, 20
"""Enough for that least value to be found nearly to machine precision."""


def hessian_of(products: Products, width: int, sign: float = 1.0) -> sparse.csr_array:
    """The symmetric H for which the terms, times ``sign``, are ``x @ H @ x / 2``."""
    i, j, value = np.array(products, dtype=float).reshape(-1, 3).T
    half = sparse.csr_array((sign * value, (i.astype(np.int64), j.astype(np.int64))), (width, width))
    hessian = sparse.csr_array(half + half.T)
    hessian.eliminate_zeros()
    return hessian


def non_convex_column(hessian: sparse.csr_array) -> int | None:
    """A column at which a symmetric elimination meets negative curvature, if there is any."""
    from scipy.sparse.linalg import splu

    used = np.diff(hessian.indptr).nonzero()[0]
    diagonal = hessian.diagonal()[used]
    if (diagonal <= 0).any():
        return int(used[diagonal.argmin()])
    if hessian.nnz == len(used):
        return None
    scale = sparse.diags_array(diagonal**-0.5)
    shifted = sparse.csc_array(scale @ hessian[used][:, used] @ scale + _SHIFT * sparse.eye_array(len(used)))
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return int(used[0])
    # A definite matrix has only positive pivots, and all of them on the diagonal.
    is_bad = (factors.U.diagonal()[factors.perm_c] <= 0) | (factors.perm_r != factors.perm_c)
    return int(used[is_bad.argmax()]) if is_bad.any() else None


class Epigraph(NamedTuple):
    """A variable that the objective presses against one quadratic row, which is how SCIP takes a QP.

    At an optimum it equals the ``products``, plus ``value`` times the ``columns``, plus the ``constant``.
    """

    column: int
    products: Products
    columns: list[int]
    value: list[float]
    constant: float

    def at(self, point: Floats) -> float:
        """The variable's value, given the others'."""
        curved = sum(value * point[i] * point[j] for i, j, value in self.products)
        return float(curved + point[self.columns] @ np.array(self.value) + self.constant)


def without_epigraphs(model: MatrixModel, is_master: Flags) -> tuple[MatrixModel, list[Epigraph]]:
    """Move the epigraphs' rows into the objective, and fix their variables at 0."""
    if not model.extras.constraints:
        return model, []
    uses = Counter(column for row in model.extras.constraints for column in columns_in(row))
    # Such a variable is continuous, outside the master, and in nothing but its row and the linear objective.
    is_eligible = ~(is_master | model.integer)
    is_eligible[model.rows.index] = False
    is_eligible[[column for product in model.extras.objective for column in product[:2]]] = False
    is_eligible[[column for column, count in uses.items() if count > 1]] = False
    lower, upper, cost, offset = model.lower.copy(), model.upper.copy(), model.cost.copy(), model.offset
    extras, epigraphs = Extras(list(model.extras.objective)), []
    for row in model.extras.constraints:
        found = _epigraph(model, row, is_eligible) if isinstance(row, QuadraticRow) else None
        if found is None:
            extras.constraints.append(row)
            continue
        price = model.cost[found.column]
        extras.objective += [(i, j, price * value) for i, j, value in found.products]
        np.add.at(cost, found.columns, price * np.array(found.value))
        offset += price * found.constant
        lower[found.column] = upper[found.column] = cost[found.column] = 0.0
        epigraphs.append(found)
    return replace(model, lower=lower, upper=upper, cost=cost, offset=offset, extras=extras), epigraphs


def _epigraph(model: MatrixModel, row: QuadraticRow, is_eligible: Flags) -> Epigraph | None:
    """The first of the row's eligible variables that only this row stops from improving the objective."""
    for column, factor in zip(row.index, row.value, strict=True):
        down = np.sign(model.sign * model.cost[column])  # 1 if the objective wants the variable small
        if not is_eligible[column] or down == 0 or factor == 0:
            continue
        sense_that_lets_it_go = "G" if down * factor < 0 else "L"
        if row.sense == sense_that_lets_it_go:
            continue
        others = [(j, -value / factor) for j, value in zip(row.index, row.value, strict=True) if j != column]
        products = [(i, j, -value / factor) for i, j, value in row.products]
        found = Epigraph(column, products, [j for j, _ in others], [v for _, v in others], row.rhs / factor)
        # Its own bounds must never bind. They are turned so that the objective wants it small.
        lower, upper = sorted(down * np.array([model.lower[column], model.upper[column]]))
        if upper == np.inf and (lower == -np.inf or lower <= _least(found, down) + _ROUNDING):
            return found
    return None


def _least(epigraph: Epigraph, sign: float) -> float:
    """Of a convex function over all of space: it shows that a bound such as the default 0 never binds."""
    columns = sorted(
        {column for product in epigraph.products for column in product[:2]} | {*epigraph.columns}
    )
    place = {column: position for position, column in enumerate(columns)}
    hessian = hessian_of([(place[i], place[j], value) for i, j, value in epigraph.products], len(place), sign)
    slope = np.zeros(len(place))
    np.add.at(slope, [place[column] for column in epigraph.columns], sign * np.array(epigraph.value))
    if not slope.any():
        return sign * epigraph.constant
    from scipy.sparse.linalg import lsqr

    steps = _LSQR_STEPS_A_VARIABLE * len(slope)
    best = lsqr(hessian, -slope, atol=_LSQR_TOLERANCE, btol=_LSQR_TOLERANCE, iter_lim=steps)[0]
    is_stationary = np.abs(hessian @ best + slope).max() <= _ROUNDING * np.abs(slope).max()
    return float(sign * epigraph.constant + slope @ best / 2) if is_stationary else -np.inf
