"""Nodes, arcs and demands in the project's one vocabulary, before any problem interprets them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from mipcallbacks.core.errors import InputError, unknown

from .record import Record
from .tables import is_frame

_TABLES = ("nodes", "arcs", "demands")
_DEMAND_ORDER = ("source", "target", "amount")


def _loosely(node: Hashable) -> str:
    return str(node).strip().lower()


@dataclass(frozen=True)
class Reading:
    """How a file was read: enough to read it the same way again."""

    file: str
    format: str
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class Network:
    nodes: Sequence[Record]
    """Those that were listed; an arc may bring in others."""
    arcs: Sequence[Record]
    demands: Sequence[Record]
    fields: Record
    """Everything that describes the problem as a whole."""
    reading: Reading | None = None

    def __repr__(self) -> str:
        return (
            f"<Network: {len(self.node_numbers)} nodes, {len(self.arcs)} arcs, {len(self.demands)} demands>"
        )

    @staticmethod
    def _from_record(document: Record) -> "Network":
        """From the top level of a problem file."""
        rest = {name: value for name, value in document.values.items() if name not in _TABLES}
        for name in rest:
            if "did you mean" in (words := unknown("field", name, _TABLES)) and "arcs" not in document.values:
                raise document.error(words, name)
        document.required("arcs")
        return Network(
            document.records("nodes", "node"),
            document.records("arcs", "arc"),
            document.records("demands", "demand", _DEMAND_ORDER),
            replace(document, values=rest),
        )

    @staticmethod
    def of(source: Any) -> "Network":
        """From a network, a networkx graph, a frame of arcs, or a mapping with a problem file's fields."""
        if isinstance(source, Network):
            return source
        if is_frame(source):
            source = {"arcs": source}
        if isinstance(source, Mapping):
            source = Record(source, "")
        if isinstance(source, Record):
            return Network._from_record(source)
        if isinstance(getattr(source, "fields", None), Record):
            raise source.fields.error("this problem needs a network, but the file holds a whole model")
        if not all(hasattr(source, name) for name in ("is_directed", "edges", "nodes", "graph")):
            hint = (
                "; read a file with instances.read"
                if isinstance(source, str) or hasattr(source, "open")
                else ""
            )
            raise InputError(
                f"expected a network, a networkx graph or a mapping, not {type(source).__name__}{hint}"
            )
        nodes = [
            Record({**data, "id": node}, f"node {node!r}", strict=False)
            for node, data in source.nodes.items()
        ]
        arcs = [
            Record({**data, "tail": tail, "head": head}, f"edge {(tail, head)!r}", strict=False)
            for tail, head, data in source.edges(data=True)
        ]
        kind = {} if source.is_directed() else {"links": "undirected"}
        return with_attributes(Network(nodes, arcs, [], Record(kind, "", strict=False)), source.graph)

    def with_fields(self, fields: Mapping[str, Any]) -> "Network":
        """A copy with these fields set. ``demands`` may also be tuples, or map pairs to amounts."""
        fields, demands, nodes, before = dict(fields), self.demands, self.nodes, self.fields
        if "nodes" in fields and not isinstance(fields["nodes"], int):  # a graph may note its own size
            nodes = Record({"nodes": fields.pop("nodes")}, "", strict=before.strict).records("nodes", "node")
        if "demands" in fields:
            given = fields.pop("demands")
            if isinstance(given, Mapping):
                given = [
                    (*pair, amount) if isinstance(pair, tuple) else pair for pair, amount in given.items()
                ]
            demands = Record({"demands": given}, "", strict=before.strict).records(
                "demands", "demand", _DEMAND_ORDER
            )

        def locate(path: tuple[str | int, ...]) -> int | None:
            return None if path and path[0] in fields else before.locate(path)

        values, by_user = {**before.values, **fields}, before.by_user.union(fields)
        after = replace(before, values=values, locate=locate, by_user=by_user)
        return replace(self, nodes=nodes, demands=demands, fields=after)

    @cached_property
    def node_numbers(self) -> dict[Hashable, int]:
        numbers: dict[Hashable, int] = {}
        spellings: dict[str, Hashable] = {}

        def add(record: Record, name: str) -> None:
            node = record.node(name)
            numbers.setdefault(node, len(numbers))
            # Arcs bring in their own nodes, so 1 beside "1" would silently cut the network in two.
            if record.strict and (twin := spellings.setdefault(str(node).strip(), node)) != node:
                raise record.error(f"the node {node!r} is written {twin!r} elsewhere; use one form", name)

        for node in self.nodes:
            if node.node("id") in numbers:
                raise node.error(f"the node {node.node('id')!r} is listed twice", "id")
            add(node, "id")
        for arc in self.arcs:
            for end in ("tail", "head"):
                add(arc, end)
        return numbers

    def known_node(self, record: Record, name: str) -> Hashable:
        node = record.node(name)
        if node not in self.node_numbers:
            twins = [each for each in self.node_numbers if _loosely(each) == _loosely(node)]
            hint = f"; did you mean {twins[0]!r}?" if twins else ""
            raise record.error(f"unknown node {node!r} as its {name}{hint}", name)
        return node


def with_attributes(network: Network, attributes: Mapping[str, Any]) -> Network:
    """With a graph's own attributes as fields, of which a problem need not know all."""
    network = network.with_fields(attributes)
    return replace(network, fields=replace(network.fields, by_user=frozenset()))


def is_read_from(network: Network, *formats: str) -> bool:
    return network.reading is not None and network.reading.format in formats


def is_sndlib(network: Network) -> bool:
    return is_read_from(network, "sndlib", "sndlib-xml")
