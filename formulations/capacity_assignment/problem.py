"""The problem as users meet it."""

from collections.abc import Mapping
from typing import Any

from formulations.common.problem import Problem
from mipcallbacks.toolkit import Context, Verification

from . import methods
from .block import CapacityBlock
from .precompile import load_kernels
from .solution import CapacitySolution
from .statement import PROBLEM, state
from .verify import verify


class CapacityAssignment(Problem[CapacitySolution]):
    """Choose at most one module for each arc, and a routing, at least cost under a limit on the mean delay.

    ``network`` comes from ``instances.read``, or is a networkx graph or a mapping with the fields of a
    problem file. ``fields`` set fields of it, such as ``max_delay=0.02``.
    """

    methods = methods.METHODS
    _load_kernels = staticmethod(load_kernels)

    def __init__(self, network: Any, /, **fields: Any) -> None:
        self._statement = state(self._take(network, fields))

    def describe(self) -> str:
        return self._statement.network.describe(PROBLEM)

    def add_to(self, model: Any, *, objective: bool = True, name: str = "capacity") -> CapacityBlock:
        """Add the design's variables to a gurobipy, cplex, docplex or PySCIPOpt model.

        Args:
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            name: What the variables' names start with.
        """
        load_kernels()
        return CapacityBlock(self._statement, self._origin, model, name, objective=objective)

    def _solve(self, method: str, context: Context) -> CapacitySolution:
        return methods.solve(self._statement, method, context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
