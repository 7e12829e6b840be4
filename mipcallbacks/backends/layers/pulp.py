"""A PuLP ``LpProblem``. Variables are told apart by ``id``, since names repeat and copies keep their hash."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pulp

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.containers.dialects import LinearRow, Terms
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import Extras, MatrixModel, SpecialOrderedSet
from mipcallbacks.core.result import Result, Status
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.variables import ColumnLookup

from ..base import with_infinities
from ..names import file_names
from ..user_model import BLOCKS_ATTRIBUTE, LooseLayer

_SENSES = {"L": pulp.LpConstraintLE, "E": pulp.LpConstraintEQ, "G": pulp.LpConstraintGE}
_STATUSES = {
    Status.OPTIMAL: (pulp.LpStatusOptimal, pulp.LpSolutionOptimal),
    Status.INFEASIBLE: (pulp.LpStatusInfeasible, pulp.LpSolutionInfeasible),
    Status.UNBOUNDED: (pulp.LpStatusUnbounded, pulp.LpSolutionUnbounded),
}


class PulpLayer(LooseLayer):
    """The layer of an ``LpProblem``."""

    def __init__(self, native: Any) -> None:
        if int(pulp.__version__.partition(".")[0]) > 3:
            raise InputError(f"PuLP {pulp.__version__} is not supported; pip install 'pulp<4'")
        self.native, self._started = native, time.process_time()
        self._included: dict[int, Any] = {}

    @classmethod
    def unpack(cls, given: Any) -> Any:
        is_single = isinstance(given, pulp.LpElement | pulp.LpAffineExpression | pulp.LpConstraint)
        return given if is_single else None

    @classmethod
    def identity(cls, variable: Any) -> int:
        return id(variable)

    @classmethod
    def is_continuous(cls, variable: Any) -> bool:
        return isinstance(variable, pulp.LpVariable) and variable.cat not in (pulp.LpInteger, pulp.LpBinary)

    @classmethod
    def rows_of(cls, constraint: Any) -> list[LinearRow] | None:
        if not isinstance(constraint, pulp.LpConstraint) or constraint.sense not in _SENSES.values():
            return None
        side, sense = -constraint.constant, constraint.sense
        lower = -math.inf if sense == pulp.LpConstraintLE else side
        upper = math.inf if sense == pulp.LpConstraintGE else side
        return [LinearRow(list(constraint.keys()), list(constraint.values()), lower, upper)]

    def _own(self) -> dict[int, Any]:
        """The problem's variables by ``id``, in PuLP's order."""
        problem = self.native
        if not isinstance(problem.objective, pulp.LpAffineExpression | pulp.LpConstraint | None):
            raise InputError(f"the objective {problem.objective!r} is no expression; set it with +=")
        try:
            listed = problem.variables()
        except (AttributeError, TypeError) as error:
            raise InputError(f"PuLP cannot list the problem's variables; is one unnamed? ({error})") from None
        found = [*listed, *chain.from_iterable(members for _, _, members in _sets(problem))]
        return dict(zip(map(id, found), found, strict=True))

    def used_variables(self) -> list[Any]:
        return [each for each in self._own().values() if each.name != "__dummy"]

    def include(self, named: Iterable[Any]) -> None:
        own = self._own()
        terms = filter(None, map(self._terms, named))
        if new := [variable for each in terms for variable in each.variables if id(variable) not in own]:
            # One with the name of another is from a second build of the problem, which ``lookup`` will say.
            taken = {each.name for each in own.values()}
            self._included.update((id(each), each) for each in new if each.name not in taken)

    def read(self) -> MatrixModel:
        problem, found = self.native, self._own() | self._included
        self._constraints = constraints = _constraints(problem)
        objective = pulp.LpAffineExpression() if problem.objective is None else problem.objective
        entries = list(chain.from_iterable([*constraints, objective]))
        ids = list(map(id, entries))
        if not found.keys() >= set(ids):  # PuLP's list skips a variable whose hash an unpickled one has
            found.update(zip(ids, entries, strict=True))
        self._variables = variables = list(found.values())
        self._column, self.width = dict(zip(found, range(len(found)), strict=True)), len(found)
        columns = np.fromiter(map(self._column.__getitem__, ids), np.int64, len(ids))
        in_rows = len(ids) - len(objective)
        self._rows, cost = self._read_rows(columns[:in_rows]), np.zeros(self.width)
        terms = _floats([*objective.values(), objective.constant])
        if not np.isfinite(terms).all():
            raise InputError("the objective has a coefficient or constant that is no finite number")
        cost[columns[in_rows:]] = terms[:-1]
        extras = Extras(constraints=[self._read_set(*each) for each in _sets(problem) if each[2]])
        _recover_blocks(problem, variables)
        return MatrixModel(
            *_domains(variables), cost, self._rows, float(terms[-1]), self.is_maximising(), extras
        )

    def _read_rows(self, columns: Ints) -> Rows:
        constraints = self._constraints

        def name(row: int) -> str:
            given = constraints[row].name
            return f"the constraint {given!r}" if given else f"the constraint at position {row}"

        row = np.arange(len(constraints)).repeat(list(map(len, constraints)))
        values = _floats([value for each in constraints for value in each.values()])
        _refuse(~np.isfinite(values), lambda k: f"{name(row[k])} has a coefficient that is no finite number")
        sense = _floats([each.sense for each in constraints])
        _refuse(~np.isin(sense, list(_SENSES.values())), lambda i: f"{name(i)} is none of <=, == and >=")
        self._sides = -_floats([each.constant for each in constraints])
        lower = np.where(sense == pulp.LpConstraintLE, -math.inf, with_infinities(self._sides))
        upper = np.where(sense == pulp.LpConstraintGE, math.inf, with_infinities(self._sides))
        is_usable = (lower < math.inf) & (upper > -math.inf)
        _refuse(~is_usable, lambda i: f"{name(i)} has a right-hand side that is infinite or no number")
        return Rows.from_entries(row, columns, values, lower, upper)

    def _read_set(self, order: int, key: Any, members: Any) -> SpecialOrderedSet:
        weights = _floats(list(members.values()))
        if np.isnan(weights).any() or (order == 2 and len(set(weights)) < len(weights)):
            raise InputError(f"sos{order}[{key!r}] has no order; give each variable a weight of its own")
        columns = self.lookup()(list(members))[weights.argsort(kind="stable")]
        return SpecialOrderedSet(order, columns.tolist(), np.arange(1.0, len(columns) + 1).tolist())

    def lookup(self) -> ColumnLookup:
        column, variables, problem = self._column, self._variables, self.native.name

        def lookup(chosen: Sequence[Any]) -> Ints:
            try:
                return np.fromiter(map(column.__getitem__, map(id, chosen)), np.int64, len(chosen))
            except KeyError:
                stranger = next(each for each in chosen if id(each) not in column)
            # Holding ``variables`` also keeps their ids from being used again.
            raise InputError(_why_unknown(stranger, variables, problem))

        return lookup

    def variable_names(self) -> Sequence[str]:
        return [each.name or "" for each in self._variables]

    def row_names(self) -> Sequence[str]:
        return [each.name or "" for each in self._constraints]

    def is_maximising(self) -> bool:
        if self.native.sense not in (pulp.LpMinimize, pulp.LpMaximize):
            raise InputError(f"the sense must be pulp.LpMinimize or LpMaximize, not {self.native.sense!r}")
        return bool(self.native.sense == pulp.LpMaximize)

    def append(
        self, part: MatrixModel, names: Sequence[str] | None = None, existing: Sequence[Any] = ()
    ) -> list[Any]:
        problem = self.native
        new = self._new_variables(part, names)
        both = [*new, *existing]
        constraints = [
            pulp.LpConstraint(_expression([both[j] for j in index], value), _SENSES[sense], rhs=side)
            for index, value, sense, side in part.rows.sides()
        ]
        # A problem forgets a variable that no row has, and CBC refuses its MPS file.
        in_rows = {id(variable) for each in constraints for variable in each}
        if unused := [each for each in both if id(each) not in in_rows]:
            constraints.append(_expression(unused, [0.0] * len(unused)) >= 0)
        for each in constraints:
            problem.addConstraint(each)
        if len(priced := part.cost.nonzero()[0]) or part.offset:
            self._add_to_objective(self.expression([new[j] for j in priced], part.cost[priced], part.offset))
        if new:
            setattr(new[0], BLOCKS_ATTRIBUTE, getattr(problem, BLOCKS_ATTRIBUTE, []))
        problem.resolveOK = False
        return new

    def _new_variables(self, part: MatrixModel, wanted: Sequence[str] | None) -> list[Any]:
        own = self._own().values()
        make = getattr(self.native, "add_variable", pulp.LpVariable)  # the second is deprecated since 3.3.1
        names = file_names(wanted, part.width, (each.name for each in own))
        hashes, new, rejected = set(map(hash, own)), [], []
        for name, lower, upper, integer in zip(names, part.lower, part.upper, part.integer, strict=True):
            bounds = [float(each) if math.isfinite(each) else None for each in (lower, upper)]
            category = pulp.LpInteger if integer else pulp.LpContinuous
            # A hash is an address, which an unpickled variable has kept. PuLP would confuse the two.
            while hash(variable := make(name, *bounds, category)) in hashes:
                rejected.append(variable)
            new.append(variable)
        return new

    def _add_to_objective(self, more: Any) -> None:
        problem, before = self.native, self.native.objective
        if isinstance(before, pulp.LpConstraint):  # column-wise: later columns add to this very object
            before.addInPlace(more)
        elif before is None:
            problem.objective = more
        else:  # the user, or a copy of the problem, may still hold the old expression
            problem.objective = before + more
            problem.objective.name = before.name

    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        return _expression(variables, coefficients.tolist(), float(constant))

    def _terms(self, expression: Any) -> Terms | None:
        if isinstance(expression, pulp.LpVariable):
            return Terms([expression], [1.0])
        # Before PuLP 3, a constraint is an expression too.
        if isinstance(expression, pulp.LpAffineExpression) and not isinstance(expression, pulp.LpConstraint):
            return Terms(list(expression), list(map(float, expression.values())), float(expression.constant))
        return None

    def start(self) -> Floats:
        return _floats([each.varValue for each in self._variables])

    def variables_at(self, columns: Ints) -> list[Any]:
        return [self._variables[j] for j in columns.tolist()]

    def write_back(self, result: Result, point: Floats | None) -> None:
        problem, rows = self.native, self._rows
        values, slacks = [None] * self.width, [None] * len(rows)
        if point is not None:
            activity = rows.sum(rows.value * point[rows.index])
            values, slacks = point.tolist(), (self._sides - activity + 0.0).tolist()
        for variable, value in zip(self._variables, values, strict=True):
            variable.varValue, variable.dj = value, None
        for constraint, slack in zip(self._constraints, slacks, strict=True):
            constraint.slack, constraint.pi = slack, None
        # PuLP's own solvers say "Optimal" for any solution that a time limit leaves.
        found = pulp.LpSolutionNoSolutionFound if point is None else pulp.LpSolutionIntegerFeasible
        problem.assignStatus(*_STATUSES.get(result.status, (pulp.LpStatusNotSolved, found)))
        problem.solutionTime, problem.solutionCpuTime = result.seconds, time.process_time() - self._started


def _constraints(problem: Any) -> list[Any]:
    held = problem.constraints  # since 3.3.1 it is to be called, and warns if it is used as a dict
    return list(held() if callable(held) else held.values())


def _sets(problem: Any) -> list[tuple[int, Any, Any]]:
    """The order, key and members of each special ordered set."""
    by_order = {1: problem.sos1, 2: problem.sos2}
    sets = [(order, key, members) for order, held in by_order.items() for key, members in held.items()]
    for order, key, members in sets:
        if not isinstance(members, dict) or not all(isinstance(each, pulp.LpVariable) for each in members):
            raise InputError(f"sos{order}[{key!r}] must be a dict from variables to their weights")
    return sets


def _floats(values: list[Any]) -> Floats:
    """With NaN for what is no number."""
    try:
        return np.array(values, dtype=float).reshape(len(values))
    except (TypeError, ValueError):
        return np.array([each if isinstance(each, Real) else math.nan for each in values], dtype=float)


def _refuse(is_wrong: Flags, message: Callable[[int], str]) -> None:
    if is_wrong.any():
        raise InputError(message(int(is_wrong.argmax())))


def _domains(variables: list[Any]) -> tuple[Floats, Floats, Flags]:
    """The lower and upper bounds, and which variables are integers."""
    lower = with_infinities(_floats([-math.inf if v.lowBound is None else v.lowBound for v in variables]))
    upper = with_infinities(_floats([math.inf if v.upBound is None else v.upBound for v in variables]))
    _refuse(
        ~((lower < math.inf) & (upper > -math.inf)),
        lambda j: f"the variable {variables[j].name!r} has a bound that is NaN or that no number meets",
    )
    categories = np.array([each.cat for each in variables], dtype=object)
    for category in set(categories) - {pulp.LpInteger, pulp.LpBinary}:
        # PuLP takes any other word for continuous, which is not what "integer" or "binary" has meant.
        if str(category).lower() not in ("continuous", "none"):
            name = next(each.name for each in variables if each.cat == category)
            raise InputError(
                f"the variable {name!r} has cat={category!r}; write 'Continuous', 'Integer' or 'Binary'"
            )
    is_binary = categories == pulp.LpBinary  # only if it was assigned: the constructor makes it an integer
    lower[is_binary], upper[is_binary] = lower[is_binary].clip(min=0), upper[is_binary].clip(max=1)
    return lower, upper, is_binary | (categories == pulp.LpInteger)


def _expression(variables: Sequence[Any], coefficients: Sequence[float], constant: float = 0.0) -> Any:
    expression = pulp.LpAffineExpression(constant=constant)
    for variable, coefficient in zip(variables, coefficients, strict=True):
        expression.addterm(variable, coefficient)
    return expression


def _recover_blocks(problem: Any, variables: list[Any]) -> None:
    """PuLP's ``copy``, ``deepcopy`` and ``extend`` take a block's variables along, but no attribute."""
    records = [getattr(each, BLOCKS_ATTRIBUTE) for each in variables if hasattr(each, BLOCKS_ATTRIBUTE)]
    known = getattr(problem, BLOCKS_ATTRIBUTE, [])
    if missing := [block for block in dict.fromkeys(chain.from_iterable(records)) if block not in known]:
        setattr(problem, BLOCKS_ATTRIBUTE, known + missing)


def _why_unknown(given: Any, variables: list[Any], problem: str) -> str:
    if not isinstance(given, pulp.LpVariable):
        return f"{given!r} is not one of the model's variables: it is of type {type(given).__name__}"
    start = f"{given.name!r} is not one of the model's variables"
    if any(each.name == given.name for each in variables):
        return f"{start}: the problem {problem!r} has another of that name, so it is from another model"
    return f"{start}: it is from another model, or no constraint or objective of {problem!r} uses it yet"


MODEL, LAYER = pulp.LpProblem, PulpLayer
