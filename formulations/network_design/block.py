"""The master inside a user's own model."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from formulations.common.embedding import Embedding, nothing_is_feasible
from formulations.common.problem import Origin
from mipcallbacks.toolkit import Floats, Ints, Lazy, MatrixModel, Plugin, Result, Rows

from .compact import Flows
from .decomposition import Decomposition
from .infeasibility import bottleneck, require_few_failures, unreachable_demands, unsplittable
from .layout import OPENING, Layout
from .master import master_model
from .overloads import Overloads, may_hide_overloads
from .recovery import recover
from .solution import DesignSolution
from .verify import verify
from .with_flows import WithFlows


def _with_module_counts(master: MatrixModel, layout: Layout) -> tuple[MatrixModel, Ints]:
    """A further column for each item that is not one module, and the column that counts each item's."""
    scaled, shown = (layout.item_unit != 1).nonzero()[0], np.arange(len(layout.item_unit))
    each, zeros, unit = np.arange(len(scaled)), np.zeros(len(scaled)), layout.item_unit[scaled]
    shown[scaled] = master.width + each
    ties = Rows.from_terms(0.0, 0.0, len(each), (each, scaled, 1.0), (each, shown[scaled], -1 / unit))
    wider = master.beside(MatrixModel(zeros, layout.item_upper[scaled] * unit, zeros > 0, zeros))
    return replace(wider, rows=Rows.stack([wider.rows, ties])), shown


class DesignBlock:
    """Native variables of the model. Pass ``plugins`` to ``mc.solve``: the rows alone route nothing."""

    open: list[Any]
    """A binary variable for each arc."""
    modules: list[list[Any]]
    """For each arc, an integer variable for each of its module types."""
    plugins: list[Plugin]

    def __init__(self, layout: Layout, origin: Origin, model: Any, name: str, *, objective: bool) -> None:
        self._unreachable, self._origin = require_few_failures(layout) or unreachable_demands(layout), origin
        if self._unreachable:
            layout = replace(layout, shortest_routing_cost=0.0)
        self._parts = Decomposition(layout)
        self._flows = Flows(layout, per_demand=True) if layout.is_single_path else None
        master = master_model(layout) if self._flows is None else self._flows.model()
        items = list(zip(layout.item_link.tolist(), layout.item_kind.tolist(), strict=True))
        names = [
            f"{name}_open_{arc}" if kind == OPENING else f"{name}_modules_{arc}_{kind}" for arc, kind in items
        ]
        names += [f"{name}_detour", *(f"{name}_way_{k}" for k in range(master.width - len(items) - 1))]
        self._master, shown = _with_module_counts(master, layout)
        for item in (layout.item_unit != 1).nonzero()[0].tolist():
            names.append(names[item])
            names[item] += "_scaled"
        self._embedding = Embedding(model, self._master, names, objective=objective)
        variables = self._embedding.variables[: master.width]
        self.open, self.modules = [], [[] for _ in layout.statement.arcs]
        for (arc, kind), column in zip(items, shown.tolist(), strict=True):
            (self.open if kind == OPENING else self.modules[arc]).append(self._embedding.variables[column])
        if self._unreachable:
            self.plugins = nothing_is_feasible(variables)
        elif self._flows is not None:
            self.plugins = WithFlows(self._parts, self._flows).plugins(variables)
            if may_hide_overloads(layout):
                self.plugins.append(Lazy(variables, Overloads(self._flows), name="overloads"))
        else:
            self.plugins = self._parts.plugins(variables)

    @cached_property
    def cost(self) -> Any:
        """A linear expression: the investment, plus at least the cost of the cheapest routing."""
        return self._embedding.expression(self._master.cost, self._master.offset)

    @cached_property
    def investment(self) -> Any:
        """A linear expression: what opening, modules and pre-installed capacity cost."""
        layout = self._parts.layout
        return self._embedding.expression(layout.item_cost * layout.cost_unit, layout.statement.constant_cost)

    def solution(self, result: Result) -> DesignSolution:
        """The design in a result of ``mc.solve``. Status, objective and bound stay the whole model's."""
        statement = self._parts.layout.statement
        return self._embedding.solution(
            result,
            partial(DesignSolution.from_result, problem=statement.problem, **self._origin),
            self._recover,
            partial(verify, statement),
            self._why_infeasible,
        )

    def _recover(self, point: Floats) -> dict[str, Any]:
        parts = self._parts
        items = point[: len(parts.layout.item_cost)]
        routing = (
            parts.routing(items, point[len(items)])
            if self._flows is None
            else self._flows.single_paths(point)
        )
        return recover(parts.layout, parts.states, items, routing, {})

    def _why_infeasible(self) -> str:
        cause = self._unreachable or bottleneck(self._parts.layout, self._parts.states)
        if not cause and (perhaps := unsplittable(self._parts.layout)):
            return f"either the model's other rows allow no design, or {perhaps}"
        return cause or "the network has designs, but the model's other rows allow none"
