"""The problem as users meet it."""

from collections.abc import Mapping
from typing import Any

from formulations.common.problem import Problem
from mipcallbacks.toolkit import Context, Verification

from . import methods
from .block import TreeBlock
from .feeder import Feeder
from .precompile import load_kernels
from .solution import TreeSolution
from .statement import state
from .verify import verify


class TreeDesign(Problem[TreeSolution]):
    """Choose a tree, at least cost, that feeds every node's load from a source.

    ``network`` comes from ``instances.read``, or is a networkx graph or a mapping with the fields of a
    problem file. ``fields`` set fields of it, such as ``root="a"``.
    """

    methods = tuple(methods.METHODS)
    _load_kernels = staticmethod(load_kernels)
    _needs_demands = False

    def __init__(self, network: Any, /, **fields: Any) -> None:
        network = self._take(network, fields)
        self._statement = state(network)
        self._feeder, self._note = (
            Feeder.of(network, self._statement),
            network.fields.values.get("description"),
        )

    def describe(self) -> str:
        statement = self._statement
        sources = ", ".join(map(str, statement.roots))
        sizes = f"{len(statement.loads):,} nodes, {len(statement.arcs):,} arcs"
        return f"tree-design: {sizes}, fed from {sources}" + f" ({self._note})" * bool(self._note)

    def add_to(self, model: Any, *, objective: bool = True, name: str = "tree") -> TreeBlock:
        """Add the tree's variables to a gurobipy, cplex, docplex or PySCIPOpt model.

        Args:
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            name: What the variables' names start with.
        """
        load_kernels()
        return TreeBlock(self._statement, self._feeder, self._origin, model, name, objective=objective)

    def _solve(self, method: str, context: Context) -> TreeSolution:
        return methods.solve(self._statement, self._feeder, methods.METHODS[method], context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
