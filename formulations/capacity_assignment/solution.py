"""A choice of capacities with its routing."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from formulations.common.chosen_amounts import saved_amounts
from formulations.common.solution_parts import capacity_panel, plain
from formulations.routing.solution import RoutedSolution
from mipcallbacks.toolkit import Panel


class ArcChoice(NamedTuple):
    """One arc of a solution.

    Attributes:
        tail: The node that it leaves.
        head: The node that it enters.
        module: The position of the chosen one among the arc's modules. None if the arc is not built.
        capacity: That module's, or 0.
        load: What it carries of all demands together.
        id: The arc's ``id`` in the input, if it has one.
    """

    tail: Hashable
    head: Hashable
    module: int | None
    capacity: float
    load: float
    id: Hashable = None


@dataclass(frozen=True, kw_only=True, eq=False)
class CapacitySolution(RoutedSolution):
    """What ``CapacityAssignment`` returns: a ``Result`` with the design, and the paths in ``demands``.

    If no design was found, ``arcs`` and ``demands`` are empty and the numbers are None.

    Attributes:
        arcs: Each with its module and load, in the problem's order. The reverses of links come last.
        investment: What the chosen modules cost.
        routing_cost: Σ ``unit_cost`` · load.
        mean_delay: Σ load / (capacity − load) ÷ total demand.
        amounts: From a block with ``amounts``: those that the solve chose, by the demand's position.
        circulation: From a block with ``loads=True``: by the arc's position, the part of its load that goes
            round in a cycle and is on no path. Mostly there is none.
    """

    arcs: tuple[ArcChoice, ...] = field(default=(), repr=False)
    investment: float | None = None
    routing_cost: float | None = None
    mean_delay: float | None = None
    amounts: dict[int, float] = field(default_factory=dict, repr=False)
    circulation: dict[int, float] = field(default_factory=dict, repr=False)
    _is_routed_by_solver: bool = field(default=False, repr=False)

    @property
    def cost(self) -> float | None:
        """``investment`` plus ``routing_cost``. For a block, ``objective`` is the whole model's instead."""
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
        totals |= saved_amounts(self.amounts) | saved_amounts(self.circulation, "circulation", "arc")
        if self._is_routed_by_solver:
            totals["routed_by_solver"] = True
        return totals | {"arcs": list(map(plain, self.arcs)), "demands": list(map(plain, self.demands))}
