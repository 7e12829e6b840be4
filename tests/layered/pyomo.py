import math

import pytest


class Writer:
    def __init__(self):
        self.pyo = pyo = pytest.importorskip("pyomo.environ")
        self.model = pyo.ConcreteModel()
        self.model.x, self.model.rows = pyo.VarList(), pyo.ConstraintList()

    def variable(self, lower=0, upper=math.inf, integer=True):
        variable = self.model.x.add()
        variable.domain, variable.bounds = self.pyo.Integers if integer else self.pyo.Reals, (lower, upper)
        return variable

    def row(self, terms, lower=-math.inf, upper=math.inf):
        self.model.rows.add((lower, self.linear(terms), upper))

    def objective(self, terms, constant=0, maximise=False):
        self.model.del_component("cost")
        sense = self.pyo.maximize if maximise else self.pyo.minimize
        self.model.cost = self.pyo.Objective(expr=self.linear(terms, constant), sense=sense)

    def add_products(self, products):
        self.model.cost.expr += sum(float(c) * x * y for x, y, c in products)

    def start(self, values):
        for variable, value in values:
            variable.set_value(value, skip_validation=True)

    def solve(self):
        self.pyo.SolverFactory("appsi_highs").solve(self.model)
        return self.native_objective()

    def native_value(self, variable):
        return self.pyo.value(variable)

    def native_objective(self):
        [objective] = self.model.component_data_objects(self.pyo.Objective, active=True)
        return self.pyo.value(objective)

    def has_solution(self):
        return any(each.value is not None for each in self.model.component_data_objects(self.pyo.Var))

    def size(self):
        return self.model.nvariables(), self.model.nconstraints()

    def linear(self, terms, constant=0):
        from pyomo.core.expr import LinearExpression

        terms = list(terms)
        return LinearExpression(
            constant=constant, linear_coefs=[float(c) for _, c in terms], linear_vars=[v for v, _ in terms]
        )

    def pairs(self, expression):
        from pyomo.repn import generate_standard_repn

        terms = generate_standard_repn(expression)
        return list(zip(terms.linear_vars, terms.linear_coefs, strict=True)), terms.constant

    def limit(self, expression, upper):
        self.model.rows.add(expression <= upper)
