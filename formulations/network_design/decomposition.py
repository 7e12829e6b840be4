"""The master's plugins, and the routings that they share."""

from functools import cache
from typing import Any

from mipcallbacks.arrays import Floats
from mipcallbacks.plugins import Heuristic, Lazy, Plugin, Schedule, UserCuts

from .cuts import RoutedDesigns, Separators
from .heuristics import Repair
from .layout import Layout
from .subproblem import ArcFlows

CUTSETS = Schedule()
UNIONS = Schedule()
BENDERS = Schedule()
REPAIR = Schedule(root_rounds=3, first_nodes=10, every=50)


class Decomposition:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.flows, self.designs = layout, ArcFlows(layout), RoutedDesigns(layout)

    def plugins(self, variables: Any) -> list[Plugin]:
        """``variables`` are the items and then the detour cost."""
        separators = Separators(self.layout, self.flows, self.designs)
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
