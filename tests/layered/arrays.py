import math

import numpy as np
from scipy.optimize import milp

import mipcallbacks as mc


class Writer:
    """An ``ArrayModel`` is made in one call, so ``model`` makes it when it is first asked for."""

    def __init__(self):
        self.bounds, self.integrality, self.rows, self.starts = [], [], [], {}
        self.cost, self.constant, self.maximise, self._model = {}, 0, False, None

    def _arrays(self):
        matrix = np.zeros((len(self.rows), len(self.bounds)))
        for row, (terms, _, _) in zip(matrix, self.rows, strict=True):
            for column, coefficient in terms:
                row[column] += coefficient
        return {
            "c": np.array([self.cost.get(j, 0.0) for j in range(len(self.bounds))]),
            "integrality": self.integrality,
            "bounds": tuple(np.reshape(self.bounds, (-1, 2)).T),
            "constraints": (matrix, [row[1] for row in self.rows], [row[2] for row in self.rows]),
        }

    @property
    def model(self):
        if self._model is None:
            start = [self.starts.get(j, math.nan) for j in range(len(self.bounds))]
            self._model = mc.ArrayModel(
                **self._arrays(), constant=self.constant, maximise=self.maximise, start=start
            )
        return self._model

    def variable(self, lower=0, upper=math.inf, integer=True):
        self.bounds.append((lower, upper))
        self.integrality.append(integer)
        return len(self.bounds) - 1

    def row(self, terms, lower=-math.inf, upper=math.inf):
        if self._model is None:
            self.rows.append((list(terms), lower, upper))
        else:
            self._model.add_row(self.linear(terms), lower, upper)

    def objective(self, terms, constant=0, maximise=False):
        self.cost, self.constant, self.maximise = dict(terms), constant, maximise

    def start(self, values):
        self.starts = dict(values)

    def solve(self):
        sign, arrays = -1 if self.maximise else 1, self._arrays()
        return sign * milp(**arrays | {"c": sign * arrays["c"]}).fun + self.constant

    def native_value(self, variable):
        return self.model.x[variable]

    def has_solution(self):
        return self.model.x is not None

    def size(self):
        return tuple(int(word) for word in repr(self.model).split() if word.isdigit())

    def linear(self, terms, constant=0):
        assert not constant
        return dict(terms)

    def pairs(self, expression):
        return list(zip(expression.columns, expression.coefficients, strict=True)), expression.constant

    def limit(self, expression, upper):
        self.model.add_row(expression, upper=upper)
