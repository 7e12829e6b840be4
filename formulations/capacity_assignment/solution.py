"""A choice of capacities with its routing."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.columns.paths import PathFlow
from mipcallbacks.columns.traffic import NO_PATHS
from mipcallbacks.pictures.panel import Panel

from ..paths import plain
from ..pictures import capacity_panel
from ..traffic.solution import RoutedSolution, Routing
from .master import Master
from .subproblem import Subproblem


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

    def panels(self) -> list[Panel]:
        return [capacity_panel(self.arcs)]

    def answer(self) -> dict[str, Any] | None:
        if self.cost is None:
            return None
        names = ("cost", "investment", "routing_cost", "mean_delay", "embedded")
        totals = {name: getattr(self, name) for name in names}
        return totals | {"arcs": list(map(plain, self.arcs)), "demands": list(map(plain, self.demands))}


def recover(master: Master, subproblem: Subproblem, design: Floats) -> dict[str, Any] | None:
    """The fields of a solution, or None if no routing on this design keeps the limit."""
    flow, delay = PathFlow(NO_PATHS, np.zeros(0)), 0.0
    if len(master.layout.demand):
        if (finding := subproblem(design)) is None or finding.routing is None:
            return None
        flow, delay = finding.routing.flow, finding.routing.delay
    routing, network = Routing.of(master.layout, flow), master.statement.network
    tails, heads = ([network.nodes[k] for k in end.tolist()] for end in (network.tail, network.head))
    modules = [None if module < 0 else module for module in master.chosen(design).tolist()]
    capacities = master.by_arc(design * master.capacity).tolist()
    return {
        "routing": routing,
        "arcs": tuple(
            map(ArcChoice, tails, heads, modules, capacities, routing.load.tolist(), network.arc_ids)
        ),
        "investment": math.fsum(master.cost * design),
        "routing_cost": math.fsum(master.unit_cost * routing.load),
        "mean_delay": delay / float(network.amount.sum() or 1.0),
    }
