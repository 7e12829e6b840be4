"""The backend for ``cplex.Cplex``."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import reduce
from itertools import chain
from typing import Any, Self

import cplex
import numpy as np
from cplex.exceptions import CplexError, CplexSolverError, error_codes

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.checkpoints import paced
from mipcallbacks.core.errors import InputError, SolverError
from mipcallbacks.core.model import Extras, Indicator, MatrixModel, Products, QuadraticRow, SpecialOrderedSet
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.variables import ColumnLookup, column_numbers

from ..base import (
    POOL_SIZE,
    TEMPORARY_ROW_PREFIX,
    Backend,
    Ending,
    Handler,
    Outcome,
    OverLimit,
    Settings,
    row_bounds,
    weight_is_negative,
    with_infinities,
)
from .callback import CplexCallback, sparse_rows

_ENDINGS = {
    code: ending
    for ending, codes in {
        Ending.OPTIMAL: (1, 101, 102),
        Ending.INFEASIBLE: (3, 103),
        Ending.UNBOUNDED: (2, 4, 118, 119),
        Ending.TIME_LIMIT: (11, 25, 107, 108, 131, 132),
        Ending.INTERRUPTED: (13, 113, 114),
        Ending.NUMERICAL: (5, 6, 109, 110, 115),
    }.items()
    for code in codes
}
_NO_TIME_LIMIT = 1e75
_LARGE = 100.0
_CAREFUL = {"preprocessing.presolve": 0, "emphasis.numerical": 1}
# These prune nodes that gain little, and CPLEX then reports its incumbent as the bound.
_WITHOUT_BLIND_PRUNING = {"mip.tolerances.objdifference": 0.0, "mip.tolerances.relobjdifference": 0.0}
_CUTOFFS = ("mip.tolerances.uppercutoff", "mip.tolerances.lowercutoff")
_IN_THE_UNIT_OF_COST = ("mip.limits.lowerobjstop", "mip.limits.upperobjstop")


class CplexBackend(Backend):
    name = "cplex"
    rounds_candidates = True

    def __init__(self, native: Any) -> None:
        self.native = self._cplex = native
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
        for stream in ("log", "results", "warning", "error"):
            getattr(backend.native, f"set_{stream}_stream")(None)
        return backend

    def sibling(self) -> Backend:
        backend = CplexBackend.empty()
        backend.tune({"threads": self._parameter("threads").get()})
        return backend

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

    def _changed_parameters(self) -> dict[str, Any]:
        changed = self._cplex.parameters.get_changed()
        return {repr(parameter).removeprefix("parameters."): value for parameter, value in changed}

    def pass_hints(self, copy: "CplexBackend", units: Floats, cost_unit: float) -> None:
        model, theirs = self._cplex, copy._cplex
        for name, value in self._changed_parameters().items():
            if name not in _CUTOFFS:
                copy.tune({name: value / cost_unit if name in _IN_THE_UNIT_OF_COST else value})
        if self.native is model:  # docplex redirects them only while it solves
            for kind in ("log", "results"):
                stream = getattr(model._env, f"_get_{kind}_stream")()
                getattr(theirs, f"set_{kind}_stream")(stream._file, stream._fn)
        if self._is_mip():
            for start, effort in model.MIP_starts.get_starts() if model.MIP_starts.get_num() else []:
                theirs.MIP_starts.add([start.ind, (np.array(start.val) / units[start.ind]).tolist()], effort)
            if order := self._if_any(model.order.get):
                theirs.order.set(order)

    def cutoff(self) -> float:
        return float(with_infinities(self._parameter(_CUTOFFS[self.is_maximising()]).get()))

    def prefers_a_copy(self, lazy_columns: Ints | None) -> bool:
        return self._weight() != 1

    def _weight(self) -> float:
        objectives = self._cplex.multiobj
        return float(objectives.get_weight(0)) if objectives.get_num() == 1 else 1.0

    def add_extras(self, extras: Extras, variables: list[Any]) -> None:
        model = self._cplex
        if merged := _merged(extras.objective):  # CPLEX minimises x'Qx / 2
            model.objective.set_quadratic_coefficients([(i, j, c * (1 + (i == j))) for i, j, c in merged])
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

    def release(self) -> None:
        self._cplex.end()

    def set_sense(self, maximise: bool) -> None:
        objective = self._cplex.objective
        objective.set_sense(objective.sense.maximize if maximise else objective.sense.minimize)

    def is_maximising(self) -> bool:
        objective = self._cplex.objective
        return bool(objective.get_sense() == objective.sense.maximize) != weight_is_negative(self._weight())

    def append(self, part: MatrixModel, names: Sequence[str] | None = None) -> list[Any]:
        model = self._cplex
        columns = np.arange(part.width) + model.variables.get_num()
        model.variables.add(
            part.cost.tolist(),
            part.lower.tolist(),
            part.upper.tolist(),
            "".join(np.where(part.integer, "I", "C")),
            list(names or ()),
        )
        model.linear_constraints.add(*sparse_rows(part.rows.on(columns), paced))
        model.objective.set_offset(model.objective.get_offset() + part.offset)
        return list(columns.tolist())

    def expression(self, variables: Sequence[Any], coefficients: Floats, constant: float) -> Any:
        """A ``SparsePair`` has no place for a constant, so that goes on a variable fixed at 1."""
        pair = cplex.SparsePair(list(variables), coefficients.tolist())
        if constant:
            pair.ind.extend(self._cplex.variables.add(lb=[1.0], ub=[1.0]))
            pair.val.append(constant)
        return pair

    def _is_mip(self) -> bool:
        kinds = self._cplex.problem_type
        return self._cplex.get_problem_type() in (kinds.MILP, kinds.MIQP, kinds.MIQCP)

    def read(self) -> MatrixModel:
        model, variables = self._cplex, self._cplex.variables
        if model.multiobj.get_num() > 1:
            raise InputError("a model with several objectives is not supported")
        if model._env._callbacks:
            raise InputError("CPLEX cannot run a legacy callback beside ours; write it as a generic callback")
        if left := [k for k, name in enumerate(self.row_names()) if name.startswith(TEMPORARY_ROW_PREFIX)]:
            self._remove_rows(left)
        width = variables.get_num()
        kinds = np.array(
            list(variables.get_types()) if self._is_mip() and width else ["C"] * width, dtype=str
        )
        lower = with_infinities(variables.get_lower_bounds())
        upper = with_infinities(variables.get_upper_bounds())
        binary, semi = kinds == "B", (kinds == "S") | (kinds == "N")
        extras = self._read_extras()
        if semi.any():
            extras.unread.append("semi-continuous variables")
        return MatrixModel(
            np.where(binary, lower.clip(min=0), np.where(semi, lower.clip(max=0), lower)),
            np.where(binary, upper.clip(max=1), upper),
            (kinds != "C") & (kinds != "S"),
            np.array(model.objective.get_linear(), dtype=float),
            self._read_rows(),
            model.objective.get_offset(),
            self.is_maximising(),
            extras,
        )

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

    def _read_rows(self) -> Rows:
        constraints = self._cplex.linear_constraints
        if not constraints.get_num():
            return NO_ROWS
        pairs, senses = constraints.get_rows(), constraints.get_senses()
        lower, upper = row_bounds(senses, constraints.get_rhs())
        if "R" in senses:
            ranges = np.where(np.array(senses) == "R", with_infinities(constraints.get_range_values()), 0)
            lower, upper = lower + ranges.clip(max=0), upper + ranges.clip(min=0)
        return Rows(
            np.cumsum([0, *(len(pair.ind) for pair in pairs)]),
            np.fromiter(chain.from_iterable(pair.ind for pair in pairs), np.int64),
            np.fromiter(chain.from_iterable(pair.val for pair in pairs), float),
            lower,
            upper,
        )

    def _read_extras(self) -> Extras:
        model, extras = self._cplex, Extras()
        if model.objective.get_num_quadratic_nonzeros():
            for i, pair in enumerate(model.objective.get_quadratic()):  # CPLEX minimises x'Qx / 2
                extras.objective += [(i, j, value / 2) for j, value in zip(*pair.unpack(), strict=True)]
        rows = model.quadratic_constraints
        for k in range(rows.get_num()):
            products = list(zip(*rows.get_quadratic_components(k).unpack(), strict=True))
            index, value = rows.get_linear_components(k).unpack()
            extras.constraints.append(
                QuadraticRow(products, index, value, rows.get_senses(k), rows.get_rhs(k))
            )
        for k in range(model.SOS.get_num()):
            index, weights = model.SOS.get_sets(k).unpack()
            extras.constraints.append(SpecialOrderedSet(int(model.SOS.get_types(k)), index, weights))
        rows = model.indicator_constraints
        for k in range(rows.get_num()):
            if rows.get_types(k) != rows.type_.if_:
                extras.unread.append("equivalence constraints")
                break
            switch, active = rows.get_indicator_variables(k), not rows.get_complemented(k)
            index, value = rows.get_linear_components(k).unpack()
            extras.constraints.append(
                Indicator(switch, active, index, value, rows.get_senses(k), rows.get_rhs(k))
            )
        if model.pwl_constraints.get_num():
            extras.unread.append("piecewise-linear constraints")
        if model.linear_constraints.advanced.get_num_lazy_constraints():
            extras.unread.append("a pool of lazy constraints")
        return extras

    def lookup(self) -> ColumnLookup:
        variables = self._cplex.variables
        by_number = column_numbers(variables.get_num())

        def number(variable: Any) -> Any:
            try:
                return variables.get_indices(variable) if isinstance(variable, str) else variable
            except CplexError:
                raise InputError(f"the CPLEX model has no variable named {variable!r}") from None

        return lambda chosen: by_number([number(variable) for variable in chosen])

    def _parameter(self, name: str) -> Any:
        return reduce(getattr, name.split("."), self.native.parameters)

    def settings(self) -> Settings:
        return Settings(
            time_limit=float(with_infinities(self._parameter("timelimit").get())),
            gap=self._parameter("mip.tolerances.mipgap").get(),
            absolute_gap=self._parameter("mip.tolerances.absmipgap").get(),
            feasibility_tolerance=self._parameter("simplex.tolerances.feasibility").get(),
            integrality_tolerance=self._parameter("mip.tolerances.integrality").get(),
        )

    def use_callback(self, callback: Any) -> None:
        if not (isinstance(callback, tuple) and len(callback) == 2 and hasattr(callback[0], "invoke")):
            raise InputError(
                "a CPLEX callback is a pair: an object with invoke(context), and its context mask"
            )
        if self._attached[0] not in (None, callback[0]):
            raise InputError(
                "the model already has a callback, and CPLEX holds one: pass or attach, not both"
            )
        self.callback = callback

    def add_rows(self, rows: Rows) -> None:
        self._has_large_rows |= bool((np.abs(rows.value) > _LARGE).any())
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

    def tune(self, parameters: dict[str, Any]) -> None:
        for name, value in parameters.items():
            self._parameter(name).set(value)

    def optimize(self, settings: Settings, handler: Handler) -> Outcome:
        model = self._cplex
        wanted = {
            "timelimit": min(settings.time_limit, _NO_TIME_LIMIT),
            "mip.tolerances.mipgap": min(settings.gap, 1.0),
            "mip.tolerances.absmipgap": settings.absolute_gap,
            "simplex.tolerances.feasibility": settings.feasibility_tolerance,
            "mip.tolerances.integrality": settings.integrality_tolerance,
            "threads": settings.threads,
            "randomseed": settings.seed,
            # From an old basis, an LP with large rows can end "optimal" on small duals of the wrong sign.
            "advance": 0 if self._has_large_rows and not self._is_mip() else None,
            # CPLEX's own Benders decomposition cannot run beside a callback that cuts.
            "benders.strategy": -1 if handler.lazy_columns is not None or handler.wants_relaxations else None,
            **_WITHOUT_BLIND_PRUNING,
            **(_CAREFUL if settings.is_careful else {}),
        }
        wanted = {name: value for name, value in wanted.items() if value is not None}
        callback = CplexCallback(handler, self.callback)
        with ExitStack() as undo:
            undo.callback(self.tune, {name: self._parameter(name).get() for name in wanted})
            undo.callback(model.set_callback, *self._attached)
            try:
                self.tune(wanted)
                self.forget_solution()  # a solved model would return its old answer unchecked
                if handler.lazy_columns is not None and not self._is_mip():
                    self._declare_mip()
                if self._is_mip():
                    model.set_callback(callback, callback.contexts)
                    undo.enter_context(self._checking_starts())
                    undo.enter_context(self._starting_from(handler.proposal()))
                elif self.callback is not None:
                    model.set_callback(*self.callback)
                self._run()
                # CPLEX 22.2's presolve calls some feasible models with quadratic rows infeasible.
                if callback.has_lost_rows or (
                    model.quadratic_constraints.get_num() and self._outcome().ending is Ending.INFEASIBLE
                ):
                    callback.has_lost_rows = False
                    presolve = "preprocessing.presolve"
                    undo.callback(self.tune, {presolve: self._parameter(presolve).get()})
                    self.tune({presolve: 0})
                    self.forget_solution()
                    self._run()
                if callback.has_lost_rows:
                    return Outcome(Ending.NUMERICAL, detail="CPLEX could not take a lazy row")
                return Outcome(Ending.UNBOUNDED) if callback.saw_ray else self._outcome()
            except CplexSolverError as error:
                if error.args[2] == error_codes.CPXERR_RESTRICTED_VERSION:
                    raise OverLimit from error
                raise SolverError(f"CPLEX failed: {str(error).strip()}") from error

    def forget_solution(self) -> None:
        """Any edit does it."""
        variables = self._cplex.variables
        if variables.get_num():
            variables.set_lower_bounds(0, variables.get_lower_bounds(0))

    def _declare_mip(self) -> None:
        """CPLEX shows candidates only for a MIP, which a model with explicit variable types is."""
        if self._cplex.variables.get_num():
            self._cplex.variables.set_types(0, "C")

    @contextmanager
    def _checking_starts(self) -> Iterator[None]:
        """CPLEX takes a start with the effort ``no_check`` as its incumbent, whatever rows it breaks."""
        starts = self._cplex.MIP_starts
        levels = starts.effort_level
        given = zip(starts.get_names(), starts.get_starts(), strict=True) if starts.get_num() else ()
        unchecked = {name: start for name, (start, effort) in given if effort == levels.no_check}
        for name, start in unchecked.items():
            starts.change(name, start, levels.check_feasibility)
        try:
            yield
        finally:
            for name, start in unchecked.items():
                if starts.get_num() and name in starts.get_names():
                    starts.change(name, start, levels.no_check)

    @contextmanager
    def _starting_from(self, proposal: tuple[float, Floats] | None) -> Iterator[None]:
        starts, name = self._cplex.MIP_starts, "mc_start"
        if proposal is not None:
            values = proposal[1].tolist()
            starts.add([list(range(len(values))), values], starts.effort_level.check_feasibility, name)
        try:
            yield
        finally:
            if proposal is not None and starts.get_num() and name in starts.get_names():
                starts.delete(name)

    def _run(self) -> None:
        self._cplex.solve()

    def _outcome(self) -> Outcome:
        solution = self._cplex.solution
        ending = _ENDINGS.get(solution.get_status(), Ending.OTHER_LIMIT)
        detail = f"CPLEX status: {solution.get_status_string()}"
        is_mip = self._is_mip()
        nodes = solution.progress.get_num_nodes_processed() if is_mip else 0
        if ending in (Ending.UNBOUNDED, Ending.INFEASIBLE):
            return Outcome(ending, nodes=nodes, detail=detail)
        solutions = []
        if solution.get_solution_type() != solution.type.none and (is_mip or solution.is_primal_feasible()):
            solutions.append((solution.get_objective_value(), np.array(solution.get_values())))
        if not is_mip:
            return Outcome(
                ending, solutions[0][0] if ending is Ending.OPTIMAL else None, solutions, 0, detail
            )
        pool = solution.pool
        ranked = sorted(range(pool.get_num()), key=pool.get_objective_value, reverse=self.is_maximising())
        solutions += [
            (pool.get_objective_value(k), np.array(pool.get_values(k))) for k in ranked[1:POOL_SIZE]
        ]
        return Outcome(ending, solution.MIP.get_best_objective(), solutions, nodes, detail)


def _merged(products: Products) -> Products:
    """One term for each pair of variables."""
    sums: dict[tuple[int, int], float] = {}
    for i, j, value in products:
        sums[min(i, j), max(i, j)] = sums.get((min(i, j), max(i, j)), 0.0) + value
    return [(i, j, value) for (i, j), value in sums.items()]
