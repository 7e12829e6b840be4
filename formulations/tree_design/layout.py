"""The problem as arrays. All sources are node 0, and a reversible arc is two arcs."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mipcallbacks.toolkit import Flags, Floats, InputError, Ints
from mipcallbacks.toolkit.graph import kernel

from .statement import Statement

ROUNDING = 1e-9
"""The share of a capacity by which a sum of loads may pass it."""


class Arcs(NamedTuple):
    tail: Ints
    head: Ints
    twin: Ints
    """The same line the other way, or -1."""
    fixed_cost: Floats
    unit_cost: Floats
    loss: Floats
    capacity: Floats


@kernel
def hang(tail: Ints, load: Floats, tree: Ints, flow: Floats, depth: Ints) -> bool:
    """Write each node's depth and the flow into it. False if ``tree`` has a cycle.

    A *tree* holds the arc that enters each node, and -1 for node 0.
    """
    nodes = len(tree)
    children, order = np.zeros(nodes, np.int64), np.empty(nodes, np.int64)
    for node in range(nodes):
        flow[node, 0], flow[node, 1] = load[node, 0], load[node, 1]
        if node:
            children[tail[tree[node]]] += 1
    count = 0
    for leaf in range(1, nodes):
        node = leaf
        while node and children[node] == 0:
            parent = tail[tree[node]]
            children[node], order[count] = -1, node
            children[parent] -= 1
            flow[parent, 0] += flow[node, 0]
            flow[parent, 1] += flow[node, 1]
            node, count = parent, count + 1
    depth[0] = 0
    for k in range(count - 1, -1, -1):
        depth[order[k]] = depth[tail[tree[order[k]]]] + 1
    return count == nodes - 1


@dataclass(frozen=True, eq=False)
class Layout:
    statement: Statement
    names: list[Hashable]
    """Of the nodes; node 0 has the first source's."""
    load: Floats
    """By node: active and reactive."""
    arcs: Arcs
    origin: Ints
    """Each arc's position in the statement."""
    backwards: Flags
    has_function: Flags
    lower: Floats
    """By arc, as is ``upper``: bounds on its active and reactive flow in any tree that has it."""
    upper: Floats

    @cached_property
    def total_load(self) -> float:
        """Of both kinds, whatever their signs."""
        return float(np.abs(self.load).sum())

    @property
    def noise(self) -> float:
        """What rounding may add to a sum of loads."""
        return 1e-13 * self.total_load

    def keeping(self, kept: Flags) -> "Layout":
        place = np.r_[np.where(kept, kept.cumsum() - 1, -1), -1]
        arcs = Arcs._make(each[kept] for each in self.arcs)
        by_arc = {
            name: getattr(self, name)[kept]
            for name in ("origin", "backwards", "has_function", "lower", "upper")
        }
        return replace(self, arcs=arcs._replace(twin=place[arcs.twin]), **by_arc)

    def tree(self, values: Floats) -> Ints:
        """From whole values on the arcs; -1 for a node that none enters."""
        tree, chosen = np.full(len(self.load), -1), (values > 0.5).nonzero()[0]
        tree[self.arcs.head[chosen]] = chosen
        return tree

    def translated(self, other: "Layout", tree: Ints | None) -> Ints | None:
        """A tree of another layout of the same arcs, or None if this one lacks any of them."""
        if tree is None:
            return None
        place = np.full((len(self.statement.arcs), 2), -1)
        place[self.origin, self.backwards * 1] = np.arange(len(self.origin))
        own = place[other.origin[tree[1:]], other.backwards[tree[1:]] * 1]
        return np.r_[-1, own] if (own >= 0).all() else None

    def cost(self, tree: Ints) -> float:
        """Infinite unless this is a tree within the capacities."""
        if (tree[1:] < 0).any() or (flow := self.flows(tree)) is None:
            return math.inf
        return math.fsum(self.costs(tree[1:], flow[1:]).tolist())

    def flows(self, tree: Ints) -> Floats | None:
        """Into each node, or None if this is no tree."""
        flow = np.empty_like(self.load)
        return flow if hang(self.arcs.tail, self.load, tree, flow, np.empty(len(tree), np.int64)) else None

    def fits(self, chosen: Ints, flow: Floats) -> Flags:
        """Whether these arcs can carry these flows."""
        limit = self.arcs.capacity[chosen] * (1 + ROUNDING) + self.noise
        return np.abs(flow[:, 0]) <= limit

    def costs(self, chosen: Ints, flow: Floats) -> Floats:
        """Of these arcs with these flows; inf where one is overloaded."""
        arcs, size = self.arcs, np.abs(flow[:, 0])
        cost = (
            arcs.fixed_cost[chosen]
            + arcs.unit_cost[chosen] * size
            + arcs.loss[chosen] * (flow**2).sum(axis=1)
        )
        fits = self.fits(chosen, flow)
        own = (self.has_function[chosen] & fits).nonzero()[0]
        cost[own] += self.function_values(chosen[own], flow[own, 0])
        return np.where(fits, cost, np.inf)

    def function_values(self, chosen: Ints, flow: Floats) -> Floats:
        values = []
        for position, amount in zip(self.origin[chosen].tolist(), flow.tolist(), strict=True):
            arc = self.statement.arcs[position]
            assert arc.cost_function is not None
            value = arc.cost_function(amount)
            if not isinstance(value, int | float | np.number) or not math.isfinite(value):
                where = f"arc {position + 1} from {arc.tail} to {arc.head}"
                raise InputError(f"{where}: its cost function gives {value!r} at the flow {amount:g}")
            values.append(value)
        return np.array(values, dtype=float)


def lay_out(statement: Statement) -> Layout:
    return next(lay_out_each([statement]))


def lay_out_each(statements: Sequence[Statement]) -> Iterator[Layout]:
    """For statements that differ only in their loads."""
    statement, roots = statements[0], dict.fromkeys(statements[0].roots, 0)
    names = [statement.roots[0], *(node for node in statement.loads if node not in roots)]
    number = roots | {node: position for position, node in enumerate(names)}
    given = statement.arcs
    turned = np.array([position for position, arc in enumerate(given) if arc.reversible], dtype=np.int64)
    origin = np.r_[np.arange(len(given)), turned]
    backwards = np.arange(len(origin)) >= len(given)
    ends = np.array([(number[arc.tail], number[arc.head]) for arc in given], dtype=np.int64).reshape(-1, 2)[
        origin
    ]
    tail, head = np.where(backwards, ends[:, 1], ends[:, 0]), np.where(backwards, ends[:, 0], ends[:, 1])
    twin = np.r_[np.full(len(given), -1), turned]
    twin[turned] = backwards.nonzero()[0]
    if (twin < 0).any():  # any arc the other way will do for turning a path round
        keys = tail * len(names) + head
        order = np.argsort(keys, kind="stable")
        other = order[keys[order].searchsorted(head * len(names) + tail).clip(max=len(keys) - 1)]
        twin = np.where((twin < 0) & (tail[other] == head) & (head[other] == tail), other, twin)
    data = (np.array([getattr(arc, name) for arc in given], dtype=float)[origin] for name in Arcs._fields[3:])
    arcs = Arcs(tail, head, twin, *data)
    has_function = np.array([arc.cost_function is not None for arc in given], dtype=bool)[origin]
    for each in statements:
        load = np.array([each.loads[node] for node in names], dtype=float)
        load[0] = 0.0
        layout = Layout(each, names, load, arcs, origin, backwards, has_function, *_flow_bounds(arcs, load))
        yield layout.keeping((head > 0) & (head != tail))


def _flow_bounds(arcs: Arcs, load: Floats) -> tuple[Floats, Floats]:
    """An arc carries its head's load, never its tail's, and perhaps any other."""
    tail, head = arcs.tail, arcs.head
    lower, upper = (
        load[head] + part.sum(axis=0) - part[head] - part[tail]
        for part in (load.clip(max=0), load.clip(min=0))
    )
    limit = arcs.capacity
    if load[:, 0].min() >= 0:  # all that it carries has entered its tail as well
        widest = np.zeros(len(load))
        np.maximum.at(widest, head, arcs.capacity)
        limit = np.minimum(limit, np.where(tail > 0, widest[tail] - load[tail, 0], np.inf))
    lower[:, 0], upper[:, 0] = np.maximum(lower[:, 0], -limit), np.minimum(upper[:, 0], limit)
    return lower, upper
