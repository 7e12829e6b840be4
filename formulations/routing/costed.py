"""The statement of a problem whose arcs have cost functions, from a problem file or from SNDlib."""

from dataclasses import replace

from mipcallbacks.toolkit import Network, Record, is_sndlib

from .arc_costs import EPSILON, FIELDS, ArcCost, arc_cost, queue
from .layout import lay_out, unserved
from .methods.congestion import least_congestion
from .statement import GENERAL_FIELDS, Statement, directed, outline

HEADROOM = 1.05
_SCALED = ("linear", "quadratic", "kleinrock", "bpr")
"""The cost functions that are 0 without a ``cost``."""


def state(network: Network) -> Statement:
    fields = network.fields
    own = ("headroom",) if is_sndlib(network) else ("capacity",)
    fields.allow_only(*GENERAL_FIELDS, "cost_function", "rejection_cost", "epsilon", *own)
    network, note = directed(network)
    statement = replace(outline(network, FIELDS), note=note)
    if is_sndlib(network):
        statement = from_sndlib(network, statement)
    else:
        statement = replace(statement, costs=[arc_cost(arc, fields) for arc in network.arcs])
        if statement.costs and all(each.kind in _SCALED and not each.cost for each in statement.costs):
            statement = replace(statement, note=f"{note}; " * bool(note) + "no arc has a 'cost'")
    if fields.values.get("rejection_cost") is not None:
        return replace(statement, rejection_cost=fields.number("rejection_cost"))
    if is_sndlib(network) and "rejection_cost" not in fields.values:
        traffic = lay_out(statement).traffic
        if traffic.sampled:
            raise fields.error("with your own cost function, set 'rejection_cost' to a number or to None")
        capacity = [each.capacity for each in statement.costs]
        return replace(
            statement, rejection_cost=float(traffic.curves.marginals(0 * traffic.limit + capacity).sum())
        )
    return statement


def from_sndlib(network: Network, statement: Statement, *, queues: bool = False) -> Statement:
    """Each arc has its first module, and all capacities are scaled to just above what the demands need."""
    fields = network.fields
    modules = [_first_module(arc) for arc in network.arcs]
    layout = lay_out(replace(statement, costs=[ArcCost("linear", capacity, 1.0) for capacity, _ in modules]))
    if cause := unserved(layout):
        raise fields.error(f"the capacities cannot be scaled to the demands: {cause}")
    traffic, headroom = layout.traffic, fields.number("headroom", HEADROOM, positive=True)
    congestion = least_congestion(traffic, traffic.shortest[1])[0] if len(traffic.amount) else 1.0
    factor = headroom * float(f"{congestion * (1 + 1e-9):.10g}")
    costs = [
        queue(factor * capacity, fields.number("epsilon", EPSILON, positive=True))
        if queues
        else arc_cost(
            replace(arc, values={**arc.values, "capacity": factor * capacity, "cost": cost}), fields
        )
        for arc, (capacity, cost) in zip(network.arcs, modules, strict=True)
    ]
    note = f"{statement.note}, with its first module's capacity times {headroom:g} × {congestion:.7g}"
    return replace(statement, costs=costs, note=note)


def _first_module(arc: Record) -> tuple[float, float]:
    if modules := arc.records("modules", "module"):
        return modules[0].number("capacity"), modules[0].number("cost")
    return arc.number("capacity"), 1.0
