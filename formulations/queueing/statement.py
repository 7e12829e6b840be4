"""Reading a network as the statement of ``routing``, with a queue on each arc."""

from dataclasses import replace

from formulations.common.read import GENERAL_FIELDS, with_reverse_arcs
from formulations.routing.arc_costs import EPSILON, capacity_owner, queue_cost
from formulations.routing.read import with_sndlib_costs
from formulations.routing.statement import RoutingStatement, read_without_costs
from mipcallbacks.toolkit import Network, is_sndlib

PROBLEM = "queueing-routing"


def read_statement(network: Network) -> RoutingStatement:
    """From a problem file or from SNDlib, with each arc's delay as its cost."""
    fields = network.fields
    fields.allow_only(*GENERAL_FIELDS, "epsilon", "headroom" if is_sndlib(network) else "capacity")
    network, note = with_reverse_arcs(network)
    statement = replace(read_without_costs(network, ["capacity"], ["paths"]), note=note)
    if is_sndlib(network):
        return with_sndlib_costs(network, statement, queues=True)
    epsilon = fields.number("epsilon", EPSILON, positive=True)
    capacities = (capacity_owner(arc, fields).number("capacity") for arc in network.arcs)
    return replace(statement, costs=[queue_cost(capacity, epsilon) for capacity in capacities])
