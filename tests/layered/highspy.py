import math

import highspy
import numpy as np


class Writer:
    def __init__(self):
        self.model = highspy.Highs()
        self.model.silent()

    def variable(self, lower=0, upper=math.inf, integer=True):
        return (self.model.addIntegral if integer else self.model.addVariable)(lower, upper)

    def row(self, terms, lower=-math.inf, upper=math.inf):
        self.model.addConstr(self.linear(terms) == (float(lower), float(upper)))

    def objective(self, terms, constant=0, maximise=False):
        sense = highspy.ObjSense.kMaximize if maximise else highspy.ObjSense.kMinimize
        self.model.setObjective(self.linear(terms, constant), sense)

    def start(self, values):
        columns = np.array([variable.index for variable, _ in values])
        self.model.setSolution(len(values), columns, np.array([value for _, value in values], dtype=float))

    def solve(self):
        self.model.run()
        return self.native_objective()

    def native_value(self, variable):
        return self.model.val(variable)

    def native_objective(self):
        return self.model.getObjectiveValue()

    def has_solution(self):
        return self.model.getSolution().value_valid

    def size(self):
        return self.model.numVariables, self.model.numConstrs

    def linear(self, terms, constant=0):
        return self.model.qsum((float(c) * variable for variable, c in terms), float(constant))

    def pairs(self, expression):
        return list(zip(expression.idxs, expression.vals, strict=True)), expression.constant or 0

    def limit(self, expression, upper):
        self.model.addConstr(expression <= float(upper))
