"""A design with its routing."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mipcallbacks.errors import InputError
from mipcallbacks.files.text import PathLike, write_text
from mipcallbacks.pictures.panel import Panel
from mipcallbacks.solution import Solution

from ..paths import Route, plain
from ..pictures import capacity_panel
from .sndlib_solution import sndlib_text
from .statement import Statement


class ArcDesign(NamedTuple):
    tail: Hashable
    head: Hashable
    open: bool
    modules: tuple[float, ...]
    """How many of each type, in the order in which the arc lists them.

    Whole, unless capacities are linear.
    """
    capacity: float
    load: float
    """On a bidirected link, that of the fuller direction."""
    id: Hashable = None


class Failure(NamedTuple):
    arc: int
    """The position of the one that has failed."""
    demands: tuple[Route, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class DesignSolution(Solution):
    """``arcs`` and ``demands`` are in the problem's order, and empty if no design was found."""

    arcs: tuple[ArcDesign, ...] = field(default=(), repr=False)
    demands: tuple[Route, ...] = field(default=(), repr=False)
    failures: tuple[Failure, ...] = field(default=(), repr=False)
    """Under survivability, a routing without each arc that carries any flow."""
    _statement: Statement | None = field(default=None, repr=False)
    investment: float | None = None
    """What opening, modules and pre-installed capacity cost."""
    routing_cost: float | None = None

    @property
    def cost(self) -> float | None:
        if self.investment is None or self.routing_cost is None:
            return None
        return self.investment + self.routing_cost

    def summary(self) -> dict[str, str]:
        if self.cost is None:
            return {}
        modules = sum(sum(arc.modules) for arc in self.arcs)
        equipped = sum(arc.capacity > 0 for arc in self.arcs)
        paths = sum(len(route.paths) for route in self.demands)
        return {
            "Design": f"capacity on {equipped:,} of {len(self.arcs):,} arcs; modules: {modules:,.12g}",
            "Routing": f"demands: {len(self.demands):,}; paths: {paths:,}",
            "Failures": f"a routing without each of {len(self.failures):,} arcs" * bool(self.failures),
            "Cost": f"{self.investment:.12g} to build, {self.routing_cost:.12g} to route",
        }

    def table(self) -> list[dict[str, Any]]:
        return [
            {
                "arc": f"{arc.tail} - {arc.head}",
                "modules": " + ".join(map(str, arc.modules)),
                "capacity": arc.capacity,
                "load": arc.load,
            }
            for arc in self.arcs
            if arc.capacity > 0
        ]

    def _panels(self) -> list[Panel]:
        return [
            capacity_panel(
                self.arcs, is_directed=self._statement is None or self._statement.links == "directed"
            )
        ]

    def answer(self) -> dict[str, Any] | None:
        if self.cost is None:
            return None
        failures = [{"arc": each.arc, "demands": list(map(plain, each.demands))} for each in self.failures]
        return {
            "cost": self.cost,
            "investment": self.investment,
            "routing_cost": self.routing_cost,
            "embedded": self.embedded,
            "arcs": list(map(plain, self.arcs)),
            "demands": list(map(plain, self.demands)),
            **({"failures": failures} if failures else {}),
        }

    def export(self, path: PathLike) -> None:
        """Write a design for an SNDlib model in SNDlib's own solution format."""
        if self._statement is None or not self._statement.model:
            raise InputError(
                "only a design for an SNDlib network under an SNDlib model can be exported", str(path)
            )
        write_text(path, sndlib_text(self._statement, self))
