"""A choice of capacities with its routing."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from formulations.common.answers import capacity_panel, plain
from formulations.routing.solution import RoutedSolution
from mipcallbacks.toolkit import Panel


class ArcChoice(NamedTuple):
    tail: Hashable
    head: Hashable
    module: int | None
    """Its position among the arc's modules; None if the arc is not built."""
    capacity: float
    load: float
    id: Hashable = None


@dataclass(frozen=True, kw_only=True, eq=False)
class CapacitySolution(RoutedSolution):
    arcs: tuple[ArcChoice, ...] = field(default=(), repr=False)
    investment: float | None = None
    routing_cost: float | None = None
    mean_delay: float | None = None

    @property
    def cost(self) -> float | None:
        return None if self.investment is None else self.investment + (self.routing_cost or 0.0)

    def summary(self) -> dict[str, str]:
        if self.cost is None:
            return {}
        built = f"{len(self.table()):,} of {len(self.arcs):,} arcs built"
        return {
            "Design": f"{built}; mean delay: {self.mean_delay:.6g}",
            "Cost": f"{self.investment:.12g} to build, {self.routing_cost:.12g} to route",
        }

    def table(self) -> list[dict[str, Any]]:
        built = [arc for arc in self.arcs if arc.module is not None]
        return [
            {"arc": f"{arc.tail} - {arc.head}", "capacity": arc.capacity, "load": arc.load} for arc in built
        ]

    def _panels(self) -> list[Panel]:
        return [capacity_panel(self.arcs)]

    def answer(self) -> dict[str, Any] | None:
        if self.cost is None:
            return None
        names = ("cost", "investment", "routing_cost", "mean_delay", "embedded")
        totals = {name: getattr(self, name) for name in names}
        return totals | {"arcs": list(map(plain, self.arcs)), "demands": list(map(plain, self.demands))}
