"""What several readers share: numbers and names in text, and the graphs of GML and GraphML."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mipcallbacks.core.errors import InputError
from mipcallbacks.data.network import Network, with_attributes
from mipcallbacks.data.record import Record

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
"""Stricter than ``float``, which also takes "nan", "1_000" and the digits of other scripts."""
QUOTED_LENGTH = 40
"""The most characters of a bad word that a message repeats."""
_OPENING_LENGTH = 4000
"""Characters enough for the comments above a file's first keyword, and quick to search in every file."""
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
"""One that fits 64 bits, and that is written back exactly as it was read."""
_COORDINATES = {"Longitude": "x", "Latitude": "y"}
_EDGE_ENDS = {"source": "tail", "target": "head"}


def opens_with(pattern: re.Pattern[str]) -> Callable[[str], bool]:
    """A format's ``recognises``, which looks for the pattern near the start of the text."""
    return lambda text: bool(pattern.search(text[:_OPENING_LENGTH]))


def comma_hint(word: str) -> str:
    """The end of a message about a bad number: advice if it may have a decimal comma, otherwise nothing."""
    return "; write decimals with a point" if "," in word else ""


def node_name(text: str) -> int | str:
    """A node's name in a format that has only text. A whole number becomes an integer, as it is in JSON."""
    return int(text) if _WHOLE_NUMBER.fullmatch(text) else text


class GraphEntry(NamedTuple):
    """The attributes of a graph, a node or an edge, and the line on which it starts."""

    values: dict[str, Any]
    line: int


def network_of_graph(
    file: str, graph: GraphEntry, nodes: Sequence[GraphEntry], edges: Sequence[GraphEntry], is_directed: bool
) -> Network:
    """The network whose fields are these attributes, which may be of any kind. Nodes go by their ``id``."""

    def record(entry: GraphEntry, label: str, our_names: dict[str, str]) -> Record:
        values = {our_names.get(name, name): value for name, value in entry.values.items()}
        return Record(values, label, file, lambda _: entry.line, strict=False)

    records = [record(node, f"node {k}", _COORDINATES) for k, node in enumerate(nodes, 1)]
    arcs = [record(edge, f"edge {k}", _EDGE_ENDS) for k, edge in enumerate(edges, 1)]
    known = {node.node("id") for node in records}
    for edge, arc in zip(edges, arcs, strict=True):
        for theirs, ours in _EDGE_ENDS.items():
            if theirs not in edge.values or arc.node(ours) not in known:
                cause = f"{arc.label}: its {theirs} is no node's id: {edge.values.get(theirs)!r}"
                raise InputError(cause, file, edge.line)
    fields = record(GraphEntry({} if is_directed else {"links": "undirected"}, graph.line), "", {})
    return with_attributes(Network(records, arcs, [], fields), graph.values)
