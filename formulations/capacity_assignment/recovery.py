"""From the master's design to the problem's own arcs, with a routing."""

import math
from typing import Any

import numpy as np

from formulations.routing.solution import Routing
from formulations.routing.traffic import NO_PATHS
from mipcallbacks.toolkit import Floats
from mipcallbacks.toolkit.graph import PathFlow

from .master import Master
from .solution import ArcChoice
from .subproblem import Subproblem


def recover(master: Master, subproblem: Subproblem, design: Floats) -> dict[str, Any] | None:
    """The fields of a solution, or None if no routing on this design keeps the limit."""
    flow, delay = PathFlow(NO_PATHS, np.zeros(0)), 0.0
    if len(master.layout.demand):
        if (finding := subproblem(design)) is None or finding.routing is None:
            return None
        flow, delay = finding.routing.flow, finding.routing.delay
    return described(master, design, flow, delay)


def described(master: Master, design: Floats, flow: PathFlow, delay: float) -> dict[str, Any]:
    """The fields of a solution."""
    routing, network = Routing.of(master.layout, flow), master.statement.network
    tails, heads = ([network.nodes[k] for k in end.tolist()] for end in (network.tail, network.head))
    modules = [None if module < 0 else module for module in master.chosen(design).tolist()]
    capacities = master.by_arc(design * master.capacity).tolist()
    return {
        "_routing": routing,
        "arcs": tuple(
            map(ArcChoice, tails, heads, modules, capacities, routing.load.tolist(), network.arc_ids)
        ),
        "investment": math.fsum(master.cost * design),
        "routing_cost": math.fsum(master.unit_cost * routing.load),
        "mean_delay": delay / float(network.amount.sum() or 1.0),
    }
