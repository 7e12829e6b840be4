"""A network with its demands and their admissible paths, as read. A solve and ``verify`` share only this."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, Ints, Network, is_sndlib
from mipcallbacks.toolkit.graph import Paths

from .arc_costs import ArcCost

GENERAL_FIELDS = ("problem", "name", "description", "links", "demand_scale")
"""The fields that every routing problem knows."""
_PARALLEL = -1
"""Stands for the arc between two nodes that several arcs join."""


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

    def describe(self, problem: str) -> str:
        """One line with the problem's name, its sizes and the note."""
        sizes = f"{len(self.nodes):,} nodes, {len(self.tail):,} arcs, {len(self.amount):,} demands"
        return f"{problem}: {sizes} ({self.note})" if self.note else f"{problem}: {sizes}"


def with_reverse_arcs(network: Network) -> tuple[Network, str]:
    """The network with an arc each way for each link, where the input has links; and a note that says so."""
    fields, arcs = network.fields, network.arcs
    links = fields.choice("links", ("directed", "bidirected", "undirected"), "directed")
    if links == "undirected" and (fields.strict or "links" in fields.by_user):
        raise fields.error(
            "here both ways cannot share a link's capacity; 'bidirected' gives it to each", "links"
        )
    if links == "directed" and not is_sndlib(network):
        return network, ""
    # An SNDlib file may list both directions itself.
    present = {(arc.node("tail"), arc.node("head")) for arc in arcs} if is_sndlib(network) else set()
    reverses = [
        replace(arc, values={**arc.values, "tail": arc.node("head"), "head": arc.node("tail")})
        for arc in arcs
        if (arc.node("head"), arc.node("tail")) not in present
    ]
    return replace(network, arcs=[*arcs, *reverses]), "an arc each way for each link"


def demand_scale(network: Network) -> float:
    """The factor that the problem puts on all amounts."""
    return network.fields.number("demand_scale", 1, positive=True)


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


def read_admissible_paths(
    network: Network, tail: Ints, head: Ints, is_through: Flags, *, both_ways: bool = False
) -> Paths:
    """The admissible paths in the demands' field ``paths``. Raises ``InputError`` for a bad one.

    With ``both_ways``, a path may also take an arc from its head to its tail.
    """
    reader = _PathReader(network, tail, head, is_through, both_ways)
    owners: list[int] = []
    arcs: list[int] = []
    start = [0]
    for position, demand in enumerate(network.demands):
        if not isinstance(paths := demand.values.get("paths", ()), list | tuple):
            raise demand.error(f"'paths' must be a list, not {type(paths).__name__}", "paths")
        ends = demand.values["source"], demand.values["target"]
        for count, path in enumerate(paths, 1):
            try:
                arcs += reader.arcs(path, *ends)
                start.append(len(arcs))
            except _BadPath as fault:
                raise demand.error(f"path {count} {fault}", "paths") from None
        owners += [position] * len(paths)
    return Paths._make(np.array(each, np.int64) for each in (owners, start, arcs))


class _BadPath(Exception):
    """Its text ends a sentence that begins with the path's number."""


class _PathReader:
    """Reads a path that is written as its nodes, or as ``{"arcs": [positions]}``."""

    def __init__(self, network: Network, tail: Ints, head: Ints, is_through: Flags, both_ways: bool) -> None:
        names = list(network.node_numbers)
        self._ends = [(names[one], names[other]) for one, other in zip(tail, head, strict=True)]
        self._zones = {name for name, through in zip(names, is_through, strict=True) if not through}
        self._arc_between: dict[tuple[Any, Any], int] = {}
        self._both_ways = both_ways
        for arc, ends in enumerate(self._ends):
            for pair in (ends, ends[::-1]) if both_ways else (ends,):
                self._arc_between[pair] = _PARALLEL if pair in self._arc_between else arc

    def arcs(self, path: Any, source: Any, target: Any) -> list[int]:
        """The positions of its arcs. Raises ``_BadPath`` unless it is a simple path between these nodes."""
        if isinstance(path, list | tuple):
            nodes, arcs = path, self._arcs_along(path)
        elif isinstance(path, Mapping) and isinstance(path.get("arcs"), list | tuple):
            arcs = list(path["arcs"])
            nodes = self._nodes_along(arcs, source)
        else:
            raise _BadPath(f'must be a list of nodes or {{"arcs": [positions]}}, not {path!r}')
        if not nodes or nodes[0] != source or nodes[-1] != target:
            raise _BadPath(f"must lead from {source!r} to {target!r}")
        if arcs and len(set(nodes)) < len(nodes):
            raise _BadPath("visits a node twice")
        if self._zones and not self._zones.isdisjoint(nodes[1:-1]):
            raise _BadPath("passes a node that takes no through traffic")
        return arcs

    def _arcs_along(self, nodes: Any) -> list[int]:
        try:
            arcs = [self._arc_between[pair] for pair in pairwise(nodes)]
        except KeyError as error:
            tail, head = error.args[0]
            raise _BadPath(f"takes an arc from {tail!r} to {head!r}, which does not exist") from None
        except TypeError:
            raise _BadPath(f"must be a list of nodes, not {nodes!r}") from None
        if _PARALLEL in arcs:
            raise _BadPath(
                'could mean any of several parallel arcs; write it as {"arcs": [positions from 0]}'
            )
        return arcs

    def _nodes_along(self, arcs: list[Any], source: Any) -> list[Any]:
        nodes = [source]
        for arc in arcs:
            if type(arc) is not int or not 0 <= arc < len(self._ends):
                raise _BadPath(f"has the arc position {arc!r}, which does not exist")
            tail, head = self._ends[arc]
            if nodes[-1] == tail:
                nodes.append(head)
            elif self._both_ways and nodes[-1] == head:
                nodes.append(tail)
            else:
                raise _BadPath(f"breaks at {nodes[-1]!r}")
        return nodes
