"""The problem as users meet it. Most of its methods are those of ``routing``."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from formulations.common.problem import UNSET, Problem, given
from formulations.routing.block.block import RoutingBlock
from formulations.routing.block.master import read_master
from formulations.routing.block.precompile import load_block_kernels
from formulations.routing.block.verify import verify
from formulations.routing.methods.compact import solve_compact
from formulations.routing.methods.projection import solve_by_projection
from formulations.routing.precompile import load_kernels
from formulations.routing.solution import FlowSolution
from formulations.routing.solve import RoutingMethod, require_compact_fits, solve
from mipcallbacks.toolkit import Context, Verification

from .benders import solve_by_benders
from .statement import PROBLEM, read_statement

METHODS: dict[str, RoutingMethod] = {
    "projection": solve_by_projection,
    "split-cuts": partial(solve_by_benders, split=True, order=2),
    "split-cuts-linear-start": partial(solve_by_benders, split=True, order=1),
    "single-cut": partial(solve_by_benders, split=False, order=2),
    "single-cut-linear-start": partial(solve_by_benders, split=False, order=1),
    "compact": solve_compact,
}


class QueueingRouting(Problem[FlowSolution]):
    """Split demands over paths so that Σ load / (capacity − load + epsilon) is least.

    That sum is the delay of an M/M/1 queue on each arc. A demand that lists ``paths`` takes no others.
    ``solve`` returns a ``FlowSolution``, and needs no MIP solver. The model is from Kozerski and Karbowski,
    "Generalized Benders Decomposition to solve a nonlinear routing problem with queueing delay goal
    function".
    """

    methods = tuple(METHODS)
    _load_kernels = staticmethod(load_block_kernels)

    def __init__(
        self,
        network: Any,
        /,
        *,
        capacity: float = UNSET,
        epsilon: float = UNSET,
        headroom: float = UNSET,
        demands: Any = UNSET,
        demand_scale: float = UNSET,
        nodes: Any = UNSET,
        links: str = UNSET,
        **other: Any,
    ) -> None:
        """Read the problem. Each keyword sets that field, in place of the network's own.

        Args:
            network: From ``instances.read`` or ``instances.generate``, or a networkx graph, a frame of arcs,
                or a mapping with the fields of a problem file.
            capacity: For each arc that has none of its own. Not for an SNDlib network.
            epsilon: It keeps the delay of a full arc finite, and is 1e-6 by default.
            headroom: For an SNDlib network only: its capacities are scaled to this many times the least at
                which the demands fit, 1.05 by default.
            demands: Records with ``source``, ``target`` and ``amount``, tuples of those three, a frame,
                or a mapping from (source, target) to the amount. A record may list ``paths``, each as its
                nodes or as ``{"arcs": [positions from 0]}``.
            demand_scale: A factor on all amounts, 1 by default.
            nodes: Records or a frame with each node's ``id``, and perhaps ``x``, ``y`` and ``through``.
            links: ``"directed"``, the default, or ``"bidirected"``, which adds the reverse of each arc.
            **other: Further fields of a problem file, such as ``name``.

        Raises:
            InputError: A field is unknown, missing or not usable.
        """
        fields = given(
            capacity=capacity,
            epsilon=epsilon,
            headroom=headroom,
            demands=demands,
            demand_scale=demand_scale,
            nodes=nodes,
            links=links,
            **other,
        )
        self._statement = read_statement(self._take(network, fields))

    def describe(self) -> str:
        """One line with the sizes, and with how the input was interpreted."""
        line, paths = self._statement.describe(PROBLEM), len(self._statement.admissible.demand)
        return f"{line}, {paths:,} given paths" if paths else line

    def add_to(
        self,
        model: Any,
        *,
        amounts: Any = None,
        capacities: Any = None,
        loads: bool = False,
        objective: bool = True,
        name: str = "queues",
    ) -> RoutingBlock:
        """Add the least delay to your own model, as a function of your amounts and capacities.

        Args:
            model: A gurobipy, cplex, docplex or PySCIPOpt model.
            amounts: Maps a demand's position, ends or id to a number, a bounded variable or a linear
                expression, which replaces its amount.
            capacities: The same for arcs and their capacities. Each must be made of integer variables.
            loads: Keep the flows in the model, so that ``block.load`` has each arc's load.
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            name: What the variables' names start with.

        Returns:
            The block, with expressions for your own rows, and the ``plugins`` that ``mc.solve`` needs.

        Raises:
            InputError: An argument is not usable. The model is then unchanged.
        """
        self._load_kernels()
        master = read_master(self._statement, model, amounts, capacities)
        return RoutingBlock(master, PROBLEM, self._provenance, model, name, loads=loads, objective=objective)

    def _load_kernels_for(self, method: str) -> None:
        load_kernels()

    def _solve(self, method: str, context: Context) -> FlowSolution:
        if method in ("compact", "split-cuts", "single-cut"):  # the last two start from a compact model
            require_compact_fits(self._statement, "use 'projection', or a method with a linear start")
        return solve(self._statement, PROBLEM, METHODS[method], context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
