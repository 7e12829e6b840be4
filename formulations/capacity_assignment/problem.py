"""The problem as users meet it."""

from collections.abc import Mapping
from typing import Any

from formulations.common.problem import UNSET, Problem, given
from mipcallbacks.toolkit import Context, Verification

from .block import CapacityBlock
from .methods import METHODS
from .precompile import load_kernels
from .solution import CapacitySolution
from .solve import solve
from .statement import PROBLEM, read_statement
from .verify import verify


class CapacityAssignment(Problem[CapacitySolution]):
    """Choose at most one module for each arc, and a routing, at least cost under a limit on the mean delay.

    An arc lists ``modules``, each with a ``capacity`` and a ``cost``, and may have a ``unit_cost`` for its
    load. Demands may be split. ``solve`` returns a ``CapacitySolution``. The problem is from Benchakroun,
    Ferland and Gascon, "Benders decomposition for network design problems with underlying tree structure".
    """

    methods = METHODS
    _load_kernels = staticmethod(load_kernels)

    def __init__(
        self,
        network: Any,
        /,
        *,
        max_delay: float = UNSET,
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
            max_delay: The limit on the mean delay, Σ load / (capacity − load) ÷ total demand. It is
                required, here or in the network.
            demands: Records with ``source``, ``target`` and ``amount``, tuples of those three, a frame,
                or a mapping from (source, target) to the amount.
            demand_scale: A factor on all amounts, 1 by default.
            nodes: Records or a frame with each node's ``id``, and perhaps ``x``, ``y`` and ``through``.
            links: ``"directed"``, the default, or ``"bidirected"``, which adds the reverse of each arc.
            **other: Further fields of a problem file, such as ``name``.

        Raises:
            InputError: A field is unknown, missing or not usable, or sources × nodes is over 50 million.
        """
        fields = given(
            max_delay=max_delay, demands=demands, demand_scale=demand_scale, nodes=nodes, links=links, **other
        )
        self._statement = read_statement(self._take(network, fields))

    def describe(self) -> str:
        """One line with the sizes, and with how the input was interpreted."""
        return self._statement.network.describe(PROBLEM)

    def add_to(
        self,
        model: Any,
        *,
        objective: bool = True,
        name: str = "capacity",
        amounts: Any = None,
        loads: bool = False,
    ) -> CapacityBlock:
        """Add the design's variables to a gurobipy, cplex, docplex or PySCIPOpt model.

        Args:
            model: It is changed in place.
            objective: Add the cost to the objective as it stands, or take it off one that is maximised.
            name: What the variables' names start with.
            amounts: Maps demands, by position, ``(source, target)`` or id, to numbers, or to the model's
                bounded variables or linear expressions. Each replaces the stated amount, also in the total
                over which the delay is averaged.
            loads: Give each arc's load as a linear expression, in ``block.load``.

        Returns:
            The variables, and the ``plugins`` that must be passed to ``mc.solve`` with this model.

        Raises:
            InputError: The model is of none of these kinds, ``objective`` or ``loads`` is not True or False,
                or an amount has an unknown key, has no upper bound or may be negative. Or amounts or loads
                are variables, and sources × arcs is over 2 million.
        """
        load_kernels()
        return CapacityBlock(
            self._statement, self._provenance, model, name, objective=objective, amounts=amounts, loads=loads
        )

    def _solve(self, method: str, context: Context) -> CapacitySolution:
        return solve(self._statement, method, context)

    def _verify(self, saved: Mapping[str, Any]) -> Verification:
        return verify(self._statement, saved)
