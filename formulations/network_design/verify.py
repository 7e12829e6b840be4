"""Checks a design against the problem as stated. Plain Python, sharing no code with any method."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import add
from typing import Any

from formulations.common.checking import Rejected, claims, entries, is_close, is_same, listed, number, verdict
from mipcallbacks.toolkit import Verification

from .statement import Arc, Demand, Statement

Loads = tuple[defaultdict[int, float], defaultdict[int, float]]
"""By arc, forwards and backwards."""
_RECORDS_BETWEEN_PAUSES = 5000


def verify(
    statement: Statement, saved: Mapping[str, Any], pause: Callable[[], None] = lambda: None
) -> Verification:
    """``pause`` is called now and then, and may raise an exception to end a long check."""
    return verdict(saved, lambda answer: _check(statement, saved, answer, pause))


def _label(statement: Statement, position: int) -> str:
    arc = statement.arcs[position]
    return f"arc {position + 1} from {arc.tail} to {arc.head}"


def _check(
    statement: Statement, saved: Mapping[str, Any], answer: Mapping[str, Any], pause: Callable[[], None]
) -> Verification:
    designs = entries(answer, "arcs", len(statement.arcs))
    equipment = []
    for position, design in enumerate(designs):
        if position % _RECORDS_BETWEEN_PAUSES == 0:
            pause()
        equipment.append(_equipment(statement, position, design))
    total = math.fsum(demand.amount for demand in statement.demands)

    usual, usual_loads = entries(answer, "demands", len(statement.demands)), _no_loads()

    def followed(
        routes: Sequence[Mapping[str, Any]], positions: Iterable[int], loads: Loads
    ) -> tuple[list[str], list[float]]:
        """Add these demands' paths to the loads. Returns their faults and their routing costs."""
        own, costs = list[str](), list[float]()
        for count, position in enumerate(positions):
            if count % _RECORDS_BETWEEN_PAUSES == 0:
                pause()
            own += _route_faults(statement, statement.demands[position], routes[position], loads, costs)
        return own, costs

    def faults_without(failed: int, state: Mapping[str, Any]) -> list[str]:
        """A route that is the very same record as while all arcs work is not followed again."""
        routes, loads = entries(state, "demands", len(usual)), _no_loads()
        moved = [position for position, route in enumerate(routes) if route is not usual[position]]
        if len(moved) < len(usual):
            followed(usual, moved, left := _no_loads())
            for way in (0, 1):
                loads[way].update({arc: load - left[way][arc] for arc, load in usual_loads[way].items()})
        return followed(routes, moved, loads)[0] + _overloads(
            statement, _carried(statement, loads), equipment, total, failed
        )

    faults, routing = followed(usual, range(len(usual)), usual_loads)
    loads = _carried(statement, usual_loads)
    faults += _overloads(statement, loads, equipment, total, None)
    for position, (design, (capacity, _)) in enumerate(zip(designs, equipment, strict=True)):
        load, stated = loads.get(position, 0.0), (design.get("capacity"), design.get("load"))
        if stated != (capacity, load) or type(stated[0]) is not float or type(stated[1]) is not float:
            faults += claims(design, _label(statement, position), capacity=capacity, load=load)
    failures = entries(answer, "failures") if "failures" in answer else []
    for position in (k for k, load in loads.items() if load and statement.survivability != "none"):
        if state := next((each for each in failures if each.get("arc") == position), None):
            label = _label(statement, position)
            faults += (f"when {label} fails, {fault}" for fault in faults_without(position, state))
        else:
            faults.append(f"there is no routing for when {_label(statement, position)} fails")
    investment = [statement.constant_cost, *(cost for _, cost in equipment)]
    cost = math.fsum(investment + routing)
    parts = {"investment": math.fsum(investment), "routing_cost": math.fsum(routing)}
    faults += claims(answer, "the answer", cost=cost, **parts)
    if answer.get("embedded") is not True:
        faults += claims(saved, "the solution", objective=cost)
    return Verification(cost, faults)


def _no_loads() -> Loads:
    return defaultdict(float), defaultdict(float)


def _carried(statement: Statement, loads: Loads) -> dict[int, float]:
    """The load of each arc in use."""
    (ahead, back), combined = loads, max if statement.links == "bidirected" else add
    return {arc: combined(ahead.get(arc, 0.0), back.get(arc, 0.0)) for arc in sorted({*ahead, *back})}


def _overloads(
    statement: Statement,
    carried: dict[int, float],
    equipment: list[tuple[float, float]],
    total: float,
    failed: int | None,
) -> list[str]:
    faults = []
    for position, load in carried.items():
        capacity = equipment[position][0] * (position != failed)
        if load > capacity and load > capacity + min(1e-8 * total, 1e-6 * capacity):
            label = _label(statement, position)
            faults.append(f"{label} carries {load:.12g}, but its capacity is {capacity:.12g}")
    return faults


def _is_plainly_closed(arc: Arc, design: Mapping[str, Any]) -> bool:
    """As most arcs of a large network are. Any other record gets the full check."""
    counts = design.get("modules")
    if design.get("open") is not False or type(counts) is not list or len(counts) != len(arc.modules):
        return False
    if any(type(count) is not int or count for count in counts):
        return False
    return bool(design.get("tail") == arc.tail and design.get("head") == arc.head)


def _equipment(statement: Statement, position: int, design: Mapping[str, Any]) -> tuple[float, float]:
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
    statement: Statement, demand: Demand, route: Mapping[str, Any], loads: Loads, costs: list[float]
) -> Iterator[str]:
    amounts, arcs, label, (ahead, back) = [], statement.arcs, str(demand), loads
    count, own_costs, is_two_way = len(arcs), demand.unit_costs, statement.links != "directed"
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
