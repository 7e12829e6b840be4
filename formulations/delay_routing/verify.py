"""Checks each route against the problem as stated, and recomputes its delay from the formula."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from formulations.common.chosen_amounts import amounts_in
from formulations.common.verifying import Rejected, claims, entries, is_same, listed, number, verdict
from mipcallbacks.toolkit import Verification

from .statement import DelayStatement

TOLERANCE, SOLVERS_TOLERANCE = 1e-9, 1e-5
"""The share by which a limit may be passed. In a user's model the rates are a solver's."""


def verify(statement: DelayStatement, saved: Mapping[str, Any]) -> Verification:
    """Recompute a saved solution's cost and list its faults.

    Only admission in order, or an amount of 0 in a block, may leave a flow out.
    """

    def of_answer(answer: Mapping[str, Any]) -> Verification:
        is_embedded, faults, costs = answer.get("embedded") is True, list[str](), list[float]()
        slack, reserved = 1 + (SOLVERS_TOLERANCE if is_embedded else TOLERANCE), Counter[int]()
        solved = _with_chosen_amounts(statement, answer)
        for position, flow in enumerate(entries(answer, "demands", len(statement.demands))):
            if flow.get("nodes"):
                if not statement.in_order:
                    reserved.clear()
                costs.append(_check(solved, position, flow, slack, reserved, faults))
            elif not statement.in_order and solved.demands[position].amount:
                faults.append(f"{statement.flow_name(position)} has no route")
        faults += claims(answer, "the answer", cost=math.fsum(costs))
        if not is_embedded and saved.get("objective") is not None:
            faults += claims(saved, "the solution", objective=math.fsum(costs))
        return Verification(math.fsum(costs), faults)

    return verdict(saved, of_answer)


def _with_chosen_amounts(statement: DelayStatement, answer: Mapping[str, Any]) -> DelayStatement:
    """A block's solution lists the amounts that a user's model chose, which replace the stated ones."""
    demands = list(statement.demands)
    for position, amount in amounts_in(answer, len(demands)).items():
        demands[position] = demands[position]._replace(amount=amount)
    return replace(statement, demands=demands)


def _check(
    statement: DelayStatement,
    position: int,
    flow: Mapping[str, Any],
    slack: float,
    reserved: dict[int, Any],
    faults: list[str],
) -> float:
    """Add one route's faults to ``faults`` and its rates to ``reserved``, and return its cost."""
    demand, name = statement.demands[position], statement.flow_name(position)
    arcs, nodes, rates = (listed(flow, field, name) for field in ("arcs", "nodes", "rates"))
    do_arcs_exist = all(type(arc) is int and 0 <= arc < len(statement.tail) for arc in arcs)
    if len(rates) != len(arcs) or not do_arcs_exist:
        raise Rejected(f"{name} needs arc positions that exist, and a rate for each")
    visited, cost, scheduling, propagation = [demand.source], 0.0, 0.0, 0.0
    for arc, rate in zip(arcs, rates, strict=True):
        if statement.tail[arc] != visited[-1]:
            raise Rejected(f"{name} has a path that breaks")
        if number(rate, f"{name}: a rate") * slack < demand.amount or not rate:
            raise Rejected(f"{name} reserves {rate:.12g} on arc {arc + 1}, less than its own rate")
        reserved[arc] += rate
        if reserved[arc] > statement.capacity[arc] * slack:
            faults.append(f"{name} brings arc {arc + 1} to {reserved[arc]:.12g}, above its capacity")
        visited.append(int(statement.head[arc]))
        cost += statement.unit_cost[arc] * rate
        scheduling += statement.mtu / rate + statement.mtu / statement.speed[arc]
        propagation += statement.delay[arc]
    if visited[-1] != demand.target:
        faults.append(f"{name} has a path that ends elsewhere")
    passed = [statement.nodes[node] for node in visited]
    if len(nodes) != len(passed) or not all(map(is_same, nodes, passed)):
        faults.append(f"{name} has a path whose nodes are not those of its arcs")
    burst = demand.burst / min(rates, default=math.inf)
    if (delay := burst + scheduling + propagation) > demand.deadline * slack:
        faults.append(f"{name} has the delay {delay:.12g}, but the deadline {demand.deadline:.12g}")
    parts = {"burst_delay": burst, "scheduling_delay": scheduling, "propagation_delay": propagation}
    faults += claims(flow, name, cost=cost, delay=delay, **parts)
    return float(cost)
