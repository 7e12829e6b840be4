"""The master inside a user's own model."""

from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from formulations.common.embedding import Embedding, nothing_is_feasible
from formulations.common.problem import Origin
from mipcallbacks.toolkit import Plugin, Result

from .master import Master
from .methods import obstacle
from .plugins import plugins
from .recovery import recover
from .solution import CapacitySolution
from .statement import PROBLEM, Statement
from .subproblem import Subproblem
from .verify import verify

_GAP = 1e-5
"""Of the routing cost; the model's own gap is not known yet."""


class CapacityBlock:
    """Native variables of the model. Pass ``plugins`` to ``mc.solve``: the rows alone route nothing."""

    modules: list[list[Any]]
    """For each arc, a binary variable for each of its modules."""
    plugins: list[Plugin]

    def __init__(
        self, statement: Statement, origin: Origin, model: Any, name: str, *, objective: bool
    ) -> None:
        self._master = master = Master(statement)
        self._origin, self._subproblem = origin, Subproblem(master, _GAP)
        self._obstacle = obstacle(master, self._subproblem)
        names = [
            f"{name}_modules_{arc}_{k}" for arc, own in enumerate(statement.modules) for k in range(len(own))
        ]
        self._embedding = Embedding(model, master.model, [*names, f"{name}_routing"], objective=objective)
        variables = self._embedding.variables
        self.modules = [variables[first:end] for first, end in pairwise(master.first.tolist())]
        if self._obstacle:
            self.plugins = nothing_is_feasible(variables)
        else:
            self.plugins = plugins(master, self._subproblem, variables) if len(master.layout.demand) else []

    @cached_property
    def cost(self) -> Any:
        """A linear expression: the investment, plus at least the cost of the cheapest routing."""
        return self._embedding.expression(self._master.model.cost)

    @cached_property
    def investment(self) -> Any:
        """A linear expression: what the modules cost."""
        return self._embedding.expression(np.r_[self._master.cost, 0.0])

    def solution(self, result: Result) -> CapacitySolution:
        """The design in a result of ``mc.solve``. Status, objective and bound stay the whole model's."""
        return self._embedding.solution(
            result,
            partial(CapacitySolution.from_result, problem=PROBLEM, **self._origin),
            lambda point: recover(self._master, self._subproblem, point[:-1]),
            partial(verify, self._master.statement),
            lambda: (
                self._obstacle[1] if self._obstacle else "no design keeps the delay limit and the other rows"
            ),
        )
