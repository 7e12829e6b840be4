"""Plugins for tours, trees and routes. Keys are ``(tail, head, ...)``."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from mipcallbacks.core.containers.data_arrays import is_data_array
from mipcallbacks.core.containers.dialects import as_data, unpacked
from mipcallbacks.core.containers.kinds import (
    as_mapping,
    entries_of,
    is_labelled,
    is_series,
    labels_of,
    require_unspent,
)
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.plugins import Lazy, Schedule

from .inputs import KeyedArcs, KeyedVariables, read_amount, read_amounts, require_flag

_OFTEN = Schedule(root_rounds=200, node_rounds=3, every=1)
"""These separators cost far less than the LP that they tighten."""


def subtours(x: Any) -> Lazy:
    """Forbid every cycle that misses a node: x(arcs inside S) ≤ |S| − 1, for each node set S but the whole.

    A tour leaves only paths within S, and paths have fewer arcs than nodes.

    Args:
        x: A binary for each edge or arc: a mapping with keys ``(tail, head, ...)``, or a square matrix. The
            degree rows are yours. Two variables under ``(i, j)`` and ``(j, i)`` are two arcs, of which a tour
            uses at most one.

    Returns:
        A lazy plugin named ``subtours``, which also separates fractional points by minimum cuts.

    Raises:
        InputError: If ``x`` is empty, or a key is not ``(tail, head, ...)``.
    """
    from mipcallbacks.graph.digraph import Digraph
    from mipcallbacks.separators.tours.connectivity import SubtourSeparator

    arcs = KeyedArcs(x, merge_mirrored=True)
    separator = SubtourSeparator(Digraph.of(len(arcs.number), arcs.tail, arcs.head))
    return Lazy(arcs.variables, separator, fractional=_OFTEN, name="subtours")


def connectivity(
    x: Any, *, directed: bool, root: Hashable | None = None, terminals: Any = None, paths: int = 1
) -> Lazy:
    """Require paths from a root to each terminal: x(arcs into S) ≥ paths.

    S is any node set that holds a terminal but not the root, so each of that terminal's paths must enter it.

    Args:
        x: A non-negative variable for each edge or arc: a mapping with keys ``(tail, head, ...)``, or a
            square matrix.
        directed: Whether an arc can be used only from its tail to its head.
        root: By default the first terminal, which needs an undirected graph and terminals that are fixed.
        terminals: The nodes to reach; by default all. A mapping from nodes to binaries requires a node only
            if its binary is 1.
        paths: How many arc-disjoint paths each terminal needs.

    Returns:
        A lazy plugin named ``connectivity``, which also separates fractional points by minimum cuts.

    Raises:
        InputError: If ``x`` describes no graph, the root or a terminal is on no arc, a root is needed but
            not given, ``directed`` is not True or False, or ``paths`` is not a whole number ≥ 1.
    """
    from mipcallbacks.graph.digraph import Digraph
    from mipcallbacks.separators.tours.connectivity import ConnectivitySeparator

    require_flag(directed, "directed")
    paths, root, terminals = as_data(paths), as_data(root), unpacked(terminals)
    if not isinstance(paths, Integral) or paths < 1:
        raise InputError(f"paths must be a whole number >= 1, not {paths!r}")
    if terminals is not None and (isinstance(terminals, str) or not isinstance(terminals, Iterable)):
        raise InputError(f"terminals must be nodes, or a mapping from nodes to binaries, not {terminals!r}")
    arcs = KeyedArcs(x, merge_mirrored=not directed)
    terminals = _read_terminals(terminals, arcs)
    if root is None and directed:
        raise InputError("connectivity needs a root in a directed graph")
    if root is None and isinstance(terminals, Mapping):
        raise InputError("connectivity needs a root for optional terminals")
    nodes, count = len(arcs.number), len(arcs.tail)
    wanted = [arcs.node(node, "terminal") for node in (arcs.number if terminals is None else terminals)]
    source = next(iter(wanted), 0) if root is None else arcs.node(root, "root")
    need, switch, variables = np.zeros(nodes), np.full(nodes, -1), arcs.variables
    need[wanted] = paths
    if isinstance(terminals, Mapping):
        switch[wanted] = count + np.arange(len(wanted))
        variables = KeyedVariables.joined(x=variables, terminals=KeyedVariables.of(terminals))
    if directed:
        graph = Digraph.of(nodes, arcs.tail, arcs.head)
    else:  # an edge is two arcs with one variable
        graph = Digraph.of(nodes, arcs.tail + arcs.head, arcs.head + arcs.tail)
    column = np.arange(len(graph.tail)) % count
    separator = ConnectivitySeparator(graph, source, need, column, switch)
    return Lazy(variables, separator, fractional=_OFTEN, name="connectivity")


def _read_terminals(terminals: Any, arcs: KeyedArcs) -> Any:
    """The terminals without pandas: a Series may list nodes, or map nodes to binaries."""
    require_unspent(terminals, "terminals")
    if is_data_array(terminals):
        return terminals.values.ravel().tolist()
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
    """Keep each route or branch within a capacity: x(arcs inside S) ≤ |S| − max(1, ⌈load(S) / capacity⌉).

    S is any node set without the root. It holds at least that many pieces of routes or branches, and each has
    one arc fewer than nodes. This also forbids every cycle that misses the root.

    Args:
        x: An integer variable for each edge or arc: a mapping with keys ``(tail, head, ...)``, or a square
            matrix. The degree rows are yours.
        loads: Of each node but the root: a mapping, a sequence, or one number for all. None is negative.
        capacity: Of a vehicle, or of each branch that leaves the root.
        root: The depot, or the root of the tree.

    Returns:
        A lazy plugin named ``rounded_capacity``, which also separates fractional points by a heuristic.

    Raises:
        InputError: If ``x`` describes no graph, the root is on no arc, a load is missing or not a finite
            number ≥ 0, or the capacity is not a finite number > 0.
    """
    from mipcallbacks.graph.digraph import Digraph
    from mipcallbacks.separators.tours.rounded_capacity import RoundedCapacitySeparator

    capacity, root = read_amount(capacity, "capacity"), as_data(root)
    if capacity == 0:
        raise InputError("capacity must be positive, not 0")
    arcs = KeyedArcs(x, merge_mirrored=True)
    source = arcs.node(root, "root")
    customers = [node for node in arcs.number if node != root]
    load = np.insert(read_amounts(loads, customers, "loads"), source, 0.0)
    graph = Digraph.of(len(arcs.number), arcs.tail, arcs.head)
    separator = RoundedCapacitySeparator(graph, source, load, capacity)
    return Lazy(arcs.variables, separator, fractional=_OFTEN, name="rounded_capacity")
