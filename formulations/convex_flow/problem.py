"""The problem as users meet it. Its statement, methods and solution are those of ``routing``."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from formulations.common.problem import UNSET, Problem, given
from formulations.routing.block.block import RoutingBlock
from formulations.routing.block.master import read_master
from formulations.routing.block.precompile import load_block_kernels
from formulations.routing.block.verify import verify
from formulations.routing.methods.compact import solve_compact
from formulations.routing.methods.conic import solve_convex
from formulations.routing.methods.deviation import solve_by_deviation
from formulations.routing.methods.inner import solve_inner
from formulations.routing.methods.projection import solve_by_projection
from formulations.routing.precompile import load_kernels
from formulations.routing.solution import FlowSolution
from formulations.routing.solve import RoutingMethod, require_compact_fits, solve
from mipcallbacks.toolkit import Context, Verification

from .statement import PROBLEM, read_statement

METHODS: dict[str, RoutingMethod] = {
    "projection": solve_by_projection,
    "inner": solve_inner,
    "convex": solve_convex,
    "flow-deviation": solve_by_deviation,
    "compact": solve_compact,
    "compact-per-demand": partial(solve_compact, per_demand=True),
}


class ConvexFlow(Problem[FlowSolution]):
    """Split demands over paths, within the capacities, at the least sum of convex arc costs.

    An arc has a ``capacity`` and a ``cost``, which is the factor of its cost function. ``solve`` returns a
    ``FlowSolution``, and needs no MIP solver. The model is from Beraud-Sudreau, Létocart, Magnouche and
    Martin, "On the multi-commodity flow with convex objective function: column-generation approaches".
    """

    methods = tuple(METHODS)
    _load_kernels = staticmethod(load_block_kernels)

    def __init__(
        self,
        network: Any,
        /,
        *,
        cost_function: str | Callable[[float], float] = UNSET,
        capacity: float = UNSET,
        rejection_cost: float | None = UNSET,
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
            cost_function: For each arc that has none of its own: ``"quadratic"``, the default, ``"linear"``,
                ``"kleinrock"``, ``"mm1"``, ``"bpr"``, ``"piecewise-linear"``, or a function of the load.
            capacity: For each arc that has none of its own. Not for an SNDlib network.
            rejection_cost: For each unit of demand that is not routed. With None, all must be routed. That
                is the default, but for an SNDlib network it is the sum of the marginal costs at full load.
            epsilon: In the cost ``"mm1"``, which is load / (capacity − load + epsilon); 1e-6 by default.
            headroom: For an SNDlib network only: its capacities are scaled to this many times the least at
                which the demands fit, 1.05 by default.
            demands: Records with ``source``, ``target`` and ``amount``, tuples of those three, a frame,
                or a mapping from (source, target) to the amount.
            demand_scale: A factor on all amounts, 1 by default.
            nodes: Records or a frame with each node's ``id``, and perhaps ``x``, ``y`` and ``through``.
            links: ``"directed"``, the default, or ``"bidirected"``, which adds the reverse of each arc.
            **other: Further fields of a problem file, such as ``name``.

        Raises:
            InputError: A field is unknown, missing or not usable.
        """
        fields = given(
            cost_function=cost_function,
            capacity=capacity,
            rejection_cost=rejection_cost,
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
        return self._statement.describe(PROBLEM)

    def add_to(
        self,
        model: Any,
        *,
        amounts: Any = None,
        capacities: Any = None,
        loads: bool = False,
        objective: bool = True,
        name: str = "flow",
    ) -> RoutingBlock:
        """Add the least routing cost to your own model, as a function of your amounts and capacities.

        Args:
            model: A gurobipy, cplex, docplex or PySCIPOpt model.
            amounts: Maps a demand's position, ends or id to a number, a bounded variable or a linear
                expression, which replaces its amount.
            capacities: The same for arcs and their capacities. One of a ``linear``, ``quadratic``,
                ``kleinrock`` or ``mm1`` arc must be made of integer variables.
            loads: Keep the flows in the model, so that ``block.load`` has each arc's load.
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            name: What the variables' names start with.

        Returns:
            The block, with expressions for your own rows, and the ``plugins`` that ``mc.solve`` needs.

        Raises:
            InputError: An argument is not usable, or a cost function is not convex and rising. The model is
                then unchanged.
        """
        self._load_kernels()
        master = read_master(self._statement, model, amounts, capacities)
        return RoutingBlock(master, PROBLEM, self._provenance, model, name, loads=loads, objective=objective)

    def _load_kernels_for(self, method: str) -> None:
        load_kernels()

    def _solve(self, method: str, context: Context) -> FlowSolution:
        if method in ("compact", "compact-per-demand"):
            require_compact_fits(
                self._statement, "use 'projection'", per_demand=method == "compact-per-demand"
            )
        return solve(self._statement, PROBLEM, METHODS[method], context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
