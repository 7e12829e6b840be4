"""From a network to the statement of its design problem.

This is apart from ``statement`` because it needs ``sndlib``, which imports that.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from formulations.common.admissible_paths import read_admissible_paths
from formulations.common.capacity_modules import modules_of
from formulations.common.read import demand_scale
from mipcallbacks.toolkit import Network, Record, is_sndlib

from .sndlib.read import as_single_module, under_model
from .statement import Arc, Demand, DesignStatement, read_max_hops

PROBLEMS = ("network-design", "smnd")
LINK_KINDS = ("directed", "bidirected", "undirected")
_CHOICES = {
    "links": LINK_KINDS,
    "capacities": ("modular", "explicit", "linear", "single-module"),
    "routing": ("split", "single-path"),
    "survivability": ("none", "link-failure"),
}
"""The fields that select the variant of the problem, each with its default first."""


def read_statement(network: Network) -> DesignStatement:
    """Check all fields and copy them into records. Raises ``InputError`` at the first that is unusable."""
    fields, from_sndlib = network.fields, is_sndlib(network)
    variant_fields = ["model"] if from_sndlib else _CHOICES
    fields.allow_only("problem", "name", "description", "demand_scale", *variant_fields)
    problem = fields.choice("problem", PROBLEMS, PROBLEMS[0])
    for node in network.nodes:
        node.allow_only("id", "x", "y")
    statement = DesignStatement(
        problem,
        tuple(network.node_numbers),
        tuple(_arc(record, from_sndlib) for record in network.arcs),
        tuple(_demand(record, network) for record in network.demands),
    )
    if not from_sndlib:
        statement = _with_variant(statement, network)
    elif problem == "smnd":
        statement = as_single_module(statement, fields)
    else:
        statement = under_model(statement, network)
    if statement.routing == "single-path" and statement.survivability != "none":
        raise fields.error("single-path routing together with survivability is not supported")
    if statement.capacities == "single-module":
        arcs = tuple(replace(arc, modules=arc.modules[:1]) for arc in statement.arcs)
        return replace(statement, arcs=arcs, capacities="modular")
    return statement


def _with_variant(statement: DesignStatement, network: Network) -> DesignStatement:
    """For a network whose own fields select the variant, unlike one of SNDlib's."""
    chosen = {name: network.fields.choice(name, choices, choices[0]) for name, choices in _CHOICES.items()}
    chosen["link_kind"] = chosen.pop("links")
    statement = _with_path_lists(replace(statement, **chosen), network)  # type: ignore[arg-type]
    for record, arc in zip(network.arcs, statement.arcs, strict=True):
        if statement.problem == "smnd" and len(arc.modules) > 1:
            raise record.error("'smnd' takes one module type an arc; use 'network-design'", "modules")
    return statement


def _arc(record: Record, from_sndlib: bool) -> Arc:
    if not from_sndlib:
        record.allow_only("id", "tail", "head", "fixed_cost", "capacity", "unit_cost", "modules")
    modules = modules_of(record)
    numbers = (record.number(name, 0) for name in ("fixed_cost", "capacity", "unit_cost"))
    fixed_cost, capacity, unit_cost = numbers
    ends = record.node("tail"), record.node("head")
    return Arc(*ends, fixed_cost, capacity, unit_cost, modules, record.id)


def _demand(record: Record, network: Network) -> Demand:
    if not is_sndlib(network):
        record.allow_only("id", "source", "target", "amount", "max_hops", "paths", "unit_costs")
    ends = network.known_node(record, "source"), network.known_node(record, "target")
    demand = Demand(*ends, record.number("amount") * demand_scale(network), record.id)
    if is_sndlib(network) or not {"max_hops", "unit_costs"} & record.values.keys():
        return demand
    if (costs := record.values.get("unit_costs")) is not None:
        if not isinstance(costs, list | tuple | np.ndarray) or len(costs) != len(network.arcs):
            raise record.error(
                f"'unit_costs' must list a cost for each of the {len(network.arcs)} arcs", "unit_costs"
            )
        costs = tuple(replace(record, values={"unit_costs": cost}).number("unit_costs") for cost in costs)
    return replace(demand, max_hops=read_max_hops(record), unit_costs=costs)


def _with_path_lists(statement: DesignStatement, network: Network) -> DesignStatement:
    if not any(demand.values.get("paths") for demand in network.demands):
        return statement
    number, arcs = network.node_numbers, statement.arcs
    tail, head = np.array([(number[arc.tail], number[arc.head]) for arc in arcs], np.int64).reshape(-1, 2).T
    given = read_admissible_paths(
        network, tail, head, np.ones(len(number), bool), both_ways=statement.link_kind != "directed"
    )
    paths: list[list[tuple[int, ...]]] = [[] for _ in statement.demands]
    for demand, (first, end) in zip(given.demand.tolist(), pairwise(given.start.tolist()), strict=True):
        paths[demand].append(tuple(given.arcs[first:end].tolist()))
    demands = (
        replace(each, paths=tuple(own) or None) for each, own in zip(statement.demands, paths, strict=True)
    )
    return replace(statement, demands=tuple(demands))
