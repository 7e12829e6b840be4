"""Reading a CPLEX model into arrays."""

from itertools import chain
from typing import Any

import numpy as np

from mipcallbacks.core.model import Extras, Indicator, MatrixModel, QuadraticRow, SpecialOrderedSet
from mipcallbacks.core.rows import NO_ROWS, Rows

from ..base import read_domains, row_bounds, with_infinities


def is_mip(model: Any) -> bool:
    """Whether CPLEX will search a tree, as it does for any model whose variables have types."""
    kinds = model.problem_type
    return model.get_problem_type() in (kinds.MILP, kinds.MIQP, kinds.MIQCP)


def read_model(model: Any, maximise: bool) -> MatrixModel:
    """The arrays of a ``cplex.Cplex``."""
    variables, extras = model.variables, _read_extras(model)
    width = variables.get_num()
    kinds = list(variables.get_types()) if is_mip(model) and width else ["C"] * width
    lower, upper, integer = read_domains(
        kinds, variables.get_lower_bounds(), variables.get_upper_bounds(), extras
    )
    cost, offset = np.array(model.objective.get_linear(), dtype=float), model.objective.get_offset()
    return MatrixModel(lower, upper, integer, cost, _read_rows(model), offset, maximise, extras)


def _read_rows(model: Any) -> Rows:
    constraints = model.linear_constraints
    if not constraints.get_num():
        return NO_ROWS
    pairs, senses = constraints.get_rows(), constraints.get_senses()
    lower, upper = row_bounds(senses, constraints.get_rhs())
    if "R" in senses:
        ranges = np.where(np.array(senses) == "R", with_infinities(constraints.get_range_values()), 0)
        lower, upper = lower + ranges.clip(max=0), upper + ranges.clip(min=0)
    return Rows(
        np.cumsum([0, *(len(pair.ind) for pair in pairs)]),
        np.fromiter(chain.from_iterable(pair.ind for pair in pairs), np.int64),
        np.fromiter(chain.from_iterable(pair.val for pair in pairs), float),
        lower,
        upper,
    )


def _read_extras(model: Any) -> Extras:
    extras = Extras()
    if model.objective.get_num_quadratic_nonzeros():
        for i, pair in enumerate(model.objective.get_quadratic()):  # CPLEX minimises x'Qx / 2
            extras.objective += [(i, j, value / 2) for j, value in zip(*pair.unpack(), strict=True)]
    rows = model.quadratic_constraints
    for k in range(rows.get_num()):
        products = list(zip(*rows.get_quadratic_components(k).unpack(), strict=True))
        index, value = rows.get_linear_components(k).unpack()
        extras.constraints.append(QuadraticRow(products, index, value, rows.get_senses(k), rows.get_rhs(k)))
    for k in range(model.SOS.get_num()):
        index, weights = model.SOS.get_sets(k).unpack()
        extras.constraints.append(SpecialOrderedSet(int(model.SOS.get_types(k)), index, weights))
    rows = model.indicator_constraints
    for k in range(rows.get_num()):
        if rows.get_types(k) != rows.type_.if_:
            extras.unread.append("equivalence constraints")
            break
        switch, active = rows.get_indicator_variables(k), not rows.get_complemented(k)
        index, value = rows.get_linear_components(k).unpack()
        extras.constraints.append(
            Indicator(switch, active, index, value, rows.get_senses(k), rows.get_rhs(k))
        )
    if model.pwl_constraints.get_num():
        extras.unread.append("piecewise-linear constraints")
    if model.linear_constraints.advanced.get_num_lazy_constraints():
        extras.unread.append("a pool of lazy constraints")
    return extras
