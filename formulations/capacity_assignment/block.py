"""The master inside a user's own model."""

from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from formulations.common.embedding import Embedding, nothing_is_feasible
from formulations.common.problem import Provenance
from mipcallbacks.toolkit import Plugin, Result

from .master import AssignmentMaster
from .plugins import plugins
from .solution import CapacitySolution
from .solve import check_largest_design, recover
from .statement import PROBLEM, AssignmentStatement
from .subproblem import AssignmentSubproblem
from .verify import verify

_GAP = 1e-5
"""Of the routing cost; the model's own gap is not known yet."""


class CapacityBlock:
    """What ``CapacityAssignment.add_to`` returns. Its variables and expressions are the model's own kind.

    Attributes:
        modules: For each arc, a binary variable for each of its modules.
        plugins: Pass them to ``mc.solve``: the rows alone route nothing.
    """

    modules: list[list[Any]]
    plugins: list[Plugin]

    def __init__(
        self,
        statement: AssignmentStatement,
        provenance: Provenance,
        model: Any,
        name: str,
        *,
        objective: bool,
    ) -> None:
        self._master = master = AssignmentMaster(statement)
        self._provenance, self._subproblem = provenance, AssignmentSubproblem(master, _GAP)
        self._infeasibility = check_largest_design(master, self._subproblem)
        names = [
            f"{name}_modules_{arc}_{k}" for arc, own in enumerate(statement.modules) for k in range(len(own))
        ]
        self._embedding = Embedding(model, master.model, [*names, f"{name}_routing"], objective=objective)
        variables = self._embedding.variables
        self.modules = [variables[first:end] for first, end in pairwise(master.first_option.tolist())]
        if self._infeasibility is not None:
            self.plugins = nothing_is_feasible(variables)
        else:
            self.plugins = plugins(master, self._subproblem, variables)
        self._embedding.require(self.plugins)

    @cached_property
    def cost(self) -> Any:
        """A linear expression: the investment, plus at least the cost of the cheapest routing."""
        return self._embedding.expression(self._master.model.cost)

    @cached_property
    def investment(self) -> Any:
        """A linear expression: what the modules cost."""
        return self._embedding.expression(np.r_[self._master.cost, 0.0])

    def solution(self, result: Result) -> CapacitySolution:
        """Route the demands on the design in a result, and verify both.

        Args:
            result: From ``mc.solve`` on the model, with this block's plugins.

        Returns:
            The design with its routing. Status, objective and bound stay the whole model's, and ``cost`` is
            the block's own.
        """
        return self._embedding.solution(
            result,
            partial(CapacitySolution.from_result, problem=PROBLEM, **self._provenance),
            lambda point: recover(self._master, self._subproblem, point[:-1]),
            partial(verify, self._master.statement),
            self._why_infeasible,
        )

    def _why_infeasible(self) -> str:
        if self._infeasibility is not None:
            return self._infeasibility.cause
        return "no design keeps the delay limit and the other rows"
