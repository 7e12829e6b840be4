"""Solving a ``cplex.Cplex``: ``optimize``, and the callback that takes CPLEX's points to the engine."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import cplex
import numpy as np
from cplex._internal import _procedural, _pycplex
from cplex.exceptions import CplexError, CplexSolverError, error_codes

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.errors import InputError, SolverError
from mipcallbacks.core.log import log
from mipcallbacks.core.rows import Rows

from ..base import POOL_SIZE, Backend, Handler, NotTaken, OverLimit, Settings, SolverOutcome, Termination
from .model import CplexModel, sparse_rows
from .points import PointReader
from .reading import is_mip

_STATUS_CODES = {  # an LP's are below 100, and a MIP's above
    Termination.OPTIMAL: (1, 101, 102),
    Termination.INFEASIBLE: (3, 103),
    Termination.UNBOUNDED: (2, 4, 118, 119),
    Termination.TIME_LIMIT: (11, 25, 107, 108, 131, 132),
    Termination.INTERRUPTED: (13, 113, 114),
    Termination.NUMERICAL: (5, 6, 109, 110, 115),
}
_TERMINATIONS = {code: termination for termination, codes in _STATUS_CODES.items() for code in codes}
_NOT_CONVEX = error_codes.CPXERR_Q_NOT_POS_DEF, error_codes.CPXERR_QCP_SENSE
_LP_OPTIMAL = 1
_NO_TIME_LIMIT = 1e75
"""CPLEX's default, and the most that it accepts."""
_NUMERICAL_EMPHASIS = {"preprocessing.presolve": 0, "emphasis.numerical": 1}
_WITHOUT_BLIND_PRUNING = {"mip.tolerances.objdifference": 0.0, "mip.tolerances.relobjdifference": 0.0}
"""These prune nodes that gain little, and CPLEX then reports its incumbent as the bound."""
_Context = cplex.callbacks.Context
_PURGEABLE = cplex.callbacks.UserCutCallback.use_cut.purge
_TAKES_CTRL_C = os.name == "posix" and not getattr(_procedural, "CPLEX_PY_DISABLE_SIGHANDLER", True)
"""Whether CPLEX installs a signal handler of its own while it solves."""


class CplexBackend(CplexModel):
    """The backend for ``cplex.Cplex``."""

    rounds_candidates = True

    def optimize(self, settings: Settings, handler: Handler) -> SolverOutcome:
        model, wanted = self._cplex, self._parameters_for(settings, handler)
        callback = CplexCallback(handler, self.callback, model.variables.get_num())
        with ExitStack() as undo:
            undo.callback(self.tune, {name: self._parameter(name).get() for name in wanted})
            undo.callback(model.set_callback, *self._attached)
            try:
                self.tune(wanted)
                self.forget_solution()  # a solved model would return its old answer unchecked
                if handler.lazy_columns is not None and not is_mip(model):
                    self._declare_mip()
                if is_mip(model):
                    model.set_callback(callback, callback.contexts)
                    undo.enter_context(self._checking_starts())
                    undo.enter_context(self._starting_from(handler.proposal()))
                elif self.callback is not None:
                    model.set_callback(*self.callback)
                self._run()
                if callback.has_lost_rows or self._may_be_wrongly_infeasible():
                    callback.has_lost_rows = False
                    self._run_without_presolve(undo)
                if callback.has_lost_rows:
                    return SolverOutcome(Termination.NUMERICAL, detail="CPLEX could not take a lazy row")
                return SolverOutcome(Termination.UNBOUNDED) if callback.saw_ray else self._outcome()
            except CplexSolverError as error:
                if _code(error) == error_codes.CPXERR_RESTRICTED_VERSION:
                    raise OverLimit from error
                kind = NotTaken if _code(error) in _NOT_CONVEX else SolverError
                raise kind(f"CPLEX failed: {str(error).strip()}") from error

    def _parameters_for(self, settings: Settings, handler: Handler) -> dict[str, Any]:
        has_pool = self._cplex.linear_constraints.advanced.get_num_lazy_constraints() > 0
        wanted = {
            "timelimit": min(settings.time_limit, _NO_TIME_LIMIT),
            "mip.tolerances.mipgap": min(settings.gap, 1.0),
            "mip.tolerances.absmipgap": settings.absolute_gap,
            "simplex.tolerances.feasibility": settings.feasibility_tolerance,
            "mip.tolerances.integrality": settings.integrality_tolerance,
            "threads": settings.threads,
            "randomseed": settings.seed,
            # From an old basis, an LP with large rows can end "optimal" on small duals of the wrong sign.
            "advance": 0 if self._has_large_rows and not is_mip(self._cplex) else None,
            # CPLEX's own Benders decomposition cannot run beside a callback that cuts.
            "benders.strategy": -1 if handler.lazy_columns is not None or handler.wants_relaxations else None,
            # CPLEX 22.2's heuristics return solutions that break the model's own pool of lazy constraints.
            "mip.strategy.heuristiceffort": 0 if has_pool else None,
            **_WITHOUT_BLIND_PRUNING,
            **(_NUMERICAL_EMPHASIS if settings.emphasises_numerics else {}),
        }
        return {name: value for name, value in wanted.items() if value is not None}

    def _run(self) -> None:
        self._cplex.solve()

    def _may_be_wrongly_infeasible(self) -> bool:
        """CPLEX 22.2's presolve calls some feasible models with quadratic rows infeasible."""
        has_quadratic_rows = self._cplex.quadratic_constraints.get_num() > 0
        return has_quadratic_rows and self._outcome().termination is Termination.INFEASIBLE

    def _run_without_presolve(self, undo: ExitStack) -> None:
        log.info("retry without CPLEX's presolve, which has lost a lazy row or may have lost all solutions")
        presolve = "preprocessing.presolve"
        undo.callback(self.tune, {presolve: self._parameter(presolve).get()})
        self.tune({presolve: 0})
        self.forget_solution()
        self._run()

    def _outcome(self) -> SolverOutcome:
        solution = self._cplex.solution
        termination = _TERMINATIONS.get(solution.get_status(), Termination.OTHER_LIMIT)
        detail = f"CPLEX status: {solution.get_status_string()}"
        has_tree = is_mip(self._cplex)
        nodes = solution.progress.get_num_nodes_processed() if has_tree else 0
        if termination in (Termination.UNBOUNDED, Termination.INFEASIBLE):
            return SolverOutcome(termination, nodes=nodes, detail=detail)
        solutions = []
        if solution.get_solution_type() != solution.type.none and (has_tree or solution.is_primal_feasible()):
            solutions.append((solution.get_objective_value(), np.array(solution.get_values())))
        if not has_tree:
            bound = solutions[0][0] if termination is Termination.OPTIMAL else None
            return SolverOutcome(termination, bound, solutions, 0, detail)
        pool = solution.pool
        ranked = sorted(range(pool.get_num()), key=pool.get_objective_value, reverse=self.is_maximising())
        solutions += [
            (pool.get_objective_value(k), np.array(pool.get_values(k))) for k in ranked[1:POOL_SIZE]
        ]
        return SolverOutcome(termination, solution.MIP.get_best_objective(), solutions, nodes, detail)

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
        """Give CPLEX our incumbent as a MIP start, for this solve only."""
        starts, name = self._cplex.MIP_starts, "mc_start"
        if proposal is not None:
            values = proposal[1].tolist()
            starts.add([list(range(len(values))), values], starts.effort_level.check_feasibility, name)
        try:
            yield
        finally:
            if proposal is not None and starts.get_num() and name in starts.get_names():
                starts.delete(name)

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

    def prefers_a_copy(self, lazy_columns: Ints | None) -> bool:
        return self._weight() != 1

    def sibling(self) -> Backend:
        """A plain ``cplex.Cplex``, also beside a docplex model."""
        backend = CplexBackend.empty()
        backend.tune({"threads": self._parameter("threads").get()})
        return backend


class CplexCallback:
    """CPLEX's generic callback. It hands candidates, fractional points and bounds to the ``Handler``."""

    def __init__(self, handler: Handler, user_callback: tuple[Any, int] | None, width: int) -> None:
        self._handler, self._points = handler, PointReader(width)
        self._lends_ctrl_c = handler.catches_interrupts and _TAKES_CTRL_C
        self._user_callback: Any = user_callback[0] if user_callback else None
        self._user_contexts = user_callback[1] if user_callback else 0
        self._lock = threading.Lock()  # CPLEX calls from several threads; plugins need not care
        self._own_contexts = _Context.id.global_progress
        if handler.lazy_columns is not None:
            self._own_contexts |= _Context.id.candidate
        if handler.wants_relaxations:
            self._own_contexts |= _Context.id.relaxation
        self.contexts = self._own_contexts | self._user_contexts
        """The mask of where CPLEX has to call."""
        self.saw_ray = False
        """Whether the relaxation has turned out to be unbounded."""
        self.has_lost_rows = False
        """Whether CPLEX could not translate a lazy row for its presolved model. The search is then void."""

    def invoke(self, context: Any) -> None:
        """What CPLEX calls. The user's own callback runs first."""
        where = context.get_id()
        try:
            if where & self._user_contexts:
                self._user_callback.invoke(context)
            if where & self._own_contexts:
                with self._lock:
                    self._serve(context, where)
        except BaseException as error:  # docplex would swallow it
            self._handler.fail(error)
            if where == _Context.id.candidate:
                with suppress(CplexError):
                    context.reject_candidate()
        if (self._handler.stopped or self.saw_ray or self.has_lost_rows) and where & self._own_contexts:
            context.abort()

    def _serve(self, context: Any, where: int) -> None:
        try:
            node = context.get_long_info(_Context.info.node_count) if where == _Context.id.relaxation else 0
            if where == _Context.id.relaxation and not self._handler.is_due(node):  # as at most nodes
                self._post_proposal(context)
                return
            # Give Ctrl-C back to Python meanwhile: CPLEX's own handler would wait for a slow plugin.
            if self._lends_ctrl_c:
                _pycplex.sigint_unregister()
            try:
                self._handle(context, where, node)
            finally:
                if self._lends_ctrl_c:
                    _pycplex.sigint_register()
        except CplexError as error:
            raise SolverError(f"CPLEX failed in its callback: {str(error).strip()}") from error

    def _handle(self, context: Any, where: int, node: int) -> None:
        if where == _Context.id.global_progress:
            self._report(context)
            return
        if where == _Context.id.candidate:
            self._at_candidate(context)
        else:
            self._at_node(context, node)
        self._post_proposal(context)

    def _post_proposal(self, context: Any) -> None:
        if proposal := self._handler.proposal():
            objective, values = proposal[0], proposal[1].tolist()
            strategy = _Context.solution_strategy.check_feasible  # no_check would skip the lazy rows
            with suppress(CplexError):  # we keep the solution, whether CPLEX takes it or not
                context.post_heuristic_solution([list(range(len(values))), values], objective, strategy)

    def _report(self, context: Any) -> None:
        if not (self.saw_ray or self.has_lost_rows):
            objective = context.get_double_info(_Context.info.best_solution)
            self._handler.on_bounds(objective, context.get_double_info(_Context.info.best_bound))

    def _report_position(self, context: Any, nodes: int) -> None:
        self._handler.on_position(nodes, is_root=nodes == 0)
        self._report(context)  # the last report of progress may be thousands of nodes old

    def _at_candidate(self, context: Any) -> None:
        if not context.is_candidate_point():
            self.saw_ray = True
            return
        if self._handler.wants_context:
            self._report_position(context, context.get_long_info(_Context.info.node_count))
        rows = self._handler.on_candidate(partial(self._points.candidate, context))
        if rows is None:
            context.reject_candidate()
        elif len(rows):
            try:
                context.reject_candidate(*sparse_rows(rows))
            except CplexSolverError as error:
                if _code(error) != error_codes.CPXERR_PRESLV_CRUSHFORM:
                    raise
                self.has_lost_rows = True
                context.reject_candidate()

    def _at_node(self, context: Any, node: int) -> None:
        if context.get_relaxation_status() != _LP_OPTIMAL:
            return
        if self._handler.wants_context:
            self._report_position(context, node)
        elif node == 0:
            self._report(context)
        rows = Rows.stack(self._handler.on_fractional(partial(self._points.relaxation, context), node))
        if len(rows):
            pairs, senses, rhs = sparse_rows(rows)
            try:
                context.add_user_cuts(pairs, senses, rhs, [_PURGEABLE] * len(rhs), [False] * len(rhs))
            except CplexError:  # one of them has no form in the presolved model, and they are optional
                for cut in zip(pairs, senses, rhs, strict=True):
                    with suppress(CplexError):
                        context.add_user_cut(*cut, _PURGEABLE, False)


def _code(error: CplexSolverError) -> int:
    return error.args[2]  # after the message and the environment
