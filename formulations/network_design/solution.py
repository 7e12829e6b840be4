"""A design with its routing."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NamedTuple

from formulations.common.answers import Route, capacity_panel
from mipcallbacks.toolkit import InputError, Panel, PathLike, Solution, write_text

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
        return answer_of(self)

    def export(self, path: PathLike) -> None:
        """Write a design for an SNDlib model in SNDlib's own solution format."""
        if self._statement is None or not self._statement.model:
            raise InputError(
                "only a design for an SNDlib network under an SNDlib model can be exported", str(path)
            )
        write_text(path, sndlib_text(self._statement, self))


def answer_of(solution: DesignSolution, *, shares_routes: bool = False) -> dict[str, Any] | None:
    """``shares_routes`` saves memory: a route that a failure leaves alone is then the very same record."""
    if solution.cost is None:
        return None
    routes = list(map(_plain_route, solution.demands))
    failures = [
        {
            "arc": failure.arc,
            "demands": [
                record if shares_routes and route is usual else _plain_route(route)
                for route, usual, record in zip_longest(failure.demands, solution.demands, routes)
                if route is not None
            ],
        }
        for failure in solution.failures
    ]
    return {
        "cost": solution.cost,
        "investment": solution.investment,
        "routing_cost": solution.routing_cost,
        "embedded": solution.embedded,
        "arcs": list(map(_plain_arc, solution.arcs)),
        "demands": routes,
        **({"failures": failures} if failures else {}),
    }


def _plain_arc(arc: ArcDesign) -> dict[str, Any]:
    """As ``plain``, which takes three times as long."""
    tail, head, is_open, modules, capacity, load, name = arc
    record = {
        "tail": tail,
        "head": head,
        "open": is_open,
        "modules": [*modules],
        "capacity": capacity,
        "load": load,
    }
    return record if name is None else record | {"id": name}


def _plain_route(route: Route) -> dict[str, Any]:
    paths = [{"amount": amount, "nodes": [*nodes], "arcs": [*arcs]} for amount, nodes, arcs in route.paths]
    record = {"source": route.source, "target": route.target, "amount": route.amount, "paths": paths}
    return record if route.id is None else record | {"id": route.id}
