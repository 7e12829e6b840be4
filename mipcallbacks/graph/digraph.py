"""A directed graph and its demands, in the form that the kernels take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mipcallbacks.core.arrays import Floats, Ints


def grouped(group: Ints, count: int) -> tuple[Ints, Ints]:
    """``members[start[g]:start[g + 1]]`` are the positions whose group is g."""
    members = np.argsort(group, kind="stable").astype(np.int64)
    return np.searchsorted(group[members], np.arange(count + 1)).astype(np.int64), members


class Digraph(NamedTuple):
    nodes: int
    tail: Ints
    head: Ints
    out_start: Ints
    out_arcs: Ints
    in_start: Ints
    in_arcs: Ints

    @staticmethod
    def of(nodes: int, tail: ArrayLike, head: ArrayLike) -> "Digraph":
        tails, heads = np.array(tail, dtype=np.int64), np.array(head, dtype=np.int64)
        return Digraph(nodes, tails, heads, *grouped(tails, nodes), *grouped(heads, nodes))

    @property
    def backwards(self) -> "Digraph":
        """With every arc turned round."""
        return Digraph(
            self.nodes, self.head, self.tail, self.in_start, self.in_arcs, self.out_start, self.out_arcs
        )


class Commodities(NamedTuple):
    """Demands grouped by source: ``amount[k, v]`` goes from ``source[k]`` to node v."""

    source: Ints
    amount: Floats

    @staticmethod
    def of(nodes: int, source: ArrayLike, target: ArrayLike, amount: ArrayLike) -> "Commodities":
        sources, commodity = np.unique(np.array(source, dtype=np.int64), return_inverse=True)
        amounts = np.zeros((len(sources), nodes))
        np.add.at(amounts, (commodity, np.array(target, dtype=np.int64)), np.array(amount, dtype=float))
        return Commodities(sources, amounts)
