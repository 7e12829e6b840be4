"""The projected master's plugins, and the routings that they share."""

from functools import cached_property
from typing import Any

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.plugins import Heuristic, Lazy, Plugin, Schedule, UserCuts
from mipcallbacks.rows import NO_ROWS, Rows
from mipcallbacks.separators.design import DesignSeparators, RoutedDesigns
from mipcallbacks.separators.partition import PartitionSeparator
from mipcallbacks.separators.routing import Routing

from .covering import Covering
from .heuristics import Repair
from .layout import Layout
from .states import States

# The dearer a plugin's call, the rarer. The warm-up has done most of the root's work.
CUTSETS = Schedule(first_nodes=50, every=5)
UNIONS = Schedule(root_rounds=10, first_nodes=0, every=10)
BENDERS = Schedule(root_rounds=8, first_nodes=0, every=10)
FAILURES = Schedule(root_rounds=8, first_nodes=0, every=100)
REPAIR = Schedule(root_rounds=1, first_nodes=0, every=100)


class Decomposition:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.states, self.designs = layout, States(layout), RoutedDesigns(layout)

    @cached_property
    def separators(self) -> DesignSeparators:
        return DesignSeparators(
            self.layout, self.states.normal, self.designs, survivable=self.layout.is_survivable
        )

    @cached_property
    def repair(self) -> Repair:
        return Repair(self.layout, self.separators, self.designs, self.states.normal)

    def plugins(self, variables: Any) -> list[Plugin]:
        """``variables`` are the items and then the detour cost."""
        layout, separators = self.layout, self.separators
        benders = separators.benders if layout.ways.are_plain and layout.item_is_whole.all() else self._normal
        plugins: list[Plugin] = [Lazy(variables, separators.cutsets, fractional=CUTSETS)]
        if layout.item_is_whole.all():
            plugins.append(UserCuts(variables, separators.unions, schedule=UNIONS))
            plugins += self.partitions(variables)
        plugins.append(Lazy(variables, benders, fractional=BENDERS, name="benders"))
        if layout.is_survivable:
            plugins.append(Lazy(variables, self._failures, fractional=FAILURES, name="failures"))
        if layout.ways.are_plain and not layout.is_survivable:
            return [
                *plugins,
                Heuristic(variables, self.repair, schedule=REPAIR, at_start=True, name="repair"),
            ]
        covering = Covering(layout, self.states, separators.cutset_separator)
        return [
            *plugins,
            Heuristic(variables, covering, schedule=REPAIR, repair=False, at_start=True, name="covering"),
        ]

    def partitions(self, variables: Any) -> list[Plugin]:
        """Between directed arcs, cutsets already ask for one into each part."""
        if self.layout.statement.links == "directed" or not self.layout.item_is_whole.all():
            return []
        return [UserCuts(variables, PartitionSeparator(self.layout), schedule=CUTSETS, name="partitions")]

    def routing(self, items: Floats, detour: float = np.inf) -> Routing:
        """For a design, while all links work. A known routing will do if it costs no more than ``detour``."""
        if (known := self.designs.get(items)) is not None and known[0] <= detour:
            return Routing(0.0, np.zeros(0), known[1])
        return self.states.normal.route(self.layout.capacity(items))

    def _normal(self, point: Floats) -> Rows:
        return NO_ROWS if self.separators.has_removed(point) else self.states.normal_cuts(point)

    def _failures(self, point: Floats) -> Rows:
        return NO_ROWS if self.separators.has_removed(point) else self.states.failure_cuts(point)
