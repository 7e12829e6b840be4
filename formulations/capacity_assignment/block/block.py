"""The master inside a user's own model."""

from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from formulations.common.amounts import read_amounts
from formulations.common.embedding import NO_LOADS, Embedding, nothing_is_feasible
from formulations.common.lookup import ByArc
from formulations.common.problem import Provenance
from mipcallbacks.toolkit import BlockPresolve, Floats, InputError, Ints, Plugin, Result, Rows, require_flag

from ..solution import CapacitySolution
from ..statement import PROBLEM, AssignmentStatement
from ..verify import verify
from .parts import FlowPart, ProjectedPart


class CapacityBlock:
    """What ``CapacityAssignment.add_to`` returns. Its variables and expressions are the model's own kind.

    What is listed by arc takes an arc's position, its ends or its id.

    Attributes:
        modules: For each arc, a binary variable for each of its modules.
        plugins: Pass them to ``mc.solve``: the rows alone do not keep the delay limit.
    """

    modules: ByArc
    plugins: list[Plugin | BlockPresolve]

    def __init__(
        self,
        statement: AssignmentStatement,
        provenance: Provenance,
        model: Any,
        name: str,
        *,
        objective: bool,
        amounts: Any = None,
        loads: bool = False,
    ) -> None:
        require_flag(loads, "loads")
        self._statement, self._provenance, self._has_loads = statement, provenance, loads
        self._arcs = statement.network.arc_lookup()
        given = read_amounts(model, amounts, statement.network.demand_lookup())
        self._part = part = (
            FlowPart(statement, given, shows_loads=loads)
            if loads or (given.lower < given.upper).any()
            else ProjectedPart(statement, given)
        )
        names = [f"modules_{arc}_{k}" for arc, own in enumerate(statement.modules) for k in range(len(own))]
        names = [f"{name}_{each}" for each in names + part.names]
        self._embedding = Embedding(model, part.model, names, objective=objective, ties=part.ties)
        variables = self._embedding.variables[: part.core.width]
        spans = pairwise(part.options.first_option.tolist())
        self.modules = ByArc((variables[first:end] for first, end in spans), self._arcs)
        if part.why_infeasible is not None:
            self.plugins = [*nothing_is_feasible(variables)]
        elif plugins := part.plugins(variables):
            self.plugins = [*plugins, BlockPresolve(variables, part.core, part.presolved, plugins)]
        else:
            self.plugins = []
        self._embedding.require(self.plugins)

    @cached_property
    def cost(self) -> Any:
        """A linear expression: the investment, plus at least the cost of the cheapest routing."""
        return self._embedding.expression(self._part.model.cost)

    @cached_property
    def investment(self) -> Any:
        """A linear expression: what the modules cost."""
        return self._embedding.expression(self._part.options.cost)

    @cached_property
    def capacity(self) -> ByArc:
        """For each arc a linear expression: the capacity of its chosen module, or 0."""
        options = self._part.options
        return self._by_arc(options.arc, np.arange(len(options.arc)), options.capacity)

    @cached_property
    def load(self) -> ByArc:
        """For each arc a linear expression: the load that ``solution`` will report.

        Raises:
            InputError: The block was added without ``loads=True``.
        """
        if not self._has_loads or not isinstance(self._part, FlowPart):
            raise InputError(NO_LOADS)
        master = self._part.master
        return self._by_arc(np.arange(len(master.load)), master.load, master.unit)

    def _by_arc(self, arc: Ints, column: Ints, value: Floats | float) -> ByArc:
        rows = Rows.from_terms(0.0, 0.0, len(self._arcs), (arc, column, value))
        return ByArc(self._embedding.expressions(rows), self._arcs)

    def solution(self, result: Result) -> CapacitySolution:
        """Route the demands on the design in a result, and verify both.

        Args:
            result: From ``mc.solve`` on the model, with this block's plugins.

        Returns:
            The design with its routing, of the amounts that the solve chose. Status, objective and bound stay
            the whole model's, and ``cost`` is the block's own.
        """
        return self._embedding.solution(
            result,
            partial(CapacitySolution.from_result, problem=PROBLEM, **self._provenance),
            self._part.recover,
            partial(verify, self._statement),
            lambda: self._part.why_infeasible or "no design keeps the delay limit and the other rows",
        )
