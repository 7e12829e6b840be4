"""Reading the paths that a demand lists, which are the only ones that it may take."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from mipcallbacks.toolkit import Flags, Ints, Network
from mipcallbacks.toolkit.graph import Paths

NO_PATHS = Paths.of([], [])
_PARALLEL = -1
"""Stands for the arc between two nodes that several arcs join."""


def read_admissible_paths(
    network: Network, tail: Ints, head: Ints, is_through: Flags, *, both_ways: bool = False
) -> Paths:
    """The admissible paths in the demands' field ``paths``. Raises ``InputError`` for a bad one.

    With ``both_ways``, a path may also take an arc from its head to its tail.
    """
    reader = _PathReader(network, tail, head, is_through, both_ways)
    owners: list[int] = []
    arcs: list[int] = []
    start = [0]
    for position, demand in enumerate(network.demands):
        if not isinstance(paths := demand.values.get("paths", ()), list | tuple):
            raise demand.error(f"'paths' must be a list, not {type(paths).__name__}", "paths")
        ends = demand.values["source"], demand.values["target"]
        for count, path in enumerate(paths, 1):
            try:
                arcs += reader.arcs(path, *ends)
                start.append(len(arcs))
            except _BadPath as fault:
                raise demand.error(f"path {count} {fault}", "paths") from None
        owners += [position] * len(paths)
    return Paths._make(np.array(each, np.int64) for each in (owners, start, arcs))


class _BadPath(Exception):
    """Its text ends a sentence that begins with the path's number."""


class _PathReader:
    """Reads a path that is written as its nodes, or as ``{"arcs": [positions]}``."""

    def __init__(self, network: Network, tail: Ints, head: Ints, is_through: Flags, both_ways: bool) -> None:
        names = list(network.node_numbers)
        self._ends = [(names[one], names[other]) for one, other in zip(tail, head, strict=True)]
        self._zones = {name for name, through in zip(names, is_through, strict=True) if not through}
        self._arc_between: dict[tuple[Any, Any], int] = {}
        self._both_ways = both_ways
        for arc, ends in enumerate(self._ends):
            for pair in (ends, ends[::-1]) if both_ways else (ends,):
                self._arc_between[pair] = _PARALLEL if pair in self._arc_between else arc

    def arcs(self, path: Any, source: Any, target: Any) -> list[int]:
        """The positions of its arcs. Raises ``_BadPath`` unless it is a simple path between these nodes."""
        if isinstance(path, list | tuple):
            nodes, arcs = path, self._arcs_along(path)
        elif isinstance(path, Mapping) and isinstance(path.get("arcs"), list | tuple):
            arcs = list(path["arcs"])
            nodes = self._nodes_along(arcs, source)
        else:
            raise _BadPath(f'must be a list of nodes or {{"arcs": [positions]}}, not {path!r}')
        if not nodes or nodes[0] != source or nodes[-1] != target:
            raise _BadPath(f"must lead from {source!r} to {target!r}")
        if arcs and len(set(nodes)) < len(nodes):
            raise _BadPath("visits a node twice")
        if self._zones and not self._zones.isdisjoint(nodes[1:-1]):
            raise _BadPath("passes a node that takes no through traffic")
        return arcs

    def _arcs_along(self, nodes: Any) -> list[int]:
        try:
            arcs = [self._arc_between[pair] for pair in pairwise(nodes)]
        except KeyError as error:
            tail, head = error.args[0]
            raise _BadPath(f"takes an arc from {tail!r} to {head!r}, which does not exist") from None
        except TypeError:
            raise _BadPath(f"must be a list of nodes, not {nodes!r}") from None
        if _PARALLEL in arcs:
            raise _BadPath(
                'could mean any of several parallel arcs; write it as {"arcs": [positions from 0]}'
            )
        return arcs

    def _nodes_along(self, arcs: list[Any], source: Any) -> list[Any]:
        nodes = [source]
        for arc in arcs:
            if type(arc) is not int or not 0 <= arc < len(self._ends):
                raise _BadPath(f"has the arc position {arc!r}, which does not exist")
            tail, head = self._ends[arc]
            if nodes[-1] == tail:
                nodes.append(head)
            elif self._both_ways and nodes[-1] == head:
                nodes.append(tail)
            else:
                raise _BadPath(f"breaks at {nodes[-1]!r}")
        return nodes
