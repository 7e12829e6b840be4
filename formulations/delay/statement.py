"""The problem as read. The solve and ``verify`` share only this."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from formulations.routing.statement import GENERAL_FIELDS, demand_scale, directed
from mipcallbacks.toolkit import Floats, Ints, Network, Record, is_read_from, is_sndlib, registry

PROBLEM = "delay-routing"
_DRAWN = ("seed", "flows")


class Demand(NamedTuple):
    source: int
    target: int
    amount: float
    burst: float
    deadline: float
    id: Hashable = None


@dataclass(frozen=True, eq=False)
class Statement:
    """Nodes are positions in ``nodes``."""

    nodes: tuple[Hashable, ...]
    tail: Ints
    head: Ints
    capacity: Floats
    speed: Floats
    delay: Floats
    """Of each arc, with that of its tail."""
    unit_cost: Floats
    mtu: float
    demands: Sequence[Demand]
    in_order: bool
    """Whether each flow gets only the capacity that those before it have left."""
    note: str

    def flow_name(self, position: int) -> str:
        demand = self.demands[position]
        name = position + 1 if demand.id is None else demand.id
        return f"flow {name} from {self.nodes[demand.source]} to {self.nodes[demand.target]}"


def prepared(network: Network) -> tuple[Network, str]:
    """With arcs each way and, for a published topology, with link data; and a note on what was done."""
    fields, has_own_flows = network.fields, network.demands and "deadline" in network.demands[0].values
    is_published = is_sndlib(network) or is_read_from(network, "gml", "graphml")
    if not is_published or any("speed" in arc.values for arc in network.arcs):
        return directed(network)
    settings = {name: fields.values[name] for name in _DRAWN if name in fields.values}
    settings |= {"flows": 0} if has_own_flows else {}
    drawn = Network.of(registry.load("generator", PROBLEM)(topology=network, **settings))
    own = {
        **drawn.fields.values,
        **{k: value for k, value in fields.values.items() if k not in (*_DRAWN, "links")},
    }
    drawn = replace(drawn, fields=replace(fields, values=own))
    if has_own_flows:
        drawn = replace(drawn, demands=network.demands)
    what = "link data" if has_own_flows else "link data and flows"
    return (
        drawn,
        f"{'its topology only' if is_sndlib(network) else 'a bare topology'}; {what} are drawn at random",
    )


def state(network: Network, note: str = "") -> Statement:
    fields, arcs, number = network.fields, network.arcs, network.node_numbers
    fields.allow_only(*GENERAL_FIELDS, "mtu", "admission")
    node_delay = np.zeros(len(number))
    for position, node in enumerate(network.nodes):
        node.allow_only("id", "x", "y", "delay")
        node_delay[position] = node.number("delay", 0)
    for arc in arcs:
        arc.allow_only("id", "tail", "head", "capacity", "speed", "delay", "unit_cost")
    tail, head = (np.array([number[arc.node(end)] for arc in arcs], np.int64) for end in ("tail", "head"))
    capacity, speed = (
        np.array([arc.number(name, positive=True) for arc in arcs], float) for name in ("capacity", "speed")
    )
    delay, cost = (np.array([arc.number(name, 0) for arc in arcs], float) for name in ("delay", "unit_cost"))
    in_order = fields.choice("admission", ("separate", "in-order"), "separate") == "in-order"
    given, scale = (demand_of(network, demand) for demand in network.demands), demand_scale(network)
    demands = [demand._replace(amount=scale * demand.amount) for demand in given]
    links = tail, head, capacity, speed, delay + node_delay[tail], cost
    return Statement(tuple(number), *links, fields.number("mtu"), demands, in_order, note)


def demand_of(network: Network, record: Record) -> Demand:
    record.allow_only(*Demand._fields)
    source, target = (network.node_numbers[network.known_node(record, end)] for end in ("source", "target"))
    amount, deadline = (record.number(name, positive=True) for name in ("amount", "deadline"))
    return Demand(source, target, amount, record.number("burst", 0), deadline, record.id)
