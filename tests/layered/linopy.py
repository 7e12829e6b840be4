import math
from itertools import groupby

import numpy as np
import pytest


class Writer:
    """Each call of linopy takes milliseconds, so variables and rows wait until ``model`` is asked for.

    The variables are ``ScalarVariable``s, as ``x.at[...]`` gives them.
    """

    def __init__(self):
        self.linopy, self.xarray = pytest.importorskip("linopy"), pytest.importorskip("xarray")
        self._model, self._variables, self._rows = self.linopy.Model(), [], []
        self._constants = 0

    @property
    def model(self):
        model, array = self._model, self.xarray.DataArray
        for integer, run in groupby(self._variables, lambda each: each[2]):
            lower, upper, _ = np.array(list(run), dtype=float).T
            coords = [(f"i{len(model.variables)}", np.arange(len(lower)))]
            model.add_variables(array(lower, coords), array(upper, coords), integer=integer)
        if self._rows:
            dim, length = f"r{len(model.constraints)}", max(len(terms) for terms, _, _ in self._rows)
            padded = np.array([terms + [(-1, 0)] * (length - len(terms)) for terms, _, _ in self._rows])
            data = self._data(padded, dim).assign(
                sign=(dim, [row[1] for row in self._rows]), rhs=(dim, [float(row[2]) for row in self._rows])
            )
            data = data.assign_coords({dim: np.arange(len(self._rows))})
            model.add_constraints(self.linopy.Constraint(data, model))
        self._variables, self._rows = [], []
        return model

    def _data(self, pairs, *dims):
        dims = (*dims, "_term")
        return self.xarray.Dataset(
            {"vars": (dims, pairs[..., 0].astype(int)), "coeffs": (dims, pairs[..., 1].astype(float))}
        )

    def _labelled(self, terms):
        """linopy drops a row without terms, so that one has a term of 0."""
        return [(variable.label, coefficient) for variable, coefficient in terms] or [(0, 0)]

    def variable(self, lower=0, upper=math.inf, integer=True):
        first = max((each.range[1] for each in self._model.variables.data.values()), default=0)
        self._variables.append((lower, upper, bool(integer)))
        return self.linopy.variables.ScalarVariable(first + len(self._variables) - 1, self._model)

    def row(self, terms, lower=-math.inf, upper=math.inf):
        terms, sides = (
            self._labelled(terms),
            [("=", lower)] if lower == upper else [(">=", lower), ("<=", upper)],
        )
        self._rows += [(terms, sign, side) for sign, side in sides if math.isfinite(side)]

    def objective(self, terms, constant=0, maximise=False):
        """linopy takes a constant only as the cost of a fixed variable."""
        terms = [*terms, *([(self.variable(1, 1, integer=False), constant)] if constant else [])]
        self._constants += bool(constant)
        self.model.add_objective(self.linear(terms), overwrite=True, sense="max" if maximise else "min")

    def add_products(self, products):
        objective = self.model.objective
        objective.expression += sum(c * x.to_linexpr() * y.to_linexpr() for x, y, c in products)

    def start(self, values):
        given = {variable.label: value for variable, value in values}
        for each in self.model.variables.data.values():
            starts = [given.get(label, math.nan) for label in each.labels.values.ravel()]
            each.solution = each.labels.copy(data=np.reshape(starts, each.shape).astype(float))

    def solve(self):
        self.model.solve("highs", io_api="direct", output_flag=False)
        return self.native_objective()

    def native_value(self, variable):
        name, position = self.model.variables.get_label_position(variable.label)
        return self.model.variables[name].solution.sel(position).item()

    def native_objective(self):
        return self.model.objective.value

    def has_solution(self):
        return self.model.status == "ok"

    def size(self):
        return self.model.nvars - self._constants, self.model.ncons

    def linear(self, terms, constant=0):
        data = self._data(np.array(self._labelled(terms), dtype=float)).assign(const=float(constant))
        return self.linopy.LinearExpression(data, self._model)

    def pairs(self, expression):
        """A block's constant is the coefficient of a variable that is fixed at 1."""
        model, scalar = expression.model, self.linopy.variables.ScalarVariable
        one = (
            model.variables["mipcallbacks_one"].labels.item() if "mipcallbacks_one" in model.variables else -1
        )
        terms = list(zip(expression.vars.values.tolist(), expression.coeffs.values.tolist(), strict=True))
        constant = expression.const.item() + sum(c for label, c in terms if label == one)
        return [(scalar(label, model), c) for label, c in terms if label != one], constant

    def limit(self, expression, upper):
        self.model.add_constraints(expression <= upper)
