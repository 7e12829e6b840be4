"""The paper's solution of its master: the cuts go into the objective, which leaves a cheapest arborescence.

Subgradient steps move their multipliers. The bound is valid, but meets the best tree only by luck.
"""

import math

import numpy as np

from formulations.common.watch import until_stopped
from mipcallbacks.toolkit import Floats, Ints, Result, SolveState, checkpoint
from mipcallbacks.toolkit.graph import cheapest_arborescence

from .closed_form import ClosedFormCuts

MAX_ROUNDS = 300
STEPS = 40
REPAIRS = 10


class _Relaxation:
    """A cut's ``side - matrix @ y`` is at most the estimate for type I, and at most 0 for type II."""

    def __init__(self, cuts: ClosedFormCuts) -> None:
        self._arcs, self._nodes = cuts.layout.arcs, len(cuts.layout.load)
        self._unit, count = cuts.unit, len(self._arcs.tail)
        self._matrix, self._side = np.zeros((1, count)), np.array([cuts.floor])
        self._is_type_one, self._multiplier = np.ones(1, dtype=bool), np.ones(1)

    def add(self, row: Floats, side: float) -> None:
        scale = self._unit if row[-1] else self._arcs.fixed_cost.max() + self._unit
        self._matrix, self._side = (
            np.vstack([self._matrix, scale * row[:-1]]),
            np.r_[self._side, scale * side],
        )
        self._is_type_one, self._multiplier = (
            np.r_[self._is_type_one, row[-1] > 0],
            np.r_[self._multiplier, 0.0],
        )

    def solve(self, target: float | None) -> tuple[float, list[Ints]]:
        """A bound, and the trees that were met, the best for the master first."""
        bound, pace, trees = -math.inf, 1.0, []
        for _ in range(STEPS):
            cost = self._arcs.fixed_cost - self._multiplier @ self._matrix
            tree = self._cheapest(cost)
            value = cost[tree[1:]].sum() + self._multiplier @ self._side
            pace, bound = pace * (1.0 if value > bound else 0.85), max(bound, value)
            trees.append(tree)
            direction = self._shortfall(tree)
            direction[self._is_type_one] -= self._multiplier[self._is_type_one] @ direction[self._is_type_one]
            direction[(self._multiplier == 0) & (direction < 0)] = 0.0
            if not direction.any():
                break
            room = 0.1 * abs(value) + self._unit if target is None else max(target - value, 0.0)
            self._multiplier = (self._multiplier + pace * room * direction / (direction @ direction)).clip(
                min=0
            )
            # The estimate is free, so the multipliers of type I must add up to 1.
            self._multiplier[self._is_type_one] /= self._multiplier[self._is_type_one].sum()
        return bound, sorted([*trees, self._repaired(tree, cost)], key=self._rank)

    def _repaired(self, tree: Ints, cost: Floats) -> Ints:
        """Fix an arc that mends the most broken cut of type II at the least cost, and solve again."""
        head = self._arcs.head
        for _ in range(REPAIRS):
            broken = np.where(self._is_type_one, 0.0, self._shortfall(tree))
            row = self._matrix[broken.argmax()]
            gain = np.where(np.isfinite(cost), row - row[tree[head]], 0.0)
            if broken.max() <= 0 or not len(helps := (gain > 0).nonzero()[0]):
                break
            arc = helps[((cost[helps] - cost[tree[head[helps]]]) / gain[helps]).argmin()]
            cost = np.where((head == head[arc]) & (np.arange(len(cost)) != arc), np.inf, cost)
            if (mended := self._cheapest(cost))[-1] < 0:
                break
            tree = mended
        return tree

    def _cheapest(self, cost: Floats) -> Ints:
        checkpoint()
        return cheapest_arborescence(self._nodes, self._arcs.tail, self._arcs.head, cost)

    def _shortfall(self, tree: Ints) -> Floats:
        return self._side - self._matrix[:, tree[1:]].sum(axis=1)

    def _rank(self, tree: Ints) -> tuple[float, float]:
        shortfall = self._shortfall(tree)
        broken = shortfall[~self._is_type_one].max(initial=0)
        return broken, self._arcs.fixed_cost[tree[1:]].sum() + shortfall[self._is_type_one].max()


def solve_by_relaxation(cuts: ClosedFormCuts, state: SolveState) -> tuple[Result, Ints | None]:
    master, relaxation = cuts.master(), _Relaxation(cuts)
    best, seen = None, set[bytes]()
    with until_stopped(state):
        while state.statistics.iterations < MAX_ROUNDS and not state.should_stop:
            state.statistics.iterations += 1
            bound, trees = relaxation.solve(None if best is None else state.objective)
            state.raise_bound(bound)
            if (tree := next((each for each in trees if each.tobytes() not in seen), None)) is None:
                break  # no new cut is to be had
            seen.add(tree.tobytes())
            if (point := cuts.point(tree)) is not None and state.update_incumbent(master.objective(point)):
                best = tree
            if (cut := cuts.at(tree)) is not None:
                relaxation.add(*cut)
    return state.result("lagrangian", gave_up="the relaxation leaves a gap"), best
