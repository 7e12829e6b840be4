"""Checks a design against the problem as stated. Plain Python, sharing no code with any method."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import add
from typing import Any

from formulations.common.chosen_amounts import amounts_in
from formulations.common.verifying import (
    Rejected,
    claims,
    entries,
    is_close,
    is_same,
    listed,
    number,
    verdict,
)
from mipcallbacks.toolkit import Verification

from .statement import Arc, Demand, DesignStatement

Loads = tuple[defaultdict[int, float], defaultdict[int, float]]
"""By arc, forwards and backwards."""
_RECORDS_BETWEEN_PAUSES = 5000
"""So many arcs or routes are checked between two looks at the clock."""
_OVERLOAD_OF_DEMAND, _OVERLOAD_OF_CAPACITY = 1e-8, 1e-6
"""For an LP's rounding, a load may pass its capacity by the smaller of these shares of the total demand and
of that capacity."""


def verify(
    statement: DesignStatement, saved: Mapping[str, Any], pause: Callable[[], None] = lambda: None
) -> Verification:
    """Follow every path of a saved solution, add up the loads, and recompute the cost.

    ``pause`` is called now and then, and may raise an exception to end a long check.
    """

    def check(answer: Mapping[str, Any]) -> Verification:
        stated = statement.with_amounts(amounts_in(answer, len(statement.demands)))
        return _DesignCheck(stated, answer, pause).verification(saved)

    return verdict(saved, check)


def _label(statement: DesignStatement, position: int) -> str:
    arc = statement.arcs[position]
    return f"arc {position + 1} from {arc.tail} to {arc.head}"


class _DesignCheck:
    """The check of one answer."""

    def __init__(
        self, statement: DesignStatement, answer: Mapping[str, Any], pause: Callable[[], None]
    ) -> None:
        self._statement, self._answer, self._pause = statement, answer, pause
        self._designs = entries(answer, "arcs", len(statement.arcs))
        self._equipment = []
        for position, design in enumerate(self._designs):
            if position % _RECORDS_BETWEEN_PAUSES == 0:
                pause()
            self._equipment.append(_equipment(statement, position, design))
        self._total_demand = math.fsum(demand.amount for demand in statement.demands)
        self._no_failure_routes = entries(answer, "demands", len(statement.demands))
        self._no_failure_loads = _no_loads()

    def verification(self, saved: Mapping[str, Any]) -> Verification:
        """The recomputed cost and all faults. ``saved`` is the solution that holds the answer."""
        statement, answer, routes = self._statement, self._answer, self._no_failure_routes
        faults, routing = self._follow(routes, range(len(routes)), self._no_failure_loads)
        carried = _carried(statement, self._no_failure_loads)
        faults += self._overloads(carried, None)
        faults += self._misstated_arcs(carried)
        faults += self._failure_faults(carried)
        investment = [statement.constant_cost, *(cost for _, cost in self._equipment)]
        cost = math.fsum(investment + routing)
        faults += claims(
            answer, "the answer", cost=cost, investment=math.fsum(investment), routing_cost=math.fsum(routing)
        )
        if answer.get("embedded") is not True:
            faults += claims(saved, "the solution", objective=cost)
        return Verification(cost, faults)

    def _follow(
        self, routes: Sequence[Mapping[str, Any]], positions: Iterable[int], loads: Loads
    ) -> tuple[list[str], list[float]]:
        """Add these demands' paths to the loads. Returns their faults and their routing costs."""
        statement, faults, costs = self._statement, list[str](), list[float]()
        for count, position in enumerate(positions):
            if count % _RECORDS_BETWEEN_PAUSES == 0:
                self._pause()
            faults += _route_faults(statement, statement.demands[position], routes[position], loads, costs)
        return faults, costs

    def _overloads(self, carried: dict[int, float], failed: int | None) -> list[str]:
        faults, tolerated = [], _OVERLOAD_OF_DEMAND * self._total_demand
        for position, load in carried.items():
            capacity = 0.0 if position == failed else self._equipment[position][0]
            if load > capacity and load > capacity + min(tolerated, _OVERLOAD_OF_CAPACITY * capacity):
                label = _label(self._statement, position)
                faults.append(f"{label} carries {load:.12g}, but its capacity is {capacity:.12g}")
        return faults

    def _misstated_arcs(self, carried: dict[int, float]) -> list[str]:
        faults = list[str]()
        for position, (design, (capacity, _)) in enumerate(zip(self._designs, self._equipment, strict=True)):
            load, stated = carried.get(position, 0.0), (design.get("capacity"), design.get("load"))
            if stated != (capacity, load) or type(stated[0]) is not float or type(stated[1]) is not float:
                faults += claims(design, _label(self._statement, position), capacity=capacity, load=load)
        return faults

    def _failure_faults(self, carried: dict[int, float]) -> list[str]:
        """Each arc that carries flow needs a routing without it."""
        failures = entries(self._answer, "failures") if "failures" in self._answer else []
        if self._statement.survivability == "none":
            return []
        faults = list[str]()
        for position in (position for position, load in carried.items() if load):
            label = _label(self._statement, position)
            if failure := next((each for each in failures if each.get("arc") == position), None):
                faults += (
                    f"when {label} fails, {fault}" for fault in self._faults_without(position, failure)
                )
            else:
                faults.append(f"there is no routing for when {label} fails")
        return faults

    def _faults_without(self, failed: int, failure: Mapping[str, Any]) -> list[str]:
        """A route that is the very same record as while all arcs work is not followed again."""
        no_failure = self._no_failure_routes
        routes, loads = entries(failure, "demands", len(no_failure)), _no_loads()
        moved = [position for position, route in enumerate(routes) if route is not no_failure[position]]
        if len(moved) < len(no_failure):
            vacated = _no_loads()
            self._follow(no_failure, moved, vacated)
            for staying, before, gone in zip(loads, self._no_failure_loads, vacated, strict=True):
                staying.update({arc: load - gone[arc] for arc, load in before.items()})
        faults, _ = self._follow(routes, moved, loads)
        return faults + self._overloads(_carried(self._statement, loads), failed)


def _no_loads() -> Loads:
    return defaultdict(float), defaultdict(float)


def _carried(statement: DesignStatement, loads: Loads) -> dict[int, float]:
    """The load of each arc in use."""
    ahead, back = loads
    combined = max if statement.link_kind == "bidirected" else add
    return {arc: combined(ahead.get(arc, 0.0), back.get(arc, 0.0)) for arc in sorted({*ahead, *back})}


def _is_plainly_closed(arc: Arc, design: Mapping[str, Any]) -> bool:
    """As most arcs of a large network are. Any other record gets the full check."""
    counts = design.get("modules")
    if design.get("open") is not False or type(counts) is not list or len(counts) != len(arc.modules):
        return False
    if any(type(count) is not int or count for count in counts):
        return False
    return bool(design.get("tail") == arc.tail and design.get("head") == arc.head)


def _equipment(statement: DesignStatement, position: int, design: Mapping[str, Any]) -> tuple[float, float]:
    """The capacity and its cost."""
    arc = statement.arcs[position]
    if _is_plainly_closed(arc, design):
        return 0.0, 0.0
    label = _label(statement, position)
    if not (is_same(design.get("tail"), arc.tail) and is_same(design.get("head"), arc.head)):
        raise Rejected(f"{label} has other ends in the solution; is it for another problem?")
    counts = [number(count, f"{label}: a module count") for count in listed(design, "modules", label)]
    is_open = design.get("open")
    is_whole = statement.capacities == "linear" or all(count == int(count) for count in counts)
    if len(counts) != len(arc.modules) or not is_whole:
        raise Rejected(f"{label} needs a whole number for each of its {len(arc.modules)} module types")
    if statement.capacities == "explicit" and sum(counts) > 1:
        raise Rejected(f"{label} has more than one module")
    if not isinstance(is_open, bool):
        raise Rejected(f"{label} does not say whether it is open")
    if any(counts) and not is_open:
        raise Rejected(f"{label} has modules but is not open")
    capacity, cost = (arc.capacity, arc.fixed_cost) if is_open else (0.0, 0.0)
    for count, module in zip(counts, arc.modules, strict=True):
        capacity, cost = capacity + count * module.capacity, cost + count * module.cost
    return capacity, cost


def _route_faults(
    statement: DesignStatement, demand: Demand, route: Mapping[str, Any], loads: Loads, costs: list[float]
) -> Iterator[str]:
    """Also adds the route to ``loads``, and the cost of each of its paths to ``costs``."""
    amounts, arcs, label = [], statement.arcs, str(demand)
    ahead, back = loads
    count, own_costs, is_two_way = len(arcs), demand.unit_costs, statement.link_kind != "directed"
    for path in entries(route, "paths"):
        amounts.append(amount := number(path.get("amount"), f"{label}: a path's amount"))
        visited, length = [node := demand.source], 0.0
        for position in listed(path, "arcs", label):
            if type(position) is not int or not 0 <= position < count:
                raise Rejected(f"{demand} uses the arc position {position!r}, which does not exist")
            arc = arcs[position]
            if arc.tail == node:
                ahead[position] += amount
                node = arc.head
            elif is_two_way and arc.head == node:
                back[position] += amount
                node = arc.tail
            else:
                raise Rejected(f"{demand} has a path that breaks at {node}")
            length += arc.unit_cost if own_costs is None else own_costs[position]
            visited.append(node)
        costs.append(amount * length)
        if node != demand.target:
            yield f"{demand} has a path that ends at {node}"
        if demand.max_hops is not None and len(visited) - 1 > demand.max_hops:
            yield f"{demand} has a path of {len(visited) - 1} hops, but may take {demand.max_hops}"
        if demand.paths is not None and tuple(path["arcs"]) not in demand.paths:
            yield f"{demand} has a path that it does not list"
        nodes = listed(path, "nodes", label)
        if nodes != visited and (len(nodes) != len(visited) or not all(map(is_same, nodes, visited))):
            yield f"{demand} has a path whose nodes are not those of its arcs"
    if statement.routing == "single-path" and len(amounts) > 1:
        yield f"{demand} is split"
    if demand.source != demand.target and not is_close(math.fsum(amounts), demand.amount):
        yield f"{demand} asks for {demand.amount:.12g}, but its paths carry {math.fsum(amounts):.12g}"
