"""Reading a SCIP model into arrays, whichever handlers hold its constraints."""

from collections import defaultdict
from functools import cache, cached_property
from typing import Any

import numpy as np
import pyscipopt

from mipcallbacks.core.model import Extras, Indicator, MatrixModel, QuadraticRow, SpecialOrderedSet
from mipcallbacks.core.rows import Rows

from ..base import with_infinities
from .columns import PLUGIN_NAME

_LINEAR = ("linear", "knapsack", "setppc", "logicor", "varbound")
_ORDERS = {"SOS1": 1, "SOS2": 2}


class ScipReader:
    """Sorts a model's constraints into linear rows, others that we can copy, and those that we cannot."""

    def __init__(self, model: Any, variables: list[Any]) -> None:
        self._model = model
        self._column = {variable.ptr(): j for j, variable in enumerate(variables)}
        self._variables = variables
        self._members: list[list[int]] = []
        self.linear: list[Any] = []
        """SCIP's constraint for each of our rows."""
        self._others: list[QuadraticRow | Indicator | SpecialOrderedSet] = []
        self._unread: set[str] = set()
        self.slacks: list[int] = []
        """SCIP writes an indicator as a linear row with a slack, and a rule that holds the slack at 0."""
        for constraint in model.getConss():
            try:
                self._read(constraint)
            except KeyError:
                self._unread.add("negated variables")

    def arrays(self, maximise: bool) -> MatrixModel:
        """The whole model, with a column for each of the given variables."""
        model, variables = self._model, self._variables
        return MatrixModel(
            with_infinities([variable.getLbOriginal() for variable in variables]),
            with_infinities([variable.getUbOriginal() for variable in variables]),
            np.array([variable.vtype() in ("BINARY", "INTEGER") for variable in variables], dtype=bool),
            np.array([variable.getObj() for variable in variables], dtype=float),
            self._rows(),
            model.getObjoffset(),
            maximise,
            Extras([], self._others, sorted(self._unread | _foreign_plugins(model))),
        )

    def _rows(self) -> Rows:
        model, linear = self._model, self.linear
        return Rows.from_entries(
            np.arange(len(linear)).repeat(np.array([len(each) for each in self._members], dtype=np.int64)),
            [column for each in self._members for column in each],
            [value for constraint in linear for value in model.getConsVals(constraint) or []],
            with_infinities([model.getLhs(constraint) for constraint in linear]),
            with_infinities([model.getRhs(constraint) for constraint in linear]),
        )

    def _read(self, constraint: Any) -> None:
        model, kind = self._model, constraint.getConshdlrName()
        if kind in _LINEAR and constraint.isChecked():
            self._members.append(self._columns(constraint))
            self.linear.append(constraint)
        elif kind == "nonlinear" and model.checkQuadraticNonlinear(constraint):
            self._others += self._quadratic(constraint)
        elif kind in _ORDERS and constraint.isChecked():
            columns = self._columns(constraint)  # in the order of their weights
            weights = [float(place) for place in range(1, len(columns) + 1)]
            self._others.append(SpecialOrderedSet(_ORDERS[kind], columns, weights))
        elif kind == "indicator" and constraint.isChecked():
            self._others.append(self._indicator(constraint))
        else:
            self._unread.add(f"{kind} constraints")

    def _columns(self, constraint: Any) -> list[int]:
        return [self._column[variable.ptr()] for variable in self._model.getConsVars(constraint) or []]

    def _indicator(self, constraint: Any) -> Indicator:
        slack = self._column[self._model.getSlackVarIndicator(constraint).ptr()]
        switch = self._model.getConsVars(constraint)[0]
        is_active_at_one = switch.ptr() in self._column
        column = self._column[switch.ptr()] if is_active_at_one else self._negation_of(switch)
        self.slacks.append(slack)
        return Indicator(column, is_active_at_one, [slack], [1.0], "L", 0.0)

    def _negation_of(self, negated: Any) -> int:
        """PySCIPOpt shows it only through the name, which therefore has to be unique."""
        matches = self._named.get(negated.name.removesuffix("_neg"), [])
        if len(matches) != 1:
            raise KeyError(negated.name)
        return matches[0]

    @cached_property
    def _named(self) -> dict[str, list[int]]:
        named = defaultdict[str, list[int]](list)
        for column, variable in enumerate(self._variables):
            named[variable.name].append(column)
        return named

    def _quadratic(self, constraint: Any) -> list[QuadraticRow]:
        model, column = self._model, self._column
        bilinear, squares, linear = model.getTermsQuadratic(constraint)
        products = [(column[x.ptr()], column[y.ptr()], value) for x, y, value in bilinear]
        products += [(column[x.ptr()], column[x.ptr()], value) for x, value, _ in squares if value]
        terms = [*linear, *((x, value) for x, _, value in squares if value)]
        index, value = [column[x.ptr()] for x, _ in terms], [value for _, value in terms]
        lower, upper = with_infinities([model.getLhs(constraint), model.getRhs(constraint)]).tolist()
        sides = {"E": lower} if lower == upper else {"G": lower, "L": upper}
        return [
            QuadraticRow(products, index, value, sense, rhs)
            for sense, rhs in sides.items()
            if abs(rhs) < np.inf
        ]


def _foreign_plugins(model: Any) -> set[str]:
    """The user's own constraint handlers and pricers, which show only in the parameter names."""
    paths = (name.split("/") for name in model.getParams().keys() - _standard_parameters())
    return {
        f"the SCIP plugin {path[1]!r}"
        for path in paths
        if path[0] in ("constraints", "pricers", "benders") and path[1] != PLUGIN_NAME
    }


@cache
def _standard_parameters() -> frozenset[str]:
    return frozenset(pyscipopt.Model().getParams())
