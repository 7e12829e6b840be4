"""The problem in plain records, as read from a network. The solve and ``verify`` share only this."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mipcallbacks.graph.network import Network
from mipcallbacks.graph.record import Record

from ..modules import Module, modules_of
from ..traffic.given_paths import given_paths
from .sndlib_models import model_of

PROBLEMS = ("network-design", "smnd")
LINK_KINDS = ("directed", "bidirected", "undirected")
_CHOICES = {
    "links": LINK_KINDS,
    "capacities": ("modular", "explicit", "linear", "single-module"),
    "routing": ("split", "single-path"),
    "survivability": ("none", "link-failure"),
}


@dataclass(frozen=True)
class Arc:
    tail: Hashable
    head: Hashable
    fixed_cost: float
    capacity: float
    """Comes with opening."""
    unit_cost: float
    modules: tuple[Module, ...]
    id: Hashable = None


@dataclass(frozen=True)
class Demand:
    source: Hashable
    target: Hashable
    amount: float
    id: Hashable = None
    max_hops: int | None = None
    paths: tuple[tuple[int, ...], ...] | None = None
    """The only ones that it may take, as arc positions."""
    unit_costs: tuple[float, ...] | None = None
    """By arc, in place of the arcs' own."""

    def __str__(self) -> str:
        name = "" if self.id is None else f" {self.id}"
        return f"demand{name} from {self.source} to {self.target}"


@dataclass(frozen=True)
class Statement:
    problem: str
    nodes: tuple[Hashable, ...]
    arcs: tuple[Arc, ...]
    demands: tuple[Demand, ...]
    links: str = "directed"
    """Whether an arc also works backwards: with its capacity each way (bidirected) or shared (undirected)."""
    capacities: str = "modular"
    """An arc takes any whole number of each module, at most one module (explicit), or any amount (linear)."""
    routing: str = "split"
    survivability: str = "none"
    constant_cost: float = 0.0
    model: str = ""
    """SNDlib's code."""
    note: str = ""
    """How a foreign file was interpreted."""


def state(network: Network) -> Statement:
    fields = network.fields
    fields.allow_only("problem", "name", "description", *(["model"] if network.is_sndlib else _CHOICES))
    problem = fields.choice("problem", PROBLEMS, PROBLEMS[0])
    for node in network.nodes:
        node.allow_only("id", "x", "y")
    statement = Statement(
        problem,
        tuple(network.node_numbers),
        tuple(_arc(record, network.is_sndlib) for record in network.arcs),
        tuple(_demand(record, network) for record in network.demands),
    )
    if not network.is_sndlib:
        chosen = {name: fields.choice(name, choices, choices[0]) for name, choices in _CHOICES.items()}
        statement = _with_own_paths(replace(statement, **chosen), network)  # type: ignore[arg-type]
        for record, arc in zip(network.arcs, statement.arcs, strict=True):
            if problem == "smnd" and len(arc.modules) > 1:
                raise record.error("'smnd' takes one module type an arc; use 'network-design'", "modules")
    else:
        statement = (
            _single_module(statement, fields) if problem == "smnd" else _sndlib_model(statement, network)
        )
    if statement.routing == "single-path" and statement.survivability != "none":
        raise fields.error("single-path routing together with survivability is not supported")
    if statement.capacities == "single-module":
        arcs = tuple(replace(arc, modules=arc.modules[:1]) for arc in statement.arcs)
        return replace(statement, arcs=arcs, capacities="modular")
    return statement


def _arc(record: Record, is_sndlib: bool) -> Arc:
    if not is_sndlib:
        record.allow_only("id", "tail", "head", "fixed_cost", "capacity", "unit_cost", "modules")
    modules = modules_of(record)
    numbers = (record.number(name, 0) for name in ("fixed_cost", "capacity", "unit_cost"))
    fixed_cost, capacity, unit_cost = numbers
    ends = record.node("tail"), record.node("head")
    return Arc(*ends, fixed_cost, capacity, unit_cost, modules, _id(record))


def _demand(record: Record, network: Network) -> Demand:
    if not network.is_sndlib:
        record.allow_only("id", "source", "target", "amount", "max_hops", "paths", "unit_costs")
    ends = network.known_node(record, "source"), network.known_node(record, "target")
    demand = Demand(*ends, record.number("amount"), _id(record))
    if network.is_sndlib or not {"max_hops", "unit_costs"} & record.values.keys():
        return demand
    if (costs := record.values.get("unit_costs")) is not None:
        if not isinstance(costs, list | tuple | np.ndarray) or len(costs) != len(network.arcs):
            raise record.error(
                f"'unit_costs' must list a cost for each of the {len(network.arcs)} arcs", "unit_costs"
            )
        costs = tuple(replace(record, values={"unit_costs": cost}).number("unit_costs") for cost in costs)
    return replace(demand, max_hops=_max_hops(record), unit_costs=costs)


def _max_hops(record: Record) -> int | None:
    if record.values.get("max_hops") is None:
        return None
    if (hops := record.number("max_hops", positive=True)) != int(hops):
        raise record.error(f"'max_hops' must be a whole number, not {hops:g}", "max_hops")
    return int(hops)


def _id(record: Record) -> Hashable:
    return record.node("id") if "id" in record.values else None


def _with_own_paths(statement: Statement, network: Network) -> Statement:
    if not any(demand.values.get("paths") for demand in network.demands):
        return statement
    number, arcs = network.node_numbers, statement.arcs
    tail, head = np.array([(number[arc.tail], number[arc.head]) for arc in arcs], np.int64).reshape(-1, 2).T
    given = given_paths(
        network, tail, head, np.ones(len(number), bool), both_ways=statement.links != "directed"
    )
    paths: list[list[tuple[int, ...]]] = [[] for _ in statement.demands]
    for demand, (first, end) in zip(given.demand.tolist(), pairwise(given.start.tolist()), strict=True):
        paths[demand].append(tuple(given.arcs[first:end].tolist()))
    demands = (
        replace(each, paths=tuple(own) or None) for each, own in zip(statement.demands, paths, strict=True)
    )
    return replace(statement, demands=tuple(demands))


def _single_module(statement: Statement, fields: Record) -> Statement:
    if "model" in fields.values:
        raise fields.error("'smnd' is a reading of its own and takes no SNDlib model", "model")
    arcs = []
    for link in statement.arcs:
        forward = replace(link, modules=link.modules[:1])
        arcs += [forward, replace(forward, tail=link.head, head=link.tail)]
    return replace(statement, arcs=tuple(arcs), note="each link as two arcs with its first module")


def _sndlib_model(statement: Statement, network: Network) -> Statement:
    """Pre-installed capacity is paid for in any case. With fixed charges it is there only on an open link."""
    model = model_of(network.fields)
    statement = replace(statement, **model.fields)  # type: ignore[arg-type]
    position = {arc.id: place for place, arc in enumerate(statement.arcs)}

    def limited(demand: Demand, record: Record) -> Demand:
        if model.has_path_lists:
            paths = record.values.get("admissible_paths", ())
            demand = replace(demand, paths=tuple(_walk(statement, demand, path, position) for path in paths))
        return replace(demand, max_hops=_max_hops(record)) if model.has_hop_limits else demand

    return replace(
        statement,
        arcs=tuple(
            replace(arc, fixed_cost=arc.fixed_cost * model.has_fixed_charges) for arc in statement.arcs
        ),
        demands=tuple(map(limited, statement.demands, network.demands)),
        constant_cost=sum(record.number("capacity_cost") for record in network.arcs),
        model=model.code,
        note=f"SNDlib model {model.code}",
    )


def _walk(
    statement: Statement, demand: Demand, path: Record, position: dict[Hashable, int]
) -> tuple[int, ...]:
    """An undirected demand may list its path from either end."""
    links: Sequence[str] = path.values["links"]
    if unknown := [link for link in links if link not in position]:
        raise path.error(f"unknown link {unknown[0]!r}")
    for order in (links, links[::-1]):
        nodes = [demand.source]
        for arc in (statement.arcs[position[link]] for link in order):
            is_backwards = arc.head == nodes[-1] and statement.links != "directed"
            nodes.append(arc.head if arc.tail == nodes[-1] else arc.tail if is_backwards else None)
        if nodes[-1] == demand.target and len(set(nodes)) == len(nodes) and None not in nodes:
            return tuple(position[link] for link in order)
    raise path.error(
        f"this is no simple path from {demand.source} to {demand.target} over {statement.links} links"
    )
