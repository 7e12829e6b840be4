"""The master inside a user's own model."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from mipcallbacks.arrays import Floats
from mipcallbacks.plugins import Plugin
from mipcallbacks.result import Result

from ..embedding import Embedding, nothing_is_feasible
from ..solving import Origin
from .compact import Flows
from .decomposition import Decomposition
from .infeasibility import bottleneck, unreachable_demands, unsplittable
from .layout import OPENING, Layout
from .master import master_model
from .recovery import recover
from .solution import DesignSolution
from .states import States
from .verify import verify
from .with_flows import WithFlows


class DesignBlock:
    """Native variables of the model. Pass ``plugins`` to ``mc.solve``: the rows alone route nothing."""

    open: list[Any]
    """A binary variable for each arc."""
    modules: list[list[Any]]
    """For each arc, an integer variable for each of its module types."""
    plugins: list[Plugin]

    def __init__(self, layout: Layout, origin: Origin, model: Any, name: str, *, objective: bool) -> None:
        self._unreachable, self._origin = unreachable_demands(layout, States(layout)), origin
        if self._unreachable:
            layout = replace(layout, shortest_routing_cost=0.0)
        self._parts = Decomposition(layout)
        self._flows = Flows(layout, per_demand=True) if layout.is_single_path else None
        self._master = master_model(layout) if self._flows is None else self._flows.model()
        items = list(zip(layout.item_link.tolist(), layout.item_kind.tolist(), strict=True))
        names = [
            f"{name}_open_{arc}" if kind == OPENING else f"{name}_modules_{arc}_{kind}" for arc, kind in items
        ]
        names += [f"{name}_detour", *(f"{name}_way_{k}" for k in range(self._master.width - len(items) - 1))]
        self._embedding = Embedding(model, self._master, names, objective=objective)
        variables = self._embedding.variables
        self.open, self.modules = [], [[] for _ in layout.statement.arcs]
        for (arc, kind), variable in zip(items, variables, strict=False):
            (self.open if kind == OPENING else self.modules[arc]).append(variable)
        if self._unreachable:
            self.plugins = nothing_is_feasible(variables)
        elif self._flows is not None:
            self.plugins = WithFlows(self._parts, self._flows).plugins(variables)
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
        routing = parts.routing(items) if self._flows is None else self._flows.single_paths(point)
        return recover(parts.layout, parts.states, items, routing)

    def _why_infeasible(self) -> str:
        cause = self._unreachable or bottleneck(self._parts.layout, self._parts.states)
        if not cause and (perhaps := unsplittable(self._parts.layout)):
            return f"either the model's other rows allow no design, or {perhaps}"
        return cause or "the network has designs, but the model's other rows allow none"
