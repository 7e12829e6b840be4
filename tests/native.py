"""Small models in each solver's own API, written without the package's backends."""

import math
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

PACKAGES = {"gurobi": "gurobipy", "cplex": "cplex", "docplex": "docplex", "scip": "pyscipopt"}


def _needing(name):
    missing = find_spec(PACKAGES[name]) is None
    return pytest.param(name, marks=pytest.mark.skipif(missing, reason=f"{PACKAGES[name]} is not installed"))


APIS = [_needing(name) for name in PACKAGES]
SOLVERS = [_needing(name) for name in ("gurobi", "cplex", "scip")]
LAYERS = sorted(path.stem for path in Path(__file__).with_name("layered").glob("[a-z]*.py"))


def _finite(bound, instead):
    return instead if math.isinf(bound) else bound


@cache
def _silent_environment(gp):
    return gp.Env(params={"OutputFlag": 0})


class Gurobi:
    def __init__(self):
        self.gp = pytest.importorskip("gurobipy")
        self.model = self.gp.Model(env=_silent_environment(self.gp))

    def variable(self, lower=0, upper=math.inf, integer=True):
        return self.model.addVar(lower, upper, vtype="I" if integer else "C")

    def row(self, terms, lower=-math.inf, upper=math.inf):
        expression = self.gp.quicksum(c * v for v, c in terms)
        if lower > -math.inf:
            self.model.addConstr(expression >= lower)
        if upper < math.inf:
            self.model.addConstr(expression <= upper)

    def objective(self, terms, constant=0, maximise=False):
        self.model.setObjective(self.gp.quicksum(c * v for v, c in terms) + constant, -1 if maximise else 1)

    def add_products(self, products):
        self.model.update()
        self.model.setObjective(
            self.model.getObjective() + self.gp.quicksum(c * x * y for x, y, c in products)
        )

    def start(self, values):
        for variable, value in values:
            variable.Start = value

    def solve(self):
        self.model.optimize()
        return self.model.ObjVal

    def native_value(self, variable):
        return variable.X

    def native_objective(self):
        return self.model.ObjVal

    def has_solution(self):
        return self.model.SolCount > 0

    def be_loud(self):
        self.model.Params.OutputFlag = 1

    def size(self):
        self.model.update()
        return self.model.NumVars, self.model.NumConstrs

    def parameters(self):
        names = [name for name in dir(self.gp.GRB.Param) if not name.startswith("_")]
        return {name: (self.model.getParamInfo(name) or [None] * 3)[2] for name in names}

    def set_limits(self, seconds, gap):
        self.model.Params.TimeLimit, self.model.Params.MIPGap = seconds, gap


class Cplex:
    def __init__(self):
        self.model = pytest.importorskip("cplex").Cplex()
        for stream in ("log", "results", "warning", "error"):
            getattr(self.model, f"set_{stream}_stream")(None)

    def variable(self, lower=0, upper=math.inf, integer=True):
        bounds = {"lb": [float(lower)], "ub": [float(upper)]}
        return self.model.variables.add(**bounds, **({"types": "I"} if integer else {}))[0]

    def row(self, terms, lower=-math.inf, upper=math.inf):
        pair = [[v for v, _ in terms], [float(c) for _, c in terms]]
        if math.isinf(lower) or math.isinf(upper):
            sense, rhs = ("L", upper) if math.isinf(lower) else ("G", lower)
            self.model.linear_constraints.add([pair], sense, [float(rhs)])
        else:
            self.model.linear_constraints.add([pair], "R", [float(lower)], [float(upper - lower)])

    def objective(self, terms, constant=0, maximise=False):
        for variable, coefficient in terms:
            self.model.objective.set_linear(variable, float(coefficient))
        self.model.objective.set_offset(constant)
        self.model.objective.set_sense(-1 if maximise else 1)

    def add_products(self, products):
        sums = {}
        for x, y, c in products:
            sums[min(x, y), max(x, y)] = sums.get((min(x, y), max(x, y)), 0) + c * (1 + (x == y))
        self.model.objective.set_quadratic_coefficients([(x, y, float(c)) for (x, y), c in sums.items()])

    def start(self, values):
        self.model.MIP_starts.add([[v for v, _ in values], [x for _, x in values]], 0)

    def solve(self):
        self.model.solve()
        return self.native_objective()

    def native_value(self, variable):
        return self.model.solution.get_values(variable)

    def native_objective(self):
        return self.model.solution.get_objective_value()

    def has_solution(self):
        return self.model.solution.get_solution_type() != self.model.solution.type.none

    def be_loud(self):
        self.model.set_results_stream(sys.stdout)
        self.model.set_log_stream(sys.stdout)

    def size(self):
        return self.model.variables.get_num(), self.model.linear_constraints.get_num()

    def parameters(self):
        return {str(parameter): value for parameter, value in self.model.parameters.get_changed()}

    def set_limits(self, seconds, gap):
        self.model.parameters.timelimit.set(seconds)
        self.model.parameters.mip.tolerances.mipgap.set(gap)


class Docplex:
    def __init__(self):
        pytest.importorskip("cplex")
        self.model = pytest.importorskip("docplex.mp.model").Model()

    def variable(self, lower=0, upper=math.inf, integer=True):
        make = self.model.integer_var if integer else self.model.continuous_var
        return make(_finite(lower, -1e20), _finite(upper, 1e20))

    def row(self, terms, lower=-math.inf, upper=math.inf):
        if lower > -math.inf:
            self.model.add(self.model.sum(c * v for v, c in terms) >= lower)
        if upper < math.inf:
            self.model.add(self.model.sum(c * v for v, c in terms) <= upper)

    def objective(self, terms, constant=0, maximise=False):
        self.model.set_objective(
            "max" if maximise else "min", self.model.sum(c * v for v, c in terms) + constant
        )

    def add_products(self, products):
        self.model.objective_expr = self.model.objective_expr + self.model.sum(
            c * x * y for x, y, c in products
        )

    def start(self, values):
        self.model.add_mip_start(self.model.new_solution(dict(values)))

    def solve(self):
        return self.model.solve().objective_value

    def native_value(self, variable):
        return variable.solution_value

    def native_objective(self):
        return self.model.objective_value

    def has_solution(self):
        return self.model.solution is not None

    def be_loud(self):
        self.model.log_output = sys.stdout

    def size(self):
        return self.model.number_of_variables, self.model.number_of_constraints

    def parameters(self):
        return {parameter.qualified_name: parameter.get() for parameter in self.model.parameters}

    def set_limits(self, seconds, gap):
        self.model.parameters.timelimit = seconds
        self.model.parameters.mip.tolerances.mipgap = gap


class Scip:
    def __init__(self):
        self.scip = pytest.importorskip("pyscipopt")
        self.model = self.scip.Model()
        self.model.hideOutput()

    def variable(self, lower=0, upper=math.inf, integer=True):
        return self.model.addVar(
            vtype="I" if integer else "C", lb=_finite(lower, None), ub=_finite(upper, None)
        )

    def row(self, terms, lower=-math.inf, upper=math.inf):
        expression = self.scip.quicksum(c * v for v, c in terms)
        self.model.addCons(self.scip.ExprCons(expression, _finite(lower, None), _finite(upper, None)))

    def objective(self, terms, constant=0, maximise=False):
        expression = self.scip.quicksum(c * v for v, c in terms) + constant
        self.model.setObjective(expression, "maximize" if maximise else "minimize")

    def add_products(self, products):
        excess = self.scip.quicksum(c * x * y for x, y, c in products) - self.model.addVar(lb=None, obj=1)
        self.model.addCons(excess >= 0 if self.model.getObjectiveSense() == "maximize" else excess <= 0)

    def start(self, values):
        solution = self.model.createSol()
        for variable, value in values:
            self.model.setSolVal(solution, variable, value)
        self.model.addSol(solution)

    def solve(self):
        self.model.freeTransform()
        self.model.optimize()
        return self.model.getObjVal()

    def native_value(self, variable):
        return self.model.getVal(variable)

    def native_objective(self):
        return self.model.getObjVal()

    def has_solution(self):
        return self.model.getStage() != self.scip.SCIP_STAGE.PROBLEM and self.model.getNSols() > 0

    def be_loud(self):
        self.model.hideOutput(False)

    def size(self):
        return self.model.getNVars(False), self.model.getNConss(False)

    def parameters(self):
        # SCIP itself changes the second one for as long as a model stays solved.
        ignored = ("constraints/mipcallbacks/", "propagating/genvbounds/timingmask")
        return {name: value for name, value in self.model.getParams().items() if not name.startswith(ignored)}

    def set_limits(self, seconds, gap):
        self.model.setParams({"limits/time": seconds, "limits/gap": gap})


def native(api):
    if api in LAYERS:
        return import_module(f"{__package__}.layered.{api}").Writer()
    return {"gurobi": Gurobi, "cplex": Cplex, "docplex": Docplex, "scip": Scip}[api]()


def limit(user, api, expression, upper):
    if api in LAYERS:
        user.limit(expression, upper)
    elif api == "cplex":
        user.model.linear_constraints.add([expression], "L", [float(upper)])
    else:
        add = {"gurobi": "addConstr", "docplex": "add_constraint", "scip": "addCons"}[api]
        getattr(user.model, add)(expression <= upper)


def linear(user, api, terms, constant=0):
    """Pairs of a variable and its coefficient, as an expression in the model's own API."""
    if api in LAYERS:
        return user.linear(terms, constant)
    if api != "cplex":
        return sum(float(c) * v for v, c in terms) + constant
    terms = [*terms, *([(user.variable(1, 1, integer=False), constant)] if constant else [])]
    return sys.modules["cplex"].SparsePair([v for v, _ in terms], [float(c) for _, c in terms])


def pairs(api, expression):
    """The reverse of ``linear``: the pairs, and the constant."""
    if api in LAYERS:
        return native(api).pairs(expression)
    if api == "cplex":
        return list(zip(expression.ind, expression.val, strict=True)), 0
    if api == "docplex":
        return list(expression.iter_terms()), expression.get_constant()
    if api == "gurobi":
        terms = [(expression.getVar(k), expression.getCoeff(k)) for k in range(expression.size())]
        return terms, expression.getConstant()
    constant = sum(c for term, c in expression.terms.items() if not len(term))
    return [(term[0], c) for term, c in expression.terms.items() if len(term)], constant
