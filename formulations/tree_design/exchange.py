"""Compiled branch exchange: put one arc into the tree, and take one out of the cycle that it closes.

The best exchange is taken each time. From the star at the source, that is the method of Esau and Williams.
On a large network that would take a scan of all arcs for each exchange, so there one scan serves many.
"""

import time
from collections.abc import Callable

import numpy as np

from mipcallbacks.toolkit import SLICE_STEPS, Floats, Ints, time_left
from mipcallbacks.toolkit.graph import Digraph, heap_pop, heap_push, kernel

from .layout import ROUNDING, Arcs, hang

MAX_STEEPEST_NODES = 200
"""Beyond this a network counts as large."""
_TRIALS_BETWEEN_CHECKS = 50_000
_MAX_TURNED = 64
"""Arcs that one exchange may turn round. Each costs a walk round the cycle, which may be very long."""
_STEPS_A_NODE = 4
"""What working out all flows again costs."""
_NOISE = 1e-10
"""The share of a tree's cost that an exchange has to gain."""


@kernel
def grow(graph: Digraph, priority: Floats) -> Ints:
    """Prim's method from node 0: always the arc with the least priority that reaches a new node."""
    tree = np.full(graph.nodes, -1)
    keys, arcs = np.empty(len(priority) + 1), np.empty(len(priority) + 1, np.int64)
    node, size = 0, 0
    while node >= 0:
        for k in range(graph.out_start[node], graph.out_start[node + 1]):
            size = heap_push(keys, arcs, size, priority[graph.out_arcs[k]], graph.out_arcs[k])
        node = -1
        while size and node < 0:
            arc = arcs[0]
            size = heap_pop(keys, arcs, size)
            if tree[graph.head[arc]] < 0:
                node = graph.head[arc]
                tree[node] = arc
    return tree


@kernel
def _cost(arcs: Arcs, arc: int, active: float, reactive: float, penalty: float) -> float:
    size = abs(active)
    excess = max(size - arcs.capacity[arc] * (1 + ROUNDING / 2), 0.0)
    cost = arcs.fixed_cost[arc] + arcs.unit_cost[arc] * size + arcs.loss[arc] * (size**2 + reactive**2)
    return float(cost + penalty * excess)


@kernel
def _best_cut(
    arcs: Arcs, tree: Ints, flow: Floats, depth: Ints, now: Floats, arc: int, penalty: float
) -> tuple[float, int, int]:
    """The least change in cost with ``arc`` put in, the node whose entering arc leaves, and the steps."""
    tail, start, end = arcs.tail, arcs.tail[arc], arcs.head[arc]
    one, other = start, end
    while one != other:
        if depth[one] >= depth[other]:
            one = tail[tree[one]]
        else:
            other = tail[tree[other]]
    best, best_node, cut = np.inf, -1, end
    cycle, turned = depth[start] + depth[end] - 2 * depth[one], 0
    while cut != one and turned <= _MAX_TURNED:
        active, reactive = flow[cut, 0], flow[cut, 1]
        change, node = _cost(arcs, arc, active, reactive, penalty) - now[cut], end
        while node != cut:  # these arcs turn round
            twin = arcs.twin[tree[node]]
            change += _cost(arcs, twin, active - flow[node, 0], reactive - flow[node, 1], penalty) - now[node]
            node = tail[tree[node]]
        for node, sign in ((tail[tree[cut]], -1.0), (start, 1.0)):
            while node != one:
                moved = flow[node, 0] + sign * active, flow[node, 1] + sign * reactive
                change += _cost(arcs, tree[node], moved[0], moved[1], penalty) - now[node]
                node = tail[tree[node]]
        if change < best:
            best, best_node = change, cut
        if arcs.twin[tree[cut]] < 0:
            break
        cut, turned = tail[tree[cut]], turned + 1
    return best, best_node, cycle * (turned + 1)


@kernel
def _exchange(arcs: Arcs, tree: Ints, arc: int, cut: int) -> None:
    node = -1
    while node != cut:
        node = arcs.head[arc]
        tree[node], arc = arc, arcs.twin[tree[node]]


@kernel
def _settle(
    arcs: Arcs, load: Floats, tree: Ints, flow: Floats, depth: Ints, now: Floats, penalty: float
) -> float:
    hang(arcs.tail, load, tree, flow, depth)
    total = 0.0
    for node in range(1, len(tree)):
        now[node] = _cost(arcs, tree[node], flow[node, 0], flow[node, 1], penalty)
        total += now[node]
    return total


@kernel
def _descend(
    arcs: Arcs, load: Floats, tree: Ints, tried: Ints, forced: Ints, penalty: float, moves: int
) -> tuple[float, bool]:
    """Force some arcs in, and then make up to so many exchanges. Returns the cost, and if more may pay."""
    flow, depth, now = np.empty((len(tree), 2)), np.empty(len(tree), np.int64), np.zeros(len(tree))
    for arc in forced:
        _settle(arcs, load, tree, flow, depth, now, 0.0)
        _, cut, _ = _best_cut(arcs, tree, flow, depth, now, arc, 0.0)
        if cut >= 0:
            _exchange(arcs, tree, arc, cut)
    total = _settle(arcs, load, tree, flow, depth, now, penalty)
    for _ in range(moves):
        gain, chosen, chosen_cut = -_NOISE * abs(total), -1, -1
        for arc in tried:
            if tree[arcs.head[arc]] != arc:
                change, cut, _ = _best_cut(arcs, tree, flow, depth, now, arc, penalty)
                if change < gain:
                    gain, chosen, chosen_cut = change, arc, cut
        if chosen < 0:
            return total, False
        _exchange(arcs, tree, chosen, chosen_cut)
        before, total = total, _settle(arcs, load, tree, flow, depth, now, penalty)
        if not total < before:
            return total, False
    return total, True


@kernel
def _scan(
    arcs: Arcs, load: Floats, tree: Ints, tried: Ints, enough: Floats, changes: Floats, penalty: float
) -> tuple[float, int]:
    """Write what each arc would change, and put it in if that is below ``enough``.

    Returns the cost, and how many arcs one slice of work has reached.
    """
    flow, depth, now = np.empty((len(tree), 2)), np.empty(len(tree), np.int64), np.zeros(len(tree))
    total, steps, done = _settle(arcs, load, tree, flow, depth, now, penalty), 0, 0
    while done < len(tried) and steps < SLICE_STEPS // 2:
        arc, changes[done] = tried[done], np.inf
        if tree[arcs.head[arc]] != arc:
            changes[done], cut, walked = _best_cut(arcs, tree, flow, depth, now, arc, penalty)
            steps += walked
            if changes[done] < enough[done]:
                _exchange(arcs, tree, arc, cut)
                total = _settle(arcs, load, tree, flow, depth, now, penalty)
                steps += _STEPS_A_NODE * len(tree)
        done += 1
    return total, done


def improve(
    arcs: Arcs, load: Floats, tree: Ints, tried: Ints, kicks: Ints, penalty: float, deadline: float
) -> Ints:
    """Descend over the arcs ``tried``; then force in each row of ``kicks``, descend, and keep the best.

    Past ``deadline``, which is on the clock of ``time.perf_counter``, it ends with what it has.
    """
    best, moves, nothing = np.inf, 1 + _TRIALS_BETWEEN_CHECKS // (len(tried) + 1), tried[:0]
    for forced in (nothing, *kicks):
        trial = tree.copy()
        total, may_gain = _descend(arcs, load, trial, tried, forced, penalty, moves)
        while may_gain and _has_time(deadline):
            total, may_gain = _descend(arcs, load, trial, tried, nothing, penalty, moves)
        if total <= best:
            best, tree = total, trial
        if not _has_time(deadline):
            break
    return tree


def improve_in_batches(
    arcs: Arcs,
    load: Floats,
    tree: Ints,
    tried: Ints,
    penalty: float,
    deadline: float,
    report: Callable[[Ints], object] | None = None,
) -> Ints:
    """Rank the exchanges, and then make each that still gains half of what it promised, the best first.

    ``report`` is shown the tree after each such pass.
    """
    tree, before = tree.copy(), np.inf

    def scan(chosen: Ints, enough: Floats, until: float) -> tuple[float, Floats]:
        changes, first = np.full(len(chosen), np.inf), 0
        while True:
            total, done = _scan(arcs, load, tree, chosen[first:], enough[first:], changes[first:], penalty)
            if (first := first + done) == len(chosen) or not _has_time(until):
                return total, changes

    while _has_time(deadline):
        halfway = time.perf_counter() + min(deadline - time.perf_counter(), time_left()) / 2
        total, changes = scan(tried, np.full(len(tried), -np.inf), halfway)
        ranked = np.argsort(changes, kind="stable")[: (changes < -_NOISE * abs(total)).sum()]
        if not len(ranked) or not total < before:
            break
        before = total
        scan(tried[ranked], changes[ranked] / 2, deadline)
        if report is not None:
            report(tree)
    return tree


def _has_time(deadline: float) -> bool:
    return time_left() > 0 and time.perf_counter() < deadline
