"""A network with its demands and their admissible paths, as read. A solve and ``verify`` share only this."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from formulations.common.admissible_paths import read_admissible_paths
from formulations.common.lookup import Lookup
from formulations.common.read import demand_scale
from mipcallbacks.toolkit import Flags, Floats, Ints, Network, is_sndlib
from mipcallbacks.toolkit.graph import Paths

from .arc_costs import ArcCost


@dataclass(frozen=True, eq=False)
class RoutingStatement:
    """A routing problem in the input's order and units. Nodes are positions in ``nodes``."""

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
    admissible: Paths
    """The paths that demands list. A demand that has any of these takes no other."""
    costs: Sequence[ArcCost] = ()
    rejection_cost: float | None = None
    """For each unit that is not routed. None if all must be."""
    note: str = ""
    """How the input was interpreted."""

    def arc_name(self, arc: int) -> str:
        """For a message, which counts from 1."""
        return f"arc {arc + 1} from {self.nodes[self.tail[arc]]} to {self.nodes[self.head[arc]]}"

    def demand_name(self, demand: int) -> str:
        """For a message: by its ``id``, or else counted from 1."""
        name = demand + 1 if self.demand_ids[demand] is None else self.demand_ids[demand]
        return f"demand {name} from {self.nodes[self.source[demand]]} to {self.nodes[self.target[demand]]}"

    def arc_lookup(self) -> Lookup:
        """The keys by which a block's user names the arcs."""
        return Lookup.between("arc", self.nodes, self.tail, self.head, self.arc_ids)

    def demand_lookup(self) -> Lookup:
        """The same for the demands."""
        return Lookup.between("demand", self.nodes, self.source, self.target, self.demand_ids)

    def with_amounts(self, amounts: Mapping[int, float]) -> "RoutingStatement":
        """With these, by position, in place of the stated ones."""
        amount = self.amount.copy()
        amount[list(amounts)] = list(amounts.values())
        return replace(self, amount=amount)

    def taking_over(
        self, amounts: Mapping[int, float], capacities: Mapping[int, float]
    ) -> "RoutingStatement":
        """The same for capacities too."""
        costs = list(self.costs)
        for arc, capacity in capacities.items():
            costs[arc] = costs[arc].with_capacity(capacity)
        return replace(self.with_amounts(amounts), costs=costs)

    def describe(self, problem: str) -> str:
        """One line with the problem's name, its sizes and the note."""
        sizes = f"{len(self.nodes):,} nodes, {len(self.tail):,} arcs, {len(self.amount):,} demands"
        return f"{problem}: {sizes} ({self.note})" if self.note else f"{problem}: {sizes}"


def read_without_costs(
    network: Network, arc_fields: Sequence[str], demand_fields: Sequence[str] = ()
) -> RoutingStatement:
    """The nodes, arcs and demands. Arcs and demands may have these fields besides their ends and amounts."""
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
    paths = (
        read_admissible_paths(network, tail, head, is_through)
        if "paths" in demand_fields
        else Paths.of([], [])
    )
    arc_ids, demand_ids = [arc.id for arc in arcs], [demand.id for demand in demands]
    return RoutingStatement(
        tuple(number), is_through, tail, head, arc_ids, source, target, amount, demand_ids, paths
    )
