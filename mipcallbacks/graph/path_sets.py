"""Many paths at once, flows on them, and the enumeration of all short paths."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.jit.compiled import kernel

from .digraph import Digraph

_STEPS_PER_PATH = 200
"""Enumeration gives up after so many steps for each path allowed, since dead ends can be countless."""


class Paths(NamedTuple):
    """Path p serves ``demand[p]`` over ``arcs[start[p]:start[p + 1]]``."""

    demand: Ints
    start: Ints
    arcs: Ints

    @staticmethod
    def of(demand: Sequence[int] | Ints, paths: Sequence[Sequence[int]]) -> "Paths":
        """From each path's demand and its list of arcs."""
        start = np.cumsum([0, *map(len, paths)])
        return Paths(np.array(demand, np.int64), start, np.fromiter(chain.from_iterable(paths), np.int64))

    @staticmethod
    def joined(parts: Sequence["Paths"]) -> "Paths":
        """The paths of all parts, in their order. There must be at least one part."""
        start = np.concatenate([[0], *(np.diff(part.start) for part in parts)]).cumsum()
        return Paths(
            np.concatenate([part.demand for part in parts]),
            start,
            np.concatenate([part.arcs for part in parts]),
        )

    @property
    def owner(self) -> Ints:
        """The path of each entry of ``arcs``."""
        return np.arange(len(self.demand)).repeat(np.diff(self.start))

    def take(self, chosen: Ints) -> "Paths":
        """The paths with these numbers, in this order."""
        hops = self.start[chosen + 1] - self.start[chosen]
        start = np.zeros(len(chosen) + 1, np.int64)
        hops.cumsum(out=start[1:])
        entries = np.arange(start[-1]) + (self.start[chosen] - start[:-1]).repeat(hops)
        return Paths(self.demand[chosen], start, self.arcs[entries])

    def key(self, path: int) -> tuple[int, bytes]:
        """Equal for two paths exactly if they serve the same demand over the same arcs."""
        return int(self.demand[path]), self.arcs[self.start[path] : self.start[path + 1]].tobytes()

    def unseen(self, seen: set[tuple[int, bytes]]) -> "Paths":
        """The paths whose keys are not in ``seen``, each once. Their keys are then added to it."""
        keys = {self.key(path): path for path in range(len(self.demand))}
        new = [path for key, path in keys.items() if key not in seen]
        seen.update(keys)
        return self.take(np.array(new, np.int64))

    def plus(self, other: "Paths") -> "Paths":
        """These paths and then the others, even where they repeat."""
        start = np.r_[self.start, other.start[1:] + self.start[-1]]
        return Paths(np.r_[self.demand, other.demand], start, np.r_[self.arcs, other.arcs])


class PathFlow(NamedTuple):
    """The amount on each path. The paths are in the order of their demands."""

    paths: Paths
    amount: Floats

    @staticmethod
    def of(paths: Paths, amount: Floats, demanded: Floats, dust: float = 0.0) -> "PathFlow":
        """Sort the paths, and scale their amounts so that each demand gets exactly what is ``demanded``.

        A path that carries no more than the share ``dust`` of its demand is dropped.
        """
        used = (amount > dust * demanded[paths.demand]).nonzero()[0]
        used = used[np.argsort(paths.demand[used], kind="stable")]
        paths, amount = paths.take(used), amount[used]
        carried = np.bincount(paths.demand, amount, len(demanded))[paths.demand]
        return PathFlow(paths, amount / carried * demanded[paths.demand])

    def mixed(self, other: "PathFlow", share: float, demanded: Floats) -> "PathFlow":
        """The convex combination that has this share of the other flow."""
        paths, sums = self.paths.plus(other.paths), dict[tuple[int, ...], float]()
        amounts = np.r_[(1 - share) * self.amount, share * other.amount].tolist()
        arcs, spans = paths.arcs.tolist(), pairwise(paths.start.tolist())
        for demand, amount, (first, end) in zip(paths.demand.tolist(), amounts, spans, strict=True):
            key = (demand, *arcs[first:end])
            sums[key] = sums.get(key, 0.0) + amount
        paths = Paths.of([key[0] for key in sums], [key[1:] for key in sums])
        return PathFlow.of(paths, np.array(list(sums.values())), demanded)


@kernel
def path_lengths(paths: Paths, length: Floats) -> Floats:
    """For each path, the sum of its arcs' lengths."""
    lengths = np.zeros(len(paths.demand))
    for path in range(len(lengths)):
        for k in range(paths.start[path], paths.start[path + 1]):
            lengths[path] += length[paths.arcs[k]]
    return lengths


@kernel
def arc_loads(paths: Paths, amount: Floats, arcs: int) -> Floats:
    """For each of so many arcs, the sum of the amounts on the paths that use it."""
    load = np.zeros(arcs)
    for path in range(len(amount)):
        for k in range(paths.start[path], paths.start[path + 1]):
            load[paths.arcs[k]] += amount[path]
    return load


@kernel
def _append(paths: Paths, count: int, source: Paths, path: int) -> None:
    """Copy a path of ``source`` behind the first ``count`` of ``paths``, which has room for it."""
    end = paths.start[count]
    for k in range(source.start[path], source.start[path + 1]):
        paths.arcs[end], end = source.arcs[k], end + 1
    paths.demand[count], paths.start[count + 1] = source.demand[path], end


@kernel
def merge_paths(paths: Paths, amount: Floats, new: Paths) -> tuple[Paths, Floats, Ints]:
    """Drop the paths without flow, and add each demand's path in ``new`` unless it is there already.

    Both are in the order of their demands, and ``new`` has one path for each. Returns the paths, their
    amounts (0 on an added one), and for each demand the place of its path of ``new``.
    """
    size, entries = len(amount) + len(new.demand), len(paths.arcs) + len(new.arcs)
    out = Paths(np.empty(size, np.int64), np.zeros(size + 1, np.int64), np.empty(entries, np.int64))
    amounts, place = np.zeros(size), np.empty(len(new.demand), np.int64)
    path, count = len(place) * 0, len(place) * 0  # a literal 0 would compile _append twice
    for demand in range(len(place)):
        first, hops, place[demand] = new.start[demand], new.start[demand + 1] - new.start[demand], -1
        while path < len(amount) and paths.demand[path] == demand:
            if amount[path] > 0:
                own, same = paths.start[path], 0
                if paths.start[path + 1] - own == hops:
                    while same < hops and paths.arcs[own + same] == new.arcs[first + same]:
                        same += 1
                if same == hops:
                    place[demand] = count
                _append(out, count, paths, path)
                amounts[count], count = amount[path], count + 1
            path += 1
        if place[demand] < 0:
            _append(out, count, new, demand)
            place[demand], count = count, count + 1
    kept = Paths(out.demand[:count], out.start[: count + 1], out.arcs[: out.start[count]])
    return kept, amounts[:count], place


@kernel
def enumerate_paths(
    graph: Digraph, source: int, target: int, length: Floats, onward: Floats, limit: float, most: int
) -> tuple[Ints, Ints]:
    """All simple paths shorter than ``limit``, as ``start`` and ``arcs`` of ``Paths``, by depth-first search.

    ``onward`` is a lower bound on each node's distance to the target. If there are more than ``most``
    paths, or the search takes too long, ``start`` is empty.
    """
    start, arcs, found = np.zeros(most + 1, np.int64), np.empty(most * graph.nodes, np.int64), 0
    is_on, so_far = np.zeros(graph.nodes, np.bool_), np.zeros(graph.nodes + 1)
    # At each depth, the place in out_arcs that is tried next. The path has the arc before it.
    place, depth = np.empty(graph.nodes + 1, np.int64), 0
    place[0], is_on[source] = graph.out_start[source], True
    for _ in range(_STEPS_PER_PATH * (most + graph.nodes)):
        node = graph.head[graph.out_arcs[place[depth - 1] - 1]] if depth else source
        if place[depth] == graph.out_start[node + 1]:
            if not depth:
                return start[: found + 1], arcs[: start[found]]
            is_on[node], depth = False, depth - 1
            continue
        arc = graph.out_arcs[place[depth]]
        head, reached = graph.head[arc], so_far[depth] + length[arc]
        place[depth] += 1
        if is_on[head] or not reached + onward[head] < limit:
            continue
        if head != target:
            depth += 1
            place[depth], so_far[depth], is_on[head] = graph.out_start[head], reached, True
        elif found == most:
            break
        else:
            for hop in range(depth + 1):
                arcs[start[found] + hop] = graph.out_arcs[place[hop] - 1]
            start[found + 1], found = start[found] + depth + 1, found + 1
    return start[:0], arcs[:0]
