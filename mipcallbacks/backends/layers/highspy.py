"""A ``highspy.Highs``, ``HighsLp`` or ``HighsModel``. HiGHS only holds it: the search runs elsewhere."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import highspy
import numpy as np

from mipcallbacks.core.arrays import Flags, Floats, Ints
from mipcallbacks.core.containers.dialects import LinearRow, Terms
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.log import log
from mipcallbacks.core.model import Extras, MatrixModel, Products
from mipcallbacks.core.result import Result
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.variables import ColumnLookup, column_numbers

from ..base import INFINITY
from ..highs_reader import SMALLEST_COEFFICIENT
from ..names import file_names
from ..user_model import Layer

_Type, _Expression, _ERROR = highspy.HighsVarType, highspy.highs_linear_expression, highspy.HighsStatus.kError
_REFUSED_TYPES = {
    _Type.kSemiContinuous.value: "is semi-continuous; write that with a binary and two rows",
    _Type.kSemiInteger.value: "is semi-integer; write that with a binary and two rows",
    _Type.kImplicitInteger.value: "is an implicit integer; make it kInteger or kContinuous",
}
_TAKEN_OPTIONS = {
    "time_limit": "time_limit",
    "mip_rel_gap": "gap",
    "threads": "threads",
    "random_seed": "seed",
}
_UNUSED_OPTIONS = (
    "objective_bound",
    "objective_target",
    "mip_abs_gap",
    "mip_feasibility_tolerance",
    "mip_max_nodes",
    "mip_max_leaves",
    "mip_max_stall_nodes",
    "mip_max_improving_sols",
)
"""Those that say when a search ends or what counts as a solution. The rest only steer HiGHS's own."""
_ALL_ENTRIES = {"small_matrix_value": SMALLEST_COEFFICIENT, "large_matrix_value": math.inf}
_ONLY_EVALUATING = {
    "output_flag": False,
    "presolve": "off",
    "threads": 1,
    "time_limit": math.inf,
    "solve_relaxation": True,
}
"""The presolve of a MIP scales columns even when it is off, so it has to pass for an LP."""
_BLOCK_ENDS = "_mipcallbacks_block_ends"
"""On a model: the column of each block's last variable, by its name."""


class HighsLayer(Layer):
    """The layer of a HiGHS model. Its variables are ``highs_var`` objects, column numbers or names."""

    has_numbered_variables = True

    def __init__(self, native: Any) -> None:
        self.native = self._highs = native
        if isinstance(native, highspy.HighsLp | highspy.HighsModel):
            self._highs = highspy.Highs()
            self._highs.silent()
            with _with_options(self._highs, _ALL_ENTRIES):
                if self._highs.passModel(native) == _ERROR:
                    raise InputError(f"HiGHS refuses the {type(native).__name__}; passModel logs the cause")

    @classmethod
    def identity(cls, variable: Any) -> int:
        return int(variable.index) if isinstance(variable, highspy.highs_var) else id(variable)

    @classmethod
    def is_continuous(cls, variable: Any) -> bool:
        with suppress(ReferenceError, AttributeError):  # its model is gone, or it is no variable
            return bool(variable.highs.getColIntegrality(variable.index)[1] == _Type.kContinuous)
        return False

    @classmethod
    def rows_of(cls, constraint: Any) -> list[LinearRow] | None:
        rows = list(constraint.flat) if isinstance(constraint, np.ndarray) else [constraint]
        if not all(isinstance(row, _Expression) and row.bounds is not None for row in rows):
            return None
        # As in ``addConstr``, the bounds are those of the terms alone.
        return [LinearRow(list(row.idxs), list(row.vals), *row.bounds) for row in rows]

    def read(self) -> MatrixModel:
        highs = self._highs
        if highs.getNumLinearObjectives():
            raise InputError("the model has objectives from addLinearObjective; give one with setObjective")
        if _option(highs, "solve_relaxation"):
            raise InputError(
                "the option solve_relaxation is not taken; make the variables continuous instead"
            )
        self._require_blocks_in_place()
        whole = highs.getModel()
        self._lp = lp = whole.lp_
        self.width = lp.num_col_
        lower, upper, cost = (np.array(x, dtype=float) for x in (lp.col_lower_, lp.col_upper_, lp.col_cost_))
        kinds = np.array([kind.value for kind in lp.integrality_] or [_Type.kContinuous.value] * self.width)
        for kind, fault in _REFUSED_TYPES.items():
            self._refuse(kinds == kind, fault)
        self._refuse(~np.isfinite(cost), "has a cost that is infinite or NaN; fix it by its bounds instead")
        self._refuse(
            _is_huge(lower) | _is_huge(upper), f"has a bound of {INFINITY:g} or more; see infinite_bound"
        )
        matrix = lp.a_matrix_
        outer, inner, value = _entries(matrix)
        row, column = (inner, outer) if matrix.format_ == highspy.MatrixFormat.kColwise else (outer, inner)
        rows = Rows.from_entries(row, column, value, lp.row_lower_, lp.row_upper_)
        is_wrong = _is_huge(rows.lower) | _is_huge(rows.upper) | (rows.count(~np.isfinite(rows.value)) > 0)
        if is_wrong.any():
            which = _described("row", self.row_names(), int(is_wrong.argmax()))
            raise InputError(f"{which} has a NaN, or a side of {INFINITY:g} or more; see infinite_bound")
        if not math.isfinite(lp.offset_):
            raise InputError(f"the objective's offset is {lp.offset_}")
        integer, extras = kinds == _Type.kInteger.value, Extras(_products(whole.hessian_))
        return MatrixModel(lower, upper, integer, cost, rows, lp.offset_, self.is_maximising(), extras)

    def _refuse(self, is_wrong: Flags, fault: str) -> None:
        if is_wrong.any():
            raise InputError(
                f"{_described('variable', self.variable_names(), int(is_wrong.argmax()))} {fault}"
            )

    def _require_blocks_in_place(self) -> None:
        """A ``highs_var`` is a column number, which nothing corrects when an earlier column is deleted."""
        ends = getattr(self.native, _BLOCK_ENDS, {})
        names = self._highs.getLp().col_names_ if ends else []
        for name, column in ends.items():
            if names[column : column + 1] != [name] and name in names:
                raise InputError(
                    f"deleting variables has moved the block that ends in {name!r}; "
                    "delete them before add_to, or fix them at 0"
                )

    def lookup(self) -> ColumnLookup:
        highs, lp, by_number = self._highs, self._lp, column_numbers(self.width)

        @cache
        def by_name() -> dict[str, int | None]:
            found: dict[str, int | None] = {}
            for column, name in enumerate(lp.col_names_):
                found[name] = None if name in found else column
            return found

        def number(variable: Any) -> Any:
            if isinstance(variable, highspy.highs_var):
                if not _belongs(variable, highs):
                    raise InputError(f"{variable!r} is not one of the model's variables, but another model's")
                return variable.index
            if isinstance(variable, str) and variable and variable in by_name():
                if by_name()[variable] is None:
                    raise InputError(f"two variables have the name {variable!r}; give the one that you mean")
                return by_name()[variable]
            return variable

        return lambda chosen: by_number(list(map(number, chosen)))

    def variable_names(self) -> Sequence[str]:
        return self._lp.col_names_ or [""] * self.width

    def row_names(self) -> Sequence[str]:
        return list(self._lp.row_names_)

    def is_maximising(self) -> bool:
        return bool(self._highs.getObjectiveSense()[1] == highspy.ObjSense.kMaximize)

    def own_options(self) -> dict[str, Any]:
        highs, fresh = self._highs, highspy.Highs()
        changed = [n for n in (*_TAKEN_OPTIONS, *_UNUSED_OPTIONS) if _option(highs, n) != _option(fresh, n)]
        unused = [f"its option {name}" for name in changed if name in _UNUSED_OPTIONS]
        if any(each.callbacks for each in getattr(highs, "callbacks", ())):
            unused.append("its callbacks")
        if unused:
            log.warning("HiGHS does not run the search, which goes without %s", " and ".join(unused))
        return {_TAKEN_OPTIONS[name]: _option(highs, name) for name in changed if name in _TAKEN_OPTIONS}

    def append(
        self, part: MatrixModel, names: Sequence[str] | None = None, existing: Sequence[Any] = ()
    ) -> list[Any]:
        highs = self._highs
        if highs is not self.native:
            raise InputError(f"a {type(self.native).__name__} takes no more rows; pass it to a highspy.Highs")
        self._lp, self.width = highs.getLp(), highs.getNumCol()
        new, none = self.width + np.arange(part.width), np.zeros(0)
        rows, own = part.rows, np.r_[new, self.lookup()(existing)]
        rows = Rows.from_entries(rows.row, own[rows.index], rows.value, rows.lower, rows.upper)
        entries = len(rows.value), rows.start[:-1], rows.index, rows.value
        with _with_options(highs, _ALL_ENTRIES | {"infinite_bound": INFINITY, "infinite_cost": INFINITY}):
            if _ERROR in (
                highs.addCols(part.width, part.cost, part.lower, part.upper, 0, none, none, none),
                highs.addRows(len(rows), rows.lower, rows.upper, *entries),
            ):
                added = np.arange(self._lp.num_row_, highs.getNumRow())
                highs.deleteRows(len(added), added)
                added = np.arange(self.width, highs.getNumCol())
                highs.deleteCols(len(added), added)
                raise InputError("HiGHS refuses the new variables or rows; look for an infinite number")
        if lost := int((np.abs(rows.value) <= SMALLEST_COEFFICIENT).sum()):
            log.warning("HiGHS takes %d new coefficients of at most %g for 0", lost, SMALLEST_COEFFICIENT)
        if len(integers := new[part.integer]):
            kinds = np.full(len(integers), _Type.kInteger.value, dtype=np.uint8)
            highs.changeColsIntegrality(len(integers), integers, kinds)
        if part.offset:
            highs.changeObjectiveOffset(self._lp.offset_ + part.offset)
        named = list(zip(file_names(names, part.width, self._lp.col_names_), new.tolist(), strict=True))
        for name, column in named:
            highs.passColName(column, name)
        setattr(highs, _BLOCK_ENDS, getattr(highs, _BLOCK_ENDS, {}) | dict(named[-1:]))
        return self.variables_at(new)

    def keep_rows(self, rows: Rows) -> None:
        if self._highs is self.native:
            super().keep_rows(rows)
        else:
            log.warning("keep_cuts leaves a %s as it is; pass it to a Highs", type(self.native).__name__)

    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        expression = _Expression(float(constant) or None)
        expression.idxs, expression.vals = list(map(int, variables)), coefficients.tolist()
        return expression

    def _terms(self, expression: Any) -> Terms | None:
        """A whole number is a constant here, as in highspy's own expressions."""
        if isinstance(expression, _Expression) and expression.bounds is None:
            return Terms(list(expression.idxs), list(expression.vals), expression.constant or 0.0)
        return Terms([expression], [1.0]) if isinstance(expression, highspy.highs_var | str) else None

    def start(self) -> Floats:
        solution, start = self._highs.getSolution(), np.full(self.width, math.nan)
        if solution.value_valid:
            values = np.array(solution.col_value[: self.width])
            start[: len(values)] = np.where(np.isfinite(values), values, math.nan)  # infinite means not given
        return start

    def variables_at(self, columns: Ints) -> list[Any]:
        return [highspy.highs_var(column, self._highs) for column in columns.tolist()]

    def write_back(self, result: Result, point: Floats | None) -> None:
        highs, solution = self._highs, highspy.HighsSolution()
        if highs is not self.native:
            return
        # ``val`` does not ask whether the values are valid, so the old ones have to go.
        solution.col_value = np.full(self.width, math.nan) if point is None else point
        with _with_options(highs, _ONLY_EVALUATING):
            highs.clearSolver()
            if point is None or not _evaluate(highs, solution):
                highs.setSolution(solution)
            if point is None:
                highs.clearSolver()


def _evaluate(highs: Any, solution: Any) -> bool:
    """Set a solution together with its objective value, which ``setSolution`` leaves at 0.

    Only the postsolve of a presolve that is switched off does that without a search. The status is unknown.
    """
    if highs.getHessianNumNz() or not highs.getNumCol():  # it has no postsolve for these
        return False
    highs.resetGlobalScheduler(True)  # as in ``LinearProgram``: a presolve fixes the number of threads too
    try:
        is_set = highs.presolve() != _ERROR and highs.postsolve(solution) != _ERROR
        return is_set and highs.getSolution().col_value == solution.col_value
    finally:
        highs.resetGlobalScheduler(True)


def _option(highs: Any, name: str) -> Any:
    return highs.getOptionValue(name)[1]


@contextmanager
def _with_options(highs: Any, options: dict[str, Any]) -> Iterator[None]:
    before = {name: _option(highs, name) for name in options}
    try:
        for name, value in options.items():
            highs.setOptionValue(name, value)
        yield
    finally:
        for name, value in reversed(before.items()):
            highs.setOptionValue(name, value)


def _belongs(variable: Any, highs: Any) -> bool:
    try:
        return bool(variable.highs == highs)  # it holds a weak proxy, so ``is`` cannot tell
    except ReferenceError:
        return False


def _is_huge(values: Floats) -> Flags:
    """Finite to HiGHS, under a raised ``infinite_bound``, but infinite to the other solvers. Or NaN."""
    return ~np.isinf(values) & ~(np.abs(values) < INFINITY)


def _described(kind: str, names: Sequence[str], position: int) -> str:
    name = names[position] if position < len(names) else ""
    return f"the {kind} {name!r}" if name else f"the {kind} at position {position}"


def _entries(matrix: Any) -> tuple[Ints, Ints, Floats]:
    """The outer index, inner index and value of each entry of a compressed matrix."""
    start = np.array(matrix.start_ or [0], dtype=np.int64)
    outer = np.arange(len(start) - 1).repeat(np.diff(start))
    return outer, np.array(matrix.index_, dtype=np.int64)[: start[-1]], np.array(matrix.value_)[: start[-1]]


def _products(hessian: Any) -> Products:
    """The terms of ``x @ Q @ x / 2``."""
    one, other, value = _entries(hessian)
    is_mirrored = (one != other) & (hessian.format_ == highspy.HessianFormat.kTriangular)
    terms = zip(one.tolist(), other.tolist(), np.where(is_mirrored, value, value / 2).tolist(), strict=True)
    return [term for term in terms if term[2]]


MODEL, LAYER = (highspy.Highs, highspy.HighsLp, highspy.HighsModel), HighsLayer
