"""The flows' masters inside a user's own model."""

import math
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from formulations.common.embedding import CONSTANTS, Embedding, nothing_is_feasible, position
from formulations.common.problem import Origin
from mipcallbacks.toolkit import Control, Floats, InputError, MatrixModel, Plugin, Result, Statistics, Status

from .links import Links, Request
from .master import Master
from .methods import plugins
from .rates import best_rates
from .search import Search
from .solution import DelaySolution, refused, routed, why_refused
from .statement import PROBLEM, Statement
from .verify import verify


class DelayBlock:
    """Linear expressions in the model's own terms.

    Pass ``plugins`` to ``mc.solve``, or no deadline is kept.
    """

    plugins: list[Plugin]

    def __init__(
        self,
        statement: Statement,
        links: Links,
        origin: Origin,
        model: Any,
        name: str,
        *,
        objective: bool,
    ) -> None:
        if statement.in_order:
            raise InputError("a block has no order of admission; add rows on the sums of its rates instead")
        self._statement, self._origin, self._obstacle = statement, origin, ""
        self._masters, starts, names = dict[int, Master](), {}, [f"{name}_zero", f"{name}_one"]
        self._first = dict[int, int]()
        for k, demand in enumerate(statement.demands):
            if demand.source == demand.target:
                continue
            search = Search(links, Request.of(demand, statement.mtu), 0.0, Control(0, math.inf), Statistics())
            if search.cost == math.inf:
                self._obstacle = why_refused(statement, k, refused(statement, demand, search.least_delay))
                continue
            own, rates = search.timely(), best_rates(links.data, search.path, search.flow)[1]
            self._masters[k], self._first[k] = Master(own, search.flow, rates.min()), len(names)
            starts[k] = own.data["arc"].searchsorted(search.path)
            names += [
                f"{name}_{kind}_{k}_{arc}" for kind in ("used", "rate", "pace") for arc in own.data["arc"]
            ]
            names.append(f"{name}_slowest_{k}")
        self._model = reduce(MatrixModel.beside, (each.model for each in self._masters.values()), CONSTANTS)
        self._embedding = Embedding(model, self._model, names, objective=objective)
        variables = self._embedding.variables
        self.plugins = nothing_is_feasible(variables) if self._obstacle else []
        for k, master in self._masters.items():
            self.plugins += plugins(master, variables[self._columns(k)], starts[k])[: 1 + (len(starts) == 1)]

    def _columns(self, demand: int) -> slice:
        return slice(self._first[demand], self._first[demand] + self._masters[demand].model.width)

    @cached_property
    def cost(self) -> Any:
        """Of all reservations."""
        return self._embedding.expression(self._model.cost)

    def uses(self, demand: int, arc: int) -> Any:
        """1 if the flow at this position takes the arc, and otherwise 0."""
        return self._on_arc(demand, arc, is_rate=False)

    def rate(self, demand: int, arc: int) -> Any:
        """What the flow at this position reserves on the arc."""
        return self._on_arc(demand, arc, is_rate=True)

    def _on_arc(self, demand: int, arc: int, *, is_rate: bool) -> Any:
        master = self._masters.get(position(demand, len(self._statement.demands), "demand"))
        arc, coefficients = position(arc, len(self._statement.tail), "arc"), np.zeros(self._model.width)
        if master is not None:
            columns = (master.rate if is_rate else master.used)[master.links.data["arc"] == arc]
            coefficients[self._first[demand] + columns] = master.unit if is_rate else 1.0
        coefficients[0] = not coefficients.any()
        return self._embedding.expression(coefficients)

    def solution(self, result: Result) -> DelaySolution:
        """The routes in a result of ``mc.solve``. Status, objective and bound stay the whole model's."""

        def recover(point: Floats) -> dict[str, Any]:
            flows = []
            for k, demand in enumerate(self._statement.demands):
                arcs, rates = np.arange(0), point[:0]
                if (master := self._masters.get(k)) is not None:
                    path = master.path(own := point[self._columns(k)])
                    arcs, rates = master.links.data["arc"][path], own[master.rate[path]] * master.unit
                flows.append(routed(self._statement, demand, arcs, rates, Status.FEASIBLE, None))
            return {"demands": tuple(flows)}

        return self._embedding.solution(
            result,
            partial(DelaySolution.from_result, problem=PROBLEM, **self._origin),
            recover,
            partial(verify, self._statement),
            lambda: self._obstacle or "no routes keep the deadlines and the other rows",
        )
