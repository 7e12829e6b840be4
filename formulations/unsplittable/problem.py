"""The problem as users meet it."""

from collections.abc import Mapping
from typing import Any

from formulations.common.problem import Problem
from formulations.routing.layout import lay_out
from formulations.routing.reading import state
from formulations.routing.solution import FlowSolution
from formulations.routing.verify import verify
from mipcallbacks.toolkit import Context, InputError, Options, Verification, unknown

from . import methods
from .block import UnsplittableBlock
from .cuts import RELAXATIONS
from .precompile import load_kernels
from .root import relaxed

MAX_PAIRS = 10_000_000


class UnsplittableFlow(Problem[FlowSolution]):
    """Give each demand one path, or reject it whole, at the least sum of convex arc costs.

    ``network`` comes from ``instances.read``, or is a networkx graph or a mapping with the fields of a
    problem file. ``fields`` set fields of it, such as ``rejection_cost=100``.
    """

    methods = tuple(methods.METHODS)
    _load_kernels = staticmethod(load_kernels)

    def __init__(self, network: Any, /, **fields: Any) -> None:
        network = self._take(network, fields)
        if (pairs := len(network.arcs) * len(network.demands)) > MAX_PAIRS:
            raise network.fields.error(
                f"arcs × demands may be at most {MAX_PAIRS:,}, but {len(network.arcs):,} × "
                f"{len(network.demands):,} make {pairs:,}; 'convex-flow' takes more"
            )
        self._statement = state(network)

    def describe(self) -> str:
        return self._statement.describe(methods.PROBLEM)

    def add_to(self, model: Any, *, objective: bool = True, name: str = "routing") -> UnsplittableBlock:
        """Add the routing's variables to a gurobipy, cplex, docplex or PySCIPOpt model.

        Args:
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            name: What the variables' names start with.
        """
        load_kernels()
        return UnsplittableBlock(self._statement, self._origin, model, name, objective=objective)

    def relaxation(self, kind: str, *, gap: float = 1e-6, time_limit: float | None = None) -> float:
        """The lower bound of ``inner``, ``tight-inner`` or ``pattern``, as far as the time allows."""
        if not isinstance(kind, str) or kind not in RELAXATIONS:
            raise InputError(unknown("relaxation", kind, RELAXATIONS))
        load_kernels()
        return relaxed(
            lay_out(self._statement).traffic, kind, Context(Options(gap=gap, time_limit=time_limit))
        )

    def _solve(self, method: str, context: Context) -> FlowSolution:
        return methods.solve(self._statement, method, context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved, whole=True)
