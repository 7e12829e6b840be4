"""The problem as users meet it."""

from collections.abc import Mapping
from typing import Any

from formulations.common.problem import Problem
from formulations.tree_design.precompile import load_kernels
from mipcallbacks.toolkit import Context, Verification

from . import methods
from .block import PlanBlock
from .solution import PlanSolution
from .statement import PROBLEM, state
from .verify import verify


class DistributionPlanning(Problem[PlanSolution]):
    """Choose a tree for each period, and what to build for it, at least discounted cost.

    ``network`` is as for ``TreeDesign``, with ``periods`` and the other fields of docs/planning.md.
    """

    methods = methods.METHODS
    _load_kernels = staticmethod(load_kernels)
    _needs_demands = False

    def __init__(self, network: Any, /, **fields: Any) -> None:
        self._statement = state(self._take(network, fields))

    def describe(self) -> str:
        first, count = self._statement.periods[0], len(self._statement.periods)
        return f"{PROBLEM}: {len(first.loads):,} nodes, {len(first.arcs):,} arcs, {count} periods"

    def add_to(self, model: Any, *, objective: bool = True, name: str = "plan") -> PlanBlock:
        """Add the plan's variables to your own model, as ``TreeDesign.add_to`` does."""
        load_kernels()
        return PlanBlock(self._statement, self._origin, model, name, objective=objective)

    def _solve(self, method: str, context: Context) -> PlanSolution:
        return methods.solve(self._statement, method, context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
