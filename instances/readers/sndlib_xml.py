"""SNDlib's XML network format. It gives the same records as the native one."""

import re
from collections.abc import Callable
from typing import Any

from mipcallbacks.core.errors import unknown
from mipcallbacks.data import xml
from mipcallbacks.data.formats import Format
from mipcallbacks.data.network import Network
from mipcallbacks.data.record import Record
from mipcallbacks.data.xml import Element

from .common import NUMBER, QUOTED_LENGTH, comma_hint, opens_with

_CHILDREN = {
    "link": ("source", "target", "routingCost", "setupCost", "preInstalledModule", "additionalModules"),
    "demand": ("source", "target", "routingUnit", "demandValue", "maxPathLength", "admissiblePaths"),
    "additionalModules": ("addModule",),
    "admissiblePaths": ("admissiblePath",),
    "admissiblePath": ("linkId",),
    "nodes": ("node",),
    "links": ("link",),
    "demands": ("demand",),
}
"""The children that each element may have. A misspelt optional one would otherwise pass for its default."""


def _require_known_children(element: Element) -> None:
    for child in element.children:
        if element.name in _CHILDREN and child.name not in _CHILDREN[element.name]:
            raise child.error(unknown("element", child.name, _CHILDREN[element.name]))
        _require_known_children(child)


def _number(parent: Element, name: str, default: Any = ...) -> Any:
    """The number in a child element, which is required unless there is a default."""
    if default is not ... and not parent.all(name):
        return default
    element = parent.one(name)
    if not NUMBER.fullmatch(text := element.text):
        raise element.error(f"<{name}> must be a number, not {text[:QUOTED_LENGTH]!r}{comma_hint(text)}")
    return float(text)


def _record(element: Element, **values: Any) -> Record:
    name, line = element.attribute("id"), element.line
    return Record({"id": name, **values}, f"{element.name} {name}", element.file, lambda _: line)


def _records(section: Element, fields_of: Callable[[Element], dict[str, Any]]) -> list[Record]:
    """One for each child, whose ids have to differ."""
    records: dict[str, Record] = {}
    for element in section.children:
        if element.attribute("id") in records:
            raise element.error(f"the id {element.attribute('id')!r} is already used")
        records[element.attribute("id")] = _record(element, **fields_of(element))
    return list(records.values())


def _parse(text: str, file: str) -> Network:
    root = xml.parse(text, file)
    _require_known_children(root)
    if root.name != "network":
        raise root.error(f"this is an SNDlib {root.name} file, not a network")
    structure = root.one("networkStructure")
    nodes = _records(
        structure.one("nodes"),
        lambda node: {axis: _number(at, axis) for at in node.all("coordinates") for axis in "xy"},
    )
    known = {node.values["id"] for node in nodes}

    def end(element: Element, name: str) -> str:
        if (node := element.one(name)).text not in known:
            raise node.error(f"unknown node {node.text!r}, which <nodes> does not list")
        return node.text

    def link(element: Element) -> dict[str, Any]:
        installed = element.one("preInstalledModule") if element.all("preInstalledModule") else None
        modules = [each for more in element.all("additionalModules") for each in more.children]
        return {
            "tail": end(element, "source"),
            "head": end(element, "target"),
            "modules": [{name: _number(each, name) for name in ("capacity", "cost")} for each in modules],
            "capacity": _number(installed, "capacity") if installed else 0.0,
            "capacity_cost": _number(installed, "cost") if installed else 0.0,
            "unit_cost": _number(element, "routingCost", 0.0),
            "fixed_cost": _number(element, "setupCost", 0.0),
        }

    def demand(element: Element) -> dict[str, Any]:
        paths = [each for listed in element.all("admissiblePaths") for each in listed.children]
        return {
            **{name: end(element, name) for name in ("source", "target")},
            "amount": _number(element, "demandValue"),
            "routing_unit": _number(element, "routingUnit", 1.0),
            "max_hops": _number(element, "maxPathLength", None),
            "admissible_paths": [
                _record(path, links=[each.text for each in path.children]) for path in paths
            ],
        }

    fields = Record({"problem": "network-design"}, "", file)
    return Network(
        nodes, _records(structure.one("links"), link), _records(root.one("demands"), demand), fields
    )


_START = re.compile(r"<(network|model|solution)\b[^>]*sndlib|<networkStructure\b")
FORMAT = Format("SNDlib XML", opens_with(_START), _parse)
