"""The flows' masters inside a user's own model."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.amounts import read_amounts
from formulations.common.chosen_amounts import amount_ranges
from formulations.common.embedding import CONSTANTS, NO_LOADS, Embedding, Ties, nothing_is_feasible
from formulations.common.lookup import ByArc, Lookup
from formulations.common.problem import Provenance
from mipcallbacks.toolkit import (
    BlockPresolve,
    Floats,
    InputError,
    MatrixModel,
    Plugin,
    Result,
    Rows,
    Statistics,
    Status,
    StopControl,
    power_of_two,
    require_flag,
)

from ..incumbent import DelayIncumbent
from ..layout import DelayLayout, FlowSpec
from ..master import DelayMaster
from ..solution import DelaySolution, Flow, refused_flow, routed_flow, why_refused
from ..statement import PROBLEM, DelayStatement
from ..verify import verify
from .embedded import EmbeddedFlow
from .plugins import FlowPlugins, PlacedFlow
from .presolve import prepare


class DelayBlock:
    """Delay-constrained flows inside your model, from ``DelayRouting.add_to``.

    Its expressions are linear, and in the terms of the model's own API. A flow or an arc is given by its
    position in the problem, from 0, its pair of ends or its id. Each flow may use all the capacity, unless
    your rows say otherwise.

    Attributes:
        plugins: Pass them to ``mc.solve``, or no deadline is kept.
    """

    plugins: list[Plugin | BlockPresolve]

    def __init__(
        self,
        statement: DelayStatement,
        layout: DelayLayout,
        provenance: Provenance,
        model: Any,
        name: str,
        *,
        objective: bool,
        amounts: Any,
        loads: bool,
    ) -> None:
        if statement.in_order:
            raise InputError("a block has no order of admission; add rows on the sums of its rates instead")
        require_flag(loads, "loads")
        self._statement, self._provenance, self._has_loads = statement, provenance, loads
        self._why_infeasible, self._flows = "", dict[int, PlacedFlow]()
        self._parts, self._names = [CONSTANTS], [f"{name}_zero", f"{name}_one"]
        given = read_amounts(model, amounts, self._demands)
        self._ranges = amount_ranges(given)
        for k in range(len(statement.demands)):
            self._add_flow(k, layout, name)
        places = [self._amount_column(k, name) for k in self._ranges]
        self._ties = Ties(given, np.array([c for c, _ in places], np.int64), np.array([u for _, u in places]))
        self._model = _side_by_side(self._parts)
        self._embedding = Embedding(model, self._model, self._names, objective=objective, ties=self._ties)
        self.plugins = self._plugins(self._embedding.variables)
        self._embedding.require(self.plugins)

    def _add_flow(self, k: int, layout: DelayLayout, name: str) -> None:
        """Build its master, unless it needs no route or can have none."""
        statement, demand, amount = self._statement, self._statement.demands[k], self._ranges.get(k)
        if demand.source == demand.target or (amount is not None and not amount.upper):
            return
        if amount is not None:
            # However small the amount, the deadline asks for this rate on every arc.
            demand = demand._replace(
                amount=amount.least_routed or (demand.burst + statement.mtu) / demand.deadline
            )
        if not demand.amount:
            raise InputError(
                f"amounts: {statement.flow_name(k)} has no burst, and the mtu is 0, so its rate could come "
                "arbitrarily near to 0, where its cuts are undefined; give its amount a positive lower bound"
            )
        spec = FlowSpec.of(demand, statement.mtu)
        incumbent = DelayIncumbent(layout, spec, 0.0, StopControl(0, math.inf), Statistics())
        if incumbent.cost == math.inf:
            if amount is None or amount.lower:
                refused = refused_flow(statement, demand, incumbent.least_delay)
                self._why_infeasible = why_refused(statement, k, refused)
            return
        master = DelayMaster(incumbent.usable_arcs(), spec, incumbent.rates.min())
        flow = EmbeddedFlow(master, amount if amount is not None and amount.lower < amount.upper else None)
        self._flows[k] = PlacedFlow(flow, slice(len(self._names), len(self._names) + flow.model.width))
        self._parts.append(flow.model)
        self._names += flow.names(name, k)

    def _amount_column(self, k: int, name: str) -> tuple[int, float]:
        """The column that is tied to the user's amount, and its unit. It is added if the flow has none."""
        placed, demand, (lower, upper, _) = self._flows.get(k), self._statement.demands[k], self._ranges[k]
        if placed is not None and placed.flow.amount is not None:
            return placed.columns.start + placed.flow.amount_column, placed.flow.master.unit
        unit = power_of_two(upper)
        if placed is None and demand.source != demand.target:
            upper = lower  # it has no route
        self._parts.append(MatrixModel(np.r_[lower / unit], np.r_[upper / unit], np.r_[False], np.zeros(1)))
        self._names.append(f"{name}_amount_{k}")
        return len(self._names) - 1, unit

    def _plugins(self, variables: list[Any]) -> list[Plugin | BlockPresolve]:
        if self._why_infeasible:
            return [*nothing_is_feasible(variables)]
        if not (flows := list(self._flows.values())):
            return []
        plain = FlowPlugins(flows, self._model.cost).on(variables)
        return [*plain, BlockPresolve(variables, self._model, partial(prepare, flows, self._model), plain)]

    @cached_property
    def _demands(self) -> Lookup:
        nodes, demands = self._statement.nodes, self._statement.demands
        ends = [(nodes[each.source], nodes[each.target]) for each in demands]
        return Lookup("demand", ends, [each.id for each in demands])

    @cached_property
    def _arcs(self) -> Lookup:
        own = self._statement
        return Lookup.between("arc", own.nodes, own.tail, own.head, own.arc_ids)

    @cached_property
    def cost(self) -> Any:
        """An expression for the cost of all reservations."""
        cost = self._model.cost
        return self._embedding.expression(cost if cost.any() else np.ones(1))  # the constant 0

    @cached_property
    def load(self) -> ByArc:
        """For each arc, an expression for the sum of the rates that the flows reserve on it.

        Raises:
            InputError: ``add_to`` was not given ``loads=True``.
        """
        if not self._has_loads:
            raise InputError(NO_LOADS)
        terms = [
            (flow.master.layout.arcs["position"], columns.start + flow.master.rate, flow.master.unit)
            for flow, columns in self._flows.values()
        ]
        each = np.arange(len(self._arcs))
        zero = each, 0 * each, 1.0  # the constant, so that no expression is empty
        rows = Rows.from_terms(0.0, 0.0, len(each), zero, *terms)
        return ByArc(self._embedding.expressions(rows), self._arcs)

    def uses(self, demand: Any, arc: Any) -> Any:
        """Whether a flow takes an arc.

        Args:
            demand: The flow's position, ends or id.
            arc: Its position, ends or id.

        Returns:
            An expression that is 1 if so, and otherwise 0.

        Raises:
            InputError: There is no such flow or arc, or there are several.
        """
        return self._on_arc(demand, arc, is_rate=False)

    def rate(self, demand: Any, arc: Any) -> Any:
        """What a flow reserves on an arc.

        Args:
            demand: The flow's position, ends or id.
            arc: Its position, ends or id.

        Returns:
            An expression in the units of the capacities.

        Raises:
            InputError: There is no such flow or arc, or there are several.
        """
        return self._on_arc(demand, arc, is_rate=True)

    def _on_arc(self, demand: Any, arc: Any, *, is_rate: bool) -> Any:
        placed, arc = self._flows.get(self._demands(demand)), self._arcs(arc)
        column, value = 0, 1.0  # the constant 0, so that the expression is not empty
        if placed is not None:
            master = placed.flow.master
            for own in (master.layout.arcs["position"] == arc).nonzero()[0].tolist():
                column = placed.columns.start + (master.rate[own] if is_rate else own)
                value = master.unit if is_rate else 1.0
        term = Rows(np.arange(2), np.array([column]), np.array([value]), np.zeros(1), np.zeros(1))
        return self._embedding.expressions(term)[0]

    def solution(self, result: Result) -> DelaySolution:
        """Read the routes from a solve of your model, and verify them.

        Args:
            result: From ``mc.solve``.

        Returns:
            Each flow's path, rates and delay, and the ``amounts`` that the solve chose. Status, objective and
            bound stay those of the whole model.
        """

        def recover(point: Floats) -> dict[str, Any]:
            flows = tuple(self._route(k, point) for k in range(len(self._statement.demands)))
            chosen = (point[self._ties.columns] * self._ties.units).tolist()
            amounts = {
                k: own.nearest(amount) if flows[k].nodes else 0.0
                for (k, own), amount in zip(self._ranges.items(), chosen, strict=True)
            }
            return {"demands": flows, "amounts": amounts}

        return self._embedding.solution(
            result,
            partial(DelaySolution.from_result, problem=PROBLEM, **self._provenance),
            recover,
            partial(verify, self._statement),
            lambda: self._why_infeasible or "no routes keep the deadlines and the other rows",
        )

    def _route(self, k: int, point: Floats) -> Flow:
        statement, demand, arcs, rates = self._statement, self._statement.demands[k], np.arange(0), point[:0]
        if (placed := self._flows.get(k)) is not None:
            master, own = placed.flow.master, point[placed.columns]
            path = master.path(own)
            arcs, rates = master.layout.arcs["position"][path], own[master.rate[path]] * master.unit
        if (
            not len(arcs)
            and demand.source != demand.target
            and k in self._ranges
            and not self._ranges[k].lower
        ):
            ends = statement.nodes[demand.source], statement.nodes[demand.target]
            return Flow(*ends, Status.FEASIBLE, demand.id, cost=0.0)
        return routed_flow(statement, demand, arcs, rates, Status.FEASIBLE, None)


def _side_by_side(parts: list[MatrixModel]) -> MatrixModel:
    """As ``beside`` gives, in one pass for many."""
    firsts = np.cumsum([0, *(part.width for part in parts)])
    rows = [part.rows.on(first + np.arange(part.width)) for part, first in zip(parts, firsts, strict=False)]
    lower, upper, integer, cost = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("lower", "upper", "integer", "cost")
    )
    return MatrixModel(lower, upper, integer, cost, Rows.stack(rows))
