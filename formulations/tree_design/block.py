"""The master inside a user's own model."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.embedding import Embedding, binaries, nothing_is_feasible
from formulations.common.problem import Provenance
from mipcallbacks.toolkit import BlockPresolve, Floats, Plugin, Result

from .feeder import Feeder
from .layout import lay_out
from .master import with_used_columns, with_used_values
from .plugins import TreeFormulation
from .preprocessing.reductions import why_infeasible, without_impossible_arcs
from .presolve import presolved
from .solution import TreeFields, TreeSolution, recover, with_feeder_report
from .statement import PROBLEM, TreeStatement
from .verify import verify


class TreeBlock:
    """A tree design problem inside your own model, as ``TreeDesign.add_to`` returns it.

    Variables and expressions are those of the model's own API.

    Attributes:
        used: A binary variable for each arc, in the problem's order, whichever way it is used.
        plugins: Pass them to ``mc.solve``: the rows alone make no tree.
    """

    used: list[Any]
    plugins: list[Plugin | BlockPresolve]

    def __init__(
        self,
        statement: TreeStatement,
        feeder: Feeder | None,
        provenance: Provenance,
        model: Any,
        name: str,
        *,
        objective: bool,
    ) -> None:
        self._statement, self._feeder, self._provenance = statement, feeder, provenance
        layout, count = lay_out(statement), len(statement.arcs)
        self._why_infeasible = why_infeasible(layout)
        if self._why_infeasible:
            self._formulation, self._part = None, binaries(count)
        else:
            layout = without_impossible_arcs(layout)
            # The seed and the user's rows are not known until ``mc.solve``, which runs the ``BlockPresolve``.
            self._formulation = TreeFormulation(layout, contract=False, seed=0)
            self._part = with_used_columns(self._formulation.model, layout)
        width = self._part.width - count
        names = [f"{name}_{k}" for k in range(width)] + [f"{name}_used_{arc}" for arc in range(count)]
        self._embedding = Embedding(model, self._part, names, objective=objective)
        variables = self._embedding.variables
        self.used = variables[width:]
        if self._formulation is None:
            self.plugins = [*nothing_is_feasible(variables)]
        else:
            plugins = self._formulation.plugins(variables, partial(with_used_values, layout=layout))
            closed = sorted(feeder.closed) if feeder else []
            prepare = partial(presolved, self._formulation.master, self._part, closed)
            self.plugins = [*plugins, BlockPresolve(variables, self._part, prepare, plugins, hidden=width)]
        self._embedding.require(self.plugins)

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
        """Read the tree from a result, and verify it.

        Args:
            result: From ``mc.solve`` on the model that holds this block.

        Returns:
            The tree and its own ``cost``. Status, objective and bound stay the whole model's, unless the tree
            fails its check: the status is then ``stalled``.
        """
        solution = self._embedding.solution(
            result,
            partial(TreeSolution.from_result, problem=PROBLEM, **self._provenance),
            self._recover,
            partial(verify, self._statement),
            lambda: self._why_infeasible or "no tree fits the capacities and the other rows",
        )
        return with_feeder_report(solution, self._feeder)

    def _recover(self, point: Floats) -> TreeFields | None:
        if self._formulation is None:
            return None
        master = self._formulation.master
        return recover(master.layout, master.tree(point))
