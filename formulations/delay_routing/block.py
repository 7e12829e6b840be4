"""The flows' masters inside a user's own model."""

import math
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from formulations.common.embedding import CONSTANTS, Embedding, nothing_is_feasible, position
from formulations.common.problem import Provenance
from mipcallbacks.toolkit import (
    Floats,
    InputError,
    Ints,
    MatrixModel,
    Plugin,
    Result,
    Statistics,
    Status,
    StopControl,
)

from .incumbent import DelayIncumbent
from .layout import DelayLayout, FlowSpec
from .master import DelayMaster
from .solution import DelaySolution, Flow, refused_flow, routed_flow, why_refused
from .statement import PROBLEM, DelayStatement
from .verify import verify


class _EmbeddedFlow(NamedTuple):
    master: DelayMaster
    columns: slice
    """The master's, among the block's."""
    start: Ints
    """The quickest path, over the master's arcs."""


class DelayBlock:
    """Delay-constrained flows inside your model, from ``DelayRouting.add_to``.

    Its expressions are linear, and in the terms of the model's own API. Flows and arcs are given by their
    positions in the problem, from 0. Each flow may use all the capacity, unless your rows say otherwise.

    Attributes:
        plugins: Pass them to ``mc.solve``, or no deadline is kept.
    """

    plugins: list[Plugin]

    def __init__(
        self,
        statement: DelayStatement,
        layout: DelayLayout,
        provenance: Provenance,
        model: Any,
        name: str,
        *,
        objective: bool,
    ) -> None:
        if statement.in_order:
            raise InputError("a block has no order of admission; add rows on the sums of its rates instead")
        self._statement, self._provenance, self._why_infeasible = statement, provenance, ""
        self._flows, names = dict[int, _EmbeddedFlow](), [f"{name}_zero", f"{name}_one"]
        for k, demand in enumerate(statement.demands):
            if demand.source != demand.target:
                names += self._add_flow(k, layout, name, first_column=len(names))
        models = (flow.master.model for flow in self._flows.values())
        self._model = reduce(MatrixModel.beside, models, CONSTANTS)
        self._embedding = Embedding(model, self._model, names, objective=objective)
        variables = self._embedding.variables
        self.plugins = nothing_is_feasible(variables) if self._why_infeasible else []
        for master, columns, start in self._flows.values():
            self.plugins.append(master.lazy_cuts(variables[columns]))
            if len(self._flows) == 1:  # with more, one flow's proposal leaves the others' routes open
                self.plugins.append(master.rates_heuristic(variables[columns], start))
        self._embedding.require(self.plugins)

    def _add_flow(self, k: int, layout: DelayLayout, name: str, first_column: int) -> list[str]:
        """Build its master, or note that it has no route. Returns the names of the new columns."""
        statement, demand = self._statement, self._statement.demands[k]
        flow = FlowSpec.of(demand, statement.mtu)
        incumbent = DelayIncumbent(layout, flow, 0.0, StopControl(0, math.inf), Statistics())
        if incumbent.cost == math.inf:
            refused = refused_flow(statement, demand, incumbent.least_delay)
            self._why_infeasible = why_refused(statement, k, refused)
            return []
        admissible = incumbent.admissible_arcs()
        arcs = admissible.arcs["position"]
        names = [f"{name}_{kind}_{k}_{arc}" for kind in ("used", "rate", "pace") for arc in arcs]
        names.append(f"{name}_slowest_{k}")
        self._flows[k] = _EmbeddedFlow(
            DelayMaster(admissible, flow, incumbent.rates.min()),
            slice(first_column, first_column + len(names)),
            arcs.searchsorted(incumbent.path),
        )
        return names

    @cached_property
    def cost(self) -> Any:
        """An expression for the cost of all reservations."""
        return self._embedding.expression(self._model.cost)

    def uses(self, demand: int, arc: int) -> Any:
        """Whether a flow takes an arc.

        Args:
            demand: The flow's position.
            arc: Its position.

        Returns:
            An expression that is 1 if so, and otherwise 0.

        Raises:
            InputError: There is no such flow or arc.
        """
        return self._on_arc(demand, arc, is_rate=False)

    def rate(self, demand: int, arc: int) -> Any:
        """What a flow reserves on an arc.

        Args:
            demand: The flow's position.
            arc: Its position.

        Returns:
            An expression in the units of the capacities.

        Raises:
            InputError: There is no such flow or arc.
        """
        return self._on_arc(demand, arc, is_rate=True)

    def _on_arc(self, demand: int, arc: int, *, is_rate: bool) -> Any:
        flow = self._flows.get(position(demand, len(self._statement.demands), "demand"))
        arc, coefficients = position(arc, len(self._statement.tail), "arc"), np.zeros(self._model.width)
        if flow is not None:
            master = flow.master
            columns, value = (master.rate, master.unit) if is_rate else (master.used, 1.0)
            coefficients[flow.columns.start + columns[master.layout.arcs["position"] == arc]] = value
        if not coefficients.any():
            coefficients[0] = 1.0  # the constant 0, so that the expression is not empty
        return self._embedding.expression(coefficients)

    def solution(self, result: Result) -> DelaySolution:
        """Read the routes from a solve of your model, and verify them.

        Args:
            result: From ``mc.solve``.

        Returns:
            Each flow's path, rates and delay. Status, objective and bound stay those of the whole model.
        """

        def recover(point: Floats) -> dict[str, Any]:
            return {"demands": tuple(self._route(k, point) for k in range(len(self._statement.demands)))}

        return self._embedding.solution(
            result,
            partial(DelaySolution.from_result, problem=PROBLEM, **self._provenance),
            recover,
            partial(verify, self._statement),
            lambda: self._why_infeasible or "no routes keep the deadlines and the other rows",
        )

    def _route(self, k: int, point: Floats) -> Flow:
        arcs, rates = np.arange(0), point[:0]
        if (flow := self._flows.get(k)) is not None:
            master, own = flow.master, point[flow.columns]
            path = master.path(own)
            arcs, rates = master.layout.arcs["position"][path], own[master.rate[path]] * master.unit
        return routed_flow(self._statement, self._statement.demands[k], arcs, rates, Status.FEASIBLE, None)
