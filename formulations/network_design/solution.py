"""A design with its routing."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NamedTuple

from formulations.common.chosen_amounts import saved_amounts
from formulations.common.solution_parts import Route, capacity_panel
from mipcallbacks.toolkit import InputError, Panel, PathLike, Solution, write_text

from .sndlib.export import solution_text
from .statement import DesignStatement


class ArcDesign(NamedTuple):
    """What a design installs on one arc, and how much of it is used.

    Attributes:
        tail: The node at which the arc starts.
        head: The node at which it ends.
        open: Whether it is opened.
        modules: How many of each type, in the order in which the arc lists them. The counts are whole unless
            capacities are linear.
        capacity: That which comes with opening, plus that of the modules.
        load: The flow while all arcs work. On a bidirected link, that of the fuller direction.
        id: The arc's own, if it has one.
    """

    tail: Hashable
    head: Hashable
    open: bool
    modules: tuple[float, ...]
    capacity: float
    load: float
    id: Hashable = None


class Failure(NamedTuple):
    """The routing while one arc is out of service.

    Attributes:
        arc: The position of the arc that has failed.
        demands: A route for every demand, in the problem's order.
    """

    arc: int
    demands: tuple[Route, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class DesignSolution(Solution):
    """The result of a solve, with the design and its routing. They are empty if no design was found.

    Attributes:
        arcs: What is installed on each arc, in the problem's order.
        demands: The paths of each demand, in the problem's order.
        failures: Under survivability, a routing without each arc that carries any flow.
        investment: What opening, modules and pre-installed capacity cost, or None without a design.
        routing_cost: What the flow costs while all arcs work, or None without a design.
        amounts: For a block with ``amounts``, the value that each has taken, by the demand's position.
    """

    arcs: tuple[ArcDesign, ...] = field(default=(), repr=False)
    demands: tuple[Route, ...] = field(default=(), repr=False)
    failures: tuple[Failure, ...] = field(default=(), repr=False)
    _statement: DesignStatement | None = field(default=None, repr=False)
    investment: float | None = None
    routing_cost: float | None = None
    amounts: Mapping[int, float] = field(default_factory=dict, repr=False)

    @property
    def cost(self) -> float | None:
        """Investment plus routing cost. For a block, ``objective`` is that of the whole model instead."""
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
            "Failures": f"a routing without each of {len(self.failures):,} arcs" if self.failures else "",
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
        is_directed = self._statement is None or self._statement.link_kind == "directed"
        return [capacity_panel(self.arcs, is_directed=is_directed)]

    def answer(self) -> dict[str, Any] | None:
        return answer_of(self)

    def export(self, path: PathLike) -> None:
        """Write a design for an SNDlib model in SNDlib's own solution format.

        Args:
            path: The file to write.

        Raises:
            InputError: There is no design, it is not for an SNDlib model, or the file cannot be written.
        """
        if self._statement is None or not self._statement.model:
            raise InputError(
                "only a design for an SNDlib network under an SNDlib model can be exported", str(path)
            )
        modules = [arc.modules for arc in self.arcs]
        write_text(path, solution_text(self._statement, modules, self.demands, dict(self.failures)))


def answer_of(solution: DesignSolution, *, shares_routes: bool = False) -> dict[str, Any] | None:
    """The design as plain data for ``verify``, or None without one.

    ``shares_routes`` saves memory: a route that a failure leaves alone is then the very same record.
    """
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
        **saved_amounts(solution.amounts),
    }


def _plain_arc(arc: ArcDesign) -> dict[str, Any]:
    """Written out, because the general ``common.solution_parts.plain`` takes three times as long."""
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
