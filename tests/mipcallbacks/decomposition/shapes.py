"""Small random models of every shape, as plain lists, and their direct solve."""

import math
from dataclasses import dataclass, field

import pytest

INF = math.inf


@dataclass
class Shape:
    variables: list = field(default_factory=list)  # lower, upper, is integer
    rows: list = field(default_factory=list)  # {variable: coefficient}, lower, upper
    cost: list = field(default_factory=list)
    squares: list = field(default_factory=list)  # {variable: coefficient}, each squared in a minimised cost
    constant: float = 0
    maximise: bool = False
    master: list = field(default_factory=list)

    def products(self):
        sign = -1 if self.maximise else 1
        return [
            (i, j, sign * a * b) for terms in self.squares for i, a in terms.items() for j, b in terms.items()
        ]

    def objective(self, point):
        linear = sum(c * x for c, x in zip(self.cost, point, strict=True))
        return self.constant + linear + sum(c * point[i] * point[j] for i, j, c in self.products())

    def violation(self, point):
        worst = 0
        for (lower, upper, integer), x in zip(self.variables, point, strict=True):
            worst = max(worst, lower - x, x - upper, abs(x - round(x)) * integer)
        for terms, lower, upper in self.rows:
            activity = sum(c * point[j] for j, c in terms.items())
            worst = max(worst, lower - activity, activity - upper)
        return worst


def draw_shape(draw, kind):
    """``kind`` is linear, integer or quadratic. Most rows hold at a hidden feasible point."""
    shape, hidden = Shape(constant=draw.choice([0, 0, 100, -7.5]), maximise=draw.random() < 0.5), []

    def variable(bounds, integer):
        lower, upper = draw.choice(bounds)
        shape.variables.append((lower, upper, integer))
        shape.cost.append(draw.choice([-5, -2, -1, 0, 0, 0.5, 1, 3, 8]))
        hidden.append(draw.randint(max(lower, -3), min(upper, 3)))
        return len(hidden) - 1

    def row(columns):
        terms = {j: draw.choice([-4, -2, -1, -1, 0.5, 1, 1, 3]) for j in columns}
        middle = sum(c * hidden[j] for j, c in terms.items()) + (draw.random() < 0.04) * draw.choice([-9, 9])
        below, above = draw.choice([(0, 0), (0, INF), (INF, 0), (2, INF), (INF, 3), (1, 2.5)])
        shape.rows.append((terms, middle - below, middle + above))

    def some(columns, least, most):
        return draw.sample(columns, draw.randint(min(least, len(columns)), min(most, len(columns))))

    finite, anything = [(0, 1), (0, 5), (-3, 4), (-6, -1), (2, 2)], [(0, INF), (-INF, INF), (-INF, 2)]
    for _ in range(draw.randint(0, 4)):
        if kind == "integer":
            shape.master.append(variable([(0, 1)], True))
        else:
            shape.master.append(variable(finite + anything * (draw.random() < 0.3), draw.random() < 0.75))
    for _ in range(draw.randint(0, 2) * bool(shape.master)):
        row(some(shape.master, 1, 3))
    for _ in range(draw.randint(1, 3)):
        block = []
        for _ in range(draw.randint(1, 4)):
            integer = kind == "integer" and draw.random() < 0.5
            block.append(variable(finite + anything * (not integer and draw.random() < 0.6), integer))
        for _ in range(draw.randint(0, 5)):
            row(some(block, 1, 3) + some(shape.master, 0, 2))
        for _ in range(draw.randint(0, 3) * (kind == "quadratic")):
            columns = some(block, 1, 2) + some(shape.master, 0, 1)
            shape.squares.append({j: draw.choice([-1, 0.5, 1, 2]) for j in columns})
    return shape


def build(shape, user, *, with_objective=True):
    """In one of the modelling APIs of tests/native.py."""
    x = [user.variable(*variable) for variable in shape.variables]
    for terms, lower, upper in shape.rows:
        user.row([(x[j], c) for j, c in terms.items()], lower, upper)
    if with_objective:
        user.objective(list(zip(x, shape.cost, strict=True)), shape.constant, shape.maximise)
        if shape.squares:
            user.add_products([(x[i], x[j], c) for i, j, c in shape.products()])
    return x


def direct(shape):
    """The status and optimum, from Gurobi on the whole model."""
    from tests.native import Gurobi

    pytest.importorskip("gurobipy")
    for with_objective in (False, True):
        user = Gurobi()
        build(shape, user, with_objective=with_objective)
        user.model.Params.MIPGap, user.model.Params.DualReductions, user.model.Params.TimeLimit = 0, 0, 5
        user.model.optimize()
        if not with_objective and user.model.Status == 3:
            return "infeasible", None
    if user.model.Status in (4, 5) or (user.model.SolCount and abs(user.model.ObjVal) > 1e7):
        return "unbounded", None
    return ("optimal", user.model.ObjVal) if user.model.Status == 2 else (None, None)
