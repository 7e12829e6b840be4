"""Our master with its plugins."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mipcallbacks.toolkit import (
    Floats,
    Heuristic,
    Ints,
    Lazy,
    MatrixModel,
    Plugin,
    Rows,
    Schedule,
    UserCuts,
    power_of_two,
)
from mipcallbacks.toolkit.separators import ConnectivitySeparator, RoundedCapacitySeparator

from .chains import contracted_choices, plain_choices
from .cuts import LossCuts, OverloadCuts, first_function_rows, function_cuts, sparsely
from .heuristics import TreeSearch
from .layout import Layout
from .master import Master
from .reductions import has_flow_costs

LOSS = Schedule(root_rounds=20, node_rounds=2, every=1, max_cuts=200, min_efficacy=1e-3, max_parallelism=1)
CONNECTIVITY = Schedule(root_rounds=5, first_nodes=0, every=50)
CAPACITY = Schedule(root_rounds=100, node_rounds=3, every=1)
EXCHANGE = Schedule(root_rounds=1, first_nodes=0, every=50)


class Formulation:
    def __init__(
        self, layout: Layout, *, contract: bool, start: Ints | None = None, deadline: float = np.inf
    ) -> None:
        """``contract`` keeps only one best tree, which other rows could make wrong.

        The search for a first tree runs from ``start`` until ``deadline``.
        """
        capacity, load = layout.arcs.capacity, layout.load[:, 0]
        self._can_bind = can_bind = bool((capacity < np.abs(load).sum()).any())
        self._capacity = (
            capacity[layout.arcs.tail == 0].max(initial=0) if can_bind and load.min() >= 0 else np.inf
        )
        """The most that one arc from a source can carry, if rounded capacity cuts hold."""
        flows = has_flow_costs(layout) or bool(
            can_bind and (capacity.min() < self._capacity or not self._capacity)
        )
        choices = contracted_choices(layout) if contract and flows else plain_choices(layout)
        self.master = master = Master(layout, choices, flows=flows)
        self.search = TreeSearch(layout)
        self._first = self.search(np.zeros(len(capacity)), start=start, deadline=deadline)
        tree, flow = self._first[:2] if self._first else (None, None)
        self.first_tree = tree
        estimates = np.r_[master.loss, master.function]
        if tree is not None and flow is not None:
            costs = master.point(tree, flow)[estimates] * np.r_[master.loss_unit, np.ones(len(master.curved))]
            master.cost_unit = power_of_two(np.abs(costs).sum() / (4 * len(estimates) + 1))
        else:
            master.cost_unit = power_of_two(
                np.median(np.r_[choices.links.loss[master.lossy], 0]) * master.flow_unit**2
            )

    @property
    def model(self) -> MatrixModel:
        model = self.master.model
        return replace(model, rows=Rows.stack([model.rows, first_function_rows(self.master)]))

    def plugins(
        self, variables: Any, complete: Callable[[Floats], Floats] = lambda point: point
    ) -> list[Plugin]:
        """``variables`` start with the master's. ``complete`` adds the values of any others to a solution."""
        master, graph = self.master, self.master.graph
        links = variables[: len(graph.tail)]
        plugins: list[Plugin] = []
        if 0 < self._capacity < np.inf:
            rounded = sparsely(
                RoundedCapacitySeparator(graph, 0, master.choices.load[:, 0], self._capacity), graph
            )
            if master.kinds:
                plugins.append(UserCuts(links, rounded, schedule=CAPACITY, name="capacity"))
            else:
                plugins.append(Lazy(links, rounded, fractional=CAPACITY, name="capacity"))
        connectivity = sparsely(ConnectivitySeparator(graph, 0, np.ones(graph.nodes)), graph)
        schedule = CONNECTIVITY if master.kinds else Schedule()
        plugins.append(Lazy(links, connectivity, fractional=schedule, name="connectivity"))
        if master.kinds and self._can_bind:
            plugins.append(Lazy(variables[: master.options], OverloadCuts(master), name="overloads"))
        if len(master.lossy):
            plugins.append(Lazy(variables, LossCuts(master), fractional=LOSS, name="loss"))
        if len(master.curved):
            plugins.append(Lazy(variables, function_cuts(master), fractional=LOSS, name="function"))

        def exchange(point: Floats) -> Floats | None:
            found, self._first = self._first or self.search(master.arc_values(point)), None
            return None if found is None else complete(master.point(*found[:2]))

        return [*plugins, Heuristic(variables, exchange, schedule=EXCHANGE, at_start=True)]
