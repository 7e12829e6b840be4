"""The statement of a queueing problem, from a problem file or from SNDlib."""

from dataclasses import replace

from formulations.routing.arc_costs import EPSILON, capacity_owner, queue
from formulations.routing.costed import from_sndlib
from formulations.routing.statement import GENERAL_FIELDS, Statement, directed, outline
from mipcallbacks.toolkit import Network, is_sndlib


def state(network: Network) -> Statement:
    fields = network.fields
    fields.allow_only(*GENERAL_FIELDS, "epsilon", "headroom" if is_sndlib(network) else "capacity")
    network, note = directed(network)
    statement = replace(outline(network, ["capacity"], ["paths"]), note=note)
    if is_sndlib(network):
        return from_sndlib(network, statement, queues=True)
    epsilon = fields.number("epsilon", EPSILON, positive=True)
    capacities = (capacity_owner(arc, fields).number("capacity") for arc in network.arcs)
    return replace(statement, costs=[queue(capacity, epsilon) for capacity in capacities])
