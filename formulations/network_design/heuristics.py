"""Designs from any point of the master: route, equip, and improve by local search."""

import math
from collections.abc import Callable

import numpy as np

from mipcallbacks.arrays import Floats
from mipcallbacks.drivers.control import seconds_left
from mipcallbacks.separators.design import DesignSeparators, RoutedDesigns
from mipcallbacks.separators.supply import MODULAR

from .layout import Layout
from .local_search import Plan, construct, descend, kick, settle

MAX_KICKS = 3
CALLS_PER_KICK = 6
"""A solve that ends soon gains nothing from a longer search, so the effort grows with the calls."""


class Repair:
    def __init__(
        self,
        layout: Layout,
        separators: DesignSeparators,
        designs: RoutedDesigns,
        fallback: Callable[[], Floats | None],
    ) -> None:
        """``fallback`` gives a flow that fits some design, for networks too tight for a greedy routing."""
        self._layout, self._separators, self._designs, self._fallback = layout, separators, designs, fallback
        self._costs = (layout.supply, layout.item_cost, layout.unit_cost)
        self._random = np.random.default_rng(0)
        self._best_cost = math.inf
        self._calls, self._next_call, self._failures = 0, 0, 0

    def __call__(self, point: Floats, flow: Floats | None = None) -> Floats | None:
        """``flow`` is one that suits the point."""
        self._calls += 1
        if self._calls <= self._next_call:
            return None
        plan = self._first_plan(point, flow)
        if plan is None:
            return None
        cost = self._descend(plan, point)
        for _ in range(min(self._calls // CALLS_PER_KICK, MAX_KICKS)):
            if seconds_left() <= 0 or not plan.items.any():
                break
            trial = self._plan(plan.flow)
            chosen = self._random.choice(plan.items.nonzero()[0], 2)
            kick(self._layout.graph, *self._costs, trial, self._layout.item_link, chosen)
            if (trial_cost := self._descend(trial, point)) < cost:
                plan, cost = trial, trial_cost
        # Back off while it finds nothing, by counts and not by time, so that runs repeat.
        self._failures = 0 if cost < self._best_cost else self._failures + 1
        self._next_call = self._calls + self._failures // 2
        self._best_cost = min(self._best_cost, cost)
        if cost == math.inf:
            return None
        return np.r_[plan.items, self._designs.add(plan.items, plan.flow)]

    def _plan(self, flow: Floats) -> Plan:
        return Plan.of(self._layout.graph, self._layout.supply, flow)

    def _first_plan(self, point: Floats, flow: Floats | None) -> Plan | None:
        layout, last = self._layout, self._separators.last_routing
        if flow is None and last is not None and (last[0] == point).all():
            flow = last[1].flow
        if flow is not None:
            plan = self._plan(flow.clip(min=0))
            if settle(*self._costs, plan) < math.inf:
                return plan
        plan = self._plan(np.zeros((len(layout.commodities.source), len(layout.unit_cost))))
        settle(*self._costs, plan)
        # What the point has bought counts as paid for, which draws the routing towards it.
        items = np.floor(point[:-1] + self._random.uniform(0.3, 0.9))
        items *= layout.supply.kind == MODULAR
        plan.capacity[layout.supply.link] = layout.capacity(np.r_[items, 0.0])
        plan.spent[:] = np.bincount(layout.item_link, items * layout.item_cost, len(plan.spent))
        amount = layout.commodities.amount.ravel()
        order = np.argsort(-amount * self._random.uniform(0.7, 1.3, len(amount)))[: np.count_nonzero(amount)]
        if construct(layout.graph, layout.commodities, *self._costs, plan, order):
            return plan
        flow = self._fallback()
        return None if flow is None else self._plan(flow)

    def _descend(self, plan: Plan, point: Floats) -> float:
        """Start with the items on which the plan overspends the point the most."""
        settle(*self._costs, plan)
        order = np.argsort((point[:-1] - plan.items - 0.1) * self._layout.item_cost, kind="stable")
        return descend(self._layout.graph, *self._costs, plan, self._layout.item_link, order)
