"""The backend for ``docplex.mp.model.Model``: CPLEX's, with every lasting change made through docplex."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from docplex.mp.constants import EffortLevel
from docplex.mp.constr import LinearConstraint, RangeConstraint
from docplex.mp.dvar import Var
from docplex.mp.kpi import DecisionKPI
from docplex.mp.operand import LinearOperand
from docplex.mp.utils import DOcplexLimitsExceeded

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.containers.dialects import LinearRow, Terms
from mipcallbacks.core.errors import InputError, SolverError
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.variables import ColumnLookup

from ..base import OverLimit, with_infinities
from .backend import CplexBackend
from .model import CplexModel
from .reading import is_mip

_COMPARISONS = {"L": "le", "G": "ge", "E": "eq"}


def _require_whole(model: Any) -> None:
    """docplex rebuilds an unpickled model without these parts, and says nothing."""
    lacks_sets = model.number_of_sos > model.cplex.SOS.get_num()
    pool = model.cplex.linear_constraints.advanced.get_num_lazy_constraints()
    if lacks_sets or model.number_of_lazy_constraints > pool:
        lost = "SOS constraints" if lacks_sets else "lazy constraints"
        raise InputError(
            f"docplex has lost this model's {lost} in pickling or copying it; build it anew, "
            "and give mc.compare a function that does so"
        )


class DocplexBackend(CplexBackend):
    """Reads and solves through the model's own ``cplex.Cplex``, and edits through docplex."""

    def __init__(self, native: Any) -> None:
        if not native.has_cplex():
            raise SolverError("docplex found no CPLEX to solve with; install it with: pip install cplex")
        native.resync_engine()  # after pickling, its CPLEX model is empty until docplex's next solve
        _require_whole(native)
        super().__init__(native.cplex)
        self.native = native
        self._constraints: list[Any] = []

    def append(
        self, part: MatrixModel, names: Sequence[str] | None = None, existing: Sequence[Any] = ()
    ) -> list[Any]:
        model = self.native
        labels: Sequence[str | None] = names if names else [None for _ in range(part.width)]
        variables = [
            model.var(model.integer_vartype if integer else model.continuous_vartype, lower, upper, name)
            for integer, lower, upper, name in zip(
                part.integer,
                part.lower.clip(min=-model.infinity).tolist(),
                part.upper.clip(max=model.infinity).tolist(),
                labels,
                strict=True,
            )
        ]
        model.add_constraints(self._linear_constraints(part.rows, [*variables, *existing]))
        if part.cost.any() or part.offset:
            model.objective_expr = model.objective_expr + self.expression(variables, part.cost, part.offset)
        return variables

    def _linear_constraints(self, rows: Rows, variables: list[Any]) -> list[Any]:
        model = self.native
        return [
            model.linear_constraint(
                model.scal_prod([variables[j] for j in index], value), rhs, _COMPARISONS[sense]
            )
            for index, value, sense, rhs in rows.sides()
        ]

    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        total = self.native.scal_prod(list(variables), coefficients.tolist()) + constant
        # docplex makes a sum without terms a number, which a comparison would not turn into a constraint.
        return total if isinstance(total, LinearOperand) else self.native.linear_expr(constant=total)

    @staticmethod
    def _terms(expression: Any) -> Terms | None:
        if isinstance(expression, DecisionKPI):
            expression = expression.as_expression()
        if not isinstance(expression, LinearOperand):
            return None
        terms = list(expression.iter_terms())
        return Terms([each for each, _ in terms], [each for _, each in terms], expression.get_constant())

    @classmethod
    def rows_of(cls, constraint: Any) -> list[LinearRow] | None:
        if isinstance(constraint, RangeConstraint):
            terms = cls._terms(constraint.expr)
            return (
                None if terms is None else [terms.between(*with_infinities([constraint.lb, constraint.ub]))]
            )
        if type(constraint) is not LinearConstraint:  # x != y is a subclass
            return None
        net = list(constraint.iter_net_linear_coefs())
        terms = Terms([each for each, _ in net], [each for _, each in net])
        return [
            terms.against(constraint.sense.cplex_code, float(with_infinities(constraint.cplex_num_rhs())))
        ]

    def benders_partition(self) -> Ints | None:
        """docplex holds its annotations back until it solves, and then gives 0 to a variable without one."""
        annotated = [pair for pair in self.native.iter_benders_annotations() if isinstance(pair[0], Var)]
        partition = np.zeros(self._cplex.variables.get_num(), dtype=np.int64)
        for variable, subproblem in annotated:
            partition[variable.index] = subproblem
        return partition if annotated else None

    def is_maximising(self) -> bool:
        return bool(self.native.is_maximized()) != (self._weight() < 0)

    def show_log(self) -> None:
        super().show_log()
        self.native.log_output = True  # docplex sets CPLEX's streams anew at each solve

    def _changed_parameters(self) -> dict[str, Any]:
        changed = self.native.parameters.generate_nondefault_params()
        return {each.qualified_name.removeprefix("parameters."): each.get() for each in changed}

    def pass_hints(self, copy: CplexModel, units: Floats, cost_unit: float) -> None:
        super().pass_hints(copy, units, cost_unit)
        for start, effort in self.native.iter_mip_starts():  # docplex holds them back until it solves
            given = {each.index: value / units[each.index] for each, value in start.iter_var_values()}
            if given and is_mip(copy.native):
                copy.native.MIP_starts.add([list(given), list(given.values())], effort.value)

    def _remove_rows(self, positions: list[int]) -> None:
        self.native.remove_constraints([self.native.get_constraint_by_index(k) for k in positions])

    def read(self) -> MatrixModel:
        self._forget_annotation()
        self.native.sync_cplex_engine()  # docplex holds changed bounds back until it solves
        self._forget_annotation()
        return super().read()

    def _forget_annotation(self) -> None:
        """At each sync docplex deletes CPLEX's Benders annotation, and then fails on its old number."""
        self.native.get_engine()._benders_anno_idx = -1

    def lookup(self) -> ColumnLookup:
        model, width = self.native, self._cplex.variables.get_num()

        def columns(variables: Sequence[Any]) -> Ints:
            for variable in variables:
                if not (isinstance(variable, Var) and variable.model is model and variable.index < width):
                    raise InputError(f"{variable!r} is not a variable of this docplex model")
            return np.array([variable.index for variable in variables], dtype=np.int64)

        return columns

    def _add_rows(self, rows: Rows) -> None:
        model = self.native
        variables = [model.get_var_by_index(column) for column in range(self._cplex.variables.get_num())]
        constraints = self._linear_constraints(rows, variables)
        names = [
            f"{self.row_prefix}{model.number_of_linear_constraints + k}" for k in range(len(constraints))
        ]
        self._constraints += (added := model.add_constraints(constraints, names))
        if model.ignore_names and added:  # a later solve knows our rows by their names
            self._cplex.linear_constraints.set_names(
                list(zip((each.index for each in added), names, strict=True))
            )

    def remove_added_rows(self) -> None:
        if self._constraints:
            self.native.remove_constraints(self._constraints)
        self._constraints = []

    def forget_solution(self) -> None:
        super().forget_solution()
        self.native._clear_solution()

    @contextmanager
    def _checking_starts(self) -> Iterator[None]:
        starts = self.native._mipstarts  # docplex hands them to CPLEX anew at each solve
        given = list(starts)
        starts[:] = [
            (start, EffortLevel.CheckFeas if effort is EffortLevel.NoCheck else effort)
            for start, effort in given
        ]
        try:
            with super()._checking_starts():
                yield
        finally:
            starts[:] = given

    def _run(self) -> None:
        self._forget_annotation()
        try:
            self.native.solve()
        except DOcplexLimitsExceeded as error:
            raise OverLimit from error
        details = self.native.solve_details
        if details.status_code != self._cplex.solution.get_status() or not details.status_code:
            raise SolverError(f"CPLEX failed: {details.status}")  # docplex swallows the error itself
