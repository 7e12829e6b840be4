"""Designs from any point of the master: route, equip, and improve by local search."""

import math
from functools import cached_property, partial

import numpy as np

from mipcallbacks.toolkit import Floats, Stopped, plugin_is_late, plugin_seconds_left
from mipcallbacks.toolkit.separators import MODULAR, DesignSeparators, RoutedDesigns, RoutingSubproblem

from ..clock import within
from ..layout import OPENING, DesignLayout
from .annealing import SinglePathAnnealer
from .local_search import WorkingDesign, construct, descend, kick, reequip
from .quick import QuickDesigns, cheapest_paths

# A solve that ends soon gains nothing from a longer search, so the effort grows with the calls. It follows
# their count and not the clock, so that runs repeat.
_CALLS_A_ROUND = 10
"""A call at a fractional point, or each further round, counts as so many more: the tree has grown since."""
FIRST_ANNEALING, _MAX_ANNEALING_EFFORT = 400, 2000
"""Annealing joins in after so many calls. Its effort is their count, up to the maximum."""
_CALLS_A_KICK, MAX_KICKS = 100, 3
"""A search gets one more kick out of its local optimum for so many calls, up to the maximum."""
_ITEMS_A_KICK = 2
"""Drawn from those that the design has."""
_REROUTING_GAIN = 0.1
"""The share of a design's detour cost that an LP is hoped to save. It is solved if that beats the best."""
_FIRST_DESCENT_SHARE = 0.6
"""Of what is left of a time limit. A design counts only once it is checked, and the bound needs time too."""
_SLOW_CONSTRUCTION = 10_000_000
"""Demands times arcs, from which routing them one by one takes over half a second."""

# The noise that makes two searches from one point differ.
_ROUNDING_OFFSETS = (0.3, 0.9)
"""The range of what is added to a point before it is rounded down."""
_AMOUNT_FACTORS = (0.7, 1.3)
"""The range of the factor on each amount, by which the demands are sorted for routing."""
_ORDER_NOISE = 0.4
"""In modules, the most that is added to an item before the items are sorted for descent."""
_EXTRA_ITEM_CHANCE = 0.02
"""That a rounding gets one more of an item, so that links come into play that the point does not use."""


def is_slow_to_construct(layout: DesignLayout) -> bool:
    """Whether the first design had better come from ``QuickDesigns`` than from routing demands one by one."""
    return (
        layout.admissible.is_large and len(layout.demand_ends) * len(layout.unit_cost) >= _SLOW_CONSTRUCTION
    )


class RepairHeuristic:
    """The main heuristic, for split demands that share flows by source, and no failures."""

    def __init__(
        self,
        layout: DesignLayout,
        separators: DesignSeparators,
        designs: RoutedDesigns,
        router: RoutingSubproblem,
        seed: int,
    ) -> None:
        self._layout, self._separators, self._designs, self._router = layout, separators, designs, router
        self._costs = (layout.supply, layout.item_cost, layout.unit_cost)
        self._random, self._annealer = np.random.default_rng(seed), SinglePathAnnealer(layout, seed)
        self.best: WorkingDesign | None = None
        self.best_cost = math.inf
        self.gains = 0
        """How often it has found a better design."""
        self._calls, self._next_call, self._calls_without_gain = 0, 0, 0
        self._next_annealing = FIRST_ANNEALING

    def __call__(self, point: Floats, flow: Floats | None = None, *, rounds: int = 0) -> Floats | None:
        """Search near a point, and return the point of the best design so far. None if the call is skipped.

        ``flow`` is a routing that suits the point. ``rounds`` are further searches near the best design.
        """
        is_fractional = (point[:-1] % 1).any()
        self._calls += 1 + _CALLS_A_ROUND * max(rounds, 1 if is_fractional else 0)
        if self._calls <= self._next_call and not rounds:
            return None
        if point.any() or self.best is None:
            before = self.gains
            self._search(point, flow, rounds)
            # Back off while it finds nothing.
            self._calls_without_gain = 0 if self.gains > before else self._calls_without_gain + 1
            self._next_call = self._calls + self._calls_without_gain // 2
        if self.best is None:
            return None
        return np.r_[self.best.items, self._designs.add(self.best.items, self.best.flow)]

    def adopt(self, flow: Floats) -> None:
        """Take the design for this flow as the best, as it is."""
        self.best = self._design_for(np.ascontiguousarray(flow))
        self.best_cost = reequip(*self._costs, self.best)

    def start_from(self, flow: Floats) -> None:
        """Descend from this flow, in place of a first construction."""
        self._improve(self._design_for(flow), np.zeros(len(self._layout.item_cost) + 1), 0)

    def _search(self, point: Floats, flow: Floats | None, rounds: int) -> None:
        self._improve(self._first_design(point, flow), point, min(self._calls // _CALLS_A_KICK, MAX_KICKS))
        if self.best is not None:
            for _ in range(rounds):
                if not plugin_is_late():
                    self._improve(self._near(self.best, point), point, MAX_KICKS)
        if self._calls >= self._next_annealing:
            self._anneal(point)

    def _anneal(self, point: Floats) -> None:
        """Twice as long and twice as rare each time. It moves whole demands, and so finds other designs."""
        layout, effort = self._layout, min(self._calls, _MAX_ANNEALING_EFFORT)
        self._next_annealing = self._calls + effort
        if not (layout.item_kind == OPENING).all() and (found := self._annealer.run(effort)) is not None:
            flow, owner = self._no_flow(), found.paths.owner
            commodity = layout.commodities.source.searchsorted(layout.admissible.demands["source"])
            np.add.at(flow, (commodity[owner], found.paths.arcs), found.amount[owner])
            self._improve(self._design_for(flow), point, MAX_KICKS)

    def _improve(self, design: WorkingDesign | None, point: Floats, kicks: int) -> WorkingDesign | None:
        """Descend, kick and reroute. Returns the result, and keeps it if it is the best."""
        if design is None:
            return None
        try:
            design, cost = self._kicked(design, self._descend(design, point), point, kicks)
            if self._may_gain_by_rerouting(design, cost):
                design, cost = self._rerouted(design, cost, point)
        except (Stopped, KeyboardInterrupt):  # between two moves, the flow is feasible
            self._keep_if_best(design, reequip(*self._costs, design))
            raise
        self._keep_if_best(design, cost)
        return design

    def _keep_if_best(self, design: WorkingDesign, cost: float) -> None:
        if cost <= self.best_cost and cost < math.inf:
            self.gains += cost < self.best_cost
            self.best, self.best_cost = design, cost

    def _near(self, design: WorkingDesign, point: Floats) -> WorkingDesign | None:
        """Route all again, as if the design and a random rounding of the point were both paid for."""
        layout, draws = self._layout, self._random.random(len(design.items))
        if not layout.has_routing_cost:
            return self._design_for(design.flow)
        rounded = np.floor(point[:-1] + draws * self._random.random()) + (draws < _EXTRA_ITEM_CHANCE)
        items = np.minimum(np.maximum(design.items, rounded), layout.largest_design)
        routing = self._router.route(layout.capacity(items))
        return self._design_for(routing.flow) if routing.fits else None

    def _kicked(
        self, design: WorkingDesign, cost: float, point: Floats, kicks: int
    ) -> tuple[WorkingDesign, float]:
        for _ in range(kicks):
            if plugin_is_late() or not design.items.any():
                break
            trial = self._design_for(design.flow)
            chosen = self._random.choice(design.items.nonzero()[0], _ITEMS_A_KICK)
            kick(self._layout.graph, *self._costs, trial, self._layout.item_link, chosen)
            if (trial_cost := self._descend(trial, point)) < cost:
                design, cost = trial, trial_cost
        return design, cost

    def _may_gain_by_rerouting(self, design: WorkingDesign, cost: float) -> bool:
        """Never in the first call, which has to give a design quickly."""
        if self._calls <= 1 or not self._layout.has_routing_cost:
            return False
        return cost < self.best_cost + _REROUTING_GAIN * self._layout.detour_cost(design.flow)

    def _rerouted(self, design: WorkingDesign, cost: float, point: Floats) -> tuple[WorkingDesign, float]:
        """Local search moves flow only to save modules, so an LP finds the cheapest routing."""
        if not (routing := self._router.route(self._layout.capacity(design.items))).fits:
            return design, cost
        trial = self._design_for(routing.flow)
        trial_cost = self._descend(trial, point)
        return (trial, trial_cost) if trial_cost < cost else (design, cost)

    def _first_design(self, point: Floats, flow: Floats | None) -> WorkingDesign | None:
        """From a routing in hand if it can be equipped, or else from a new one."""
        layout, last = self._layout, self._separators.last_routing
        if flow is None and last is not None and (last[0] == point).all():
            flow = last[1].flow
        if flow is None and self.best is None and is_slow_to_construct(layout):
            flow = QuickDesigns(layout, cheapest_paths(layout)[1]).flow_by_source()
        if flow is not None:
            design = self._design_for(flow.clip(min=0))
            if reequip(*self._costs, design) < math.inf:
                return design
        if (constructed := self._constructed(point)) is not None:
            return constructed
        flow = self._flow_in_largest_design
        return None if flow is None else self._design_for(flow)

    def _constructed(self, point: Floats) -> WorkingDesign | None:
        """Route the demands greedily, roughly the largest first. None if that gets stuck."""
        layout, design = self._layout, self._design_for(self._no_flow())
        reequip(*self._costs, design)
        # The whole modules that the point has bought count as paid for, which draws the routing towards it.
        offset = self._random.uniform(*_ROUNDING_OFFSETS)
        items = np.floor(point[:-1] + offset) if layout.supply.kind == MODULAR else np.zeros(len(point) - 1)
        design.capacity[layout.supply.link] = layout.capacity(np.r_[items, 0.0])
        design.spent[:] = np.bincount(layout.item_link, items * layout.item_cost, len(design.spent))
        amount = layout.commodities.amount.ravel()
        demands, noise = amount.nonzero()[0], self._random.uniform(*_AMOUNT_FACTORS, len(amount))
        order = demands[np.argsort(-amount[demands] * noise[demands])]
        return design if construct(layout.graph, layout.commodities, *self._costs, design, order) else None

    @cached_property
    def _flow_in_largest_design(self) -> Floats | None:
        """For networks that are too tight for a greedy routing."""
        routing = self._router.route(self._layout.capacity(self._layout.largest_design))
        return routing.flow if routing.fits else None

    def _descend(self, design: WorkingDesign, point: Floats) -> float:
        """Start with the items on which the design overspends the point the most. Returns the new cost."""
        layout = self._layout
        reequip(*self._costs, design)
        noise = _ORDER_NOISE * self._random.random(len(design.items))
        order = np.argsort((point[:-1] - design.items - noise) * layout.item_cost, kind="stable")
        search = partial(descend, layout.graph, *self._costs, design, layout.item_link, order)
        return within(_FIRST_DESCENT_SHARE * plugin_seconds_left(), search) if self._calls == 1 else search()

    def _design_for(self, flow: Floats) -> WorkingDesign:
        return WorkingDesign.of(self._layout.graph, self._layout.supply, flow)

    def _no_flow(self) -> Floats:
        return np.zeros((len(self._layout.commodities.source), len(self._layout.unit_cost)))
