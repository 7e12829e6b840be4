"""Many paths at once, and flows on them."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.kernels.compiled import kernel


class Paths(NamedTuple):
    """Path p serves ``demand[p]`` over ``arcs[start[p]:start[p + 1]]``."""

    demand: Ints
    start: Ints
    arcs: Ints

    @staticmethod
    def of(demand: Sequence[int] | Ints, paths: Sequence[Sequence[int]]) -> "Paths":
        start = np.cumsum([0, *map(len, paths)])
        return Paths(np.array(demand, np.int64), start, np.fromiter(chain.from_iterable(paths), np.int64))

    @staticmethod
    def joined(parts: Sequence["Paths"]) -> "Paths":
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
        hops = self.start[chosen + 1] - self.start[chosen]
        start = np.zeros(len(chosen) + 1, np.int64)
        hops.cumsum(out=start[1:])
        entries = np.arange(start[-1]) + (self.start[chosen] - start[:-1]).repeat(hops)
        return Paths(self.demand[chosen], start, self.arcs[entries])

    def key(self, path: int) -> tuple[int, bytes]:
        return int(self.demand[path]), self.arcs[self.start[path] : self.start[path + 1]].tobytes()

    def unseen(self, seen: set[tuple[int, bytes]]) -> "Paths":
        """Those whose keys are not in the set, to which they are then added."""
        keys = {self.key(path): path for path in range(len(self.demand))}
        new = [path for key, path in keys.items() if key not in seen]
        seen.update(keys)
        return self.take(np.array(new, np.int64))

    def plus(self, other: "Paths") -> "Paths":
        start = np.r_[self.start, other.start[1:] + self.start[-1]]
        return Paths(np.r_[self.demand, other.demand], start, np.r_[self.arcs, other.arcs])


class PathFlow(NamedTuple):
    """The paths are in the order of their demands."""

    paths: Paths
    amount: Floats

    @staticmethod
    def of(paths: Paths, amount: Floats, demanded: Floats, dust: float = 0.0) -> "PathFlow":
        """Without the paths that carry less than this share of their demand, which the others make up."""
        used = (amount > dust * demanded[paths.demand]).nonzero()[0]
        used = used[np.argsort(paths.demand[used], kind="stable")]
        paths, amount = paths.take(used), amount[used]
        carried = np.bincount(paths.demand, amount, len(demanded))[paths.demand]
        return PathFlow(paths, amount / carried * demanded[paths.demand])

    def mixed(self, other: "PathFlow", share: float, demanded: Floats) -> "PathFlow":
        """With this share of the other flow."""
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
    lengths = np.zeros(len(paths.demand))
    for path in range(len(lengths)):
        for k in range(paths.start[path], paths.start[path + 1]):
            lengths[path] += length[paths.arcs[k]]
    return lengths


@kernel
def arc_loads(paths: Paths, amount: Floats, arcs: int) -> Floats:
    load = np.zeros(arcs)
    for path in range(len(amount)):
        for k in range(paths.start[path], paths.start[path + 1]):
            load[paths.arcs[k]] += amount[path]
    return load


@kernel
def _append(paths: Paths, count: int, source: Paths, path: int) -> None:
    end = paths.start[count]
    for k in range(source.start[path], source.start[path + 1]):
        paths.arcs[end], end = source.arcs[k], end + 1
    paths.demand[count], paths.start[count + 1] = source.demand[path], end


@kernel
def merged(paths: Paths, amount: Floats, new: Paths) -> tuple[Paths, Floats, Ints]:
    """The paths in use with ``new``, one for each demand; their amounts; and where ``new`` stand."""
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
