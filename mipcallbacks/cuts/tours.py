"""Plugins for tours, trees and routes. Keys are ``(tail, head, ...)``."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from mipcallbacks.core.errors import InputError
from mipcallbacks.core.labels.containers import (
    as_mapping,
    entries_of,
    is_labelled,
    is_series,
    labels_of,
    require_unspent,
)
from mipcallbacks.core.plugins import Lazy, Schedule

from .arcs import Arcs
from .keyed import Keyed, amount, amounts, require_flag

# These separators cost far less than the LP that they tighten.
_OFTEN = Schedule(root_rounds=200, node_rounds=3, every=1)


def subtours(x: Any) -> Lazy:
    """Forbid every cycle that misses a node: x(arcs inside S) ≤ |S| − 1.

    Args:
        x: A binary for each edge or arc. The degree rows are yours. Two variables under ``(i, j)`` and
            ``(j, i)`` are two arcs, of which a tour uses at most one.
    """
    from mipcallbacks.graph.digraph import Digraph
    from mipcallbacks.separators.subtour import SubtourSeparator

    arcs = Arcs(x, merge_mirrored=True)
    separator = SubtourSeparator(Digraph.of(len(arcs.number), arcs.tail, arcs.head))
    return Lazy(arcs.variables, separator, fractional=_OFTEN, name="subtours")


def connectivity(
    x: Any, *, directed: bool, root: Hashable | None = None, terminals: Any = None, paths: int = 1
) -> Lazy:
    """Require paths from a root to each terminal: x(arcs into S) ≥ paths.

    Args:
        x: A non-negative variable for each edge or arc.
        directed: Whether an arc can be used only from its tail to its head.
        root: By default the first terminal, which needs an undirected graph and terminals that are fixed.
        terminals: The nodes to reach; by default all. A mapping from nodes to binaries requires a node only
            if its binary is 1.
        paths: How many arc-disjoint paths each terminal needs.
    """
    from mipcallbacks.graph.digraph import Digraph
    from mipcallbacks.separators.connectivity import ConnectivitySeparator

    require_flag(directed, "directed")
    if not isinstance(paths, Integral) or paths < 1:
        raise InputError(f"paths must be a whole number >= 1, not {paths!r}")
    if terminals is not None and (isinstance(terminals, str) or not isinstance(terminals, Iterable)):
        raise InputError(f"terminals must be nodes, or a mapping from nodes to binaries, not {terminals!r}")
    arcs = Arcs(x, merge_mirrored=not directed)
    terminals = _read_terminals(terminals, arcs)
    if root is None and (directed or isinstance(terminals, Mapping)):
        raise InputError(
            f"connectivity needs a root {'in a directed graph' if directed else 'for optional terminals'}"
        )
    nodes, count = len(arcs.number), len(arcs.tail)
    wanted = [arcs.node(node, "terminal") for node in (arcs.number if terminals is None else terminals)]
    source = next(iter(wanted), 0) if root is None else arcs.node(root, "root")
    need, switch, variables = np.zeros(nodes), np.full(nodes, -1), arcs.variables
    need[wanted] = paths
    if isinstance(terminals, Mapping):
        switch[wanted] = count + np.arange(len(wanted))
        variables = Keyed.joined(x=variables, terminals=Keyed.of(terminals))
    tail, head = (arcs.tail, arcs.head) if directed else (arcs.tail + arcs.head, arcs.head + arcs.tail)
    graph = Digraph.of(nodes, tail, head)
    separator = ConnectivitySeparator(graph, source, need, np.arange(len(tail)) % count, switch)
    return Lazy(variables, separator, fractional=_OFTEN, name="connectivity")


def _read_terminals(terminals: Any, arcs: Arcs) -> Any:
    """A Series may list nodes, or map nodes to binaries."""
    require_unspent(terminals, "terminals")
    if not is_labelled(terminals):
        return terminals
    if not is_series(terminals):
        raise InputError("terminals must be nodes, or a mapping from nodes to binaries, not a DataFrame")
    entries = entries_of(terminals)
    if not all(map(arcs.has_node, labels_of(terminals))):
        return entries
    if not all(isinstance(entry, Real | str | tuple) for entry in entries):
        return as_mapping(terminals, "terminals")
    # Only in cplex.Cplex can a number or a name be a variable. One of x is no terminal's binary.
    taken = {variable for variable in arcs.variables if isinstance(variable, Integral | str)}
    if not taken or taken.intersection(entries):
        return entries
    if all(map(arcs.has_node, entries)):
        raise InputError(
            "terminals is a Series whose values could be nodes or variables; give .tolist() or .to_dict()"
        )
    return as_mapping(terminals, "terminals")


def rounded_capacity(x: Any, loads: Any, capacity: float, *, root: Hashable) -> Lazy:
    """Keep each route or branch within a capacity: x(arcs inside S) ≤ |S| − ⌈load(S) / capacity⌉.

    It also forbids every cycle that misses the root.

    Args:
        x: An integer variable for each edge or arc. The degree rows are yours.
        loads: Of each node but the root: a mapping, a sequence, or one number for all. None is negative.
        capacity: Of a vehicle, or of each branch that leaves the root.
        root: The depot, or the root of the tree.
    """
    from mipcallbacks.graph.digraph import Digraph
    from mipcallbacks.separators.rounded_capacity import RoundedCapacitySeparator

    if amount(capacity, "capacity") == 0:
        raise InputError("capacity must be positive, not 0")
    arcs = Arcs(x, merge_mirrored=True)
    source = arcs.node(root, "root")
    load = np.insert(amounts(loads, [node for node in arcs.number if node != root], "loads"), source, 0.0)
    graph = Digraph.of(len(arcs.number), arcs.tail, arcs.head)
    separator = RoundedCapacitySeparator(graph, source, load, float(capacity))
    return Lazy(arcs.variables, separator, fractional=_OFTEN, name="rounded_capacity")
