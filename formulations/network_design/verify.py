"""Checks a design against the problem as stated. Plain Python, sharing no code with any method."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from mipcallbacks.solution import Verification

from ..checking import Rejected, claims, entries, is_close, is_same, listed, number, verdict
from .statement import Arc, Demand, Statement

Loads = defaultdict[tuple[int, bool], float]
"""By arc, and whether it is taken backwards."""


def verify(statement: Statement, saved: Mapping[str, Any]) -> Verification:
    return verdict(saved, lambda answer: _check(statement, saved, answer))


def _check(statement: Statement, saved: Mapping[str, Any], answer: Mapping[str, Any]) -> Verification:
    designs, faults = entries(answer, "arcs", len(statement.arcs)), list[str]()
    labels = [
        f"arc {position + 1} from {arc.tail} to {arc.head}" for position, arc in enumerate(statement.arcs)
    ]
    equipment = [_equipment(statement, *each) for each in zip(statement.arcs, designs, labels, strict=True)]
    total = math.fsum(demand.amount for demand in statement.demands)

    def routed(state: Mapping[str, Any], failed: int | None) -> tuple[list[float], list[float]]:
        loads: Loads = defaultdict(float)
        costs, own = list[float](), list[str]()
        for demand, route in zip(
            statement.demands, entries(state, "demands", len(statement.demands)), strict=True
        ):
            own += _route_faults(statement, demand, route, loads, costs)
        pairs = [(loads[position, False], loads[position, True]) for position in range(len(labels))]
        carried = [max(pair) if statement.links == "bidirected" else sum(pair) for pair in pairs]
        for position, (label, load, (capacity, _)) in enumerate(zip(labels, carried, equipment, strict=True)):
            capacity *= position != failed
            if load > capacity + min(1e-8 * total, 1e-6 * capacity):
                own.append(f"{label} carries {load:.12g}, but its capacity is {capacity:.12g}")
        faults.extend(fault if failed is None else f"when {labels[failed]} fails, {fault}" for fault in own)
        return carried, costs

    loads, routing = routed(answer, None)
    for label, design, load, (capacity, _) in zip(labels, designs, loads, equipment, strict=True):
        faults += claims(design, label, capacity=capacity, load=load)
    failures = entries(answer, "failures") if "failures" in answer else []
    for position in (k for k, load in enumerate(loads) if load and statement.survivability != "none"):
        if states := [each for each in failures if each.get("arc") == position]:
            routed(states[0], position)
        else:
            faults.append(f"there is no routing for when {labels[position]} fails")
    investment = [statement.constant_cost, *(cost for _, cost in equipment)]
    cost = math.fsum(investment + routing)
    parts = {"investment": math.fsum(investment), "routing_cost": math.fsum(routing)}
    faults += claims(answer, "the answer", cost=cost, **parts)
    if answer.get("embedded") is not True:
        faults += claims(saved, "the solution", objective=cost)
    return Verification(cost, faults)


def _equipment(statement: Statement, arc: Arc, design: Mapping[str, Any], label: str) -> tuple[float, float]:
    """The capacity and its cost."""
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
    amounts = []
    for path in entries(route, "paths"):
        amounts.append(number(path.get("amount"), f"{demand}: a path's amount"))
        visited = [demand.source]
        for position in listed(path, "arcs", str(demand)):
            if type(position) is not int or not 0 <= position < len(statement.arcs):
                raise Rejected(f"{demand} uses the arc position {position!r}, which does not exist")
            arc = statement.arcs[position]
            backwards = arc.tail != visited[-1]
            if backwards and (statement.links == "directed" or arc.head != visited[-1]):
                raise Rejected(f"{demand} has a path that breaks at {visited[-1]}")
            loads[position, backwards] += amounts[-1]
            costs.append(
                amounts[-1] * (arc.unit_cost if demand.unit_costs is None else demand.unit_costs[position])
            )
            visited.append(arc.tail if backwards else arc.head)
        if visited[-1] != demand.target:
            yield f"{demand} has a path that ends at {visited[-1]}"
        if demand.max_hops is not None and len(visited) - 1 > demand.max_hops:
            yield f"{demand} has a path of {len(visited) - 1} hops, but may take {demand.max_hops}"
        if demand.paths is not None and tuple(path["arcs"]) not in demand.paths:
            yield f"{demand} has a path that it does not list"
        nodes = listed(path, "nodes", str(demand))
        if len(nodes) != len(visited) or not all(map(is_same, nodes, visited)):
            yield f"{demand} has a path whose nodes are not those of its arcs"
    if statement.routing == "single-path" and len(amounts) > 1:
        yield f"{demand} is split"
    if demand.source != demand.target and not is_close(math.fsum(amounts), demand.amount):
        yield f"{demand} asks for {demand.amount:.12g}, but its paths carry {math.fsum(amounts):.12g}"
