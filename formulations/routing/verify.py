"""Checks a routing against the problem as stated, sharing no code with any method.

A saved answer is first flattened to arrays, so that 400,000 paths take a fraction of a second.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from formulations.common.checking import Rejected, claims, entries, is_same, listed, number, verdict
from mipcallbacks.toolkit import Floats, Ints, Verification

from .statement import Statement

TOLERANCE = 1e-6
"""The share by which a load may pass a capacity."""


class Flat(NamedTuple):
    """Path p takes ``amount[p]`` of ``demand[p]`` over the arcs from ``start[p]`` to ``start[p + 1]``."""

    demand: Ints
    start: Ints
    arcs: Ints
    amount: Floats
    rejected: Floats


def flattened(statement: Statement, answer: Mapping[str, Any]) -> Flat:
    demand, start, arcs, amount, rejected = list[int](), [0], list[int](), list[float](), list[float]()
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
    return Flat(
        np.array(demand, int), np.array(start), np.array(arcs, int), np.array(amount), np.array(rejected)
    )


def carried(statement: Statement, flat: Flat) -> tuple[Floats, list[str]]:
    """The loads, and the faults in the paths and amounts."""
    hops, count = np.diff(flat.start), len(statement.amount)
    owner, tail, head = flat.demand.repeat(hops), statement.tail[flat.arcs], statement.head[flat.arcs]
    expected, is_inner = np.roll(head, 1), np.ones(len(head), bool)
    expected[flat.start[:-1]], is_inner[flat.start[1:] - 1] = statement.source[flat.demand], False
    total = np.bincount(flat.demand, flat.amount, count) + flat.rejected
    is_short = ~np.isclose(total, statement.amount, rtol=1e-9, atol=0) & (
        statement.source != statement.target
    )
    culprits = {
        "has a path that breaks": owner[tail != expected],
        "has a path that ends elsewhere": flat.demand[head[~is_inner] != statement.target[flat.demand]],
        "has a path through a node that takes no through traffic": owner[
            is_inner & ~statement.is_through[head]
        ],
        "has a path that it does not list": flat.demand[_is_unlisted(statement, flat)],
        "has a path with a negative amount": flat.demand[~(flat.amount >= 0)],
        "is not carried in full": is_short.nonzero()[0],
        "may not be rejected": (flat.rejected * (statement.rejection_cost is None)).nonzero()[0],
    }
    faults = [
        f"{statement.demand_name(k)} {words}" for words, each in culprits.items() for k in each[:20].tolist()
    ]
    return np.bincount(flat.arcs, flat.amount.repeat(hops), len(statement.tail)).astype(float), faults


def _is_unlisted(statement: Statement, flat: Flat) -> np.ndarray:
    """A simple path is known by its demand and its set of arcs, and so by a sum of random labels."""
    given = statement.given
    if not len(given.demand):
        return flat.demand < 0
    labels = np.random.default_rng(0).integers(2**63, size=len(statement.tail) + len(statement.amount))

    def keys(demand: Ints, start: Ints, arcs: Ints) -> Ints:
        return np.diff(np.r_[0, labels[arcs].cumsum()][start]) + labels[-1 - demand]

    known, own = np.sort(keys(*given)), keys(*flat[:3])
    has_list = np.bincount(given.demand, minlength=len(statement.amount)) > 0
    return has_list[flat.demand] & (known[known.searchsorted(own).clip(max=len(known) - 1)] != own)


def same_arcs(statement: Statement, answer: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The answer's arcs, each with its name."""
    for position, arc in enumerate(entries(answer, "arcs", len(statement.tail))):
        ends = statement.nodes[statement.tail[position]], statement.nodes[statement.head[position]]
        if not all(map(is_same, (arc.get("tail"), arc.get("head")), ends)):
            raise Rejected(
                f"{statement.arc_name(position)} has other ends in the solution; is it for another problem?"
            )
        yield statement.arc_name(position), arc


class Checked(NamedTuple):
    load: list[float]
    costs: list[float]
    totals: dict[str, float]
    faults: list[str]


def check(statement: Statement, flat: Flat, *, whole: bool = False) -> Checked:
    """``whole`` asks that each demand take one path or be rejected altogether."""
    loads, faults = carried(statement, flat)
    costs = []
    for arc, (load, cost) in enumerate(zip(loads.tolist(), statement.costs, strict=True)):
        if load > cost.limit * (1 + TOLERANCE):
            faults.append(
                f"{statement.arc_name(arc)} carries {load:.12g}, but its capacity is {cost.limit:.12g}"
            )
        costs.append(cost(min(load, cost.limit)))
    if whole:
        ways = np.bincount(flat.demand, flat.amount > 0, len(flat.rejected)) + (flat.rejected > 0)
        faults += [f"{statement.demand_name(k)} is split" for k in (ways > 1).nonzero()[0].tolist()]
    rejected, routing = math.fsum(flat.rejected), math.fsum(costs)
    penalty = rejected * (statement.rejection_cost or 0.0)
    totals = {"cost": routing + penalty, "routing_cost": routing, "penalty": penalty, "rejected": rejected}
    return Checked(loads.tolist(), costs, totals, faults)


def verify(statement: Statement, saved: Mapping[str, Any], *, whole: bool = False) -> Verification:
    def of_answer(answer: Mapping[str, Any]) -> Verification:
        arcs = list(same_arcs(statement, answer))
        loads, costs, totals, faults = check(statement, flattened(statement, answer), whole=whole)
        noise = cost_noise(costs)
        for (label, arc), load, cost in zip(arcs, loads, costs, strict=True):
            faults += [*claims(arc, label, load=load), *claims(arc, label, noise, cost=cost)]
        faults += claims(answer, "the answer", noise, **totals)
        if answer.get("embedded") is not True:
            faults += claims(saved, "the solution", noise, objective=totals["cost"])
        return Verification(totals["cost"], faults)

    return verdict(saved, of_answer)


def cost_noise(costs: list[float]) -> float:
    """Next to a pole, the last digit of a load shows in the sixth of its cost."""
    return 1e-6 * math.fsum(map(abs, costs))
