"""An SNDlib network under one of its models, or as ``smnd``."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from mipcallbacks.toolkit import Network, Record

from .sndlib_models import model_of
from .statement import Demand, Statement, max_hops


def as_single_module(statement: Statement, fields: Record) -> Statement:
    if "model" in fields.values:
        raise fields.error("'smnd' is a reading of its own and takes no SNDlib model", "model")
    arcs = []
    for link in statement.arcs:
        forward = replace(link, modules=link.modules[:1])
        arcs += [forward, replace(forward, tail=link.head, head=link.tail)]
    return replace(statement, arcs=tuple(arcs), note="each link as two arcs with its first module")


def under_model(statement: Statement, network: Network) -> Statement:
    """Pre-installed capacity is paid for in any case. With fixed charges it is there only on an open link."""
    model = model_of(network.fields)
    statement = replace(statement, **model.fields)  # type: ignore[arg-type]
    position = {arc.id: place for place, arc in enumerate(statement.arcs)}

    def limited(demand: Demand, record: Record) -> Demand:
        if model.has_path_lists:
            paths = record.values.get("admissible_paths", ())
            demand = replace(demand, paths=tuple(_walk(statement, demand, path, position) for path in paths))
        return replace(demand, max_hops=max_hops(record)) if model.has_hop_limits else demand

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
