"""A network with its demands, as read. The solve and ``verify`` share only this."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, Network, is_sndlib
from mipcallbacks.toolkit.graph import Paths

from .arc_costs import ArcCost
from .given_paths import given_paths

GENERAL_FIELDS = ("problem", "name", "description", "links", "demand_scale")


@dataclass(frozen=True, eq=False)
class Statement:
    """Nodes are positions in ``nodes``."""

    nodes: tuple[Hashable, ...]
    is_through: Flags
    """Whether a path may pass the node."""
    tail: Ints
    head: Ints
    arc_ids: Sequence[Hashable]
    source: Ints
    target: Ints
    amount: Floats
    demand_ids: Sequence[Hashable]
    given: Paths
    """A demand that has any of these takes no other."""
    costs: Sequence[ArcCost] = ()
    rejection_cost: float | None = None
    note: str = ""
    """How the input was interpreted."""

    def arc_name(self, arc: int) -> str:
        return f"arc {arc + 1} from {self.nodes[self.tail[arc]]} to {self.nodes[self.head[arc]]}"

    def demand_name(self, demand: int) -> str:
        name = demand + 1 if self.demand_ids[demand] is None else self.demand_ids[demand]
        return f"demand {name} from {self.nodes[self.source[demand]]} to {self.nodes[self.target[demand]]}"

    def describe(self, problem: str) -> str:
        sizes = f"{len(self.nodes):,} nodes, {len(self.tail):,} arcs, {len(self.amount):,} demands"
        return f"{problem}: {sizes}" + f" ({self.note})" * bool(self.note)


def directed(network: Network) -> tuple[Network, str]:
    """With an arc each way for each link, where the input has links; and a note that says so."""
    fields, arcs = network.fields, network.arcs
    links = fields.choice("links", ("directed", "bidirected", "undirected"), "directed")
    if links == "undirected" and (fields.strict or "links" in fields.by_user):
        raise fields.error(
            "here both ways cannot share a link's capacity; 'bidirected' gives it to each", "links"
        )
    if links == "directed" and not is_sndlib(network):
        return network, ""
    present = {(arc.node("tail"), arc.node("head")) for arc in arcs if is_sndlib(network)}
    turned = [
        replace(arc, values={**arc.values, "tail": arc.node("head"), "head": arc.node("tail")})
        for arc in arcs
        if (arc.node("head"), arc.node("tail")) not in present
    ]
    return replace(network, arcs=[*arcs, *turned]), "an arc each way for each link"


def demand_scale(network: Network) -> float:
    return network.fields.number("demand_scale", 1, positive=True)


def outline(network: Network, arc_fields: Sequence[str], demand_fields: Sequence[str] = ()) -> Statement:
    """All but the costs."""
    number, arcs, demands = network.node_numbers, network.arcs, network.demands
    if not is_sndlib(network):
        for records, known in (
            (network.nodes, ("x", "y", "through")),
            (arcs, ("tail", "head", *arc_fields)),
            (demands, ("source", "target", "amount", *demand_fields)),
        ):
            for record in records:
                record.allow_only("id", *known)
    is_through = np.ones(len(number), bool)
    is_through[: len(network.nodes)] = [node.flag("through", True) for node in network.nodes]
    tail, head = (np.array([number[arc.node(end)] for arc in arcs], np.int64) for end in ("tail", "head"))
    source, target = (
        np.array([number[network.known_node(demand, end)] for demand in demands], np.int64)
        for end in ("source", "target")
    )
    amount = np.array([demand.number("amount") for demand in demands], float) * demand_scale(network)
    given = given_paths(network, tail, head, is_through) if "paths" in demand_fields else Paths.of([], [])
    arc_ids, demand_ids = ([record.id for record in records] for records in (arcs, demands))
    return Statement(
        tuple(number), is_through, tail, head, arc_ids, source, target, amount, demand_ids, given
    )
