"""The problem as read. The solve and ``verify`` share only this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from formulations.common.capacity_modules import Module, modules_of
from formulations.common.read import GENERAL_FIELDS, with_reverse_arcs
from formulations.routing.statement import RoutingStatement, read_without_costs
from mipcallbacks.toolkit import Floats, Ints, Network, Record, is_sndlib

PROBLEM = "capacity-assignment"
MAX_SOURCES_BY_NODES = 50_000_000
"""The cuts keep tables of that size."""


@dataclass(frozen=True, eq=False)
class AssignmentStatement:
    """A network with its demands, what can be built on its arcs, and the limit on the mean delay."""

    network: RoutingStatement
    modules: Sequence[tuple[Module, ...]]
    """By arc, as is ``unit_cost``."""
    unit_cost: Sequence[float]
    max_delay: float

    def with_amounts(self, positions: Ints, amounts: Floats) -> "AssignmentStatement":
        """The same problem with other amounts for the demands at these positions."""
        amount = self.network.amount.copy()
        amount[positions] = amounts
        return replace(self, network=replace(self.network, amount=amount))


def read_statement(network: Network) -> AssignmentStatement:
    """From a problem file or from SNDlib. Raises ``InputError`` for a bad field."""
    fields, from_sndlib = network.fields, is_sndlib(network)
    fields.allow_only(*GENERAL_FIELDS, "max_delay")
    if fields.values.get("max_delay") is None:
        raise fields.error(
            "'max_delay' is missing; give the limit on the mean delay with --set max_delay=NUMBER"
        )
    network, note = with_reverse_arcs(network)
    outline = read_without_costs(network, ["modules", "unit_cost"])
    if (cells := len(np.unique(outline.source)) * len(outline.nodes)) > MAX_SOURCES_BY_NODES:
        raise fields.error(
            f"sources × nodes may be at most {MAX_SOURCES_BY_NODES:,}, but they make {cells:,}; "
            "gather nearby sources at one node"
        )
    if from_sndlib:
        note += ", with its modules as the options"
    return AssignmentStatement(
        replace(outline, note=note),
        [_on_top_of_installed(arc) if from_sndlib else modules_of(arc) for arc in network.arcs],
        [arc.number("unit_cost", 0) for arc in network.arcs],
        fields.number("max_delay", positive=True),
    )


def _on_top_of_installed(link: Record) -> tuple[Module, ...]:
    """An SNDlib link's modules add to its pre-installed capacity, which alone is a last, free option."""
    installed = link.number("capacity")
    modules = [Module(installed + capacity, cost) for capacity, cost in modules_of(link)]
    return (*modules, Module(installed, 0.0)) if installed else tuple(modules)
