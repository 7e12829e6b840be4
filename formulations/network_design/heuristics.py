"""Designs from any point of the master: route, equip, and improve by local search."""

import math
from functools import cached_property, partial

import numpy as np

from mipcallbacks.toolkit import Floats, Stopped, is_late, plugin_seconds_left
from mipcallbacks.toolkit.separators import MODULAR, DesignSeparators, RoutedDesigns, Router

from .clock import within
from .layout import OPENING, Layout
from .local_search import Plan, construct, descend, kick, settle
from .quick import QuickDesigns, cheapest_paths
from .single_paths import SinglePaths

FIRST_ANNEALING, EFFORT_A_CALL, MAX_EFFORT, CALLS_A_ROUND = 400, 1, 2000, 10
REROUTING_GAIN = 0.1
MAX_KICKS = 3
FIRST_DESCENT_SHARE = 0.6
"""Of the time that is left. A design counts only once it is checked, and the bound needs time too."""
CALLS_PER_KICK = 100
"""A solve that ends soon gains nothing from a longer search, so the effort grows with the calls."""
_SLOW_CONSTRUCTION = 10_000_000
"""Demands times arcs, from which routing them one by one takes over half a second."""


def is_slow_to_construct(layout: Layout) -> bool:
    return layout.ways.is_large and len(layout.ends) * len(layout.unit_cost) >= _SLOW_CONSTRUCTION


class Repair:
    def __init__(
        self, layout: Layout, separators: DesignSeparators, designs: RoutedDesigns, router: Router
    ) -> None:
        self._layout, self._separators, self._designs, self._router = layout, separators, designs, router
        self._costs = (layout.supply, layout.item_cost, layout.unit_cost)
        self._random = np.random.default_rng(0)
        self.best: Plan | None = None
        self.best_cost = math.inf
        self._calls, self._next_call, self._failures = 0, 0, 0
        self._single_paths, self._next_annealing = SinglePaths(layout), FIRST_ANNEALING

    def __call__(self, point: Floats, flow: Floats | None = None, *, rounds: int = 0) -> Floats | None:
        """The best design so far. ``flow`` suits the point; ``rounds`` are further searches near the best."""
        self._calls += 1 + CALLS_A_ROUND * max(rounds, bool((point[:-1] % 1).any()))
        if self._calls <= self._next_call and not rounds:
            return None
        if point.any() or self.best is None:
            before = self.best_cost
            self._try(self._first_plan(point, flow), point, min(self._calls // CALLS_PER_KICK, MAX_KICKS))
            for _ in range(rounds if self.best is not None else 0):
                if not is_late():
                    self._try(self._near_best(point), point, MAX_KICKS)
            if self._calls >= self._next_annealing:
                self._anneal(point)
            # Back off while it finds nothing, by counts and not by time, so that runs repeat.
            self._failures = 0 if self.best_cost < before else self._failures + 1
            self._next_call = self._calls + self._failures // 2
        return (
            None
            if self.best is None
            else np.r_[self.best.items, self._designs.add(self.best.items, self.best.flow)]
        )

    def adopt(self, flow: Floats) -> None:
        self.best = self._plan(np.ascontiguousarray(flow))
        self.best_cost = settle(*self._costs, self.best)

    def start_from(self, flow: Floats) -> None:
        """In place of a first construction."""
        self._try(self._plan(flow), np.zeros(len(self._layout.item_cost) + 1), 0)

    def _anneal(self, point: Floats) -> None:
        """Twice as long and twice as rare each time.

        It moves whole demands, so it finds other designs than descent.
        """
        layout, effort = self._layout, min(EFFORT_A_CALL * self._calls, MAX_EFFORT)
        self._next_annealing = self._calls + effort // EFFORT_A_CALL
        if not (layout.item_kind == OPENING).all() and (found := self._single_paths(effort)) is not None:
            flow, owner = np.zeros((len(layout.commodities.source), len(layout.unit_cost))), found.paths.owner
            commodity = layout.commodities.source.searchsorted(layout.ways.demands["source"])
            np.add.at(flow, (commodity[owner], found.paths.arcs), found.amount[owner])
            self._try(self._plan(flow), point, MAX_KICKS)

    def _try(self, plan: Plan | None, point: Floats, kicks: int) -> None:
        if plan is None:
            return
        try:
            plan, cost = self._kicked(plan, self._descend(plan, point), point, kicks)
            if (
                self._calls > 1
                and self._layout.has_routing_cost
                and cost < self.best_cost + self._detour(plan)
            ):
                plan, cost = self._rerouted(plan, cost, point)
        except (Stopped, KeyboardInterrupt):  # between two moves, a plan is a design
            self._keep(plan, settle(*self._costs, plan))
            raise
        self._keep(plan, cost)

    def _keep(self, plan: Plan, cost: float) -> None:
        if cost <= self.best_cost and cost < math.inf:
            self.best, self.best_cost = plan, cost

    def _near_best(self, point: Floats) -> Plan | None:
        """Route everything again, as if the best design and a random rounding of the point were both paid
        for.
        """
        assert self.best is not None
        layout, random = self._layout, self._random.random(len(self.best.items))
        if not layout.has_routing_cost:
            return self._plan(self.best.flow)
        items = np.maximum(
            self.best.items, np.floor(point[:-1] + random * self._random.random()) + (random < 0.02)
        )
        routing = self._router.route(layout.capacity(np.minimum(items, layout.everything)))
        return self._plan(routing.flow) if routing.fits else None

    def _kicked(self, plan: Plan, cost: float, point: Floats, kicks: int) -> tuple[Plan, float]:
        for _ in range(kicks):
            if is_late() or not plan.items.any():
                break
            trial = self._plan(plan.flow)
            chosen = self._random.choice(plan.items.nonzero()[0], 2)
            kick(self._layout.graph, *self._costs, trial, self._layout.item_link, chosen)
            if (trial_cost := self._descend(trial, point)) < cost:
                plan, cost = trial, trial_cost
        return plan, cost

    def _detour(self, plan: Plan) -> float:
        """What a better routing might save."""
        return REROUTING_GAIN * self._layout.detour_cost(plan.flow)

    def _rerouted(self, plan: Plan, cost: float, point: Floats) -> tuple[Plan, float]:
        """Local search moves flow only to save modules, so an LP finds the cheapest routing."""
        if not (routing := self._router.route(self._layout.capacity(plan.items))).fits:
            return plan, cost
        trial = self._plan(routing.flow)
        return min((plan, cost), (trial, self._descend(trial, point)), key=lambda each: each[1])

    @cached_property
    def _flow_with_everything(self) -> Floats | None:
        """For networks that are too tight for a greedy routing."""
        routing = self._router.route(self._layout.capacity(self._layout.everything))
        return routing.flow if routing.fits else None

    def _plan(self, flow: Floats) -> Plan:
        return Plan.of(self._layout.graph, self._layout.supply, flow)

    def _first_plan(self, point: Floats, flow: Floats | None) -> Plan | None:
        layout, last = self._layout, self._separators.last_routing
        if flow is None and last is not None and (last[0] == point).all():
            flow = last[1].flow
        if flow is None and self.best is None and is_slow_to_construct(layout):
            flow = QuickDesigns(layout, cheapest_paths(layout)[1]).flow_by_source()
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
        demands, noise = amount.nonzero()[0], self._random.uniform(0.7, 1.3, len(amount))
        order = demands[np.argsort(-amount[demands] * noise[demands])]
        if construct(layout.graph, layout.commodities, *self._costs, plan, order):
            return plan
        flow = self._flow_with_everything
        return None if flow is None else self._plan(flow)

    def _descend(self, plan: Plan, point: Floats) -> float:
        """Start with the items on which the plan overspends the point the most."""
        settle(*self._costs, plan)
        order = np.argsort(
            (point[:-1] - plan.items - 0.4 * self._random.random(len(plan.items))) * self._layout.item_cost,
            kind="stable",
        )
        search = partial(descend, self._layout.graph, *self._costs, plan, self._layout.item_link, order)
        return within(FIRST_DESCENT_SHARE * plugin_seconds_left(), search) if self._calls == 1 else search()
