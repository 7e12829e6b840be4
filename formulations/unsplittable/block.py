"""The master inside a user's own model."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.embedding import CONSTANTS, Embedding, nothing_is_feasible, position
from formulations.common.messages import abbreviated_list
from formulations.common.problem import Provenance
from formulations.routing.layout import RoutingLayout, lay_out
from formulations.routing.solution import FlowSolution, StatedRouting
from formulations.routing.statement import RoutingStatement
from formulations.routing.verify import verify
from mipcallbacks.toolkit import Context, Floats, InputError, Plugin, Result, SolveState
from mipcallbacks.toolkit.graph import PathFlow

from .branch_and_price.root import first_cuts
from .cuts.separator import ArcCutSeparator
from .domain import ArcDomain
from .heuristics.incumbent import UnsplittableIncumbent
from .layout import UnsplittableData
from .master.mip import UnsplittableMaster, list_choices
from .master.tiers import LARGEST_COST, find_typical_cost, tiered_columns
from .plugins import master_plugins
from .solve import why_no_path
from .statement import PROBLEM

_LEAST_VIOLATION = 1e-3
"""Of a cut at a fractional point, in the master's units: about a millionth of a typical routing's cost."""


class UnsplittableBlock:
    """An unsplittable routing inside your model, from ``UnsplittableFlow.add_to``.

    Its expressions are linear, and in the terms of the model's own API. Demands and arcs are given by their
    positions in the problem, from 0.

    Attributes:
        plugins: Pass them to ``mc.solve``, or the costs are too low.
    """

    plugins: list[Plugin]

    def __init__(
        self, statement: RoutingStatement, provenance: Provenance, model: Any, name: str, *, objective: bool
    ) -> None:
        self._layout, self._provenance = lay_out(statement), provenance
        domain = ArcDomain.full(_with_reachable_loads(self._layout))
        _require_convex(self._layout)
        incumbent = UnsplittableIncumbent(domain.data, SolveState(Context()))
        self._why_infeasible = why_no_path(self._layout, domain)
        self._master = master = _master_over_all_paths(statement, incumbent, domain)
        self._embedding = Embedding(
            model, master.model.beside(CONSTANTS), self._variable_names(name), objective=objective
        )
        variables = self._embedding.variables[: master.model.width]
        if self._why_infeasible or master.domain.is_empty:
            self.plugins = nothing_is_feasible(variables)
        elif not len(self._layout.demand):
            self.plugins = []
        else:
            separator = ArcCutSeparator(master.domain, np.inf)
            tolerance = _LEAST_VIOLATION * master.columns.unit
            self.plugins = master_plugins(
                master, incumbent, separator, tolerance, variables, forbid_cycles=True
            )
        self._embedding.require(self.plugins)

    def _variable_names(self, name: str) -> list[str]:
        master = self._master
        names = [f"{name}_{kind}_{arc}" for kind in ("cost", "load") for arc in range(master.data.arcs)]
        names += [f"{name}_tier_{k}" for k in range(master.columns.first_choice - len(names))]
        demands = self._layout.demand[master.choices.demand]
        names += [f"{name}_way_{demand}_{choice}" for choice, demand in enumerate(demands)]
        return [*names, f"{name}_zero", f"{name}_one"]

    @cached_property
    def cost(self) -> Any:
        """An expression for the penalty plus at least the routing cost, exact where it is minimised."""
        return self._embedding.expression(self._master.model.cost, self._master.model.offset)

    def load(self, arc: int) -> Any:
        """What an arc carries.

        Args:
            arc: Its position.

        Returns:
            An expression in the units of the demands.

        Raises:
            InputError: There is no such arc.
        """
        master, coefficients = self._master, np.zeros(self._master.model.width)
        arc = position(arc, master.data.arcs, "arc")
        coefficients[master.data.arcs + arc] = master.columns.load_units[arc]
        return self._embedding.expression(coefficients)

    def uses(self, demand: int, arc: int) -> Any:
        """Whether a demand takes an arc.

        Args:
            demand: Its position.
            arc: Its position.

        Returns:
            An expression that is 1 if so, and otherwise 0.

        Raises:
            InputError: There is no such demand or arc.
        """
        return self._takes(demand, position(arc, self._master.data.arcs, "arc"))

    def rejected(self, demand: int) -> Any:
        """Whether a demand is rejected.

        Args:
            demand: Its position.

        Returns:
            An expression that is 1 if so, and otherwise 0.

        Raises:
            InputError: There is no such demand.
        """
        return self._takes(demand, self._master.data.arcs)

    def _takes(self, demand: int, arc: int) -> Any:
        master, choices = self._master, self._master.choices
        is_demand = self._layout.demand == position(demand, len(self._layout.statement.amount), "demand")
        coefficients, passing = np.zeros(master.model.width), choices.owner[choices.arcs == arc]
        coefficients[master.columns.first_choice + passing] = is_demand[choices.demand[passing]]
        # The last two are for the constants 0 and 1. The first keeps the expression from being empty.
        return self._embedding.expression(np.r_[coefficients, 1.0, master.fixed_uses[is_demand, arc].sum()])

    def solution(self, result: Result) -> FlowSolution:
        """Read the routing from a solve of your model, and verify it.

        Args:
            result: From ``mc.solve``.

        Returns:
            The paths, loads and costs. Status, objective and bound stay those of the whole model.
        """
        master = self._master

        def recover(point: Floats) -> dict[str, Any]:
            flow = PathFlow(master.routing(point[: master.model.width]), master.data.amount)
            return {"_routing": StatedRouting.of(self._layout, flow)}

        return self._embedding.solution(
            result,
            partial(FlowSolution.from_result, problem=PROBLEM, **self._provenance),
            recover,
            partial(verify, self._layout.statement, single_path=True),
            lambda: self._why_infeasible or "no routing keeps the capacities and the other rows",
        )


def _with_reachable_loads(layout: RoutingLayout) -> UnsplittableData:
    """With each load limited to the demands that can reach the arc, so that an idle one has no numbers."""
    data = UnsplittableData(layout.traffic)
    reachable = data.amount @ ArcDomain.full(data).allowed
    return UnsplittableData(layout.traffic, max_load=reachable[: layout.traffic.arcs])


def _require_convex(layout: RoutingLayout) -> None:
    sampled = layout.traffic.sampled.items()
    if arcs := [arc for arc, each in sampled if not each.is_convex or min(each.costs) < each.costs[0]]:
        names = abbreviated_list(map(layout.statement.arc_name, arcs), len(arcs))
        raise InputError(f"a block needs convex, rising costs, unlike that of {names}")


def _master_over_all_paths(
    statement: RoutingStatement, incumbent: UnsplittableIncumbent, domain: ArcDomain
) -> UnsplittableMaster:
    """Also gives the incumbent a first routing, from which the master takes its units."""
    columns = tiered_columns(domain, find_typical_cost(incumbent, domain))
    if incumbent.routing is not None:
        costs = domain.data.costs(domain.data.loads(incumbent.routing))
        if costs.max(initial=0) > LARGEST_COST:
            raise InputError(
                f"{statement.arc_name(int(costs.argmax()))} costs {costs.max():.3g} in the best routing "
                "that was found, which is more than a solver's model can hold"
            )
    # With all lengths 0, every path is below the limit 1.
    choices, is_arc = list_choices(domain, np.zeros(domain.allowed.shape), np.ones(len(domain.allowed)), None)
    cuts = first_cuts(incumbent, domain)
    return UnsplittableMaster(columns, choices, is_arc, cuts.take(~columns.is_tiered[cuts.arc]))
