import math

import pytest


class Writer:
    def __init__(self):
        self.pulp = pytest.importorskip("pulp")
        self.model, self.variables = self.pulp.LpProblem("written"), []

    def variable(self, lower=0, upper=math.inf, integer=True):
        make = getattr(self.model, "add_variable", self.pulp.LpVariable)
        bounds = [None if math.isinf(bound) else bound for bound in (lower, upper)]
        variable = make(f"x{len(self.variables):05}", *bounds, "Integer" if integer else "Continuous")
        self.variables.append(variable)
        # As in the other layers, it is to be the model's even if no row has it. Listing it makes it so.
        objective, self.model.objective = self.model.objective, self.linear([(variable, 1)])
        self.model.variables()
        self.model.objective = objective
        return variable

    def row(self, terms, lower=-math.inf, upper=math.inf):
        terms = list(terms)
        if lower == upper:
            self.model += self.linear(terms) == float(lower)
            return
        if lower > -math.inf:
            self.model += self.linear(terms) >= float(lower)
        if upper < math.inf:
            self.model += self.linear(terms) <= float(upper)

    def objective(self, terms, constant=0, maximise=False):
        self.model.setObjective(self.linear(terms, constant))
        self.model.sense = self.pulp.LpMaximize if maximise else self.pulp.LpMinimize

    def start(self, values):
        for variable, value in values:
            variable.setInitialValue(value)

    def solve(self):
        self.model.solve(self.pulp.HiGHS(msg=False, gapRel=0))
        return self.native_objective()

    def native_value(self, variable):
        return variable.varValue

    def native_objective(self):
        return self.pulp.value(self.model.objective)

    def has_solution(self):
        return self.model.sol_status in (self.pulp.LpSolutionOptimal, self.pulp.LpSolutionIntegerFeasible)

    def size(self):
        return len(self.model.variables()), self.model.numConstraints()

    def linear(self, terms, constant=0):
        expression = self.pulp.LpAffineExpression(constant=constant)
        for variable, coefficient in terms:
            expression.addterm(variable, float(coefficient))
        return expression

    def pairs(self, expression):
        return list(expression.items()), expression.constant

    def limit(self, expression, upper):
        self.model += expression <= float(upper)
