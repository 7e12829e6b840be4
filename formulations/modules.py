"""The equipment that an arc lists."""

from typing import NamedTuple

from mipcallbacks.graph.record import Record


class Module(NamedTuple):
    capacity: float
    cost: float


def modules_of(arc: Record) -> tuple[Module, ...]:
    records = arc.records("modules", "module", Module._fields)
    for module in records:
        module.allow_only(*Module._fields)
    return tuple(Module(each.number("capacity", positive=True), each.number("cost", 0)) for each in records)
