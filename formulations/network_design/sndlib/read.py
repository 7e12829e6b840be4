"""An SNDlib network as ``smnd``, or under a model given by a file or by a code such as D-B-M-N-C-A-N-N."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mipcallbacks.toolkit import InputError, Network, Record, read_text, unknown, xml

from ..statement import Arc, Demand, DesignStatement, read_max_hops

DEFAULT_MODEL = "D-B-M-N-C-A-N-N"

_PARTS = {
    "DEMAND": {"DIRECTED": "D", "UNDIRECTED": "U"},
    "LINK": {"DIRECTED": "D", "BIDIRECTED": "B", "UNDIRECTED": "U"},
    "LINK_CAPACITY": {
        "MODULAR_LINK_CAPACITIES": "M",
        "EXPLICIT_LINK_CAPACITIES": "E",
        "LINEAR_LINK_CAPACITIES": "L",
        "SINGLE_MODULAR_CAPACITIES": "S",
    },
    "FIXED_CHARGE": {"NO": "N", "YES": "Y"},
    "ROUTING": {"CONTINUOUS": "C", "INTEGER": "I", "SINGLE_PATH": "S"},
    "ADMISSIBLE_PATH": {"ALL_PATHS": "A", "EXPLICIT_LIST": "E"},
    "HOP_LIMIT": {"IGNORE_HOP_LIMITS": "N", "INDIVIDUAL_HOP_LIMITS": "Y"},
    "SURVIVABILITY": {
        "NO_SURVIVABILITY": "N",
        "UNRESTRICTED_FLOW_RECONFIGURATION": "U",
        "ONE_PLUS_ONE_PROTECTION": "P",
        "SHARED_PATH_PROTECTION": "S",
    },
}
"""The parts of a model in the order of its code, each with the letter for each value in a model file."""
_WITHOUT_LETTERS = {"NODE": "NO_NODE_HARDWARE", "OBJECTIVE": "MINIMIZE_TOTAL_COST"}
"""The parts that only a model file has, each with the one value that is supported."""
_UNSUPPORTED = {
    ("ROUTING", "I"): "integer routing",
    ("SURVIVABILITY", "P"): "dedicated protection",
    ("SURVIVABILITY", "S"): "shared protection",
}
_LINKS = {"D": "directed", "B": "bidirected", "U": "undirected"}
_CAPACITIES = {"M": "modular", "E": "explicit", "L": "linear", "S": "single-module"}
_SHOWN_CHARACTERS = 60
"""An error quotes only so much of a name, which may be a whole line of the wrong kind of file."""


class _SndlibModel(NamedTuple):
    code: str
    fields: dict[str, str]
    """What the project's own problem file would say."""
    has_fixed_charges: bool
    has_path_lists: bool
    has_hop_limits: bool


def as_single_module(statement: DesignStatement, fields: Record) -> DesignStatement:
    """The reading ``smnd``: each link becomes two independent arcs, with only its first module type."""
    if "model" in fields.values:
        raise fields.error("'smnd' is a reading of its own and takes no SNDlib model", "model")
    arcs = []
    for link in statement.arcs:
        forward = replace(link, modules=link.modules[:1])
        arcs += [forward, replace(forward, tail=link.head, head=link.tail)]
    return replace(statement, arcs=tuple(arcs), note="each link as two arcs with its first module")


def under_model(statement: DesignStatement, network: Network) -> DesignStatement:
    """The statement as the network's field ``model`` interprets it.

    Pre-installed capacity is paid for in any case. With fixed charges it is there only on an open link.
    """
    model = _read_model(network.fields)
    statement = replace(statement, **model.fields)  # type: ignore[arg-type]
    position = {arc.id: place for place, arc in enumerate(statement.arcs)}

    def limited(demand: Demand, record: Record) -> Demand:
        """With its path list and hop limit, as far as the model has them."""
        if model.has_path_lists:
            paths = record.values.get("admissible_paths", ())
            demand = replace(demand, paths=tuple(_walk(statement, demand, path, position) for path in paths))
        return replace(demand, max_hops=read_max_hops(record)) if model.has_hop_limits else demand

    arcs = statement.arcs
    if not model.has_fixed_charges:
        arcs = tuple(replace(arc, fixed_cost=0.0) for arc in arcs)
    return replace(
        statement,
        arcs=arcs,
        demands=tuple(map(limited, statement.demands, network.demands)),
        constant_cost=sum(record.number("capacity_cost") for record in network.arcs),
        model=model.code,
        note=f"SNDlib model {model.code}",
    )


def _walk(
    statement: DesignStatement, demand: Demand, path: Record, position: dict[Hashable, int]
) -> tuple[int, ...]:
    """The positions of a path's links from the source on. An undirected demand may list them backwards."""
    links: Sequence[str] = path.values["links"]
    if missing := [link for link in links if link not in position]:
        raise path.error(f"unknown link {missing[0]!r}")
    for order in (links, links[::-1]):
        nodes = [demand.source]
        for link in order:
            nodes.append(
                _far_end(statement.arcs[position[link]], nodes[-1], statement.link_kind != "directed")
            )
        if nodes[-1] == demand.target and len(set(nodes)) == len(nodes) and None not in nodes:
            return tuple(position[link] for link in order)
    raise path.error(
        f"this is no simple path from {demand.source} to {demand.target} over {statement.link_kind} links"
    )


def _far_end(arc: Arc, node: Hashable, is_two_way: bool) -> Hashable:
    """Where the arc leads from the node, or None if it cannot be entered there."""
    if arc.tail == node:
        return arc.head
    return arc.tail if is_two_way and arc.head == node else None


def _read_model(fields: Record) -> _SndlibModel:
    """Any part that is not supported is refused by name."""
    given = str(fields.values.get("model", DEFAULT_MODEL))
    is_file = not re.fullmatch(r"\w(-\w)+", given) and (Path(given).is_file() or "." in given)
    code = _code_in(given) if is_file else given.upper()
    letters = code.split("-")
    letter = dict(zip(_PARTS, letters, strict=False))
    if len(letters) != len(_PARTS) or any(letter[part] not in _PARTS[part].values() for part in _PARTS):
        raise fields.error(f"{code!r} is not an SNDlib model code such as {DEFAULT_MODEL}", "model")
    for choice in letter.items():
        if feature := _UNSUPPORTED.get(choice):
            raise fields.error(f"the model {code} has {feature}, which is not supported", "model")
    if letter["DEMAND"] == "U" and letter["LINK"] != "U":
        raise fields.error(
            f"the model {code} is not supported: undirected demands need undirected links", "model"
        )
    variant = {
        "link_kind": _LINKS[letter["LINK"]],
        "capacities": _CAPACITIES[letter["LINK_CAPACITY"]],
        "routing": "split" if letter["ROUTING"] == "C" else "single-path",
        "survivability": "none" if letter["SURVIVABILITY"] == "N" else "link-failure",
    }
    return _SndlibModel(
        code,
        variant,
        has_fixed_charges=letter["FIXED_CHARGE"] == "Y",
        has_path_lists=letter["ADMISSIBLE_PATH"] == "E",
        has_hop_limits=letter["HOP_LIMIT"] == "Y",
    )


def _code_in(file: str) -> str:
    """The code of the model in a model file."""
    stated = dict[str, str]()
    for number, name, value in _entries_in(file):
        part, value = name.strip().upper().removesuffix("_MODEL"), value.strip().upper()
        if part not in (*_PARTS, *_WITHOUT_LETTERS):
            known = [f"{each.lower()}_model" for each in (*_PARTS, *_WITHOUT_LETTERS)]
            shown = name.strip()[:_SHOWN_CHARACTERS]
            raise InputError(unknown("part of an SNDlib model:", shown, known), file, number)
        if part in stated:
            raise InputError(f"{part}_MODEL is given twice", file, number)
        if value not in _PARTS.get(part, [_WITHOUT_LETTERS.get(part)]):
            raise InputError(f"{part}_MODEL = {value} is not supported", file, number)
        stated[part] = value
    if missing := [part for part in _PARTS if part not in stated]:
        raise InputError(f"{missing[0]}_MODEL is missing; is the file cut short?", file)
    return "-".join(letters[stated[part]] for part, letters in _PARTS.items())


def _entries_in(file: str) -> list[tuple[int, str, str]]:
    """The line, name and value of each entry, in SNDlib's XML or its native format."""
    text = read_text(file)
    if text.lstrip().startswith("<"):
        children = xml.parse(text, file).children
        return [(each.line, re.sub("([A-Z])", r"_\1", each.name), each.text) for each in children]
    entries = []
    for number, line in enumerate(text.split("\n"), 1):
        content = line.partition("#")[0].strip()
        if content and not content.startswith("?"):
            name, _, value = content.partition("=")
            entries.append((number, name, value))
    return entries
