"""Checks a design and its routing against the problem as stated, sharing no code with any method."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from formulations.common.chosen_amounts import amounts_in, require_block_for
from formulations.common.verifying import Rejected, claims, verdict
from formulations.routing.verify import TOLERANCE, check_paths, flattened, same_arcs
from mipcallbacks.toolkit import Floats, Ints, Verification

from .statement import AssignmentStatement

_BLOCK_KEYS = ("amounts", "circulation", "routed_by_solver")
_SOLVER_TOLERANCE = 1e-5
"""The share of the loads within which a MIP solver's own flows keep their rows, and so the delay limit."""


def verify(statement: AssignmentStatement, saved: Mapping[str, Any]) -> Verification:
    """Check the paths, the modules and the mean delay, and every number that the solution states."""
    return verdict(saved, lambda answer: _check(statement, saved, answer))


def _check(
    statement: AssignmentStatement, saved: Mapping[str, Any], answer: Mapping[str, Any]
) -> Verification:
    require_block_for(answer, *_BLOCK_KEYS)
    statement = statement.with_amounts(*_listed(answer, "amounts", "demand", len(statement.network.amount)))
    network = statement.network
    arcs = list(same_arcs(network, answer))
    loads, faults = check_paths(network, flattened(network, answer))
    loads = loads + _circulation(statement, answer, loads)
    investments, delays, least_delays = [], [], []
    least_share = 1 - _SOLVER_TOLERANCE if answer.get("routed_by_solver") is True else 1.0
    for (label, arc), modules, load in zip(arcs, statement.modules, loads.tolist(), strict=True):
        module = arc.get("module")
        if module is not None and not (type(module) is int and 0 <= module < len(modules)):
            raise Rejected(f"{label} has no module at the position {module!r}")
        capacity, cost = (0.0, 0.0) if module is None else modules[module]
        if load and load >= capacity:
            faults.append(f"{label} carries {load:.12g}, which is not below its capacity of {capacity:.12g}")
        elif load:
            delays.append(load / (capacity - load))
            least_delays.append(least_share * load / (capacity - least_share * load))
        faults += claims(arc, label, capacity=capacity, load=load)
        investments.append(cost)
    delay, least_delay = (
        math.fsum(each) / (math.fsum(network.amount) or 1.0) for each in (delays, least_delays)
    )
    if least_delay > statement.max_delay * (1 + TOLERANCE):
        faults.append(f"the mean delay is {delay:.12g}, but the limit is {statement.max_delay:.12g}")
    investment, routing = math.fsum(investments), math.fsum(loads * statement.unit_cost)
    faults += claims(
        answer, "the answer", cost=investment + routing, investment=investment, routing_cost=routing
    )
    faults += claims(answer, "the answer", TOLERANCE * delay, mean_delay=delay)
    if answer.get("embedded") is not True:
        faults += claims(saved, "the solution", objective=investment + routing)
    return Verification(investment + routing, faults)


def _listed(answer: Mapping[str, Any], key: str, kind: str, count: int) -> tuple[Ints, Floats]:
    """The positions and the amounts in an optional list of records."""
    amounts = amounts_in(answer, count, key, kind)
    if len(amounts) < len(answer.get(key, ())):
        raise Rejected(f"each entry of {key!r} must have the position of a different {kind}")
    return np.array(list(amounts), np.int64), np.array(list(amounts.values()), float)


def _circulation(statement: AssignmentStatement, answer: Mapping[str, Any], loads: Floats) -> Floats:
    """By arc. As much of it must enter each node as leaves it."""
    network, nodes = statement.network, len(statement.network.nodes)
    arcs, amounts = _listed(answer, "circulation", "arc", len(loads))
    entering, leaving = (np.bincount(end[arcs], amounts, nodes) for end in (network.head, network.tail))
    noise = _SOLVER_TOLERANCE * (loads.max(initial=0) + amounts.max(initial=0))
    if (np.abs(entering - leaving) > noise).any() or entering[~network.is_through].any():
        raise Rejected("the circulation is not made of cycles")
    return np.bincount(arcs, amounts, len(loads)).astype(float)
