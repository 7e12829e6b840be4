"""GraphML, with one graph that has no nested graphs or hyperedges."""

import re
from collections.abc import Callable
from typing import Any

from mipcallbacks.data import xml
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.xml import Element

from .common import QUOTED_LENGTH, GraphEntry, network_of_graph, node_name, opens_with

_TYPES: dict[str, Callable[[str], Any]] = {
    "int": int,
    "long": int,
    "float": float,
    "double": float,
    "boolean": lambda text: {"true": True, "1": True, "false": False, "0": False}[text.lower()],
}


def _value(key: Element, data: Element) -> tuple[str, Any]:
    """An attribute's name and value, in the type that its <key> declares."""
    name, kind = key.attributes.get("attr.name", key.attribute("id")), key.attributes.get("attr.type", "")
    try:
        return name, _TYPES.get(kind, str)(data.text)
    except (ValueError, KeyError):
        raise data.error(f"{name!r} is declared as {kind}, but is {data.text[:QUOTED_LENGTH]!r}") from None


def _parse(text: str, file: str) -> Network:
    root = xml.parse(text, file)
    keys, graph = {key.attribute("id"): key for key in root.all("key")}, root.one("graph")
    defaults = [(key, default) for key in keys.values() for default in key.all("default")]

    def entry(element: Element, *attributes: str) -> GraphEntry:
        """Its data, over the defaults for its kind, and these XML attributes as names of nodes."""
        if nested := element.all("hyperedge") + element.all("graph"):
            raise nested[0].error(f"a nested <{nested[0].name}> is not supported")
        own = [pair for pair in defaults if pair[0].attributes.get("for", "all") in ("all", element.name)]
        for data in element.all("data"):
            if data.attribute("key") not in keys:
                raise data.error(f"the key {data.attribute('key')!r} is not declared")
            own.append((keys[data.attribute("key")], data))
        values = dict(_value(*pair) for pair in own)
        return GraphEntry(
            values | {name: node_name(element.attribute(name)) for name in attributes}, element.line
        )

    is_directed = graph.attributes.get("edgedefault") == "directed"
    as_the_graph = "true" if is_directed else "false"
    for edge in graph.all("edge"):
        if edge.attributes.get("directed", as_the_graph) != as_the_graph:
            raise edge.error("directed and undirected edges in one graph are not supported")
    nodes = [entry(each, "id") for each in graph.all("node")]
    edges = [entry(each, "source", "target") for each in graph.all("edge")]
    return network_of_graph(file, entry(graph), nodes, edges, is_directed)


_START = re.compile(r"<(\w+:)?graphml\b")
FORMAT = Format("GraphML", opens_with(_START), _parse)
