"""What GML and GraphML share: attributes of any kind, on nodes that are known by their id."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.network import Network, with_attributes
from mipcallbacks.data.record import Record

_OUR_NAMES = {"Longitude": "x", "Latitude": "y"}


class Entry(NamedTuple):
    values: dict[str, Any]
    line: int


def node_name(text: str) -> int | str:
    """A whole number stays one in a format that has only text."""
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) else text


def network_of(
    file: str, graph: Entry, nodes: Sequence[Entry], edges: Sequence[Entry], is_directed: bool
) -> Network:
    def record(entry: Entry, label: str, names: dict[str, str]) -> Record:
        values = {names.get(name, name): value for name, value in entry.values.items()}
        return Record(values, label, file, lambda _: entry.line, strict=False)

    records = [record(node, f"node {k}", _OUR_NAMES) for k, node in enumerate(nodes, 1)]
    arcs = [
        record(edge, f"edge {k}", {"source": "tail", "target": "head"}) for k, edge in enumerate(edges, 1)
    ]
    known = {node.node("id") for node in records}
    for edge, arc in zip(edges, arcs, strict=True):
        for given, end in (("source", "tail"), ("target", "head")):
            if given not in edge.values or arc.node(end) not in known:
                raise InputError(
                    f"{arc.label}: its {given} is no node's id: {edge.values.get(given)!r}", file, edge.line
                )
    fields = record(graph, "", {})
    network = Network(
        records,
        arcs,
        [],
        Record({} if is_directed else {"links": "undirected"}, "", file, fields.locate, False),
    )
    return with_attributes(network, fields.values)
