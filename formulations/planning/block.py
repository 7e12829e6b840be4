"""The master inside a user's own model."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.embedding import Embedding, binaries, nothing_is_feasible
from formulations.common.problem import Origin
from mipcallbacks.toolkit import Plugin, Result

from .master import Horizon
from .methods import laid_out
from .recovery import recover_plan
from .solution import PlanSolution
from .statement import PROBLEM, Statement
from .verify import verify


class PlanBlock:
    """Native variables of the model. Pass ``plugins`` to ``mc.solve``: the rows alone make no trees."""

    used: list[list[Any]]
    """A binary variable for each period and arc."""
    plugins: list[Plugin]

    def __init__(
        self, statement: Statement, origin: Origin, model: Any, name: str, *, objective: bool
    ) -> None:
        layouts, self._obstacle = laid_out(statement)
        self._statement, self._origin = statement, origin
        self._horizon = horizon = None if self._obstacle else Horizon(statement, layouts)
        used = (
            horizon.used
            if horizon
            else np.arange(len(layouts) * len(statement.closed)).reshape(len(layouts), -1)
        )
        self._part = horizon.model if horizon else binaries(used.size)
        names = [f"{name}_{k}" for k in range(self._part.width)]
        self._embedding = Embedding(model, self._part, names, objective=objective)
        variables = self._embedding.variables
        self.used = [[variables[column] for column in period] for period in used.tolist()]
        self.plugins = horizon.plugins(variables) if horizon else nothing_is_feasible(variables)

    @cached_property
    def cost(self) -> Any:
        """A linear expression that is at least the plan's discounted cost."""
        return self._embedding.expression(self._part.cost)

    def solution(self, result: Result) -> PlanSolution:
        """The plan in a result of ``mc.solve``. Status, objective and bound stay the whole model's."""
        statement, horizon = self._statement, self._horizon
        return self._embedding.solution(
            result,
            partial(PlanSolution.from_result, problem=PROBLEM, **self._origin),
            lambda point: recover_plan(statement, horizon.layouts, horizon.trees(point)) if horizon else None,
            partial(verify, statement),
            lambda: self._obstacle or "no plan fits the capacities and the other rows",
        )
