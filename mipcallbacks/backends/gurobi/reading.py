"""Reading a Gurobi model into arrays."""

from typing import Any

import numpy as np
from gurobipy import GRB

from mipcallbacks.core.model import Extras, Indicator, MatrixModel, Products, QuadraticRow, SpecialOrderedSet
from mipcallbacks.core.rows import Rows

from ..base import read_domains, row_bounds

SENSES = {"<": "L", ">": "G", "=": "E"}
"""Our letter for each of Gurobi's signs."""


def read_model(model: Any, maximise: bool) -> MatrixModel:
    """The arrays of a model that has no pending changes."""
    variables, extras = model.getVars(), _read_extras(model)
    kinds, lower, upper = (model.getAttr(name, variables) for name in ("VType", "LB", "UB"))
    lower, upper, integer = read_domains(kinds, lower, upper, extras)
    matrix = model.getA()
    sides = row_bounds([SENSES[sense] for sense in model.getAttr("Sense")], model.getAttr("RHS"))
    rows = Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data, *sides)
    cost = np.array(model.getAttr("Obj", variables), dtype=float)
    return MatrixModel(lower, upper, integer, cost, rows, model.ObjCon, maximise, extras)


def _read_extras(model: Any) -> Extras:
    extras = Extras()
    if model.NumPWLObjVars:
        extras.unread.append("a piecewise-linear objective")
    elif model.NumQNZs:
        extras.objective = _products(model.getObjective())
    for row in model.getQConstrs():
        terms = model.getQCRow(row)
        extras.constraints.append(
            QuadraticRow(_products(terms), *_terms(terms.getLinExpr()), SENSES[row.QCSense], row.QCRHS)
        )
    for order, members, weights in map(model.getSOS, model.getSOSs()):
        extras.constraints.append(SpecialOrderedSet(order, [each.index for each in members], weights))
    for row in model.getGenConstrs():
        if row.GenConstrType == GRB.GENCONSTR_INDICATOR:
            switch, active, terms, sense, rhs = model.getGenConstrIndicator(row)
            extras.constraints.append(
                Indicator(switch.index, bool(active), *_terms(terms), SENSES[sense], rhs)
            )
        elif "general constraints" not in extras.unread:
            extras.unread.append("general constraints")
    return extras


def _terms(expression: Any) -> tuple[list[int], list[float]]:
    positions = range(expression.size())
    return [expression.getVar(k).index for k in positions], [expression.getCoeff(k) for k in positions]


def _products(expression: Any) -> Products:
    return [
        (expression.getVar1(k).index, expression.getVar2(k).index, expression.getCoeff(k))
        for k in range(expression.size())
    ]
