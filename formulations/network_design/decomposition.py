"""The projected master's plugins, and the routings that they share."""

from functools import cached_property
from typing import Any

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Floats, Heuristic, Lazy, Plugin, Rows, Schedule, UserCuts
from mipcallbacks.toolkit.separators import (
    DesignSeparators,
    PartitionSeparator,
    RoutedDesigns,
    Routing,
    fits_partitions,
)

from .compact import Flows
from .covering import Covering
from .heuristics import Repair
from .layout import Layout
from .states import Design, States

# The dearer a plugin's call, the rarer. The warm-up has done most of the root's work.
CUTSETS = Schedule(first_nodes=50, every=5)
UNIONS = Schedule(root_rounds=10, first_nodes=0, every=10)
BENDERS = Schedule(root_rounds=8, first_nodes=0, every=10)
FAILURES = Schedule(root_rounds=8, first_nodes=0, every=100)
REPAIR = Schedule(root_rounds=1, first_nodes=0, every=100)


class Decomposition:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.states, self.designs = layout, States(layout), RoutedDesigns(layout)
        self.master_flows: Flows | None = None
        """Those in the point of the last method's result, if it has any."""
        self.has_local_search = layout.has_arc_flows and not (layout.is_survivable or layout.is_single_path)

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
        benders = separators.benders if layout.has_arc_flows and layout.item_is_whole.all() else self._normal
        plugins: list[Plugin] = [Lazy(variables, separators.cutsets, fractional=CUTSETS)]
        if layout.item_is_whole.all():
            plugins.append(UserCuts(variables, separators.unions, schedule=UNIONS))
            plugins += self.partitions(variables)
        plugins.append(Lazy(variables, benders, fractional=BENDERS, name="benders"))
        if layout.is_survivable:
            plugins.append(Lazy(variables, self._failures, fractional=FAILURES, name="failures"))
        if self.has_local_search:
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
        if not fits_partitions(self.layout):
            return []
        return [UserCuts(variables, PartitionSeparator(self.layout), schedule=CUTSETS, name="partitions")]

    def routing(self, items: Floats, detour: float = np.inf) -> Routing:
        """For a design, while all links work. A known routing will do if it costs no more than ``detour``."""
        if (known := self.designs.get(items)) is not None and known[0] <= detour:
            return Routing(0.0, np.zeros(0), known[1])
        return self.states.normal.route(self.layout.capacity(items))

    def known_designs(self) -> list[Design]:
        """Those in hand, which a solve that is stopped may not have got to see."""
        designs = [self.states.best]
        if self.has_local_search and (plan := self.repair.best) is not None:
            designs.append(
                Design(self.repair.best_cost, plan.items, Routing(0.0, np.zeros(0), plan.flow), {})
            )
        return list(filter(None, designs))

    def _normal(self, point: Floats) -> Rows:
        if self.separators.has_removed(point):
            return NO_ROWS
        rows = self.states.normal_cuts(point)
        if not self.layout.is_survivable:
            self._note(point)
        return rows

    def _failures(self, point: Floats) -> Rows:
        if self.separators.has_removed(point):
            return NO_ROWS
        if not len(rows := self.states.failure_cuts(point)):
            self._note(point)
        return rows

    def _note(self, point: Floats) -> None:
        for routed, routing in filter(None, (self.states.last_routing, self.separators.last_routing)):
            if routing.fits and np.array_equal(routed[:-1], point[:-1]):
                self.states.note(point[:-1], routing)
