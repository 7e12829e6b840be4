"""The problem in plain records, as read from a network. The solve and ``verify`` share only this."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

from mipcallbacks.graph.network import Network
from mipcallbacks.graph.record import Record

from ..modules import Module, modules_of
from .sndlib_models import DEFAULT_MODEL, link_kind

PROBLEMS = ("network-design", "smnd")
LINK_KINDS = ("directed", "bidirected", "undirected")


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
    constant_cost: float = 0.0
    note: str = ""
    """How a foreign file was interpreted."""


def state(network: Network) -> Statement:
    fields = network.fields
    is_sndlib = network.reading is not None and network.reading.format == "sndlib"
    fields.allow_only("problem", "name", "description", "model" if is_sndlib else "links")
    problem = fields.choice("problem", PROBLEMS, PROBLEMS[0])
    for node in network.nodes:
        node.allow_only("id", "x", "y")
    statement = Statement(
        problem,
        tuple(network.node_numbers),
        tuple(_arc(record, is_sndlib) for record in network.arcs),
        tuple(_demand(record, network, is_sndlib) for record in network.demands),
        fields.choice("links", LINK_KINDS, "directed"),
    )
    if is_sndlib:
        return _single_module(statement, fields) if problem == "smnd" else _sndlib_model(statement, network)
    for record, arc in zip(network.arcs, statement.arcs, strict=True):
        if problem == "smnd" and len(arc.modules) > 1:
            raise record.error("'smnd' takes one module type an arc; use 'network-design'", "modules")
    return statement


def _arc(record: Record, is_sndlib: bool) -> Arc:
    if not is_sndlib:
        record.allow_only("id", "tail", "head", "fixed_cost", "capacity", "unit_cost", "modules")
    modules = modules_of(record)
    numbers = (record.number(name, 0) for name in ("fixed_cost", "capacity", "unit_cost"))
    fixed_cost, capacity, unit_cost = numbers
    ends = record.node("tail"), record.node("head")
    return Arc(*ends, fixed_cost, capacity, unit_cost, modules, _id(record))


def _demand(record: Record, network: Network, is_sndlib: bool) -> Demand:
    if not is_sndlib:
        record.allow_only("id", "source", "target", "amount")
    ends = network.known_node(record, "source"), network.known_node(record, "target")
    return Demand(*ends, record.number("amount"), _id(record))


def _id(record: Record) -> Hashable:
    return record.node("id") if "id" in record.values else None


def _single_module(statement: Statement, fields: Record) -> Statement:
    if "model" in fields.values:
        raise fields.error("'smnd' is a reading of its own and takes no SNDlib model", "model")
    arcs = []
    for link in statement.arcs:
        forward = replace(link, modules=link.modules[:1])
        arcs += [forward, replace(forward, tail=link.head, head=link.tail)]
    return replace(statement, arcs=tuple(arcs), note="each link as two arcs with its first module")


def _sndlib_model(statement: Statement, network: Network) -> Statement:
    """Without fixed charges, set-up costs do not count and pre-installed capacity is paid for in any case."""
    code = str(network.fields.values.get("model", DEFAULT_MODEL)).upper()
    return replace(
        statement,
        arcs=tuple(replace(arc, fixed_cost=0.0) for arc in statement.arcs),
        links=link_kind(code, network.fields),
        constant_cost=sum(record.number("capacity_cost") for record in network.arcs),
        note=f"SNDlib model {code}",
    )
