"""Checks a design and its routing against the problem as stated, sharing no code with any method."""

import math
from collections.abc import Mapping
from typing import Any

from formulations.common.verifying import Rejected, claims, verdict
from formulations.routing.verify import TOLERANCE, check_paths, flattened, same_arcs
from mipcallbacks.toolkit import Verification

from .statement import AssignmentStatement


def verify(statement: AssignmentStatement, saved: Mapping[str, Any]) -> Verification:
    """Check the paths, the modules and the mean delay, and every number that the solution states."""
    return verdict(saved, lambda answer: _check(statement, saved, answer))


def _check(
    statement: AssignmentStatement, saved: Mapping[str, Any], answer: Mapping[str, Any]
) -> Verification:
    network = statement.network
    arcs = list(same_arcs(network, answer))
    loads, faults = check_paths(network, flattened(network, answer))
    investments, delays = [], []
    for (label, arc), modules, load in zip(arcs, statement.modules, loads.tolist(), strict=True):
        module = arc.get("module")
        if module is not None and not (type(module) is int and 0 <= module < len(modules)):
            raise Rejected(f"{label} has no module at the position {module!r}")
        capacity, cost = (0.0, 0.0) if module is None else modules[module]
        if load and load >= capacity:
            faults.append(f"{label} carries {load:.12g}, which is not below its capacity of {capacity:.12g}")
        elif load:
            delays.append(load / (capacity - load))
        faults += claims(arc, label, capacity=capacity, load=load)
        investments.append(cost)
    delay = math.fsum(delays) / (math.fsum(network.amount) or 1.0)
    if delay > statement.max_delay * (1 + TOLERANCE):
        faults.append(f"the mean delay is {delay:.12g}, but the limit is {statement.max_delay:.12g}")
    investment, routing = math.fsum(investments), math.fsum(loads * statement.unit_cost)
    faults += claims(
        answer, "the answer", cost=investment + routing, investment=investment, routing_cost=routing
    )
    faults += claims(answer, "the answer", TOLERANCE * delay, mean_delay=delay)
    if answer.get("embedded") is not True:
        faults += claims(saved, "the solution", objective=investment + routing)
    return Verification(investment + routing, faults)
