"""Solving a ``pyscipopt.Model``: ``optimize``, and the plugins that take SCIP's points to the engine."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_LPSOLSTAT, SCIP_RESULT, SCIP_STAGE, Conshdlr, Eventhdlr

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.errors import InputError, SolverError
from mipcallbacks.core.rows import Rows

from ..base import INFINITY, POOL_SIZE, Handler, Settings, SolverOutcome, Termination
from . import interrupts
from .model import ScipModel
from .reading import PLUGIN_NAME, solution_values

_TERMINATIONS = {
    "optimal": Termination.OPTIMAL,
    "gaplimit": Termination.OPTIMAL,
    "infeasible": Termination.INFEASIBLE,
    "unbounded": Termination.UNBOUNDED,
    "inforunbd": Termination.UNBOUNDED,
    "timelimit": Termination.TIME_LIMIT,
    "userinterrupt": Termination.INTERRUPTED,
}
# SCIP cannot see lazy rows, so it must not argue from their absence. The two flags also turn symmetry
# handling off, whose own parameter could not be restored after a solve that stopped early.
_WITH_LAZY_ROWS = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
}
_NUMERICAL_EMPHASIS = {
    "presolving/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "lp/scaling": 2,
    "conflict/enable": False,
}
_LAST = -9_000_000
"""A priority after the built-in handlers', so that a candidate is integral and satisfies the rows."""
_EVENTS = (
    SCIP_EVENTTYPE.PRESOLVEROUND
    | SCIP_EVENTTYPE.LPEVENT
    | SCIP_EVENTTYPE.NODESOLVED
    | SCIP_EVENTTYPE.BESTSOLFOUND
)


class ScipBackend(ScipModel):
    """The backend for ``pyscipopt.Model``."""

    def optimize(self, settings: Settings, handler: Handler) -> SolverOutcome:
        model = self._editable()
        callback = ScipCallback.of(model)
        wanted = self._parameters_for(settings, handler)
        before = {name: model.getParam(name) for name in wanted}
        try:
            self.tune(wanted)
            with callback.serving(handler, self._variables):
                interrupts.optimize(model)
            return SolverOutcome(Termination.UNBOUNDED) if callback.saw_ray else self._outcome()
        except Exception as error:  # PySCIPOpt raises the bare class
            if "error in LP solver" in str(error):
                return SolverOutcome(Termination.NUMERICAL, detail=str(error))
            raise SolverError(f"SCIP failed: {error}") from error
        finally:
            self.tune(before)

    def _parameters_for(self, settings: Settings, handler: Handler) -> dict[str, Any]:
        wanted = {
            "limits/time": min(settings.time_limit, self.native.infinity()),
            "limits/gap": settings.gap,
            "limits/absgap": settings.absolute_gap,
            "numerics/feastol": settings.feasibility_tolerance,
            "lp/threads": settings.threads,
            "randomization/randomseedshift": settings.seed,
            "misc/catchctrlc": False if handler.catches_interrupts else None,  # SCIP's handler prints
            f"constraints/{PLUGIN_NAME}/sepafreq": 1 if handler.wants_relaxations else -1,
            f"constraints/{PLUGIN_NAME}/propfreq": -1 if handler.seeks_proof else 0,
            "presolving/maxrounds": None if handler.seeks_proof else 0,
            **(_WITH_LAZY_ROWS if handler.lazy_columns is not None else {}),
            **(_NUMERICAL_EMPHASIS if settings.emphasises_numerics else {}),
        }
        return {name: value for name, value in wanted.items() if value is not None}

    def _outcome(self) -> SolverOutcome:
        model = self.native
        termination = _TERMINATIONS.get(model.getStatus(), Termination.OTHER_LIMIT)
        nodes, detail = model.getNTotalNodes(), f"SCIP status: {model.getStatus()}"
        if termination in (Termination.UNBOUNDED, Termination.INFEASIBLE):
            return SolverOutcome(termination, nodes=nodes, detail=detail)
        solutions = [
            (model.getSolObjVal(solution), solution_values(model, solution, self._variables))
            for solution in model.getSols()[:POOL_SIZE]
        ]
        return SolverOutcome(termination, model.getDualbound(), solutions, nodes, detail)

    def use_callback(self, callback: Any) -> None:
        raise InputError(
            "SCIP has no single callback: include your own plugins in the model, and they will run"
        )

    def interrupt(self) -> None:
        interrupts.interrupt(self.native)


class ScipCallback(Conshdlr):
    """The constraint handler that hands candidates and fractional points to the ``Handler``.

    SCIP cannot remove a plugin, so each model gets one for good, which does nothing between our solves.
    """

    _by_model: ClassVar["WeakValueDictionary[int, ScipCallback]"] = WeakValueDictionary()

    def __init__(self) -> None:
        self.handler: Handler | None = None
        self.saw_ray = False
        """Whether the relaxation has turned out to be unbounded."""
        self._variables: list[Any] = []
        self._transformed: list[Any] = []
        self._locked: list[Any] = []

    @classmethod
    def of(cls, model: Any) -> "ScipCallback":
        """The model's own, which is included in it the first time."""
        callback = cls._by_model.get(id(model))
        if callback is None or callback.model is not model:
            callback = cls._by_model[id(model)] = cls()
            model.includeConshdlr(
                callback,
                PLUGIN_NAME,
                "",
                sepapriority=1,
                enfopriority=_LAST,
                chckpriority=_LAST,
                needscons=False,
            )
            model.includeEventhdlr(_BoundWatcher(callback), PLUGIN_NAME, "")
        return callback

    @contextmanager
    def serving(self, handler: Handler, variables: list[Any]) -> Iterator[None]:
        """Work for this handler during one solve, which starts from its proposal."""
        self.handler, self._variables, self._transformed, self.saw_ray = handler, variables, [], False
        try:
            if proposal := handler.proposal():
                self.model.addSol(self._solution(proposal[1]))
            yield
        finally:
            self.handler, self._transformed = None, []

    def conslock(self, constraint: Any, kind: int, positive: int, negative: int) -> None:
        """Tell SCIP that moving a variable of the lazy rows either way may break one."""
        count = positive + negative
        if count > 0:  # the same variables have to be unlocked later, when the handler is gone
            columns = None if self.handler is None else self.handler.lazy_columns
            self._locked = [] if columns is None else [self._variables[column] for column in columns]
        for variable in self._locked:
            self.model.addVarLocksType(variable, kind, count, count)

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, int]:
        """A verdict on a solution, as from one of SCIP's heuristics. No row can be added here."""
        return self._answer(lambda handler: self._check(handler, solution))

    def consenfolp(self, constraints: Any, useful: int, already_infeasible: bool) -> dict[str, int]:
        """At an integral LP point: add the lazy rows that it breaks."""
        return self._answer(
            lambda handler: SCIP_RESULT.INFEASIBLE if already_infeasible else self._enforce(handler)
        )

    def consenfops(self, constraints: Any, useful: int, already_infeasible: bool, *_: Any) -> dict[str, int]:
        """Rows mean nothing to a pseudo solution, so ask for the LP."""
        return self._answer(lambda _: SCIP_RESULT.INFEASIBLE if already_infeasible else SCIP_RESULT.SOLVELP)

    def consenforelax(self, *_: Any) -> dict[str, int]:
        """At the point of another relaxation, ask for the LP too."""
        return self._answer(lambda _: SCIP_RESULT.SOLVELP)

    def conssepalp(self, *_: Any) -> dict[str, int]:
        """At a fractional LP point: run the plugins that are due."""
        return {"result": self.guarded(self._separate, SCIP_RESULT.DIDNOTRUN)}

    def consprop(self, *_: Any) -> dict[str, int]:
        """Before the root's LP, and only for a handler that seeks no proof: end at its accepted proposal."""
        return {"result": self.guarded(self._end_at_proposal, SCIP_RESULT.DIDNOTRUN)}

    def _end_at_proposal(self, handler: Handler) -> int:
        model = self.model
        if handler.seeks_proof or not model.getNSols() or model.inProbing():
            return int(SCIP_RESULT.DIDNOTRUN)
        handler.on_bounds(model.getPrimalbound(), model.getDualbound())
        return int(SCIP_RESULT.DIDNOTRUN if handler.stopped else SCIP_RESULT.CUTOFF)

    def _answer(self, decide: Callable[[Handler], int]) -> dict[str, int]:
        if self.handler is None or self.handler.lazy_columns is None:
            return {"result": SCIP_RESULT.FEASIBLE}
        return {"result": self.guarded(decide, SCIP_RESULT.INFEASIBLE)}

    def guarded(self, work: Callable[[Handler], Any], otherwise: Any) -> Any:
        """The answer of ``work``, or ``otherwise`` if it fails or no solve of ours is running."""
        if (handler := self.handler) is None:
            return otherwise
        try:
            answer = work(handler)
        except BaseException as error:  # SCIP would turn it into an 'unspecified error'
            handler.fail(error)
            answer = otherwise
        if (handler.stopped or self.saw_ray) and interrupts.is_running(self.model):
            self.model.interruptSolve()
        return answer

    def report_bounds(self, handler: Handler) -> None:
        """Tell the handler SCIP's bounds, if they mean anything yet."""
        if self.model.getStage() == SCIP_STAGE.SOLVING and not self.saw_ray:
            handler.on_bounds(self.model.getPrimalbound(), self.model.getDualbound())

    def _report_context(self, handler: Handler) -> None:
        if handler.wants_context:
            # Both counts include the current node, and only the total survives a restart.
            handler.on_position(max(self.model.getNTotalNodes() - 1, 0), is_root=self.model.getNNodes() <= 1)
            self.report_bounds(handler)  # no event comes between two rounds of cuts

    def _check(self, handler: Handler, solution: Any) -> int:
        self._report_context(handler)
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
        self._report_context(handler)
        rows = None if self.saw_ray else handler.on_candidate(self._lp_point())
        if rows is None:
            return int(SCIP_RESULT.INFEASIBLE)
        result = self._add(rows, force=True) if len(rows) else SCIP_RESULT.FEASIBLE
        self._post_proposal(handler)
        return int(result)

    def _separate(self, handler: Handler) -> int:
        model = self.model
        node = model.getNNodes() - 1
        self._post_proposal(handler)  # repaired while SCIP was checking a solution, when it takes none
        if not handler.is_due(node) or model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL:
            return int(SCIP_RESULT.DIDNOTRUN)
        self._report_context(handler)
        rows = Rows.stack(handler.on_fractional(self._lp_point(), node))
        result = self._add(rows, force=False) if len(rows) else SCIP_RESULT.DIDNOTFIND
        self._post_proposal(handler)
        return int(result)

    def _add(self, rows: Rows, *, force: bool) -> int:
        model, variables, infeasible = self.model, self._transformed, False
        add_term = model.addVarToRow
        for index, value, lower, upper in rows:
            row = model.createEmptyRowUnspec(
                PLUGIN_NAME,
                lower if lower > -np.inf else None,
                upper if upper < np.inf else None,
                local=False,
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

    def _post_proposal(self, handler: Handler) -> None:
        if proposal := handler.proposal():
            self.model.trySol(self._solution(proposal[1]), printreason=False)

    def _solution(self, point: Floats) -> Any:
        solution = self.model.createOrigSol()
        for column in point.nonzero()[0].tolist():
            self.model.setSolVal(solution, self._variables[column], point[column])
        return solution


class _BoundWatcher(Eventhdlr):
    """The event handler that reports the bounds, and so gives the engine a turn to stop the search."""

    def __init__(self, callback: ScipCallback) -> None:
        self._callback = callback

    def eventinit(self) -> None:
        """Subscribe, but only during a solve of ours."""
        if self._callback.handler is not None:
            self.model.catchEvent(_EVENTS, self)

    def eventexec(self, event: Any) -> None:
        """What SCIP calls at each of those events."""
        self._callback.guarded(self._callback.report_bounds, None)
