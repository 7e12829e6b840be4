"""The master's choices: arcs between junctions, once spurs and series chains are contracted.

A spur's flow is known, so its cost is a constant. A chain of nodes with two neighbours each is either
*split* at one line, which fixes its flows, or carries power through in one direction. With x passing its
far end, its loss Σ r (x + load beyond)² is one quadratic in x. So a chain needs two arcs, however long it is,
and their perspective cuts are stronger than those of its lines one by one.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, checkpoint
from mipcallbacks.toolkit.separators import low_cost

from .layout import ROUNDING, Layout

Between = dict[tuple[int, int], list[int]]

_PROHIBITIVE = 2.0**16
MAX_CHAIN = 200
"""Inner nodes. Each split lists all other lines of its chain, so a longer one is cut into several."""


class Links(NamedTuple):
    """Arcs between junctions. Their flows are measured at the head; ``carried`` more leaves the tail."""

    tail: Ints
    head: Ints
    chain: Ints
    """-1 for a plain arc."""
    arc: Ints
    """The layout's arc that enters the head."""
    fixed_cost: Floats
    unit_cost: Floats
    loss: Floats
    slope: Floats
    """Like the rest, by link and then active and reactive."""
    carried: Floats
    lower: Floats
    upper: Floats


class Split(NamedTuple):
    chain: int
    cost: float
    ends: tuple[int, int]
    loads: tuple[Floats, Floats]
    """What each end then feeds."""


@dataclass(frozen=True, eq=False)
class Choices:
    junctions: Ints
    """Their numbers in the layout, node 0 first. Links and splits use positions in this."""
    load: Floats
    links: Links
    splits: list[Split]
    chains: int
    members: list[list[int]]
    """The layout's arcs of each link, and then of each split."""
    spur_arcs: list[int]
    constant: float


def plain_choices(layout: Layout) -> Choices:
    everything = np.arange(len(layout.origin))
    members = [[arc] for arc in everything.tolist()]
    return Choices(
        np.arange(len(layout.load)), layout.load, _plain(layout, everything), [], 0, members, [], 0.0
    )


def _plain(layout: Layout, chosen: Ints) -> Links:
    arcs, zeros = layout.arcs, np.zeros((len(chosen), 2))
    costs = arcs.fixed_cost[chosen], arcs.unit_cost[chosen], arcs.loss[chosen]
    ends = arcs.tail[chosen], arcs.head[chosen]
    return Links(
        *ends,
        np.full(len(chosen), -1),
        chosen,
        *costs,
        zeros,
        zeros,
        layout.lower[chosen],
        layout.upper[chosen],
    )


def contracted_choices(layout: Layout) -> Choices:
    between: Between = defaultdict(list)
    neighbours: list[set[int]] = [set() for _ in layout.load]
    for arc, (tail, head) in enumerate(
        zip(layout.arcs.tail.tolist(), layout.arcs.head.tolist(), strict=True)
    ):
        between[tail, head].append(arc)
        neighbours[tail].add(head)
        neighbours[head].add(tail)
    load = layout.load.copy()
    spur_arcs, constant = _fold_spurs(layout, between, neighbours, load)
    chains = list(_chains(layout, between, neighbours))
    is_junction = np.array([bool(each) for each in neighbours])
    is_junction[[node for chain in chains for node in chain[1:-1]]] = False
    is_junction[0] = True
    place = is_junction.cumsum() - 1

    plain = (is_junction[layout.arcs.tail] & is_junction[layout.arcs.head]).nonzero()[0]
    parts, members = [_plain(layout, plain)], [[arc] for arc in plain.tolist()]
    splits: list[Split] = []
    split_members = []
    for number, chain in enumerate(chains):
        checkpoint()
        ways = [_Way(layout, between, load, nodes) for nodes in (chain, chain[::-1])]
        for way in ways:
            if (link := way.through(number)) is not None:
                parts.append(link)
                members.append(way.arcs.tolist())
        for fed in range(len(chain) - 1):
            counts = fed, len(chain) - 2 - fed
            if (cost := ways[0].cost(counts[0]) + ways[1].cost(counts[1])) < np.inf:
                loads = ways[0].fed[counts[0]], ways[1].fed[counts[1]]
                splits.append(Split(number, cost, (place[chain[0]], place[chain[-1]]), loads))
                split_members.append(
                    [*ways[0].arcs[: counts[0]].tolist(), *ways[1].arcs[: counts[1]].tolist()]
                )
    links = Links(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    links = links._replace(tail=place[links.tail], head=place[links.head])
    junctions = is_junction.nonzero()[0]
    return Choices(
        junctions, load[junctions], links, splits, len(chains), members + split_members, spur_arcs, constant
    )


def _fold_spurs(
    layout: Layout, between: Between, neighbours: list[set[int]], load: Floats
) -> tuple[list[int], float]:
    """Move each leaf's load to its one neighbour, over the cheapest arc that can carry it."""
    arcs, constant = [], 0.0
    leaves = [node for node, others in enumerate(neighbours) if node and len(others) == 1]
    while leaves:
        checkpoint()
        leaf = leaves.pop()
        (parent,) = neighbours[leaf]
        options = np.array(between[parent, leaf], dtype=np.int64)
        costs = layout.costs(options, np.tile(load[leaf], (len(options), 1)))
        if costs.min(initial=np.inf) == np.inf:
            continue  # the master will find that there is no tree
        arcs.append(int(options[costs.argmin()]))
        constant += float(costs.min())
        load[parent] += load[leaf]
        neighbours[leaf].clear()
        neighbours[parent].remove(leaf)
        leaves += [parent] * (parent > 0 and len(neighbours[parent]) == 1)
    return arcs, constant


def _chains(layout: Layout, between: Between, neighbours: list[set[int]]) -> Iterator[list[int]]:
    """Each from junction to junction. Its lines have no parallel arcs, and a quadratic cost in sum."""
    is_quadratic = ~layout.has_function & ((layout.arcs.unit_cost == 0) | (layout.load[:, 0].min() >= 0))
    # Multiplied out, a prohibitive square would give large terms that cancel.
    is_quadratic &= layout.arcs.loss <= _PROHIBITIVE * low_cost(layout.arcs.loss)

    def is_simple(tail: int, head: int) -> bool:
        checkpoint()
        return len(between[tail, head]) <= 1 and bool(is_quadratic[between[tail, head]].all())

    inner = {
        node
        for node, others in enumerate(neighbours)
        if node
        and len(others) == 2
        and all(is_simple(node, each) and is_simple(each, node) for each in others)
    }
    seen: set[int] = set()
    for start, others in enumerate(neighbours):
        for node in sorted(others & inner) if start not in inner else ():
            if node not in seen:
                chain = [start, node]
                while chain[-1] in inner:
                    chain += neighbours[chain[-1]] - {chain[-2]}
                seen.update(chain[1:-1])
                for first in range(0, len(chain) - 2, MAX_CHAIN + 1):
                    yield chain[first : first + MAX_CHAIN + 2]


class _Way:
    """A chain in one direction."""

    def __init__(self, layout: Layout, between: Between, load: Floats, nodes: list[int]) -> None:
        self._layout, self._nodes = layout, nodes
        self.arcs = np.array([(between[pair] or [-1])[0] for pair in pairwise(nodes)])
        self.fed = np.concatenate([np.zeros((1, 2)), load[nodes[1:-1]].cumsum(axis=0)])
        """The load of the first so many inner nodes."""

    def cost(self, count: int) -> float:
        """Of feeding the first ``count`` inner nodes from this end."""
        if (self.arcs[:count] < 0).any():
            return np.inf
        return float(self._layout.costs(self.arcs[:count], self.fed[count] - self.fed[:count]).sum())

    def through(self, number: int) -> Links | None:
        layout, chosen, beyond = self._layout, self.arcs, self.fed[-1] - self.fed
        if (chosen < 0).any() or self._nodes[0] == self._nodes[-1]:
            return None
        lower, upper = (
            (layout.lower[chosen] - beyond).max(axis=0),
            (layout.upper[chosen] - beyond).min(axis=0),
        )
        if (lower > upper + ROUNDING * layout.total_load).any():
            return None
        loss, unit_cost = layout.arcs.loss[chosen], layout.arcs.unit_cost[chosen]
        fixed = (
            layout.arcs.fixed_cost[chosen].sum() + unit_cost @ beyond[:, 0] + loss @ (beyond**2).sum(axis=1)
        )
        values = (self._nodes[0], self._nodes[-1], number, chosen[-1], fixed, unit_cost.sum(), loss.sum())
        by_kind = 2 * loss @ beyond, self.fed[-1], np.minimum(lower, upper), upper
        return Links(*(np.array([value]) for value in (*values, *by_kind)))
