"""The master's plugins, and the routings that they share."""

from functools import cache
from typing import Any

from mipcallbacks.arrays import Floats
from mipcallbacks.plugins import Heuristic, Lazy, Plugin, Schedule, UserCuts
from mipcallbacks.separators.design import DesignSeparators, RoutedDesigns
from mipcallbacks.separators.routing import ArcFlows

from .heuristics import Repair
from .layout import Layout

# The dearer a plugin's call, the rarer. The warm-up has done most of the root's work.
CUTSETS = Schedule(first_nodes=50, every=5)
UNIONS = Schedule(root_rounds=10, first_nodes=0, every=10)
BENDERS = Schedule(root_rounds=8, first_nodes=0, every=10)
REPAIR = Schedule(root_rounds=1, first_nodes=0, every=100)


class Decomposition:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.flows, self.designs = layout, ArcFlows(layout), RoutedDesigns(layout)

    def plugins(self, variables: Any) -> list[Plugin]:
        """``variables`` are the items and then the detour cost."""
        separators = DesignSeparators(self.layout, self.flows, self.designs)
        repair = Repair(self.layout, separators, self.designs, cache(self._flow_with_everything))
        return [
            Lazy(variables, separators.cutsets, fractional=CUTSETS),
            UserCuts(variables, separators.unions, schedule=UNIONS),
            Lazy(variables, separators.benders, fractional=BENDERS),
            Heuristic(variables, repair, schedule=REPAIR, at_start=True, name="repair"),
        ]

    def flow(self, items: Floats) -> tuple[Floats, bool]:
        """A routing for a design, and whether it fits."""
        if (known := self.designs.get(items)) is not None:
            return known[1], True
        routing = self.flows.route(self.layout.capacity(items))
        return routing.flow, routing.fits

    def _flow_with_everything(self) -> Floats | None:
        flow, fits = self.flow(self.layout.item_upper)
        return flow if fits else None
