"""The routing cost inside a user's own model."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.embedding import NO_LOADS, Embedding
from formulations.common.lookup import ByArc
from formulations.common.problem import Provenance
from mipcallbacks.toolkit import BlockPresolve, Floats, InputError, Plugin, Result, Rows, Status, require_flag

from ..layout import lay_out, why_unserved
from ..solve import require_compact_fits
from .flows import FlowMaster
from .master import RoutingMaster
from .presolve import flow_plugins, presolved, projected_plugins
from .solution import BlockFlowSolution, routed_as_counted, solution_fields
from .subproblem import RoutingSubproblem
from .verify import verify


class RoutingBlock:
    """A routing cost inside your own model, from ``ConvexFlow.add_to`` or ``QueueingRouting.add_to``.

    Expressions are those of the model's own API.

    Attributes:
        plugins: Pass them to ``mc.solve``: the rows alone count no cost.
    """

    plugins: list[Plugin | BlockPresolve]

    def __init__(
        self,
        master: RoutingMaster,
        problem: str,
        provenance: Provenance,
        model: Any,
        name: str,
        *,
        loads: bool,
        objective: bool,
    ) -> None:
        require_flag(loads, "loads")
        if loads:
            require_compact_fits(master.layout.statement, "leave loads=True out")
        self._master, self._subproblem = master, RoutingSubproblem(master)
        self._make = partial(BlockFlowSolution.from_result, problem=problem, **provenance)
        self._flows = flows = FlowMaster(master) if loads else None
        part = master.model if flows is None else flows.model
        names = [f"{name}_cost", *(f"{name}_{column}" for column in range(1, part.width))]
        self._embedding = Embedding(model, part, names, objective=objective, ties=master.ties)
        variables = self._embedding.variables
        if flows is None:
            plugins = projected_plugins(master, self._subproblem, variables)
        else:
            plugins = flow_plugins(flows, variables)
        prepare = partial(presolved, master, self._subproblem, flows)
        self.plugins = [*plugins, BlockPresolve(variables, part, prepare, plugins)]
        self._embedding.require(self.plugins)

    @cached_property
    def cost(self) -> Any:
        """A linear expression: at least what the routing costs, with the penalty for rejected demand."""
        return self._embedding.expression(self._master.model.cost)

    @cached_property
    def capacity(self) -> ByArc:
        """Each arc's capacity as a linear expression, by position, ends or id. None if it is unlimited."""
        statement = self._master.layout.statement
        expressions = self._embedding.expressions(self._master.capacity_rows())
        pairs = zip(expressions, statement.costs, strict=True)
        return ByArc(
            (each if cost.capacity < math.inf else None for each, cost in pairs), statement.arc_lookup()
        )

    @cached_property
    def load(self) -> ByArc:
        """Each arc's load as a linear expression, by position, ends or id.

        Raises:
            InputError: ``add_to`` was not given ``loads=True``.
        """
        if self._flows is None:
            raise InputError(NO_LOADS)
        statement = self._master.statement
        arcs = np.arange(len(statement.tail))
        rows = Rows.from_terms(0.0, 0.0, len(arcs), (arcs, self._flows.load[arcs], self._master.flow_unit))
        return ByArc(self._embedding.expressions(rows), statement.arc_lookup())

    def solution(self, result: Result) -> BlockFlowSolution:
        """Route the amounts in a result over its capacities, and verify that.

        Args:
            result: From ``mc.solve`` on the model, with this block's plugins.

        Returns:
            The routing and its own ``cost``. Status, objective and bound stay the whole model's, unless the
            routing fails its check: the status is then ``stalled``.
        """
        recover = partial(self._recover, is_in_a_hurry=result.status is not Status.OPTIMAL)
        check = partial(verify, self._master.statement)
        return self._embedding.solution(result, self._make, recover, check, self._why_infeasible)

    def _recover(self, values: Floats, *, is_in_a_hurry: bool) -> dict[str, Any] | None:
        point = self._master.settled(values)
        if self._flows is not None:
            return solution_fields(self._master, point, *self._flows.routing(values, point))
        point, flow = routed_as_counted(self._master, self._subproblem, point, is_in_a_hurry=is_in_a_hurry)
        return None if flow is None else solution_fields(self._master, point, flow, [])

    def _why_infeasible(self) -> str:
        amounts = self._master.amounts
        least = dict(zip(amounts.positions.tolist(), amounts.lower.tolist(), strict=True))
        layout = lay_out(self._master.layout.statement.taking_over(least, {}))
        return why_unserved(layout) or "no routing fits the capacities and the other rows"
