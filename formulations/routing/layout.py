"""From the statement to the arrays that the methods take, and from their findings back to words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from formulations.common.messages import abbreviated_list
from mipcallbacks.toolkit import Ints, checkpoint, paced
from mipcallbacks.toolkit.graph import Digraph, Paths

from .arc_costs import KLEINROCK_MARGIN, ArcCost
from .curves import Curves, Samples
from .state import Overloaded
from .statement import RoutingStatement
from .traffic import Traffic

_PRICE_NOISE = 1e-9
"""An arc whose capacity earns less than this share of the most that any earns is no bottleneck."""


@dataclass(frozen=True, eq=False)
class RoutingLayout:
    """A statement with its arrays. These have the same arcs, but only the demands that need a path."""

    statement: RoutingStatement
    traffic: Traffic
    demand: Ints
    """The statement's position of each of the traffic's demands."""


def lay_out(statement: RoutingStatement) -> RoutingLayout:
    """Make the arrays. This calls any Python cost functions, and may raise their ``InputError``."""
    demand = ((statement.amount > 0) & (statement.source != statement.target)).nonzero()[0]
    amount = statement.amount[demand]
    total = float(amount.sum()) or 1.0
    graph, arrival = _graph(statement)
    curves = curves_of(statement.costs, statement.rejection_cost, total)
    sampled = {
        arc: samples_of(cost, total)
        for arc, cost in enumerate(statement.costs)
        if cost.function or cost.points
    }
    source, target = statement.source[demand], arrival[statement.target[demand]]
    traffic = Traffic(graph, source, target, amount, curves, sampled, _admissible_paths(statement, demand))
    return RoutingLayout(statement, traffic, demand)


def _graph(statement: RoutingStatement) -> tuple[Digraph, Ints]:
    """The graph, and the node of it at which a path arrives for each of the statement's.

    Arcs into a node without through traffic end at a copy of it, which no arc leaves.
    """
    arrival, zones = np.arange(len(statement.nodes)), (~statement.is_through).nonzero()[0]
    arrival[zones] = len(arrival) + np.arange(len(zones))
    return Digraph.of(len(arrival) + len(zones), statement.tail, arrival[statement.head]), arrival


def _admissible_paths(statement: RoutingStatement, demand: Ints) -> Paths:
    paths = statement.admissible.take(np.isin(statement.admissible.demand, demand).nonzero()[0])
    return paths._replace(demand=demand.searchsorted(paths.demand))


def curves_of(costs: Sequence[ArcCost], rejection_cost: float | None, total_amount: float) -> Curves:
    """One for each cost, and a last one for rejections if they have a cost."""
    terms = [_terms(cost, total_amount) for cost in costs]
    if rejection_cost is not None:
        terms.append({"slope": rejection_cost, "capacity": np.inf, "scale": total_amount})
    curves = Curves.of(np.zeros(len(terms)), np.zeros(len(terms)))
    for arc, own in enumerate(paced(terms)):
        for name, value in own.items():
            getattr(curves, name)[arc] = value
    return curves


def _terms(arc: ArcCost, total_amount: float) -> dict[str, float]:
    """The fields of ``Curves`` that give this cost. One that is sampled has no ``cost``, and so no terms."""
    size, cost = arc.capacity, arc.cost
    terms = {"capacity": arc.limit, "scale": min(size, total_amount) or total_amount}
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
    # What is left is "bpr".
    if not arc.power:
        return terms | {"slope": cost * (1 + arc.alpha)}
    weight = cost * size * arc.alpha / (arc.power + 1)
    return terms | {"slope": cost, "weight": weight, "power": arc.power + 1, "scale": size}


def samples_of(cost: ArcCost, total_amount: float) -> Samples:
    """Of a Python function or of ``points``, up to the most that the arc can carry."""
    limit = min(cost.capacity, total_amount)
    if cost.function:
        checkpoint()
        return Samples.of(cost, limit)
    return Samples(cost, [load for load, _ in cost.points if load < limit] + [limit], is_exact=True)


def why_unserved(layout: RoutingLayout) -> str | None:
    """A message that names the demands that have no path at all, if there are any."""
    if not len(layout.demand):
        return None
    lost = layout.demand[layout.traffic.shortest.distance == np.inf]
    if not len(lost):
        return None
    names = map(layout.statement.demand_name, lost.tolist())
    return f"no path of arcs with capacity serves {abbreviated_list(names, len(lost))}"


def why_overloaded(layout: RoutingLayout, overloaded: Overloaded) -> tuple[tuple[int, ...], str]:
    """The arcs that are too small, and a message that names them."""
    capacity = layout.traffic.curves.capacity
    earned = overloaded.prices * np.where(np.isfinite(capacity), capacity, 0)
    arcs = tuple((earned > _PRICE_NOISE * earned.max()).nonzero()[0].tolist())
    names = abbreviated_list(map(layout.statement.arc_name, arcs), len(arcs))
    return arcs, f"the demands need {overloaded.congestion:.7g} times the capacity of {names}"
