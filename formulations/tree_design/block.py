"""The master inside a user's own model."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.embedding import Embedding, binaries, nothing_is_feasible
from formulations.common.problem import Origin
from mipcallbacks.toolkit import Plugin, Result

from .feeder import Feeder
from .layout import lay_out
from .methods import PROBLEM
from .plugins import Formulation
from .recovery import recover, with_report
from .reductions import obstacle, without_impossible_arcs
from .solution import TreeSolution
from .statement import Statement
from .used_arcs import with_used_columns, with_used_values
from .verify import verify


class TreeBlock:
    """Native variables of the model. Pass ``plugins`` to ``mc.solve``: the rows alone make no tree."""

    used: list[Any]
    """A binary variable for each arc, whichever way it is used."""
    plugins: list[Plugin]

    def __init__(
        self,
        statement: Statement,
        feeder: Feeder | None,
        origin: Origin,
        model: Any,
        name: str,
        *,
        objective: bool,
    ) -> None:
        layout, count = lay_out(statement), len(statement.arcs)
        self._statement, self._origin, self._obstacle = statement, origin, obstacle(layout)
        self._feeder = feeder
        self._part = binaries(count)
        if self._obstacle is None:
            formulation = Formulation(without_impossible_arcs(layout), contract=False)
            self._master, self._part = (
                formulation.master,
                with_used_columns(formulation.model, formulation.master.layout),
            )
        width = self._part.width - count
        names = [f"{name}_{k}" for k in range(width)] + [f"{name}_used_{arc}" for arc in range(count)]
        self._embedding = Embedding(model, self._part, names, objective=objective)
        variables = self._embedding.variables
        self.used = variables[width:]
        if self._obstacle is None:
            self.plugins = formulation.plugins(
                variables, partial(with_used_values, layout=self._master.layout)
            )
        else:
            self.plugins = nothing_is_feasible(variables)

    @cached_property
    def cost(self) -> Any:
        """A linear expression: the investment, plus at least the cost of the flows."""
        return self._embedding.expression(self._part.cost)

    @cached_property
    def investment(self) -> Any:
        """A linear expression: the fixed costs."""
        costs = [arc.fixed_cost for arc in self._statement.arcs]
        return self._embedding.expression(np.r_[np.zeros(self._part.width - len(costs)), costs])

    def solution(self, result: Result) -> TreeSolution:
        """The tree in a result of ``mc.solve``. Status, objective and bound stay the whole model's."""
        solution = self._embedding.solution(
            result,
            partial(TreeSolution.from_result, problem=PROBLEM, **self._origin),
            lambda point: None if self._obstacle else recover(self._master.layout, self._master.tree(point)),
            partial(verify, self._statement),
            lambda: self._obstacle or "no tree fits the capacities and the other rows",
        )
        return with_report(solution, self._feeder)
