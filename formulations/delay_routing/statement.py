"""The problem as read. The solve and ``verify`` share only this."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from formulations.common.read import GENERAL_FIELDS, demand_scale, with_reverse_arcs
from mipcallbacks.toolkit import Floats, Ints, Network, Record, is_read_from, is_sndlib, registry

PROBLEM = "delay-routing"
_GENERATOR_FIELDS = ("seed", "flows")


class DelayDemand(NamedTuple):
    """A flow to be routed. Its ends are positions in the statement's ``nodes``."""

    source: int
    target: int
    amount: float
    burst: float
    deadline: float
    id: Hashable = None


@dataclass(frozen=True, eq=False)
class DelayStatement:
    """The arrays are by arc. Nodes are positions in ``nodes``."""

    nodes: tuple[Hashable, ...]
    tail: Ints
    head: Ints
    arc_ids: Sequence[Hashable]
    capacity: Floats
    speed: Floats
    delay: Floats
    """Of each arc, with that of its tail."""
    unit_cost: Floats
    mtu: float
    demands: Sequence[DelayDemand]
    in_order: bool
    """Whether each flow gets only the capacity that those before it have left."""
    note: str
    """How the input was interpreted."""

    def flow_name(self, position: int) -> str:
        """For messages: by its id or its number from 1, and its ends."""
        demand = self.demands[position]
        name = position + 1 if demand.id is None else demand.id
        return f"flow {name} from {self.nodes[demand.source]} to {self.nodes[demand.target]}"


def completed(network: Network) -> tuple[Network, str]:
    """With arcs each way and, for a published topology, with link data; and a note on what was done."""
    is_published = is_sndlib(network) or is_read_from(network, "gml", "graphml")
    if is_published and not any("speed" in arc.values for arc in network.arcs):
        return _with_drawn_data(network)
    return with_reverse_arcs(network)


def _with_drawn_data(network: Network) -> tuple[Network, str]:
    fields = network.fields
    has_own_flows = bool(network.demands) and "deadline" in network.demands[0].values
    settings = {name: fields.values[name] for name in _GENERATOR_FIELDS if name in fields.values}
    if has_own_flows:
        settings["flows"] = 0
    drawn = Network.of(registry.load("generator", PROBLEM)(topology=network, **settings))
    kept = {name: value for name, value in fields.values.items() if name not in (*_GENERATOR_FIELDS, "links")}
    drawn = replace(drawn, fields=replace(fields, values={**drawn.fields.values, **kept}))
    if has_own_flows:
        drawn = replace(drawn, demands=network.demands)
    taken = "its topology only" if is_sndlib(network) else "a bare topology"
    what = "link data" if has_own_flows else "link data and flows"
    return drawn, f"{taken}; {what} are drawn at random"


def read_statement(network: Network, note: str = "") -> DelayStatement:
    """Of a ``completed`` network. Raises ``InputError`` for a field that is unknown, missing or unusable."""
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
    scale = demand_scale(network)
    demands = [read_demand(network, record) for record in network.demands]
    return DelayStatement(
        nodes=tuple(number),
        tail=tail,
        head=head,
        arc_ids=[arc.id for arc in arcs],
        capacity=capacity,
        speed=speed,
        delay=delay + node_delay[tail],
        unit_cost=cost,
        mtu=fields.number("mtu"),
        demands=[demand._replace(amount=scale * demand.amount) for demand in demands],
        in_order=in_order,
        note=note,
    )


def read_demand(network: Network, record: Record) -> DelayDemand:
    """One flow between the network's nodes, with its amount not yet scaled."""
    record.allow_only(*DelayDemand._fields)
    source, target = (network.node_numbers[network.known_node(record, end)] for end in ("source", "target"))
    amount, deadline = (record.number(name, positive=True) for name in ("amount", "deadline"))
    return DelayDemand(source, target, amount, record.number("burst", 0), deadline, record.id)
