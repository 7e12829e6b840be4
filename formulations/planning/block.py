"""The master inside a user's own model."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.embedding import Embedding, binaries, nothing_is_feasible
from formulations.common.problem import Provenance
from mipcallbacks.toolkit import Floats, Plugin, Result

from .master import PlanLayout, PlanMaster
from .solution import PlanFields, PlanSolution, recover_plan
from .statement import PROBLEM, PlanStatement
from .verify import verify


class PlanBlock:
    """A planning problem inside your own model, as ``DistributionPlanning.add_to`` returns it.

    Variables and expressions are those of the model's own API.

    Attributes:
        used: ``used[period][arc]`` is a binary variable, whichever way the arc is used. Both count from 0.
        plugins: Pass them to ``mc.solve``: the rows alone make no trees.
    """

    used: list[list[Any]]
    plugins: list[Plugin]

    def __init__(
        self, statement: PlanStatement, provenance: Provenance, model: Any, name: str, *, objective: bool
    ) -> None:
        self._provenance = provenance
        self._layout = layout = PlanLayout(statement, seed=0)  # the user's is not known until ``mc.solve``
        if layout.why_infeasible:
            shape = len(statement.periods), len(statement.closed)
            used = np.arange(shape[0] * shape[1]).reshape(shape)
            self._master, self._part = None, binaries(used.size)
        else:
            self._master = PlanMaster(layout, layout.period_masters())
            used, self._part = self._master.used, self._master.model
        names = [f"{name}_{k}" for k in range(self._part.width)]
        self._embedding = Embedding(model, self._part, names, objective=objective)
        variables = self._embedding.variables
        self.used = [[variables[column] for column in period] for period in used.tolist()]
        self.plugins = self._master.plugins(variables) if self._master else nothing_is_feasible(variables)
        self._embedding.require(self.plugins)

    @cached_property
    def cost(self) -> Any:
        """A linear expression that is at least the plan's discounted cost."""
        return self._embedding.expression(self._part.cost)

    def solution(self, result: Result) -> PlanSolution:
        """Read the plan from a result, and verify it.

        Args:
            result: From ``mc.solve`` on the model that holds this block.

        Returns:
            The plan and its own ``cost``. Status, objective and bound stay the whole model's, unless the plan
            fails its check: the status is then ``stalled``.
        """
        return self._embedding.solution(
            result,
            partial(PlanSolution.from_result, problem=PROBLEM, **self._provenance),
            self._recover,
            partial(verify, self._layout.statement),
            lambda: self._layout.why_infeasible or "no plan fits the capacities and the other rows",
        )

    def _recover(self, point: Floats) -> PlanFields | None:
        return None if self._master is None else recover_plan(self._layout, self._master.trees(point))
