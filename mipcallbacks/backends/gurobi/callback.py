"""Gurobi's MIPSOL and MIPNODE callback."""

import signal
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from mipcallbacks.core.errors import SolverError
from mipcallbacks.core.rows import Rows

from ..base import INFINITY, Handler

VERSION = gp.gurobi.version()[0]
_AT = GRB.Callback
_BEFORE_THE_TREE = [_AT.POLLING, _AT.PRESOLVE, _AT.SIMPLEX, _AT.BARRIER]
"""Only while it is called can Python act on Ctrl-C, or show progress."""
_SENSES = {"L": GRB.LESS_EQUAL, "G": GRB.GREATER_EQUAL, "E": GRB.EQUAL}


def expressions(rows: Rows, variables: list[Any]) -> Iterator[tuple[Any, str, float]]:
    for index, value, sense, rhs in rows.sides():
        yield gp.LinExpr(value, [variables[column] for column in index]), _SENSES[sense], rhs


class GurobiCallback:
    def __init__(self, model: Any, handler: Handler, theirs: Any) -> None:
        self._handler, self._theirs = handler, theirs
        self._variables = model.getVars()
        self._checks = handler.lazy_columns is not None
        self._can_refuse = self._checks or model.Params.LazyConstraints  # theirs may have lazy rows too
        self._reclaims_interrupts = handler.catches_interrupts

    def optimize(self, model: Any) -> None:
        if self._theirs is not None or VERSION < 13:
            model.optimize(self)
            return
        wheres = [_AT.MIP, *_BEFORE_THE_TREE]
        wheres += [_AT.MIPSOL] if self._checks else []
        wheres += [_AT.MIPNODE] if self._handler.wants_relaxations else []
        model.optimize(self, wheres=wheres)

    def __call__(self, model: Any, where: int) -> None:
        try:
            if self._reclaims_interrupts:  # Gurobi's own handler would wait for a slow plugin to return
                self._reclaims_interrupts = False
                signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))
            if self._theirs is not None:
                self._theirs(model, where)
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
                self._handler.on_bounds(INFINITY, INFINITY)
            elif where == _AT.MIP:
                self._handler.on_bounds(model.cbGet(_AT.MIP_OBJBST), model.cbGet(_AT.MIP_OBJBND))
            elif where == _AT.MIPSOL and self._checks:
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
        rows = self._handler.on_candidate(np.array(model.cbGetSolution(self._variables)))
        if rows is None:
            self._refuse(model)
            return
        for row in expressions(rows, self._variables):
            model.cbLazy(*row)

    @staticmethod
    def _refuse(model: Any) -> None:
        """``terminate`` alone would leave the unchecked candidate as the incumbent."""
        with suppress(gp.GurobiError):  # it takes no rows at all, and the solve has already failed for that
            model.cbLazy(gp.LinExpr(), GRB.GREATER_EQUAL, 1.0)

    def _at_node(self, model: Any) -> None:
        node = int(model.cbGet(_AT.MIPNODE_NODCNT))
        if not self._handler.is_due(node) or model.cbGet(_AT.MIPNODE_STATUS) != GRB.OPTIMAL:
            return
        self._handler.on_bounds(model.cbGet(_AT.MIPNODE_OBJBST), model.cbGet(_AT.MIPNODE_OBJBND))
        lazy, cuts = self._handler.on_fractional(np.array(model.cbGetNodeRel(self._variables)), node)
        for add, rows in ((model.cbLazy, lazy), (model.cbCut, cuts)):
            for row in expressions(rows, self._variables):
                with suppress(gp.GurobiError):  # at a fractional point every row is optional
                    add(*row)
