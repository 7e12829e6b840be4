"""Checks a routing against the problem as stated, sharing no code with any method.

A saved answer is first flattened to arrays, so that 400,000 paths take a fraction of a second.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from formulations.common.verifying import Rejected, claims, entries, is_same, listed, number, verdict
from mipcallbacks.toolkit import Flags, Floats, Ints, Verification

from .statement import RoutingStatement

TOLERANCE = 1e-6
"""The share by which a load may pass a capacity."""
_AMOUNT_ROUNDING = 1e-9
"""The share by which a demand's paths may miss its amount, through the order of summing."""
_COST_NOISE = 1e-6
"""Next to a pole, the last digit of a load shows in the sixth of its cost."""
_MAX_FAULTS_OF_A_KIND = 20
"""A damaged answer may have one on each of its paths."""


class FlatRouting(NamedTuple):
    """Path p takes ``amount[p]`` of ``demand[p]`` over the arcs from ``start[p]`` to ``start[p + 1]``."""

    demand: Ints
    start: Ints
    arcs: Ints
    amount: Floats
    rejected: Floats
    """By demand."""


def flattened(statement: RoutingStatement, answer: Mapping[str, Any]) -> FlatRouting:
    """The paths of a saved answer as arrays. Raises ``Rejected`` for one that cannot be read."""
    demand, start, arcs = list[int](), [0], list[int]()
    amount, rejected = list[float](), list[float]()
    for position, route in enumerate(entries(answer, "demands", len(statement.amount))):
        label = statement.demand_name(position)
        rejected.append(number(route.get("rejected", 0), f"{label}: what is rejected"))
        for path in entries(route, "paths"):
            own, nodes = listed(path, "arcs", label), listed(path, "nodes", label)
            if not own or not all(type(arc) is int and 0 <= arc < len(statement.tail) for arc in own):
                raise Rejected(f"{label} has a path with an arc position that does not exist, or with none")
            visited = [statement.nodes[node] for node in (statement.tail[own[0]], *statement.head[list(own)])]
            if len(nodes) != len(visited) or not all(map(is_same, nodes, visited)):
                raise Rejected(f"{label} has a path whose nodes are not those of its arcs")
            arcs += own
            demand.append(position)
            start.append(len(arcs))
            amount.append(number(path.get("amount"), f"{label}: a path's amount"))
    return FlatRouting(
        np.array(demand, int), np.array(start), np.array(arcs, int), np.array(amount), np.array(rejected)
    )


def check_paths(statement: RoutingStatement, flat: FlatRouting) -> tuple[Floats, list[str]]:
    """The loads, and the faults in the paths and amounts."""
    hops, count = np.diff(flat.start), len(statement.amount)
    owner, tail, head = flat.demand.repeat(hops), statement.tail[flat.arcs], statement.head[flat.arcs]
    # Each arc starts where the one before it ends, or at the source.
    expected_tail = np.roll(head, 1)
    expected_tail[flat.start[:-1]] = statement.source[flat.demand]
    is_inner = np.ones(len(head), bool)
    is_inner[flat.start[1:] - 1] = False
    total = np.bincount(flat.demand, flat.amount, count) + flat.rejected
    is_complete = np.isclose(total, statement.amount, rtol=_AMOUNT_ROUNDING, atol=0)
    is_short = ~is_complete & (statement.source != statement.target)
    passes_zone = is_inner & ~statement.is_through[head]
    culprits = {
        "has a path that breaks": owner[tail != expected_tail],
        "has a path that ends elsewhere": flat.demand[head[~is_inner] != statement.target[flat.demand]],
        "has a path through a node that takes no through traffic": owner[passes_zone],
        "has a path that it does not list": flat.demand[_is_unlisted(statement, flat)],
        "has a path with a negative amount": flat.demand[~(flat.amount >= 0)],
        "is not carried in full": is_short.nonzero()[0],
    }
    if statement.rejection_cost is None:
        culprits["may not be rejected"] = flat.rejected.nonzero()[0]
    faults = [
        f"{statement.demand_name(k)} {words}"
        for words, demands in culprits.items()
        for k in demands[:_MAX_FAULTS_OF_A_KIND].tolist()
    ]
    return np.bincount(flat.arcs, flat.amount.repeat(hops), len(statement.tail)).astype(float), faults


def _is_unlisted(statement: RoutingStatement, flat: FlatRouting) -> Flags:
    """A simple path is known by its demand and its set of arcs, and so by a sum of random labels."""
    admissible = statement.admissible
    if not len(admissible.demand):
        return np.zeros(len(flat.demand), bool)
    labels = np.random.default_rng(0).integers(2**63, size=len(statement.tail) + len(statement.amount))

    def keys(demand: Ints, start: Ints, arcs: Ints) -> Ints:
        return np.diff(np.r_[0, labels[arcs].cumsum()][start]) + labels[-1 - demand]

    known, own = np.sort(keys(*admissible)), keys(flat.demand, flat.start, flat.arcs)
    has_list = np.bincount(admissible.demand, minlength=len(statement.amount)) > 0
    nearest = known[known.searchsorted(own).clip(max=len(known) - 1)]
    return has_list[flat.demand] & (nearest != own)


def same_arcs(
    statement: RoutingStatement, answer: Mapping[str, Any]
) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The answer's arcs, each with its name. Raises ``Rejected`` if they are not the problem's."""
    for position, arc in enumerate(entries(answer, "arcs", len(statement.tail))):
        ends = statement.nodes[statement.tail[position]], statement.nodes[statement.head[position]]
        if not all(map(is_same, (arc.get("tail"), arc.get("head")), ends)):
            raise Rejected(
                f"{statement.arc_name(position)} has other ends in the solution; is it for another problem?"
            )
        yield statement.arc_name(position), arc


class CheckedRouting(NamedTuple):
    """The arcs' loads and costs and the answer's totals, all recomputed, and the faults."""

    load: list[float]
    costs: list[float]
    totals: dict[str, float]
    faults: list[str]


def check_routing(
    statement: RoutingStatement,
    flat: FlatRouting,
    *,
    single_path: bool = False,
    other_load: Floats | float = 0.0,
    tolerance: float = TOLERANCE,
) -> CheckedRouting:
    """Check paths and capacities. With ``single_path``, a demand takes one path or is rejected whole.

    ``other_load`` is what the arcs carry besides the paths.
    """
    loads, faults = check_paths(statement, flat)
    loads += other_load
    costs = []
    for arc, (load, cost) in enumerate(zip(loads.tolist(), statement.costs, strict=True)):
        if load > cost.limit * (1 + tolerance):
            faults.append(
                f"{statement.arc_name(arc)} carries {load:.12g}, but its capacity is {cost.limit:.12g}"
            )
        costs.append(cost(min(load, cost.limit)))
    if single_path:
        parts = np.bincount(flat.demand, flat.amount > 0, len(flat.rejected)) + (flat.rejected > 0)
        faults += [f"{statement.demand_name(k)} is split" for k in (parts > 1).nonzero()[0].tolist()]
    rejected, routing = math.fsum(flat.rejected), math.fsum(costs)
    penalty = rejected * (statement.rejection_cost or 0.0)
    totals = {"cost": routing + penalty, "routing_cost": routing, "penalty": penalty, "rejected": rejected}
    return CheckedRouting(loads.tolist(), costs, totals, faults)


def verify(
    statement: RoutingStatement,
    saved: Mapping[str, Any],
    *,
    single_path: bool = False,
    other_load: Floats | float = 0.0,
    tolerance: float = TOLERANCE,
) -> Verification:
    """Check a saved solution's routing as ``check_routing`` does, and every load and cost that it states."""

    def of_answer(answer: Mapping[str, Any]) -> Verification:
        arcs = list(same_arcs(statement, answer))
        loads, costs, totals, faults = check_routing(
            statement,
            flattened(statement, answer),
            single_path=single_path,
            other_load=other_load,
            tolerance=tolerance,
        )
        noise = cost_noise(costs)
        for (label, arc), load, cost in zip(arcs, loads, costs, strict=True):
            faults += [*claims(arc, label, load=load), *claims(arc, label, noise, cost=cost)]
        faults += claims(answer, "the answer", noise, **totals)
        if answer.get("embedded") is not True:
            faults += claims(saved, "the solution", noise, objective=totals["cost"])
        return Verification(totals["cost"], faults)

    return verdict(saved, of_answer)


def cost_noise(costs: list[float]) -> float:
    """By how much a stated cost may differ from the one that is recomputed from these arc costs."""
    return _COST_NOISE * math.fsum(map(abs, costs))
