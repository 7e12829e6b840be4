"""A user's variables, rows and objective around a block, as plain data that any model can be built from.

A key is ``("own", k)`` for the user's variable k, or a block's attribute with its indices: ``("load", 3)``.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.native import linear, native, pairs


@dataclass
class UserSide:
    variables: list = field(default_factory=list)
    """Each as lower, upper and whether it is an integer."""
    amounts: dict = field(default_factory=dict)
    """Each as terms and a constant."""
    rows: list = field(default_factory=list)
    """Each as terms, lower and upper."""
    objective: dict = field(default_factory=lambda: {("cost",): 1.0})
    """Minimised. A model that maximises has its negative."""
    maximise: bool = False
    loads: bool = False

    def variable(self, lower, upper, integer=False):
        self.variables.append((lower, upper, integer))
        return "own", len(self.variables) - 1


class Built:
    """The user's side and the block in one solver's API."""

    def __init__(self, problem, side, api, user=None):
        self.user, self.api, self.side = user or native(api), api, side
        self.own = [self.user.variable(*each) for each in side.variables]
        amounts = {
            key: linear(self.user, api, self.terms(terms), constant) if terms else float(constant)
            for key, (terms, constant) in side.amounts.items()
        }
        self.block = problem.add_to(self.user.model, objective=False, amounts=amounts, loads=side.loads)
        for terms, lower, upper in side.rows:
            self.user.row(self.terms(terms), lower, upper)
        sign = -1 if side.maximise else 1
        objective = self.terms({key: sign * value for key, value in side.objective.items()})
        self.user.objective(objective, maximise=side.maximise)

    def terms(self, by_key):
        variables, sums = {}, defaultdict(float)
        for (name, *indices), factor in by_key.items():
            found = reduce(getitem, indices, self.own if name == "own" else getattr(self.block, name))
            if isinstance(found, float):  # docplex's empty sum
                continue
            terms, constant = (
                ([(found, 1)], 0) if name in ("own", "modules", "used") else pairs(self.api, found)
            )
            if constant:
                terms = [*terms, (self.user.variable(1, 1, integer=False), constant)]
            for variable, value in terms:
                key = variable if self.api == "cplex" else id(variable)
                variables[key] = variable
                sums[key] += factor * value
        return [(variables[key], value) for key, value in sums.items()]

    def value(self, result, by_key):
        return sum(factor * result.value(variable) for variable, factor in self.terms(by_key))

    def assert_is_optimum(self, solution, optimum, noise=1e-4):
        assert solution.status == ("infeasible" if optimum == math.inf else "optimal"), solution.message
        if optimum < math.inf:
            assert solution.verified
            objective = -solution.objective if self.side.maximise else solution.objective
            assert objective == pytest.approx(optimum, rel=2e-4, abs=noise)


class Compact:
    """A MIP for HiGHS whose columns have keys. ``sums`` holds the keys that stand for expressions."""

    def __init__(self, side):
        self.columns, self.rows, self.sums, self.side = {}, list(side.rows), {}, side
        for k, bounds in enumerate(side.variables):
            self.column(("own", k), *bounds)

    def column(self, key, lower=0.0, upper=math.inf, integer=False):
        self.columns[key] = lower, upper, integer
        return key

    def _dense(self, terms):
        position, row = {key: k for k, key in enumerate(self.columns)}, np.zeros(len(self.columns))
        for key, factor in terms.items():
            for column, value in self.sums.get(key, {key: 1}).items():
                row[position[column]] += factor * value
        return row

    def solve(self):
        """The optimum and the values by key, or inf and None."""
        lower, upper, integer = zip(*self.columns.values(), strict=True)
        terms, row_lower, row_upper = zip(*self.rows, strict=True)
        found = milp(
            self._dense(self.side.objective),
            constraints=LinearConstraint(
                np.array([self._dense(each) for each in terms]), row_lower, row_upper
            ),
            bounds=Bounds(lower, upper),
            integrality=integer,
            options={"mip_rel_gap": 1e-7, "presolve": False},
        )
        assert found.status in (0, 2), found.message
        return (
            (math.inf, None) if found.status else (found.fun, dict(zip(self.columns, found.x, strict=True)))
        )

    def optimum(self, separate):
        """By outer approximation. The integers stay fixed for as long as ``separate`` gives rows."""
        bounds = dict(self.columns)
        integers = [key for key, (_, _, is_integer) in bounds.items() if is_integer]
        for _ in range(300):
            is_relaxation, (value, point) = self.columns == bounds, self.solve()
            cuts = [] if point is None else separate(point)
            if not cuts and is_relaxation:
                return value
            self.rows += cuts
            fixed = {key: (round(point[key]), round(point[key]), False) for key in integers} if cuts else {}
            self.columns = bounds | fixed
        raise AssertionError("the oracle did not converge")
