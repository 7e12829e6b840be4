"""The master inside a user's own model."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.embedding import (
    NO_LOADS,
    Embedding,
    Ties,
    binaries,
    free_columns,
    nothing_is_feasible,
)
from formulations.common.lookup import ByArc
from formulations.common.problem import Provenance
from mipcallbacks.toolkit import BlockPresolve, Floats, InputError, Ints, Plugin, Result, Rows, require_flag

from ..amounts import NodeAmounts
from ..feeder import Feeder
from ..layout import lay_out
from ..preprocessing.reductions import why_infeasible
from ..solution import TreeSolution, recover, with_feeder_report
from ..statement import ACTIVE, PROBLEM, REACTIVE, TreeStatement
from ..verify import verify
from .part import TreePart
from .presolve import presolved


class TreeBlock:
    """A tree design problem inside your own model, as ``TreeDesign.add_to`` returns it.

    Variables and expressions are those of the model's own API. A list by arc is in the problem's order, and
    also takes an arc's ends or id.

    Attributes:
        used: A binary variable for each arc, whichever way it is used.
        plugins: Pass them to ``mc.solve``: the rows alone make no tree.
    """

    used: ByArc
    plugins: list[Plugin | BlockPresolve]

    def __init__(
        self,
        statement: TreeStatement,
        feeder: Feeder | None,
        provenance: Provenance,
        model: Any,
        name: str,
        varying: NodeAmounts,
        *,
        objective: bool,
        loads: bool,
    ) -> None:
        require_flag(loads, "loads")
        self._statement, self._feeder, self._provenance = statement, feeder, provenance
        self._varying, self._has_loads = varying, bool(loads)
        arcs, amounts = statement.arcs, varying.amounts
        self._arcs = statement.arc_lookup()
        shown_names = [
            *(f"{name}_amount_{k}" for k in range(len(amounts))),
            *(f"{name}_load_{arc}" for arc in range(len(arcs) if loads else 0)),
            *(f"{name}_used_{arc}" for arc in range(len(arcs))),
        ]

        self._layout = layout = lay_out(varying.applied_to(statement))
        self._why_infeasible = why_infeasible(layout)
        closed = sorted(feeder.closed) if feeder else []
        self._part = part = (
            None if self._why_infeasible else TreePart(layout, amounts.step, closed, loads=self._has_loads)
        )
        if part is None:
            self._model, self._unit = (
                free_columns(len(shown_names) - len(arcs)).beside(binaries(len(arcs))),
                1.0,
            )
        else:
            self._model, self._unit = part.model, part.master.shown_unit

        hidden = self._model.width - len(shown_names)
        names = [f"{name}_{k}" for k in range(hidden)] + shown_names
        ties = Ties(amounts, hidden + np.arange(len(amounts)), np.full(len(amounts), self._unit))
        self._embedding = Embedding(model, self._model, names, objective=objective, ties=ties)
        variables = self._embedding.variables
        self.used = ByArc(variables[len(variables) - len(arcs) :], self._arcs)
        if part is None:
            self.plugins = [*nothing_is_feasible(variables)]
        else:
            plugins = part.plugins(variables)
            prepare = partial(presolved, part)
            self.plugins = [*plugins, BlockPresolve(variables, part.model, prepare, plugins, hidden=hidden)]
        self._embedding.require(self.plugins)

    @cached_property
    def cost(self) -> Any:
        """A linear expression: the investment, plus at least the cost of the flows."""
        return self._embedding.expression(self._model.cost)

    @cached_property
    def investment(self) -> Any:
        """A linear expression: the fixed costs."""
        costs = [arc.fixed_cost for arc in self._statement.arcs]
        return self._embedding.expression(np.r_[np.zeros(self._model.width - len(costs)), costs])

    @cached_property
    def load(self) -> ByArc:
        """A linear expression for each arc: its ``flow`` in the solution, and 0 if it is not used.

        That is the active load of all nodes below it, whichever way it is used. It is negative only if loads
        are. Raises ``InputError`` unless ``add_to`` had ``loads=True``.
        """
        if not self._has_loads:
            raise InputError(NO_LOADS)
        return self._multiples(self._used_columns - len(self._arcs), np.full(len(self._arcs), self._unit))

    @cached_property
    def capacity(self) -> ByArc:
        """A linear expression for each arc: its capacity if it is used, and otherwise 0.

        An arc without a limit counts with the sum of the sizes of all active loads, which no flow passes.
        """
        stated = np.array([arc.capacity for arc in self._statement.arcs], dtype=float)
        total = self._layout.largest_load[:, ACTIVE].sum()
        return self._multiples(self._used_columns, np.where(stated < np.inf, stated, total))

    @property
    def _used_columns(self) -> Ints:
        return np.arange(self._model.width - len(self._arcs), self._model.width)

    def _multiples(self, columns: Ints, factors: Floats) -> ByArc:
        rows = Rows.from_terms(0.0, 0.0, len(columns), (np.arange(len(columns)), columns, factors))
        return ByArc(self._embedding.expressions(rows), self._arcs)

    def solution(self, result: Result) -> TreeSolution:
        """Read the tree from a result, and verify it.

        Args:
            result: From ``mc.solve`` on the model that holds this block.

        Returns:
            The tree and its own ``cost``, at the ``amounts`` that the solve has chosen. Status, objective and
            bound stay the whole model's, unless the tree fails its check: the status is then ``stalled``.
        """
        solution = self._embedding.solution(
            result,
            partial(TreeSolution.from_result, problem=PROBLEM, **self._provenance),
            partial(self._recover, result),
            partial(verify, self._statement),
            lambda: self._why_infeasible or "no tree fits the capacities and the other rows",
        )
        feeder = self._feeder
        if feeder is not None and solution.verified and self._varying.keys:
            chosen = dict(zip(self._varying.keys, self._varying.values(result).tolist(), strict=True))
            feeder = feeder.for_loads_of(self._statement.with_loads(chosen))
        return with_feeder_report(solution, feeder)

    def _recover(self, result: Result, point: Floats) -> dict[str, Any] | None:
        if self._part is None:
            return None
        part, varying, values = self._part, self._varying, self._varying.values(result)
        if (fields := recover(part.master.layout.at(values), part.tree(point))) is None:
            return None
        active, reactive = (varying.by_node(values, kind) for kind in (ACTIVE, REACTIVE))
        return {**fields, "amounts": active, "reactive_amounts": reactive}
