"""A directed graph and its demands, in the form that the kernels take, and its connected components."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.jit.compiled import kernel

_MAX_LABEL_SUM = 2**62
"""So that the labels of all nodes add up within a 64-bit integer."""


def group_positions(group: Ints, count: int) -> tuple[Ints, Ints]:
    """Sort positions by group: ``members[start[g]:start[g + 1]]`` are those whose group is g."""
    members = np.argsort(group, kind="stable").astype(np.int64)
    return np.searchsorted(group[members], np.arange(count + 1)).astype(np.int64), members


class Digraph(NamedTuple):
    """Arc a leads from ``tail[a]`` to ``head[a]``. Loops and parallel arcs are allowed.

    ``out_arcs[out_start[v]:out_start[v + 1]]`` leave node v, and ``in_arcs`` likewise enter it.
    """

    nodes: int
    tail: Ints
    head: Ints
    out_start: Ints
    out_arcs: Ints
    in_start: Ints
    in_arcs: Ints

    @staticmethod
    def of(nodes: int, tail: ArrayLike, head: ArrayLike) -> "Digraph":
        """The graph with these arcs, which keep their order."""
        tails, heads = np.array(tail, dtype=np.int64), np.array(head, dtype=np.int64)
        return Digraph(nodes, tails, heads, *group_positions(tails, nodes), *group_positions(heads, nodes))

    @property
    def backwards(self) -> "Digraph":
        """The graph with every arc turned round. Arcs keep their numbers."""
        return Digraph(
            self.nodes, self.head, self.tail, self.in_start, self.in_arcs, self.out_start, self.out_arcs
        )


class Commodities(NamedTuple):
    """Demands grouped by source: ``amount[k, v]`` goes from ``source[k]`` to node v."""

    source: Ints
    amount: Floats

    @staticmethod
    def of(nodes: int, source: ArrayLike, target: ArrayLike, amount: ArrayLike) -> "Commodities":
        """From one entry for each demand. Demands with the same ends add up."""
        sources, commodity = np.unique(np.array(source, dtype=np.int64), return_inverse=True)
        amounts = np.zeros((len(sources), nodes))
        np.add.at(amounts, (commodity, np.array(target, dtype=np.int64)), np.array(amount, dtype=float))
        return Commodities(sources, amounts)


@kernel
def component_labels(nodes: int, tail: Ints, head: Ints) -> Ints:
    """Each node's component, whatever the direction of the arcs. They are numbered from 0 without gaps."""
    parent = np.arange(nodes)
    for arc in range(len(tail)):
        one, other = tail[arc], head[arc]
        while parent[one] != one:
            parent[one] = parent[parent[one]]
            one = parent[one]
        while parent[other] != other:
            parent[other] = parent[parent[other]]
            other = parent[other]
        parent[max(one, other)] = min(one, other)
    label, count = np.empty(nodes, np.int64), 0
    for node in range(nodes):  # a parent comes before its children
        if parent[node] == node:
            label[node], count = count, count + 1
        else:
            label[node] = label[parent[node]]
    return label


def node_labels(nodes: int) -> Ints:
    """Large random numbers, the same in every run, whose sum over a node set serves as its hash key."""
    return np.random.default_rng(0).integers(1, _MAX_LABEL_SUM // max(nodes, 1), nodes)
