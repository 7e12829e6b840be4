"""The problem in plain records: a tree design problem for each period, and what ties them together."""

from dataclasses import dataclass, replace
from typing import Any

from formulations.tree_design import statement as tree
from mipcallbacks.toolkit import Network, Record

PROBLEM = "distribution-planning"
MAX_PERIODS = 100
MAX_ARC_PERIODS = 1_000_000
"""The master has several rows and columns for each, which take about 10 GB at this size."""
_OWN_FIELDS = ("problem", "periods", "discount_rate", "growth", "switching_cost", "build_cost")


@dataclass(frozen=True)
class Statement:
    periods: tuple[tree.Statement, ...]
    discount_rate: float
    build_cost: tuple[float, ...]
    """By arc, as are the next two."""
    switching_cost: tuple[float, ...]
    closed: tuple[bool, ...]
    """In use before the first period."""


def state(network: Network) -> Statement:
    fields = network.fields
    fields.allow_only(*tree.FIELDS, "periods", "discount_rate", "growth", "switching_cost")
    fields.choice("problem", [PROBLEM], PROBLEM)
    if (count := fields.number("periods", positive=True)) != int(count) or count > MAX_PERIODS:
        raise fields.error(f"'periods' must be a whole number up to {MAX_PERIODS}, not {count:g}", "periods")
    for node in network.nodes:
        node.allow_only(*tree.NODE_FIELDS, "growth")
    for arc in network.arcs:
        arc.allow_only(*tree.ARC_FIELDS, "build_cost", "switching_cost")
    plain = replace(network, fields=_without_own(fields), arcs=[_without_own(arc) for arc in network.arcs])
    growth, switching = fields.number("growth", 0, signed=True), fields.number("switching_cost", 0)
    if count * len(network.arcs) > MAX_ARC_PERIODS:
        sizes = f"{len(network.arcs):,} arcs × {count:g} periods make {count * len(network.arcs):,.0f}"
        raise fields.error(
            f"{sizes}, and the limit is {MAX_ARC_PERIODS:,}; use fewer, longer periods", "periods"
        )
    first = tree.state(
        replace(plain, nodes=[_in_period(node, 0, int(count), growth) for node in network.nodes])
    )
    later = (
        tree.loads_of(_in_period(node, period, int(count), growth) for node in network.nodes)
        for period in range(1, int(count))
    )
    return Statement(
        (first, *(replace(first, loads={**first.loads, **loads}) for loads in later)),
        fields.number("discount_rate", 0),
        tuple(arc.number("build_cost", 0) for arc in network.arcs),
        tuple(arc.number("switching_cost", switching) for arc in network.arcs),
        tuple(arc.flag("closed", False) for arc in network.arcs),
    )


def _without_own(record: Record, **changes: Any) -> Record:
    values = {name: value for name, value in record.values.items() if name not in _OWN_FIELDS}
    return replace(record, values=values | changes)


def _in_period(node: Record, period: int, count: int, growth: float) -> Record:
    if not -1 <= (growth := node.number("growth", growth, signed=True)) <= 100:
        raise node.error(f"'growth' is a share a period, from -1 to 100, not {growth:g}", "growth")
    loads = {}
    for name in ("load", "reactive_load"):
        if not isinstance(given := node.values.get(name), list | tuple):
            loads[name] = node.number(name, 0, signed=True) * (1 + growth) ** period
        elif len(given) != count:
            raise node.error(f"{name!r} lists {len(given)} values for {count} periods", name)
        else:
            loads[name] = given[period]
    return _without_own(node, **loads)
