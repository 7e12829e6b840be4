"""The paths that demands list."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from mipcallbacks.toolkit import Flags, Ints, Network
from mipcallbacks.toolkit.graph import Paths

_PARALLEL = -1


class _Fault(Exception):
    pass


class _Reader:
    def __init__(self, network: Network, tail: Ints, head: Ints, is_through: Flags, both_ways: bool) -> None:
        names = list(network.node_numbers)
        self._ends = [(names[one], names[other]) for one, other in zip(tail, head, strict=True)]
        self._zones = {name for name, through in zip(names, is_through, strict=True) if not through}
        self._between: dict[tuple[Any, Any], int] = {}
        self._both_ways = both_ways
        for arc, own in enumerate(self._ends):
            for ends in (own, own[::-1])[: 1 + both_ways]:
                self._between[ends] = _PARALLEL if ends in self._between else arc

    def arcs(self, path: Any, source: Any, target: Any) -> list[int]:
        if isinstance(path, list | tuple):
            nodes, arcs = path, self._along(path)
        elif isinstance(path, Mapping) and isinstance(path.get("arcs"), list | tuple):
            arcs = list(path["arcs"])
            nodes = self._visited(arcs, source)
        else:
            raise _Fault(f'must be a list of nodes or {{"arcs": [positions]}}, not {path!r}')
        if not nodes or nodes[0] != source or nodes[-1] != target:
            raise _Fault(f"must lead from {source!r} to {target!r}")
        if arcs and len(set(nodes)) < len(nodes):
            raise _Fault("visits a node twice")
        if self._zones and not self._zones.isdisjoint(nodes[1:-1]):
            raise _Fault("passes a node that takes no through traffic")
        return arcs

    def _along(self, nodes: Any) -> list[int]:
        try:
            arcs = [self._between[pair] for pair in pairwise(nodes)]
        except KeyError as error:
            raise _Fault(
                "takes an arc from {!r} to {!r}, which does not exist".format(*error.args[0])
            ) from None
        except TypeError:
            raise _Fault(f"must be a list of nodes, not {nodes!r}") from None
        if _PARALLEL in arcs:
            raise _Fault('could mean any of several parallel arcs; write it as {"arcs": [positions from 0]}')
        return arcs

    def _visited(self, arcs: list[Any], source: Any) -> list[Any]:
        nodes = [source]
        for arc in arcs:
            if type(arc) is not int or not 0 <= arc < len(self._ends):
                raise _Fault(f"has the arc position {arc!r}, which does not exist")
            if nodes[-1] not in self._ends[arc][: 1 + self._both_ways]:
                raise _Fault(f"breaks at {nodes[-1]!r}")
            nodes.append(self._ends[arc][self._ends[arc][0] == nodes[-1]])
        return nodes


def given_paths(
    network: Network, tail: Ints, head: Ints, is_through: Flags, *, both_ways: bool = False
) -> Paths:
    reader, owners, start, arcs = (
        _Reader(network, tail, head, is_through, both_ways),
        list[int](),
        [0],
        list[int](),
    )
    for position, demand in enumerate(network.demands):
        if not isinstance(paths := demand.values.get("paths", ()), list | tuple):
            raise demand.error(f"'paths' must be a list, not {type(paths).__name__}", "paths")
        ends = demand.values["source"], demand.values["target"]
        for count, path in enumerate(paths, 1):
            try:
                arcs += reader.arcs(path, *ends)
                start.append(len(arcs))
            except _Fault as fault:
                raise demand.error(f"path {count} {fault}", "paths") from None
        owners += [position] * len(paths)
    return Paths._make(np.array(each, np.int64) for each in (owners, start, arcs))
