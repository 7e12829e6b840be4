"""Building and editing a CPLEX model, and its parameters."""

import sys
from collections.abc import Callable, Sequence
from functools import reduce
from numbers import Real
from typing import Any, Self

import cplex
import numpy as np
from cplex.exceptions import CplexError

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.containers.dialects import LinearRow, Terms
from mipcallbacks.core.containers.kinds import is_whole
from mipcallbacks.core.errors import InputError, SolverError
from mipcallbacks.core.model import Extras, Indicator, MatrixModel, Products, QuadraticRow
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping.checkpoints import paced
from mipcallbacks.core.variables import ColumnLookup, column_numbers

from ..base import TEMPORARY_ROW_PREFIX, Backend, Settings, weight_is_negative, with_infinities
from .reading import is_mip, read_model

_LARGE_COEFFICIENT = 100.0
"""An LP that has gained a cut with a larger one is not solved from its old basis, which can mislead CPLEX."""
_UPPER_CUTOFF, _LOWER_CUTOFF = "mip.tolerances.uppercutoff", "mip.tolerances.lowercutoff"
_IN_THE_UNIT_OF_COST = ("mip.limits.lowerobjstop", "mip.limits.upperobjstop")
_LOG_STREAMS = ("log", "results")


class CplexModel(Backend):
    """All of the backend but the solve, which ``CplexBackend`` adds."""

    name = "cplex"

    def __init__(self, native: Any) -> None:
        self.native = native
        self._cplex = native
        """The ``cplex.Cplex``, also where ``native`` is a docplex model."""
        self._added = 0
        self._has_large_rows = False
        # CPLEX holds one callback, so one that is already attached has to be carried along.
        self._attached = (
            getattr(native, "_genericcallback", None),
            getattr(native, "_genericcontextmask", None) or 0,
        )
        self.callback = self._attached if self._attached[0] is not None else None

    @classmethod
    def empty(cls) -> Self:
        try:
            backend = cls(cplex.Cplex())
        except CplexError as error:
            raise SolverError(f"CPLEX did not start: {error}") from error
        for stream in (*_LOG_STREAMS, "warning", "error"):
            getattr(backend.native, f"set_{stream}_stream")(None)
        return backend

    def release(self) -> None:
        self._cplex.end()

    def variable_names(self) -> Sequence[str]:
        return self._if_any(self._cplex.variables.get_names) or [""] * int(self._cplex.variables.get_num())

    def row_names(self) -> Sequence[str]:
        rows = self._cplex.linear_constraints
        return self._if_any(rows.get_names) or [""] * int(rows.get_num())

    def _if_any(self, ask: Callable[[], Any]) -> list[Any]:
        """Where there are no names or priorities, CPLEX raises an error and prints it too."""
        stream = self._cplex._env._get_error_stream()
        shown, stream._fn = stream._fn, lambda _: ""
        try:
            return list(ask())
        except CplexError:
            return []
        finally:
            stream._fn = shown

    def benders_partition(self) -> Ints | None:
        annotations = self._cplex.long_annotations
        for number in range(annotations.get_num()):
            if annotations.get_names(number) == annotations.benders_annotation:
                columns = list(range(self._cplex.variables.get_num()))
                values = annotations.get_values(number, annotations.object_type.variable, columns)
                return np.array(values, dtype=np.int64)
        return None

    def is_maximising(self) -> bool:
        objective = self._cplex.objective
        return bool(objective.get_sense() == objective.sense.maximize) != weight_is_negative(self._weight())

    def _weight(self) -> float:
        """That of the model's only objective."""
        objectives = self._cplex.multiobj
        return float(objectives.get_weight(0)) if objectives.get_num() == 1 else 1.0

    def read(self) -> MatrixModel:
        model = self._cplex
        if model.multiobj.get_num() > 1:
            raise InputError("a model with several objectives is not supported")
        if model._env._callbacks:
            raise InputError("CPLEX cannot run a legacy callback beside ours; write it as a generic callback")
        if left := [k for k, name in enumerate(self.row_names()) if name.startswith(TEMPORARY_ROW_PREFIX)]:
            self._remove_rows(left)
        return read_model(model, self.is_maximising())

    def _remove_rows(self, positions: list[int]) -> None:
        """Users hold rows by position, so a row that one of theirs follows is only made to say nothing."""
        constraints = self._cplex.linear_constraints
        while positions and positions[-1] == constraints.get_num() - 1:
            constraints.delete(positions.pop())
        for position in positions:
            constraints.set_senses(position, "L")
            constraints.set_rhs(position, 0.0)
            if columns := constraints.get_rows(position).ind:
                constraints.set_coefficients([(position, column, 0.0) for column in columns])

    def lookup(self) -> ColumnLookup:
        variables = self._cplex.variables
        by_number = column_numbers(variables.get_num())

        def number(variable: Any) -> Any:
            try:
                return variables.get_indices(variable) if isinstance(variable, str) else variable
            except CplexError:
                raise InputError(f"the CPLEX model has no variable named {variable!r}") from None

        return lambda chosen: by_number([number(variable) for variable in chosen])

    def set_sense(self, maximise: bool) -> None:
        objective = self._cplex.objective
        objective.set_sense(objective.sense.maximize if maximise else objective.sense.minimize)

    def append(
        self, part: MatrixModel, names: Sequence[str] | None = None, existing: Sequence[Any] = ()
    ) -> list[Any]:
        model = self._cplex
        columns = np.arange(part.width) + model.variables.get_num()
        model.variables.add(
            part.cost.tolist(),
            part.lower.tolist(),
            part.upper.tolist(),
            "".join(np.where(part.integer, "I", "C")),
            list(names or ()),
        )
        model.linear_constraints.add(
            *sparse_rows(part.rows.on(np.r_[columns, self.lookup()(existing)]), paced)
        )
        model.objective.set_offset(model.objective.get_offset() + part.offset)
        return list(columns.tolist())

    def add_extras(self, extras: Extras, variables: list[Any]) -> None:
        model = self._cplex
        if merged := _merged(extras.objective):  # CPLEX minimises x'Qx / 2
            entries = [(i, j, 2 * c if i == j else c) for i, j, c in merged]
            model.objective.set_quadratic_coefficients(entries)
        for row in extras.constraints:
            if isinstance(row, QuadraticRow):
                products = cplex.SparseTriple(*map(list, zip(*_merged(row.products), strict=True)))
                model.quadratic_constraints.add([row.index, row.value], products, row.sense, row.rhs)
            elif isinstance(row, Indicator):
                model.variables.set_types(row.switch, "B")
                left = [row.index, row.value]
                model.indicator_constraints.add(left, row.sense, row.rhs, row.switch, int(not row.active))
            else:
                model.SOS.add(str(row.order), [row.index, row.weights])

    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        """A ``SparsePair`` has no place for a constant, so that goes on a variable fixed at 1."""
        pair = cplex.SparsePair(list(variables), coefficients.tolist())
        if constant:
            pair.ind.extend(self._cplex.variables.add(lb=[1.0], ub=[1.0]))
            pair.val.append(constant)
        return pair

    @staticmethod
    def _terms(expression: Any) -> Terms | None:
        """A whole number is a variable here, so a constant has to be a float."""
        if isinstance(expression, str) or is_whole(expression):
            return Terms([expression], [1.0])
        pair = expression.unpack() if isinstance(expression, cplex.SparsePair) else expression
        try:
            variables, coefficients = pair
            terms = Terms(list(variables), [float(each) for each in coefficients])
        except (TypeError, ValueError):
            return None
        return terms if len(terms.variables) == len(terms.coefficients) else None

    @classmethod
    def rows_of(cls, constraint: Any) -> list[LinearRow] | None:
        """A row is written as ``linear_constraints.add`` takes it: a ``SparsePair``, a sense and a side."""
        if not isinstance(constraint, tuple | list):
            return None
        pair, sense, side = constraint
        if sense not in ("L", "G", "E") or not isinstance(side, Real) or (terms := cls._terms(pair)) is None:
            return None
        return [terms.against(sense, float(with_infinities(side)))]

    def add_rows(self, rows: Rows) -> None:
        self._has_large_rows |= bool((np.abs(rows.value) > _LARGE_COEFFICIENT).any())
        self._add_rows(rows)

    def _add_rows(self, rows: Rows) -> None:
        constraints = self._cplex.linear_constraints
        pairs, senses, rhs = sparse_rows(rows)
        names = [f"{self.row_prefix}{constraints.get_num() + k}" for k in range(len(rhs))]
        constraints.add(pairs, senses, rhs, names=names)
        self._added += len(rhs)

    def remove_added_rows(self) -> None:
        if self._added:
            count = self._cplex.linear_constraints.get_num()
            self._cplex.linear_constraints.delete(count - self._added, count - 1)
        self._added = 0

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        if len(columns):
            self._cplex.variables.set_lower_bounds(list(zip(columns.tolist(), lower.tolist(), strict=True)))
            self._cplex.variables.set_upper_bounds(list(zip(columns.tolist(), upper.tolist(), strict=True)))

    def set_cost(self, cost: Floats) -> None:
        if len(cost):
            self._cplex.objective.set_linear(list(enumerate(cost.tolist())))

    def forget_solution(self) -> None:
        """Any edit clears the solution, so a bound is set to the value that it has."""
        variables = self._cplex.variables
        if variables.get_num():
            variables.set_lower_bounds(0, variables.get_lower_bounds(0))

    def settings(self) -> Settings:
        return Settings(
            time_limit=float(with_infinities(self._parameter("timelimit").get())),
            gap=self._parameter("mip.tolerances.mipgap").get(),
            absolute_gap=self._parameter("mip.tolerances.absmipgap").get(),
            feasibility_tolerance=self._parameter("simplex.tolerances.feasibility").get(),
            integrality_tolerance=self._parameter("mip.tolerances.integrality").get(),
        )

    def cutoff(self) -> float:
        name = _LOWER_CUTOFF if self.is_maximising() else _UPPER_CUTOFF
        return float(with_infinities(self._parameter(name).get()))

    def tune(self, parameters: dict[str, Any]) -> None:
        for name, value in parameters.items():
            self._parameter(name).set(value)

    def prefer(self, parameters: dict[str, Any]) -> None:
        for name, value in parameters.items():  # listing all that have changed takes milliseconds
            if (parameter := self._parameter(name)).get() == parameter.default():
                parameter.set(value)

    def show_log(self) -> None:
        for kind in _LOG_STREAMS:
            getattr(self._cplex, f"set_{kind}_stream")(sys.stdout)
        if not (display := self._parameter("mip.display")).get():  # copied from a user's silent model
            display.reset()

    def _parameter(self, name: str) -> Any:
        return reduce(getattr, name.split("."), self.native.parameters)

    def _changed_parameters(self) -> dict[str, Any]:
        changed = self._cplex.parameters.get_changed()
        return {repr(parameter).removeprefix("parameters."): value for parameter, value in changed}

    def pass_hints(self, copy: "CplexModel", units: Floats, cost_unit: float) -> None:
        model, copied = self._cplex, copy._cplex
        for name, value in self._changed_parameters().items():
            if name not in (_UPPER_CUTOFF, _LOWER_CUTOFF):
                copy.tune({name: value / cost_unit if name in _IN_THE_UNIT_OF_COST else value})
        if self.native is model:  # docplex redirects them only while it solves
            for kind in _LOG_STREAMS:
                stream = getattr(model._env, f"_get_{kind}_stream")()
                getattr(copied, f"set_{kind}_stream")(stream._file, stream._fn)
        if is_mip(model):
            for start, effort in model.MIP_starts.get_starts() if model.MIP_starts.get_num() else []:
                copied.MIP_starts.add([start.ind, (np.array(start.val) / units[start.ind]).tolist()], effort)
            if order := self._if_any(model.order.get):
                copied.order.set(order)


def sparse_rows(rows: Rows, through: Callable[[Any], Any] = iter) -> tuple[list[Any], str, list[float]]:
    """The entries, senses and right-hand sides that CPLEX takes. ``through`` may be ``paced``."""
    sides = list(through(rows.sides()))
    pairs = [[index, value] for index, value, _, _ in sides]
    return pairs, "".join(sense for _, _, sense, _ in sides), [rhs for _, _, _, rhs in sides]


def _merged(products: Products) -> Products:
    """One term for each pair of variables."""
    sums: dict[tuple[int, int], float] = {}
    for i, j, value in products:
        sums[min(i, j), max(i, j)] = sums.get((min(i, j), max(i, j)), 0.0) + value
    return [(i, j, value) for (i, j), value in sums.items()]
