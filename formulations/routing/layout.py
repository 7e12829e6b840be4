"""From the statement to the arrays that the methods take, and their findings back in words."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mipcallbacks.toolkit import Ints, checkpoint, paced
from mipcallbacks.toolkit.graph import Digraph

from .arc_costs import KLEINROCK_MARGIN, ArcCost
from .curves import Curves
from .samples import Samples
from .state import Overloaded
from .statement import Statement
from .traffic import Traffic

_NAMED = 5


@dataclass(frozen=True, eq=False)
class Layout:
    statement: Statement
    traffic: Traffic
    demand: Ints
    """The statement's position of each demand that needs a path."""


def lay_out(statement: Statement) -> Layout:
    demand = ((statement.amount > 0) & (statement.source != statement.target)).nonzero()[0]
    amount, costs = statement.amount[demand], list(statement.costs)
    total, arrival = float(amount.sum()) or 1.0, np.arange(len(statement.nodes))
    # Arcs into a node without through traffic end at a copy of it, which none leaves.
    zones = (~statement.is_through).nonzero()[0]
    arrival[zones] = len(arrival) + np.arange(len(zones))
    graph = Digraph.of(len(arrival) + len(zones), statement.tail, arrival[statement.head])
    terms = [_terms(cost, total) for cost in costs]
    if statement.rejection_cost is not None:
        terms.append({"slope": statement.rejection_cost, "capacity": np.inf, "scale": total})
    count = len(terms)
    curves = Curves.of(np.zeros(count), np.zeros(count))
    for arc, own in enumerate(paced(terms)):
        for name, value in own.items():
            getattr(curves, name)[arc] = value
    sampled = {arc: _samples(cost, total) for arc, cost in enumerate(costs) if cost.function or cost.points}
    given = statement.given.take(np.isin(statement.given.demand, demand).nonzero()[0])
    given = given._replace(demand=demand.searchsorted(given.demand))
    ends = statement.source[demand], arrival[statement.target[demand]]
    return Layout(statement, Traffic(graph, *ends, amount, curves, sampled, given), demand)


def _terms(arc: ArcCost, total: float) -> dict[str, float]:
    size, cost = arc.capacity, arc.cost
    terms = {"capacity": arc.limit, "scale": min(size, total) or total}
    if not size or not cost:
        return terms
    if arc.kind == "linear":
        return terms | {"slope": cost / size}
    if arc.kind == "quadratic":
        return terms | {"weight": cost * (terms["scale"] / size) ** 2}
    if arc.kind == "kleinrock":
        idle = cost * KLEINROCK_MARGIN / (1 + KLEINROCK_MARGIN)
        return terms | {"constant": idle, "queue": idle, "pole": (1 + KLEINROCK_MARGIN) * size}
    if arc.kind == "mm1":
        return terms | {"queue": cost, "pole": size + arc.epsilon}
    if not arc.power:
        return terms | {"slope": cost * (1 + arc.alpha)}
    weight = cost * size * arc.alpha / (arc.power + 1)
    return terms | {"slope": cost, "weight": weight, "power": arc.power + 1, "scale": size}


def _samples(cost: ArcCost, total: float) -> Samples:
    limit = min(cost.capacity, total)
    if cost.function:
        checkpoint()
        return Samples.of(cost, limit)
    return Samples(cost, [load for load, _ in cost.points if load < limit] + [limit], is_exact=True)


def unserved(layout: Layout) -> str | None:
    """The demands that have no path at all, in words."""
    if not len(layout.demand):
        return None
    lost = layout.demand[layout.traffic.shortest[0] == np.inf]
    names = map(layout.statement.demand_name, lost.tolist())
    return f"no path of arcs with capacity serves {some(names, len(lost))}" if len(lost) else None


def bottleneck(layout: Layout, overloaded: Overloaded) -> tuple[tuple[int, ...], str]:
    """The arcs that are too small, and the same in words."""
    capacity = layout.traffic.curves.capacity
    worth = overloaded.prices * np.where(np.isfinite(capacity), capacity, 0)
    arcs = tuple((worth > 1e-9 * worth.max()).nonzero()[0].tolist())
    names = some(map(layout.statement.arc_name, arcs), len(arcs))
    return arcs, f"the demands need {overloaded.congestion:.7g} times the capacity of {names}"


def some(names: Iterable[str], count: int) -> str:
    shown = [name for name, _ in zip(names, range(_NAMED), strict=False)]
    return ", ".join(shown) + f" and {count - _NAMED:,} more" * (count > _NAMED)
