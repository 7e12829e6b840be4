"""Reading a problem whose arcs have cost functions, from a problem file or from SNDlib.

This is apart from ``statement`` because scaling SNDlib's capacities needs the layout and a method.
"""

from dataclasses import replace

import numpy as np

from formulations.common.read import GENERAL_FIELDS, with_reverse_arcs
from mipcallbacks.toolkit import Network, Record, is_sndlib

from .arc_costs import ARC_FIELDS, EPSILON, ArcCost, queue_cost, read_arc_cost
from .layout import lay_out, why_unserved
from .methods.congestion import least_congestion
from .statement import RoutingStatement, read_without_costs

HEADROOM = 1.05
"""The default factor between an SNDlib network's capacities and the least at which its demands fit."""
_CONGESTION_DIGITS = 10
"""That least factor is rounded to these, so that the problem does not depend on an LP's last digits."""
_ROUNDING_MARGIN = 1e-9
"""It is first raised by this share, so that the demands still fit after the rounding."""
_FREE_WITHOUT_COST = ("linear", "quadratic", "kleinrock", "bpr")
"""The cost functions that are 0 without a ``cost``."""


def read_statement(network: Network) -> RoutingStatement:
    """The statement of a convex or unsplittable flow problem. Raises ``InputError`` for a bad field."""
    fields = network.fields
    capacity_field = "headroom" if is_sndlib(network) else "capacity"
    fields.allow_only(*GENERAL_FIELDS, "cost_function", "rejection_cost", "epsilon", capacity_field)
    network, note = with_reverse_arcs(network)
    statement = replace(read_without_costs(network, ARC_FIELDS), note=note)
    statement = (
        with_sndlib_costs(network, statement) if is_sndlib(network) else _with_costs(network, statement)
    )
    if fields.values.get("rejection_cost") is not None:
        return replace(statement, rejection_cost=fields.number("rejection_cost"))
    if is_sndlib(network) and "rejection_cost" not in fields.values:
        return replace(statement, rejection_cost=_default_rejection_cost(statement, fields))
    return statement


def _with_costs(network: Network, statement: RoutingStatement) -> RoutingStatement:
    costs, note = [read_arc_cost(arc, network.fields) for arc in network.arcs], statement.note
    if costs and all(each.kind in _FREE_WITHOUT_COST and not each.cost for each in costs):
        note = f"{note}; no arc has a 'cost'" if note else "no arc has a 'cost'"
    return replace(statement, costs=costs, note=note)


def _default_rejection_cost(statement: RoutingStatement, fields: Record) -> float:
    """The sum of the arcs' marginal costs at full load, so that rejecting is the last resort."""
    traffic = lay_out(statement).traffic
    if traffic.sampled:
        raise fields.error("with your own cost function, set 'rejection_cost' to a number or to None")
    full_load = np.array([each.capacity for each in statement.costs], float)
    return float(traffic.curves.marginals(full_load).sum())


def with_sndlib_costs(
    network: Network, statement: RoutingStatement, *, queues: bool = False
) -> RoutingStatement:
    """Each arc has its first module, and all capacities are scaled to just above what the demands need.

    With ``queues`` an arc costs its delay, and otherwise what ``cost_function`` and the module's cost say.
    """
    fields = network.fields
    modules = [_first_module(arc) for arc in network.arcs]
    layout = lay_out(replace(statement, costs=[ArcCost("linear", capacity, 1.0) for capacity, _ in modules]))
    if cause := why_unserved(layout):
        raise fields.error(f"the capacities cannot be scaled to the demands: {cause}")
    traffic, headroom = layout.traffic, fields.number("headroom", HEADROOM, positive=True)
    congestion = least_congestion(traffic, traffic.shortest.flow).factor if len(traffic.amount) else 1.0
    factor = headroom * float(f"{congestion * (1 + _ROUNDING_MARGIN):.{_CONGESTION_DIGITS}g}")
    costs = []
    for arc, (capacity, cost) in zip(network.arcs, modules, strict=True):
        if queues:
            costs.append(queue_cost(factor * capacity, fields.number("epsilon", EPSILON, positive=True)))
        else:
            values = {**arc.values, "capacity": factor * capacity, "cost": cost}
            costs.append(read_arc_cost(replace(arc, values=values), fields))
    note = f"{statement.note}, with its first module's capacity times {headroom:g} × {congestion:.7g}"
    return replace(statement, costs=costs, note=note)


def _first_module(arc: Record) -> tuple[float, float]:
    """Its capacity and cost. Without a module, the pre-installed capacity and 1."""
    if modules := arc.records("modules", "module"):
        return modules[0].number("capacity"), modules[0].number("cost")
    return arc.number("capacity"), 1.0
