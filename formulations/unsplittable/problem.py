"""The problem as users meet it."""

from collections.abc import Callable, Mapping
from typing import Any

from formulations.common.problem import UNSET, Problem, given
from formulations.routing.layout import lay_out
from formulations.routing.solution import FlowSolution
from mipcallbacks.toolkit import Context, InputError, Options, Verification, require_flag, unknown

from .block import UnsplittableBlock
from .branch_and_price.root import relaxation_bound
from .cuts.separator import RELAXATIONS
from .methods import METHODS
from .precompile import load_kernels
from .solution import verify_unsplittable
from .solve import solve
from .statement import PROBLEM, read_statement

MAX_PAIRS = 10_000_000
"""Of a demand and an arc. The methods hold several arrays of that size."""


class UnsplittableFlow(Problem[FlowSolution]):
    """Give each demand one path, or reject it whole, at the least sum of convex arc costs.

    Each keyword sets that field of the network. One that is left out keeps the network's own value.

    Args:
        network: From ``instances.read``, or a networkx graph, a frame of arcs, or a mapping with the fields
            of a problem file. An arc has ``tail``, ``head``, ``capacity`` and ``cost``.
        demands: Records with ``source``, ``target`` and ``amount``, tuples in that order, a frame, or a
            mapping from pairs of nodes to amounts.
        nodes: Records with ``id``, and ``through=False`` for a node that no path may pass.
        cost_function: For the arcs without their own: ``"quadratic"`` (the default), ``"linear"``,
            ``"kleinrock"``, ``"mm1"``, ``"bpr"``, ``"piecewise-linear"``, or a function of the load.
        capacity: For the arcs without their own. Not for SNDlib files.
        rejection_cost: For each unit that is not routed. With ``None`` all must be routed, which is the
            default but for SNDlib files.
        links: ``"bidirected"`` adds the reverse of each arc, with its own capacity. ``"directed"`` does not.
        demand_scale: A factor on every amount, by default 1.
        epsilon: Added to the capacity in the denominator of ``"mm1"``, by default 1e-6.
        headroom: For SNDlib files only: the capacities are scaled to this many times what the demands need
            if they may split, by default 1.05.
        **other: ``name``, ``description`` and ``problem``, which do not change the model.

    Raises:
        InputError: A field is unknown, missing or not usable, or arcs × demands is above 10 million.
    """

    methods = tuple(METHODS)
    _load_kernels = staticmethod(load_kernels)

    def __init__(
        self,
        network: Any,
        /,
        *,
        demands: Any = UNSET,
        nodes: Any = UNSET,
        cost_function: str | Callable[[float], float] = UNSET,
        capacity: float = UNSET,
        rejection_cost: float | None = UNSET,
        links: str = UNSET,
        demand_scale: float = UNSET,
        epsilon: float = UNSET,
        headroom: float = UNSET,
        **other: Any,
    ) -> None:
        fields = given(
            demands=demands,
            nodes=nodes,
            cost_function=cost_function,
            capacity=capacity,
            rejection_cost=rejection_cost,
            links=links,
            demand_scale=demand_scale,
            epsilon=epsilon,
            headroom=headroom,
        )
        network = self._take(network, fields | other)
        if (pairs := len(network.arcs) * len(network.demands)) > MAX_PAIRS:
            raise network.fields.error(
                f"arcs × demands may be at most {MAX_PAIRS:,}, but {len(network.arcs):,} × "
                f"{len(network.demands):,} make {pairs:,}; 'convex-flow' takes more"
            )
        self._statement = read_statement(network)

    def describe(self) -> str:
        """One line with the problem's sizes, and how its input was read."""
        return self._statement.describe(PROBLEM)

    def add_to(
        self,
        model: Any,
        *,
        objective: bool = True,
        name: str = "routing",
        amounts: Mapping[Any, Any] | None = None,
        loads: bool = False,
    ) -> UnsplittableBlock:
        """Add the routing's variables and rows to a model of your own.

        Args:
            model: A gurobipy, cplex, docplex or PySCIPOpt model.
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            name: What the variables' names start with.
            amounts: Maps a demand (its position, ends or id) to a number, a bounded variable or a linear
                expression, which replaces its ``amount``. At 0 the demand needs no path.
            loads: As for the other problems. This block has ``load`` either way.

        Returns:
            The block, with expressions for your own rows and the plugins that ``mc.solve`` needs.

        Raises:
            InputError: A cost is not convex and rising, or is too large for a solver, or an amount is not
                usable.
        """
        require_flag(loads, "loads")
        load_kernels()
        return UnsplittableBlock(
            self._statement, self._provenance, model, name, objective=objective, amounts=amounts
        )

    def relaxation(self, kind: str, *, gap: float = 1e-6, time_limit: float | None = None) -> float:
        """Compute the lower bound of one relaxation, without branching.

        Args:
            kind: From the weakest: ``"inner"`` lets demands split, ``"tight-inner"`` knows that a large
                demand comes whole, and ``"pattern"`` mixes sets of whole demands on each arc.
            gap: The relative precision of the bound.
            time_limit: Wall seconds, after which the bound so far is returned.

        Returns:
            A lower bound on the cost of any routing; infinite if the relaxation shows that there is none.

        Raises:
            InputError: The kind is unknown, or an option is not usable.
        """
        if not isinstance(kind, str) or kind not in RELAXATIONS:
            raise InputError(unknown("relaxation", kind, RELAXATIONS))
        load_kernels()
        traffic = lay_out(self._statement).traffic
        return relaxation_bound(traffic, kind, Context(Options(gap=gap, time_limit=time_limit)))

    def _solve(self, method: str, context: Context) -> FlowSolution:
        return solve(self._statement, method, context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify_unsplittable(self._statement, saved)
