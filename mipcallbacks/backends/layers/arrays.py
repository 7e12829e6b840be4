"""A model as plain arrays, in the form that ``scipy.optimize.milp`` takes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.bulk import Cuts
from mipcallbacks.core.containers.dialects import Terms
from mipcallbacks.core.containers.kinds import is_labelled, is_whole
from mipcallbacks.core.cut import Cut
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.result import Result
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.variables import ColumnLookup, column_numbers

from ..base import with_infinities
from ..user_model import Layer


@dataclass(frozen=True)
class ArrayExpression:
    """``coefficients @ x[columns] + constant``: what ``add_to`` gives an ``ArrayModel`` as an expression."""

    columns: tuple[int, ...]
    coefficients: tuple[float, ...]
    constant: float = 0.0


class ArrayModel:
    """Optimise ``c @ x + constant``. Its variables are column numbers, or the names that were given.

    The first four arguments are those of ``scipy.optimize.milp``. All are copied.

    Args:
        c: The cost of each variable.
        integrality: 1 for an integer and 0 for a continuous variable: one for all, or one for each.
        bounds: A ``scipy.optimize.Bounds``, or a pair of lower and upper bounds. By default 0 and infinity.
        constraints: A ``scipy.optimize.LinearConstraint``, a triple ``(A, lower, upper)`` with a sparse or
            dense matrix, or a list of them.
        constant: The objective's.
        maximise: Whether the objective is to be maximised.
        start: A value for each variable, or NaN where there is none.
        names: A text for each variable.

    Attributes:
        x: The solution of the latest solve; None before it, or if it found none.

    Raises:
        InputError: An array has the wrong shape, or holds what is no number.
    """

    def __init__(
        self,
        c: ArrayLike,
        *,
        integrality: ArrayLike | None = None,
        bounds: Any = None,
        constraints: Any = None,
        constant: float = 0.0,
        maximise: bool = False,
        start: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        cost = np.atleast_1d(_numbers(c, "c"))
        if cost.ndim != 1 or not np.isfinite(cost).all():
            raise InputError("c must be one finite number for each variable")
        offset, width = _numbers(constant, "constant"), len(cost)
        if offset.ndim or not np.isfinite(offset):
            raise InputError(f"constant must be one finite number, not {constant!r}")
        if not isinstance(maximise, bool | np.bool_):
            raise InputError(f"maximise must be True or False, not {maximise!r}")
        kinds = _for_each(0 if integrality is None else integrality, width, "integrality")
        if not np.isin(kinds, (0, 1)).all():
            raise InputError("integrality must be 0 or 1; semi-continuous variables (2 and 3) are not taken")
        rows = Rows.stack([_rows(each, width) for each in _listed(constraints)])
        self._arrays = MatrixModel(
            *_bounds(bounds, width), kinds == 1, cost, rows, float(offset), bool(maximise)
        )
        self._names = _names(names, width)
        self._start = _for_each(math.nan if start is None else start, width, "start")
        self.x: Floats | None = None

    def __repr__(self) -> str:
        return f"<ArrayModel of {self._arrays.width} variables and {len(self._arrays.rows)} constraints>"

    def add_row(self, terms: Any, lower: float = -math.inf, upper: float = math.inf) -> None:
        """Add the constraint ``lower <= terms <= upper``.

        Args:
            terms: A mapping from variables to coefficients, a variable, or an expression of a block.
            lower: The least value.
            upper: The greatest.

        Raises:
            InputError: A variable is not the model's, or a number is not usable.
        """
        layer = ArrayLayer(self)
        given = layer.terms(terms)
        row = Cut(layer.lookup()(given.variables), given.coefficients, lower, upper)
        sides = [row.lower - given.constant], [row.upper - given.constant]
        added = Rows.from_entries(np.zeros(len(row.keys)), np.array(row.keys), row.coefficients, *sides)
        self._arrays = self._arrays.with_rows(added)


def _numbers(values: Any, name: str) -> Floats:
    try:
        return np.array(values.toarray().squeeze() if issparse(values) else values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold only numbers") from None


def _for_each(values: Any, count: int, name: str) -> Floats:
    array = _numbers(values, name)
    if array.shape not in ((), (1,), (count,)):
        raise InputError(f"{name} must be one number or {count}, not an array in the shape {array.shape}")
    return np.broadcast_to(array, count).copy()


def _sides(lower: Any, upper: Any, count: int, name: str) -> tuple[Floats, Floats]:
    least, most = (with_infinities(_for_each(side, count, name)) for side in (lower, upper))
    if np.isnan(least).any() or np.isnan(most).any():
        raise InputError(f"{name} hold None or NaN; write numpy.inf or -numpy.inf for no bound")
    if (least == math.inf).any() or (most == -math.inf).any():
        raise InputError(f"{name} hold a lower bound of infinity, or an upper bound of minus infinity")
    return least, most


def _bounds(bounds: Any, width: int) -> tuple[Floats, Floats]:
    if hasattr(bounds, "lb"):
        bounds = bounds.lb, bounds.ub
    try:
        lower, upper = (0.0, math.inf) if bounds is None else bounds
    except (TypeError, ValueError):
        raise InputError("bounds must be a scipy.optimize.Bounds, or a pair (lower, upper)") from None
    return _sides(lower, upper, width, "the bounds")


def _is_constraint(given: Any) -> bool:
    """A triple may also be three constraints, so look at its first entry."""
    if hasattr(given, "lb"):
        return True
    if not isinstance(given, tuple | list) or len(given) != 3 or hasattr(given[0], "lb"):
        return False
    try:
        return issparse(given[0]) or np.array(given[0], dtype=float).ndim in (1, 2)
    except (TypeError, ValueError):
        return False


def _listed(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    if _is_constraint(constraints):
        return [constraints]
    if not isinstance(constraints, tuple | list) or not all(map(_is_constraint, constraints)):
        raise InputError(
            "constraints must be a scipy.optimize.LinearConstraint, a triple (A, lower, upper), "
            "or a list of them"
        )
    return list(constraints)


def _rows(constraint: Any, width: int) -> Rows:
    if hasattr(constraint, "lb") and not hasattr(constraint, "A"):
        raise InputError(f"constraints must be linear, not a {type(constraint).__name__}")
    matrix, lower, upper = (
        (constraint.A, constraint.lb, constraint.ub) if hasattr(constraint, "A") else constraint
    )
    if is_labelled(matrix) or not issparse(matrix):
        matrix = np.atleast_2d(_numbers(matrix, "a constraint's matrix"))
    matrix = csr_array(matrix.reshape(1, -1) if matrix.ndim == 1 else matrix)
    if matrix.shape[1] != width:
        raise InputError(f"a constraint's matrix has {matrix.shape[1]} columns, but c has {width} entries")
    if not np.isfinite(matrix.data).all():
        raise InputError("a constraint's matrix has a coefficient that is NaN or infinite")
    least, most = _sides(lower, upper, matrix.shape[0], "a constraint's sides")
    return replace(Cuts(matrix).rows, lower=least, upper=most)


def _names(names: Sequence[str] | None, width: int) -> list[str]:
    if names is None:
        return [""] * width
    listed = [] if isinstance(names, str) else list(names)
    if len(listed) != width or not all(isinstance(name, str) for name in listed):
        raise InputError(f"names must be {width} texts, one for each variable")
    if len(set(filter(None, listed))) < sum(map(bool, listed)):
        raise InputError("two variables have the same name")
    return list(map(str, listed))


class ArrayLayer(Layer):
    """The layer of an ``ArrayModel``."""

    def __init__(self, native: ArrayModel) -> None:
        self.native: ArrayModel = native

    def read(self) -> MatrixModel:
        self.width = self.native._arrays.width
        return self.native._arrays

    def lookup(self) -> ColumnLookup:
        by_number = column_numbers(self.native._arrays.width)
        column = {name: j for j, name in enumerate(self.native._names) if name}
        return lambda chosen: by_number([column.get(v, v) if isinstance(v, str) else v for v in chosen])

    def variable_names(self) -> Sequence[str]:
        return self.native._names

    def row_names(self) -> Sequence[str]:
        return ()

    def is_maximising(self) -> bool:
        return self.native._arrays.maximise

    def append(
        self, part: MatrixModel, names: Sequence[str] | None = None, existing: Sequence[Any] = ()
    ) -> list[Any]:
        model, before = self.native, self.native._arrays
        new = before.width + np.arange(part.width)
        rows = part.rows.on(np.r_[new, self.lookup()(existing)])
        model._arrays = before.beside(replace(part, rows=NO_ROWS)).with_rows(rows)
        taken = set(model._names)  # a name of the user's keeps its meaning
        model._names = model._names + ["" if name in taken else name for name in names or [""] * part.width]
        model._start = np.r_[model._start, np.full(part.width, math.nan)]
        return list(new.tolist())

    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        return ArrayExpression(tuple(variables), tuple(coefficients.tolist()), float(constant))

    def _terms(self, expression: Any) -> Terms | None:
        """A whole number is a variable here, so a constant has to be a float."""
        if isinstance(expression, ArrayExpression):
            return Terms(list(expression.columns), list(expression.coefficients), expression.constant)
        if isinstance(expression, Mapping):
            row = Cut(list(expression), list(expression.values()))
            return Terms(list(row.keys), list(row.coefficients))
        return Terms([expression], [1.0]) if isinstance(expression, str) or is_whole(expression) else None

    def start(self) -> Floats:
        return self.native._start

    def variables_at(self, columns: Ints) -> list[Any]:
        return list(columns.tolist())

    def write_back(self, result: Result, point: Floats | None) -> None:
        self.native.x = None if point is None else point.copy()


MODEL, LAYER = ArrayModel, ArrayLayer
