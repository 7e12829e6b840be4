"""Solving a ``gurobipy.Model``: ``optimize``, and the callback that takes Gurobi's points to the engine."""

import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.errors import InputError, SolverError

from ..base import INFINITY, POOL_SIZE, Handler, NoLicence, OverLimit, Settings, SolverOutcome, Termination
from .environment import is_on_a_server
from .model import GurobiModel, expressions
from .slacks import add_guard, slack_lookalikes

_FROM_13 = gp.gurobi.version()[0] >= 13
"""Gurobi 13 renamed the pool's attributes, and lets a callback say where it wants to be called."""
_POOL_VALUE, _POOL_POINT = ("PoolNObjVal", "PoolNX") if _FROM_13 else ("PoolObjVal", "Xn")
_TERMINATIONS = {
    GRB.OPTIMAL: Termination.OPTIMAL,
    GRB.INFEASIBLE: Termination.INFEASIBLE,
    GRB.CUTOFF: Termination.INFEASIBLE,
    GRB.INF_OR_UNBD: Termination.UNBOUNDED,
    GRB.UNBOUNDED: Termination.UNBOUNDED,
    GRB.TIME_LIMIT: Termination.TIME_LIMIT,
    GRB.INTERRUPTED: Termination.INTERRUPTED,
    GRB.NUMERIC: Termination.NUMERICAL,
    GRB.SUBOPTIMAL: Termination.NUMERICAL,
}
_NUMERICAL_EMPHASIS = {"Presolve": 0, "NumericFocus": 2, "IntegralityFocus": 1}
_ONE_TREE = {"ConcurrentMIP": 1, "ConcurrentJobs": 0, "DistributedMIPJobs": 0}
"""Gurobi takes rows from a callback only while it searches a single tree on one machine."""
_ON_A_SERVER = (
    "Gurobi's Compute Server shows no fractional points, so fractional cuts and heuristics were left out of "
    "the tree; pass warm_up=True to use them at the root"
)
_AT = GRB.Callback
_BEFORE_THE_TREE = [_AT.POLLING, _AT.PRESOLVE, _AT.SIMPLEX, _AT.BARRIER]
"""Only while it is called can Python act on Ctrl-C, or show progress."""


class GurobiBackend(GurobiModel):
    """The backend for ``gurobipy.Model``."""

    def optimize(self, settings: Settings, handler: Handler) -> SolverOutcome:
        model = self.native
        model.update()
        width, callback = model.NumVars, GurobiCallback(model, handler, self.callback)
        additions = self._add_for_lazy_rows(handler)
        try:
            with self._with_parameters(_parameters_for(settings, handler)):
                model.update()
                model.reset()  # a solved model would return its old answer unchecked
                callback.optimize(model)
                outcome = self._outcome(width)
        except gp.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise OverLimit from error
            kind = NoLicence if error.errno == GRB.Error.NO_LICENSE else SolverError
            raise kind(f"Gurobi failed: {error}") from error
        finally:
            if additions:
                model.remove(additions)  # pending until the next update, so the solution stays readable
        if handler.wants_relaxations and is_on_a_server(model):
            return replace(outcome, notice=_ON_A_SERVER)
        return outcome

    def _add_for_lazy_rows(self, handler: Handler) -> list[Any]:
        """Add what Gurobi needs to respect lazy rows, and return it to be removed after the solve."""
        model, additions = self.native, []
        # Gurobi shows no candidates for a continuous model. A set of one variable makes it a MIP.
        if handler.lazy_columns is not None and not model.IsMIP and model.NumVars:
            additions.append(model.addSOS(GRB.SOS_TYPE1, model.getVars()[:1]))
        if handler.seeks_proof:
            additions += add_guard(model, slack_lookalikes(model, handler.lazy_columns))
        return additions

    def _outcome(self, width: int) -> SolverOutcome:
        """``width`` is the model's own, without any variable that was added for this solve."""
        model = self.native
        termination = _TERMINATIONS.get(model.Status, Termination.OTHER_LIMIT)
        detail = f"Gurobi status {model.Status}"
        if termination in (Termination.UNBOUNDED, Termination.INFEASIBLE):
            return SolverOutcome(termination, nodes=int(model.NodeCount), detail=detail)
        solutions = [(model.ObjVal, np.array(model.getAttr("X")[:width]))] if model.SolCount else []
        if not model.IsMIP:
            bound = model.ObjVal if termination is Termination.OPTIMAL else None
            return SolverOutcome(termination, bound, solutions, 0, detail)
        selected = model.Params.SolutionNumber
        for number in range(1, min(model.SolCount, POOL_SIZE)):
            self._set_quietly({"SolutionNumber": number})
            solutions.append((model.getAttr(_POOL_VALUE), np.array(model.getAttr(_POOL_POINT)[:width])))
        if len(solutions) > 1:
            self._set_quietly({"SolutionNumber": selected})
        bound = getattr(model, "ObjBound", None)
        return SolverOutcome(termination, bound, solutions, int(model.NodeCount), detail)

    def use_callback(self, callback: Any) -> None:
        if not callable(callback):
            raise InputError("a Gurobi callback is a function of (model, where)")
        self.callback = callback

    def prefers_a_copy(self, lazy_columns: Ints | None) -> bool:
        model = self.native
        has_several_trees = bool(getattr(model, "_concurrent_envs", None)) and lazy_columns is not None
        return bool(model.IsMultiObj or has_several_trees or slack_lookalikes(model, lazy_columns))

    def interrupt(self) -> None:
        self.native.terminate()


def _parameters_for(settings: Settings, handler: Handler) -> dict[str, Any]:
    """A value of None keeps the model's own."""
    return {
        "TimeLimit": min(settings.time_limit, GRB.INFINITY),
        "MIPGap": settings.gap,
        "MIPGapAbs": settings.absolute_gap,
        "FeasibilityTol": settings.feasibility_tolerance,
        "IntFeasTol": settings.integrality_tolerance,
        "Threads": settings.threads,
        "Seed": settings.seed,
        "LazyConstraints": 1 if handler.lazy_columns is not None else None,
        "PreCrush": 1 if len(handler.cut_columns) else None,
        **(_ONE_TREE if handler.lazy_columns is not None or handler.wants_relaxations else {}),
        **(_NUMERICAL_EMPHASIS if settings.emphasises_numerics else {}),
    }


class GurobiCallback:
    """Hands candidates (``MIPSOL``), fractional points (``MIPNODE``) and bounds to the ``Handler``."""

    def __init__(self, model: Any, handler: Handler, user_callback: Any) -> None:
        self._handler, self._user_callback = handler, user_callback
        self._variables = model.getVars()
        self._checks_candidates = handler.lazy_columns is not None
        # The user's own callback may have lazy rows too.
        self._can_refuse = self._checks_candidates or model.Params.LazyConstraints
        self._reclaims_interrupts = handler.catches_interrupts

    def optimize(self, model: Any) -> None:
        """Solve the model with this callback, which is called only where it is needed."""
        if self._user_callback is not None or not _FROM_13:
            model.optimize(self)
            return
        wheres = [_AT.MIP, *_BEFORE_THE_TREE]
        if self._checks_candidates:
            wheres.append(_AT.MIPSOL)
        if self._handler.wants_relaxations:
            wheres.append(_AT.MIPNODE)
        model.optimize(self, wheres=wheres)

    def __call__(self, model: Any, where: int) -> None:
        try:
            if self._reclaims_interrupts:  # Gurobi's own handler would wait for a slow plugin to return
                self._reclaims_interrupts = False
                signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))
            if self._user_callback is not None:
                self._user_callback(model, where)
            self._handle(model, where)
        except BaseException as error:  # Gurobi would print it and carry on
            self._handler.fail(error)
            if where == _AT.MIPSOL and self._can_refuse:
                self._refuse(model)
        if self._handler.stopped:
            model.terminate()

    def _handle(self, model: Any, where: int) -> None:
        try:
            if where in _BEFORE_THE_TREE:
                self._handler.on_bounds(INFINITY, INFINITY)  # none yet, only a sign of life
            elif where == _AT.MIP:
                self._handler.on_bounds(model.cbGet(_AT.MIP_OBJBST), model.cbGet(_AT.MIP_OBJBND))
            elif where == _AT.MIPSOL and self._checks_candidates:
                self._at_candidate(model)
            elif where == _AT.MIPNODE and self._handler.wants_relaxations:
                self._at_node(model)
            if where in (_AT.MIP, _AT.MIPSOL, _AT.MIPNODE) and (proposal := self._handler.proposal()):
                with suppress(gp.GurobiError):  # we keep the solution, whether Gurobi takes it or not
                    model.cbSetSolution(self._variables, proposal[1].tolist())
        except gp.GurobiError as error:
            raise SolverError(f"Gurobi failed in its callback: {error}") from error

    def _at_candidate(self, model: Any) -> None:
        self._handler.on_bounds(model.cbGet(_AT.MIPSOL_OBJBST), model.cbGet(_AT.MIPSOL_OBJBND))
        if self._handler.wants_context:
            nodes = int(model.cbGet(_AT.MIPSOL_NODCNT))
            self._handler.on_position(nodes, is_root=nodes == 0)
        rows = self._handler.on_candidate(partial(self._values, model.cbGetSolution))
        if rows is None:
            self._refuse(model)
            return
        for row in expressions(rows, self._variables):
            model.cbLazy(*row)

    def _values(self, get: Callable[[list[Any]], list[float]], columns: Ints | None) -> Floats:
        variables = self._variables if columns is None else [self._variables[j] for j in columns.tolist()]
        return np.array(get(variables) if variables else [], dtype=float)

    @staticmethod
    def _refuse(model: Any) -> None:
        """Cut everything off, since ``terminate`` would leave the unchecked candidate as the incumbent."""
        with suppress(gp.GurobiError):  # it takes no rows at all, and the solve has already failed for that
            model.cbLazy(gp.LinExpr(), GRB.GREATER_EQUAL, 1.0)

    def _at_node(self, model: Any) -> None:
        node = int(model.cbGet(_AT.MIPNODE_NODCNT))
        if not self._handler.is_due(node) or model.cbGet(_AT.MIPNODE_STATUS) != GRB.OPTIMAL:
            return
        self._handler.on_bounds(model.cbGet(_AT.MIPNODE_OBJBST), model.cbGet(_AT.MIPNODE_OBJBND))
        if self._handler.wants_context:
            self._handler.on_position(node, is_root=node == 0)
        lazy, cuts = self._handler.on_fractional(partial(self._values, model.cbGetNodeRel), node)
        for add, rows in ((model.cbLazy, lazy), (model.cbCut, cuts)):
            for row in expressions(rows, self._variables):
                with suppress(gp.GurobiError):  # at a fractional point every row is optional
                    add(*row)
