"""SCIP's constraint handler, and the event handler that watches the search."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_LPSOLSTAT, SCIP_RESULT, SCIP_STAGE, Conshdlr, Eventhdlr

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.rows import Rows

from ..base import INFINITY, Handler

NAME = "mipcallbacks"
_LAST = -9_000_000  # after the built-in handlers, so that a candidate is integral and satisfies the rows
_EVENTS = (
    SCIP_EVENTTYPE.PRESOLVEROUND
    | SCIP_EVENTTYPE.LPEVENT
    | SCIP_EVENTTYPE.NODESOLVED
    | SCIP_EVENTTYPE.BESTSOLFOUND
)


def solution_values(model: Any, solution: Any, variables: list[Any]) -> Floats:
    """The values of a solution, or of the current LP or pseudo solution if it is None."""
    if solution is None:
        return np.array([model.getSolVal(None, variable) for variable in variables], dtype=float)
    return np.array([solution[variable] for variable in variables], dtype=float)


class ScipCallback(Conshdlr):
    """SCIP cannot remove a plugin, so each model gets one for good, which sleeps between our solves."""

    _by_model: ClassVar["WeakValueDictionary[int, ScipCallback]"] = WeakValueDictionary()

    def __init__(self) -> None:
        self.handler: Handler | None = None
        self.saw_ray = False
        self._variables: list[Any] = []
        self._transformed: list[Any] = []
        self._locked: list[Any] = []

    @classmethod
    def of(cls, model: Any) -> "ScipCallback":
        handler = cls._by_model.get(id(model))
        if handler is None or handler.model is not model:
            handler = cls._by_model[id(model)] = cls()
            model.includeConshdlr(
                handler, NAME, "", sepapriority=1, enfopriority=_LAST, chckpriority=_LAST, needscons=False
            )
            model.includeEventhdlr(_Watcher(handler), NAME, "")
        return handler

    @contextmanager
    def serving(self, handler: Handler, variables: list[Any]) -> Iterator[None]:
        self.handler, self._variables, self._transformed, self.saw_ray = handler, variables, [], False
        try:
            if proposal := handler.proposal():
                self.model.addSol(self._solution(proposal[1]))
            yield
        finally:
            self.handler, self._transformed = None, []

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        count = positive + negative
        if count > 0:  # the same variables have to be unlocked later, when the hooks are gone
            columns = None if self.handler is None else self.handler.lazy_columns
            self._locked = [] if columns is None else [self._variables[column] for column in columns]
        for variable in self._locked:
            self.model.addVarLocksType(variable, kind, count, count)

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, int]:
        return self._answer(lambda handler: self._check(handler, solution))

    def consenfolp(self, constraints: Any, useful: int, already_infeasible: bool) -> dict[str, int]:
        return self._answer(
            lambda handler: SCIP_RESULT.INFEASIBLE if already_infeasible else self._enforce(handler)
        )

    def consenfops(self, constraints: Any, useful: int, already_infeasible: bool, *_: Any) -> dict[str, int]:
        # Rows mean nothing to a pseudo solution, so ask for the LP.
        return self._answer(lambda _: SCIP_RESULT.INFEASIBLE if already_infeasible else SCIP_RESULT.SOLVELP)

    def consenforelax(self, *_: Any) -> dict[str, int]:
        return self._answer(lambda _: SCIP_RESULT.SOLVELP)

    def conssepalp(self, *_: Any) -> dict[str, int]:
        return {"result": self.guarded(self._separate, SCIP_RESULT.DIDNOTRUN)}

    def _answer(self, decide: Callable[[Handler], int]) -> dict[str, int]:
        if self.handler is None or self.handler.lazy_columns is None:
            return {"result": SCIP_RESULT.FEASIBLE}
        return {"result": self.guarded(decide, SCIP_RESULT.INFEASIBLE)}

    def guarded(self, work: Callable[[Handler], Any], otherwise: Any) -> Any:
        """Run ``work`` unless asleep. SCIP would turn an exception into an 'unspecified error'."""
        if (handler := self.handler) is None:
            return otherwise
        try:
            otherwise = work(handler)
        except BaseException as error:
            handler.fail(error)
        if (handler.stopped or self.saw_ray) and self.model.getStage() in (
            SCIP_STAGE.PRESOLVING,
            SCIP_STAGE.SOLVING,
        ):
            self.model.interruptSolve()
        return otherwise

    def _check(self, handler: Handler, solution: Any) -> int:
        point = solution_values(self.model, solution, self._variables)
        finite = np.abs(point).max(initial=0) < INFINITY
        rows = handler.on_candidate(point, enforce=False) if finite else None
        return int(SCIP_RESULT.INFEASIBLE if rows is None or len(rows) else SCIP_RESULT.FEASIBLE)

    def _lp_point(self) -> Floats:
        if not self._transformed:
            self._transformed = [self.model.getTransformedVar(variable) for variable in self._variables]
        return np.array([variable.getLPSol() for variable in self._transformed], dtype=float)

    def _enforce(self, handler: Handler) -> int:
        self.saw_ray |= self.model.getLPSolstat() == SCIP_LPSOLSTAT.UNBOUNDEDRAY
        rows = None if self.saw_ray else handler.on_candidate(self._lp_point())
        if rows is None:
            return int(SCIP_RESULT.INFEASIBLE)
        result = self._add(rows, force=True) if len(rows) else SCIP_RESULT.FEASIBLE
        self._post(handler)
        return int(result)

    def _separate(self, handler: Handler) -> int:
        model = self.model
        node = model.getNNodes() - 1
        self._post(handler)  # repaired while SCIP was checking a solution, when it takes none
        if not handler.is_due(node) or model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL:
            return int(SCIP_RESULT.DIDNOTRUN)
        rows = Rows.stack(handler.on_fractional(self._lp_point(), node))
        result = self._add(rows, force=False) if len(rows) else SCIP_RESULT.DIDNOTFIND
        self._post(handler)
        return int(result)

    def _add(self, rows: Rows, *, force: bool) -> int:
        model, variables, infeasible = self.model, self._transformed, False
        add_term = model.addVarToRow
        for index, value, lower, upper in rows:
            row = model.createEmptyRowUnspec(
                NAME, lower if lower > -np.inf else None, upper if upper < np.inf else None, local=False
            )
            model.cacheRowExtensions(row)
            for column, coefficient in zip(index, value, strict=True):
                add_term(row, variables[column], coefficient)
            model.flushRowExtensions(row)
            infeasible |= model.addCut(row, forcecut=force)
            if not infeasible:
                model.addPoolCut(row)
            model.releaseRow(row)
        return int(SCIP_RESULT.CUTOFF if infeasible else SCIP_RESULT.SEPARATED)

    def _post(self, handler: Handler) -> None:
        if proposal := handler.proposal():
            self.model.trySol(self._solution(proposal[1]), printreason=False)

    def _solution(self, point: Floats) -> Any:
        solution = self.model.createOrigSol()
        for column in point.nonzero()[0].tolist():
            self.model.setSolVal(solution, self._variables[column], point[column])
        return solution


class _Watcher(Eventhdlr):
    def __init__(self, callback: ScipCallback) -> None:
        self._callback = callback

    def eventinit(self) -> None:
        if self._callback.handler is not None:
            self.model.catchEvent(_EVENTS, self)

    def eventexec(self, event: Any) -> None:
        self._callback.guarded(self._report, None)

    def _report(self, handler: Handler) -> None:
        if self.model.getStage() == SCIP_STAGE.SOLVING and not self._callback.saw_ray:
            handler.on_bounds(self.model.getPrimalbound(), self.model.getDualbound())
