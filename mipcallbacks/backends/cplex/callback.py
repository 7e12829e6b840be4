"""CPLEX's generic callback."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cplex
import numpy as np
from cplex._internal import _procedural, _pycplex
from cplex.exceptions import CplexError, CplexSolverError, error_codes

from mipcallbacks.core.errors import SolverError
from mipcallbacks.core.rows import Rows

from ..base import Handler

_Context = cplex.callbacks.Context
_PURGEABLE = cplex.callbacks.UserCutCallback.use_cut.purge
_TAKES_CTRL_C = os.name == "posix" and not getattr(_procedural, "CPLEX_PY_DISABLE_SIGHANDLER", True)


def sparse_rows(rows: Rows, through: Callable[[Any], Any] = iter) -> tuple[list[Any], str, list[float]]:
    sides = list(through(rows.sides()))
    return [[side[0], side[1]] for side in sides], "".join(side[2] for side in sides), [s[3] for s in sides]


class CplexCallback:
    def __init__(self, handler: Handler, theirs: tuple[Any, int] | None) -> None:
        self._handler = handler
        self._theirs: Any = theirs[0] if theirs else None
        self._their_contexts = theirs[1] if theirs else 0
        self._lock = threading.Lock()  # CPLEX calls from several threads; plugins need not care
        self._ours = _Context.id.global_progress
        if handler.lazy_columns is not None:
            self._ours |= _Context.id.candidate
        if handler.wants_relaxations:
            self._ours |= _Context.id.relaxation
        self.contexts = self._ours | self._their_contexts
        self.saw_ray = False
        self.has_lost_rows = False
        """Whether CPLEX could not translate a lazy row for its presolved model. The search is then void."""

    def invoke(self, context: Any) -> None:
        where = context.get_id()
        try:
            if where & self._their_contexts:
                self._theirs.invoke(context)
            if where & self._ours:
                with self._lock, self._interruptible(), _translating_errors():
                    self._handle(context, where)
        except BaseException as error:  # docplex would swallow it
            self._handler.fail(error)
            if where == _Context.id.candidate:
                with suppress(CplexError):
                    context.reject_candidate()
        if (self._handler.stopped or self.saw_ray or self.has_lost_rows) and where & self._ours:
            context.abort()

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        """Give Ctrl-C back to Python meanwhile: CPLEX's own handler would wait for a slow plugin."""
        if not (self._handler.catches_interrupts and _TAKES_CTRL_C):
            yield
            return
        _pycplex.sigint_unregister()
        try:
            yield
        finally:
            _pycplex.sigint_register()

    def _handle(self, context: Any, where: int) -> None:
        if where == _Context.id.global_progress:
            self._report(context)
            return
        if where == _Context.id.candidate:
            self._at_candidate(context)
        else:
            self._at_node(context)
        if proposal := self._handler.proposal():
            objective, values = proposal[0], proposal[1].tolist()
            strategy = _Context.solution_strategy.check_feasible  # no_check would skip the lazy rows
            with suppress(CplexError):  # we keep the solution, whether CPLEX takes it or not
                context.post_heuristic_solution([list(range(len(values))), values], objective, strategy)

    def _report(self, context: Any) -> None:
        if not (self.saw_ray or self.has_lost_rows):
            objective = context.get_double_info(_Context.info.best_solution)
            self._handler.on_bounds(objective, context.get_double_info(_Context.info.best_bound))

    def _at_candidate(self, context: Any) -> None:
        if not context.is_candidate_point():
            self.saw_ray = True
            return
        rows = self._handler.on_candidate(np.array(context.get_candidate_point()))
        if rows is None:
            context.reject_candidate()
        elif len(rows):
            try:
                context.reject_candidate(*sparse_rows(rows))
            except CplexSolverError as error:
                if error.args[2] != error_codes.CPXERR_PRESLV_CRUSHFORM:
                    raise
                self.has_lost_rows = True
                context.reject_candidate()

    def _at_node(self, context: Any) -> None:
        node = context.get_long_info(_Context.info.node_count)
        if not self._handler.is_due(node) or context.get_relaxation_status() != 1:
            return
        if node == 0:
            self._report(context)
        rows = Rows.stack(self._handler.on_fractional(np.array(context.get_relaxation_point()), node))
        if len(rows):
            pairs, senses, rhs = sparse_rows(rows)
            try:
                context.add_user_cuts(pairs, senses, rhs, [_PURGEABLE] * len(rhs), [False] * len(rhs))
            except CplexError:  # one of them has no form in the presolved model, and they are optional
                for cut in zip(pairs, senses, rhs, strict=True):
                    with suppress(CplexError):
                        context.add_user_cut(*cut, _PURGEABLE, False)


@contextmanager
def _translating_errors() -> Iterator[None]:
    try:
        yield
    except CplexError as error:
        raise SolverError(f"CPLEX failed in its callback: {str(error).strip()}") from error
