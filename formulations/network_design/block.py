"""The master inside a user's own model."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mipcallbacks.graph.network import Reading
from mipcallbacks.plugins import Plugin
from mipcallbacks.result import Result

from ..embedding import Embedding, nothing_is_feasible
from .decomposition import Decomposition
from .infeasibility import bottleneck, unreachable_demands
from .layout import OPENING, Layout
from .master import master_model
from .recovery import recover
from .solution import DesignSolution
from .verify import verify


class DesignBlock:
    """Native variables of the model. Pass ``plugins`` to ``mc.solve``: the rows alone route nothing."""

    open: list[Any]
    """A binary variable for each arc."""
    modules: list[list[Any]]
    """For each arc, an integer variable for each of its module types."""
    plugins: list[Plugin]

    def __init__(
        self, layout: Layout, reading: Reading | None, model: Any, name: str, *, objective: bool
    ) -> None:
        self._unreachable, self._reading = unreachable_demands(layout), reading
        if self._unreachable:
            layout = replace(layout, shortest_routing_cost=0.0)
        self._parts, self._master = Decomposition(layout), master_model(layout)
        items = list(zip(layout.item_link.tolist(), layout.item_kind.tolist(), strict=True))
        names = [
            f"{name}_open_{arc}" if kind == OPENING else f"{name}_modules_{arc}_{kind}" for arc, kind in items
        ]
        self._embedding = Embedding(model, self._master, [*names, f"{name}_detour"], objective=objective)
        variables = self._embedding.variables
        self.open, self.modules = [], [[] for _ in layout.statement.arcs]
        for (arc, kind), variable in zip(items, variables, strict=False):
            (self.open if kind == OPENING else self.modules[arc]).append(variable)
        if self._unreachable:
            self.plugins = nothing_is_feasible(variables)
        else:
            self.plugins = self._parts.plugins(variables)

    @cached_property
    def cost(self) -> Any:
        """A linear expression: the investment, plus at least the cost of the cheapest routing."""
        return self._embedding.expression(self._master.cost, self._master.offset)

    @cached_property
    def investment(self) -> Any:
        """A linear expression: what opening, modules and pre-installed capacity cost."""
        constant = self._parts.layout.statement.constant_cost
        return self._embedding.expression(np.r_[self._master.cost[:-1], 0.0], constant)

    def solution(self, result: Result) -> DesignSolution:
        """The design in a result of ``mc.solve``. Status, objective and bound stay the whole model's."""
        layout, statement = self._parts.layout, self._parts.layout.statement
        return self._embedding.solution(
            result,
            partial(DesignSolution.from_result, problem=statement.problem, reading=self._reading),
            lambda point: recover(layout, point[:-1], self._parts.flow(point[:-1])[0]),
            partial(verify, statement),
            self._why_infeasible,
        )

    def _why_infeasible(self) -> str:
        cause = self._unreachable or bottleneck(self._parts.layout, self._parts.flows)
        return cause or "the network has designs, but the model's other rows allow none"
