"""A ``linopy.Model``.

linopy numbers the entries of all its variables with *labels*, and gives a masked entry the label -1. Each
operation on its xarray objects takes milliseconds, so everything here works on the NumPy arrays below them.
"""

import copy
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress, count, repeat
from typing import Any, NoReturn

import linopy
import numpy as np
from linopy.constants import FACTOR_DIM, TERM_DIM
from linopy.constraints import AnonymousScalarConstraint
from linopy.expressions import ScalarLinearExpression
from linopy.variables import ScalarVariable
from xarray import DataArray, Dataset

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.containers.dialects import LinearRow, Terms
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.log import log
from mipcallbacks.core.model import Extras, Indicator, MatrixModel, SpecialOrderedSet
from mipcallbacks.core.result import Result, Status
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.variables import ColumnLookup

from ..base import with_infinities
from ..user_model import Layer
from .linopy_arrays import (
    MASKED,
    dense_rows,
    entry_names,
    flat_field,
    joined_arrays,
    keyed_entries,
    row_sides,
    terms_in,
    with_summed_terms,
)

if not hasattr(linopy.Variable, "update"):
    raise InputError(f"linopy {linopy.__version__} is too old; install version 0.9 or newer")

_ONE = "mipcallbacks_one"
"""A variable that is fixed at 1 and carries a block's constants, since linopy's objective takes none."""
_GUARDED = "mipcallbacks_needs_plugins"
"""An attribute of a block's arrays, which a copy keeps, and of ``model.variables``, which a copy loses."""
_COLLECTIONS = linopy.Variables, getattr(linopy.expressions, "Expressions", linopy.Variables)
_ENDINGS = {
    Status.OPTIMAL: "optimal",
    Status.FEASIBLE: "suboptimal",
    Status.INFEASIBLE: "infeasible",
    Status.UNBOUNDED: "unbounded",
    Status.TIME_LIMIT: "time_limit",
    Status.INTERRUPTED: "user_interrupt",
    Status.STALLED: "other",
}


class BlockVariable(linopy.Variable):
    """One entry of an array that ``add_to`` has made, as a variable without dimensions.

    It selects its data only when asked, so it is cheap to make and shows the latest solution.
    """

    def __new__(cls, *given: Any, **more: Any) -> Any:
        # linopy calls the class of a variable to make others from its data.
        is_data = bool(given) and isinstance(given[0], Dataset)
        return linopy.Variable(*given, **more) if is_data else super().__new__(cls)

    def __init__(self, layer: "LinopyLayer", array: str, position: int, label: int) -> None:
        self._layer, self.array, self._position, self.label = layer, array, position, label

    @property
    def model(self) -> Any:
        """The one that it is in."""
        return self._layer.native

    @property
    def data(self) -> Any:
        """Its part of the array's data."""
        whole = self.model.variables[self.array].data
        return whole.isel(dict.fromkeys(whole.dims, self._position), drop=True)

    def to_linexpr(self, coefficient: Any = 1, **options: Any) -> Any:
        """Its product with a coefficient."""
        if isinstance(coefficient, int | float | np.number) and math.isfinite(coefficient):
            return self._layer.expression([self], np.array([coefficient], dtype=float), 0.0)
        return super().to_linexpr(coefficient, **options)

    def _refuse(self, *given: Any, **more: Any) -> NoReturn:
        raise InputError("one entry of a linopy variable cannot be changed; add a constraint on it")

    update = fix = relax = _refuse


class _ExpressionEntry(ScalarLinearExpression):
    """One entry of an array of expressions, which unlike its base may have a constant."""

    constant = 0.0


class _Names(Sequence[str]):
    """Names that are made when one is first asked for."""

    def __init__(self, length: int, make: Callable[[], list[str]]) -> None:
        self._length, self._make = length, make

    @cached_property
    def _all(self) -> list[str]:
        return self._make()

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, position: Any) -> Any:
        return self._all[position]

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self._all,)


class LinopyLayer(Layer):
    """The columns are the entries that are not masked, variable by variable."""

    def __init__(self, native: Any) -> None:
        self.native = native
        self._templates: dict[int, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return LinopyLayer, (self.native,)

    @classmethod
    def unpack(cls, given: Any) -> Any:
        if isinstance(given, _COLLECTIONS):
            return dict(given.items())
        if isinstance(given, BlockVariable | ScalarVariable | ScalarLinearExpression):
            return given
        if isinstance(given, linopy.Variable) and (like := given.labels).ndim:
            labels = like.values.ravel()
            is_there = labels >= 0
            entries = map(ScalarVariable, labels[is_there].astype(np.int64).tolist(), repeat(given.model))
            return keyed_entries(like, is_there, list(entries))
        if isinstance(given, linopy.LinearExpression) and (like := given.const).ndim:
            rows = terms_in(given.data, like, constant := like.values.ravel().astype(float), constant)
            is_there = ~np.isnan(constant) & ((rows.lengths > 0) | (constant != 0))
            sums = []
            for labels, coefficients, offset, _ in rows.take(is_there):
                sums.append(_ExpressionEntry(coefficients, labels, given.model))
                sums[-1].constant = offset
            return keyed_entries(like, is_there, sums)
        return given

    @classmethod
    def identity(cls, variable: Any) -> Hashable:
        label = _label(variable)
        return id(variable) if label is None else (id(variable.model), label)

    @classmethod
    def is_continuous(cls, variable: Any) -> bool:
        array = _array_of(variable)
        return array is not None and not (array.attrs["binary"] or array.attrs["integer"])

    @classmethod
    def holder(cls, model: Any) -> Any:
        return model.variables

    @classmethod
    def rows_of(cls, constraint: Any) -> list[LinearRow] | None:
        if isinstance(constraint, AnonymousScalarConstraint):
            sign, side = constraint.sign, float(constraint.rhs)
            lower, upper = -math.inf if "<" in sign else side, math.inf if ">" in sign else side
            return [_scalar_terms(constraint.lhs).between(lower, upper)]
        if not isinstance(constraint, linopy.ConstraintBase) or constraint.is_indicator:
            return None
        rows, is_there = dense_rows(constraint.data)
        if constraint.data.variables["rhs"].ndim:  # in an array, a row of masked variables is itself masked
            rows = rows.take(is_there & ~np.isnan(rows.lower) & ~np.isnan(rows.upper) & (rows.lengths > 0))
        model = constraint.model
        return [LinearRow(list(map(ScalarVariable, row[0], repeat(model))), *row[1:]) for row in rows]

    def _terms(self, expression: Any) -> Terms | None:
        if isinstance(expression, linopy.Objective):
            expression = expression.expression
        if _label(expression) is not None:
            terms = Terms([expression], [1.0])
        elif isinstance(expression, ScalarLinearExpression):
            terms = _scalar_terms(expression)
        elif isinstance(expression, linopy.LinearExpression) and expression.const.size == 1:
            labels, coefficients = (flat_field(expression.data, name).tolist() for name in ("vars", "coeffs"))
            terms = _scalar_terms(ScalarLinearExpression(coefficients, labels, expression.model))
            terms = terms._replace(constant=float(expression.const.item()))
        elif isinstance(expression, linopy.Variable | linopy.LinearExpression | linopy.QuadraticExpression):
            raise InputError(f"{_described(expression)} is no single variable or linear expression")
        else:
            return None
        one, (variables, coefficients, constant) = self._one_label(), terms
        is_kept = [_label(each) != one or each.model is not self.native for each in variables]
        constant += sum(value for value, stays in zip(coefficients, is_kept, strict=True) if not stays)
        return Terms(list(compress(variables, is_kept)), list(compress(coefficients, is_kept)), constant)

    def read(self) -> MatrixModel:
        self._data = {name: variable.data for name, variable in self.native.variables.items()}
        self._labels = joined_arrays(flat_field(data, "labels") for data in self._data.values()).astype(
            np.int64
        )
        self._is_column = self._labels >= 0
        self._labels = self._labels[self._is_column]
        self.width = len(self._labels)
        # The last place stands for every label that is too large.
        self._column = np.full(self._labels.max(initial=0) + 2, -1)
        self._column[self._labels] = np.arange(self.width)

        extras = Extras()
        for name, data in self._data.items():
            if data.attrs.get("semi_continuous"):
                raise InputError(
                    f"the variable {name!r} is semi-continuous, which is not taken; "
                    "write it with a binary variable and two constraints"
                )
            if _GUARDED in data.attrs and name not in getattr(self.native.variables, _GUARDED, ()):
                raise InputError(
                    f"the variable {name!r} is of a block from add_to, but this model is a copy, on which "
                    "the block's plugins cannot run; copy the model first, and call add_to on the copy"
                )
            if "sos_type" in data.attrs:
                extras.constraints += self._ordered_sets(data)
        lower, upper = (with_infinities(self._of_columns(side)) for side in ("lower", "upper"))
        if (bad := np.flatnonzero(~((lower < math.inf) & (upper > -math.inf)))).size:
            raise InputError(
                f"the variable {self.variable_names()[bad[0]]!r} has the bounds {lower[bad[0]]} and "
                f"{upper[bad[0]]}; write -numpy.inf and numpy.inf for none, or mask the entry"
            )
        integer = joined_arrays(
            np.full(data.variables["labels"].size, bool(data.attrs["binary"] or data.attrs["integer"]))
            for data in self._data.values()
        )[self._is_column].astype(bool)
        rows = self._read_rows(extras)
        cost, offset = self._read_objective(extras)
        if (label := self._one_label()) is not None and lower[one := self._column[label]] == upper[one] == 1:
            # Back into constants, since as a variable it would tie the rows together.
            of_one = np.where(rows.index == one, rows.value, 0.0)
            rows = replace(rows, value=rows.value - of_one).shifted(-rows.sum(of_one))
            offset, cost[one] = offset + float(cost[one]), 0.0
        rows = with_summed_terms(rows)
        self._read = MatrixModel(lower, upper, integer, cost, rows, offset, self.is_maximising(), extras)
        return self._read

    def _of_columns(self, field: str) -> Floats:
        """One of the variables' fields. A variable that lacks it has NaN."""
        return joined_arrays(
            flat_field(data, field, like) if field in data.variables else np.full(like.size, math.nan)
            for data in self._data.values()
            for like in [data.variables["labels"]]
        )[self._is_column]

    def _columns(self, labels: Any, owner: str) -> Ints:
        columns = self._column.take(np.asarray(labels, dtype=np.int64), mode="clip")
        if (columns < 0).any():
            raise InputError(f"{owner} has a variable that was removed, or is of another model")
        return columns

    def _ordered_sets(self, data: Any) -> Iterator[SpecialOrderedSet]:
        labels = data["labels"].transpose(..., data.attrs["sos_dim"]).values
        for members in labels.reshape(-1, labels.shape[-1]) if labels.size else ():
            if (places := np.flatnonzero(members >= 0)).size:
                columns = self._column[members[places]].tolist()
                yield SpecialOrderedSet(int(data.attrs["sos_type"]), columns, (places + 1.0).tolist())

    def _read_rows(self, extras: Extras) -> Rows:
        parts, self._row_names = [], []
        for name, constraint in self.native.constraints.items():
            owner, is_indicator = f"the constraint {name!r}", constraint.is_indicator
            if isinstance(constraint, linopy.CSRConstraint) and not is_indicator:
                rows, labels = self._frozen_rows(constraint, owner)
            else:
                rows, is_there = dense_rows(data := constraint.data)
                if (is_there & (rows.lengths == 0) & ((rows.lower > 0) | (rows.upper < 0))).any():
                    log.info("%s has rows whose variables are all masked; linopy leaves those out", owner)
                is_there &= rows.lengths > 0
                rows, labels = (
                    rows.take(is_there),
                    flat_field(data, "labels", data.variables["rhs"])[is_there],
                )
                rows = replace(rows, index=self._columns(rows.index, owner))
            if not np.isfinite(rows.value).all():
                raise InputError(f"{owner} has a coefficient that is NaN or infinite")
            if not ((rows.lower < math.inf) & (rows.upper > -math.inf)).all():
                raise InputError(f"{owner} has a right-hand side that is NaN, or infinite and out of reach")
            is_limit = (rows.lower > -math.inf) | (rows.upper < math.inf)
            if is_indicator:
                switches, values = (
                    flat_field(data, field, data.variables["rhs"])[is_there]
                    for field in ("binary_var", "binary_val")
                )
                is_limit &= switches >= 0
                switched = self._columns(switches[is_limit], owner).tolist(), values[is_limit].tolist()
                for switch, value, row in zip(
                    *switched, with_summed_terms(rows.take(is_limit)).sides(), strict=True
                ):
                    extras.constraints.append(Indicator(switch, bool(value), *row))
            else:
                parts.append(rows.take(is_limit))
                self._row_names.append((constraint, labels[is_limit]))
        return Rows.stack(parts)

    def _frozen_rows(self, constraint: Any, owner: str) -> tuple[Rows, Ints]:
        """Without its ``data``, which would pad every row to the length of the longest."""
        try:
            matrix, labels, side, sign = constraint.to_matrix_with_rhs(self.native.variables.label_index)
        except (ValueError, IndexError):
            raise InputError(f"{owner} has a variable that was removed, or is of another model") from None
        start, index = (each.astype(np.int64) for each in (matrix.indptr, matrix.indices))
        return Rows(start, index, matrix.data.astype(float), *row_sides(sign, side)), labels

    def _read_objective(self, extras: Extras) -> tuple[Floats, float]:
        data, owner = self.native.objective.expression.data, "the objective"
        values = flat_field(data, "coeffs")
        factors = flat_field(data, "vars").reshape(data.sizes.get(FACTOR_DIM, 1), len(values))
        is_product, labels = (factors >= 0).sum(axis=0) == 2, factors.max(axis=0)
        is_term = (labels >= 0) & (values != 0)
        offset = float(np.nansum(flat_field(data, "const")))
        if not np.isfinite(values[is_term]).all() or math.isinf(offset):
            raise InputError("the objective has a coefficient that is NaN or infinite")
        pairs = self._columns(factors[:, is_term & is_product], owner).tolist()
        extras.objective = list(zip(*pairs, values[is_term & is_product].tolist(), strict=True))
        is_term &= ~is_product
        cost = np.bincount(self._columns(labels[is_term], owner), values[is_term], self.width).astype(float)
        return cost, offset

    def lookup(self) -> ColumnLookup:
        model, column = self.native, self._column

        def columns(variables: Sequence[Any]) -> Ints:
            labels = [each.label if type(each) is ScalarVariable else _label(each) for each in variables]
            for variable, label in zip(variables, labels, strict=True):
                if label is None:
                    raise InputError(f"{_described(variable)} is not one variable of this linopy model")
                if variable.model is not model:
                    raise InputError(f"{_described(variable)} is a variable of another model")
                if label == MASKED:
                    raise InputError("a masked entry of a linopy variable is no variable; leave it out")
            found = column.take(np.array(labels, dtype=np.int64), mode="clip")
            if (found < 0).any():
                raise InputError(
                    "a variable was not in the model when it was read: it was removed, or is newer"
                )
            return found

        return columns

    def variable_names(self) -> Sequence[str]:
        data = self._data
        return _Names(
            self.width, lambda: [each for name in data for each in entry_names(name, data[name]["labels"])]
        )

    def row_names(self) -> Sequence[str]:
        parts = self._row_names
        return _Names(
            len(self._read.rows),
            lambda: [name for rows, labels in parts for name in entry_names(rows.name, rows.labels, labels)],
        )

    def is_maximising(self) -> bool:
        return bool(self.native.objective.sense == "max")

    def start(self) -> Floats:
        return self._of_columns("solution")

    def variables_at(self, columns: Ints) -> list[Any]:
        return list(map(ScalarVariable, self._labels[columns].tolist(), repeat(self.native)))

    def write_back(self, result: Result, point: Floats | None) -> None:
        model = self.native
        model.reset_solution()
        model.solver_model = None  # that of an earlier solve
        model.termination_condition = _ENDINGS[result.status]
        # linopy shows a solution if, and only if, the status is "ok".
        model.status = (
            "ok" if point is not None else "aborted" if result.status == "interrupted" else "warning"
        )
        if point is None:
            model.objective.set_value(math.nan)
            return
        products = sum(value * point[i] * point[j] for i, j, value in self._read.extras.objective)
        model.objective.set_value(self._read.objective(point) + products)
        values = np.r_[point, math.nan]
        for variable in model.variables.data.values():
            labels = variable.data.variables["labels"]
            columns = np.where(labels.values >= 0, self._column.take(labels.values, mode="clip"), -1)
            variable.data["solution"] = labels.dims, values[columns]

    def append(
        self, part: MatrixModel, names: Sequence[str] | None = None, existing: Sequence[Any] = ()
    ) -> list[Any]:
        model = self.native
        taken = {name.rpartition("_")[0] for name in (*model.variables, *model.constraints)}
        stems = (f"mipcallbacks_{'block' if part.width else 'cuts'}{number}" for number in count(1))
        stem = next(each for each in stems if each not in taken)
        if self._one_label() is None and (part.width or not part.rows.lengths.all()):
            model.add_variables(1, 1, name=_ONE)
        variables = self._add_variables(part, names or (), stem)
        self._add_rows(
            part.rows, np.array([_label(each) for each in (*variables, *existing)], np.int64), stem
        )
        if (used := np.flatnonzero(part.cost)).size or part.offset:
            cost = self.expression([variables[j] for j in used], part.cost[used], part.offset)
            model.objective.expression = model.objective.expression + cost
        return variables

    def _add_variables(self, part: MatrixModel, names: Sequence[str], stem: str) -> list[Any]:
        """As one array for each type, which is labelled by the names."""
        is_binary = part.integer & (part.lower == 0) & (part.upper == 1)
        kinds = {"binary": is_binary, "integer": part.integer & ~is_binary, "continuous": ~part.integer}
        keys = np.array(names, dtype=object) if len(set(names)) == part.width else np.arange(part.width)
        variables: list[Any] = [None] * part.width
        for kind, is_chosen in kinds.items():
            if (chosen := np.flatnonzero(is_chosen)).size:
                name = f"{stem}_{kind}"
                coords = [(f"{name}_name", keys[chosen])]
                options = {} if kind == "continuous" else {kind: True}
                bounds = [] if kind == "binary" else [part.lower[chosen], part.upper[chosen]]
                sides = (DataArray(side, coords) for side in bounds)
                index = DataArray(chosen, coords).get_index(coords[0][0])
                labels = self.native.add_variables(*sides, coords=[index], name=name, **options).labels
                for position, (j, label) in enumerate(
                    zip(chosen.tolist(), labels.values.tolist(), strict=True)
                ):
                    variables[j] = BlockVariable(self, name, position, label)
        return variables

    def _add_rows(self, rows: Rows, labels: Ints, stem: str) -> None:
        """As a few arrays, each for rows of like length, since linopy pads them all to the longest."""
        if (is_empty := rows.lengths == 0).any():  # linopy would drop them, even if they cannot hold
            empty = rows.take(is_empty).shifted(np.ones(is_empty.sum()))
            ones = Rows.from_dense(np.ones((len(empty), 1)), empty.lower).on(np.array([len(labels)]))
            ones = replace(ones, upper=empty.upper)
            rows, labels = Rows.stack([rows.take(~is_empty), ones]), np.r_[labels, self._one_label()]
        is_equation = rows.lower == rows.upper
        sides = is_equation, ~is_equation & (rows.lower > -math.inf), ~is_equation & (rows.upper < math.inf)
        sign = np.repeat(["=", ">=", "<="], [each.sum() for each in sides])
        rows = rows.take(np.concatenate([np.flatnonzero(each) for each in sides]))
        side, size = np.where(sign == "<=", rows.upper, rows.lower), np.frexp(rows.lengths)[1] // 2
        for number, each in enumerate(np.unique(size), 1):
            name, group = f"{stem}_rows{number}", rows.take(is_chosen := size == each)
            is_term = np.arange(group.lengths.max()) < group.lengths[:, None]
            variables, coefficients = np.full(is_term.shape, MASKED), np.full(is_term.shape, math.nan)
            variables[is_term], coefficients[is_term] = labels[group.index], group.value
            row, term = f"{name}_row", (f"{name}_row", TERM_DIM)
            fields = {"vars": (term, variables), "coeffs": (term, coefficients)}
            data = Dataset(fields | {"sign": (row, sign[is_chosen]), "rhs": (row, side[is_chosen])})
            data = data.assign_coords({row: np.arange(len(group))})
            self.native.add_constraints(linopy.Constraint(data, self.native), name=name)

    def guard(self, variables: Sequence[Any]) -> None:
        arrays, names = self.native.variables, {each.array for each in variables}
        setattr(arrays, _GUARDED, getattr(arrays, _GUARDED, set()) | names)
        for name in names:
            arrays[name].attrs[_GUARDED] = 1

    def _one_label(self) -> int | None:
        one = self.native.variables.data.get(_ONE)
        return None if one is None else _label(one)

    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        labels = [_label(each) for each in variables]
        if constant or not labels:  # linopy refuses a constraint without variables
            labels, coefficients = [*labels, self._one_label()], np.r_[coefficients, constant]
        fields = {"vars": np.array(labels), "coeffs": np.array(coefficients, float), "const": np.array(0.0)}
        if (template := self._templates.get(len(labels))) is None:
            data = Dataset({name: ((TERM_DIM,) * each.ndim, each) for name, each in fields.items()})
            template = self._templates[len(labels)] = linopy.LinearExpression(data, self.native)
        # There may be one for each arc, and a copy with other data is far faster than the constructor.
        data = template.data.copy(data=fields)
        return copy.deepcopy(template, {id(template.data): data, id(self.native): self.native})


def _label(variable: Any) -> int | None:
    """None for anything but a single variable."""
    if isinstance(variable, ScalarVariable | BlockVariable):
        return int(variable.label)
    if isinstance(variable, linopy.Variable) and (labels := variable.data.variables["labels"]).size == 1:
        return int(labels.values.item())
    return None


def _array_of(variable: Any) -> Any:
    """The model's variable of which it is an entry. None if it is masked, removed or no variable."""
    if (label := _label(variable)) is None:
        return None
    arrays = variable.model.variables.data.values()
    return next((each for each in arrays if each.range[0] <= label < each.range[1]), None)


def _described(given: Any) -> str:
    """For a message. linopy's own text has many lines."""
    if isinstance(given, linopy.Variable) and _label(given) is None:
        return f"the array {given.name!r}"
    if (array := _array_of(given)) is not None:
        return repr(entry_names(array.name, array.labels, [_label(given)])[0])
    is_linopy = type(given).__module__.startswith(("linopy", __name__))
    return f"a {type(given).__name__.lstrip('_')}" if is_linopy else repr(given)


def _scalar_terms(expression: Any) -> Terms:
    is_there = [label >= 0 for label in expression.vars]
    variables = list(map(ScalarVariable, compress(expression.vars, is_there), repeat(expression.model)))
    return Terms(variables, list(compress(expression.coeffs, is_there)), getattr(expression, "constant", 0.0))


MODEL, LAYER = linopy.Model, LinopyLayer
