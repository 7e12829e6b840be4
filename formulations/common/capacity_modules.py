"""The equipment that an arc lists."""

from typing import NamedTuple

from mipcallbacks.toolkit import Record


class Module(NamedTuple):
    """A unit of capacity that can be bought, and its price."""

    capacity: float
    cost: float


def modules_of(arc: Record) -> tuple[Module, ...]:
    """Those in the arc's field ``modules``. Raises ``InputError`` for a bad one."""
    records = arc.records("modules", "module", Module._fields)
    for module in records:
        module.allow_only(*Module._fields)
    return tuple(Module(each.number("capacity", positive=True), each.number("cost", 0)) for each in records)
