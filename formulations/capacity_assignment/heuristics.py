"""Finding designs: the incumbent, a local search from the master's points, and sizing for given loads."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from mipcallbacks.toolkit import Floats, Ints, Rows, SolveState, log, solve_seconds_left
from mipcallbacks.toolkit.graph import PathFlow

from .master import INTEGRALITY, AssignmentMaster
from .subproblem import AssignmentSubproblem, PricedRouting
from .user_rows import NO_MERIT, Merit, UserRows

Cutsets = Callable[[Floats], Rows]
"""The violated ones, for the options and one more entry."""

_CHEAPER_OPTIONS = 2
"""The local search tries to close an arc, and so many of its next cheaper options."""
_LEAST_COST = 1e-300
"""Stands for the cost of a free option, so that one can divide by it."""
_MAX_GREEDY_OPTIONS = 3000
"""The greedy sizing looks at all options for each change that it makes."""
_LEAST_DELAY = 1e-12
"""Stands for the delay that a change adds if it adds none, so that such a change comes first."""
_BISECTIONS, _PRICE_RANGE = 16, 2.0**20
"""The price of delay is sought within this factor of a typical one, and so found to under 0.1%."""


class AssignmentIncumbent:
    """The best design with a routing that a solve has met, so that one which stops early has an answer."""

    def __init__(self, master: AssignmentMaster, state: SolveState) -> None:
        self._master, self._state = master, state
        self.found: tuple[Floats, PathFlow, float] | None = None
        """The design, its routing and that routing's delay."""

    @property
    def cost(self) -> float:
        """Infinite without a design."""
        return self._state.objective

    def try_design(self, design: Floats, routing: PricedRouting) -> None:
        """The routing keeps the delay limit on this design, which may be a mixture of options."""
        self._update(design, routing.flow, routing.load, routing.delay)

    def try_flow(self, flow: PathFlow) -> None:
        """With a design that is sized for it, if there is any."""
        load = self._master.traffic.loads(flow)
        if (design := _sized_by_price(self._master, load, self._master.budget)) is not None:
            self._update(design, flow, load, float(_delays(self._master, load)[design > 0].sum()))

    def _update(self, design: Floats, flow: PathFlow, load: Floats, delay: float) -> None:
        master = self._master
        cost = float(master.cost @ design + master.unit_cost @ load)
        if cost >= self._state.objective or not np.isin(design, (0, 1)).all():
            return
        if master.by_arc(design).max(initial=0) <= 1 and self._state.update_incumbent(cost):
            if self.found is None:
                log.info("the first design that keeps the delay limit costs %.10g", cost)
            self.found = design.copy(), flow, delay


class PricedDesign(NamedTuple):
    """A design with a routing that keeps the delay limit."""

    design: Floats
    load: Floats
    budget: float
    """For the delay, which depends on the amounts."""
    merit: Merit
    point: Floats
    """What to propose."""


class Pricing(Protocol):
    """How the local search judges designs."""

    def may_beat(self, design: Floats, cutoff: Merit) -> bool:
        """A quick test, without a routing."""

    def __call__(self, design: Floats, cutoff: Merit) -> PricedDesign | None:
        """None unless it has a routing with which it beats the cutoff."""


class SubproblemPricing:
    """For the master without flows."""

    def __init__(self, master: AssignmentMaster, subproblem: AssignmentSubproblem, user: UserRows) -> None:
        self._master, self._subproblem, self._user = master, subproblem, user

    def may_beat(self, design: Floats, cutoff: Merit) -> bool:
        return self._merit(design, self._master.least_routing_cost) < cutoff

    def __call__(self, design: Floats, cutoff: Merit) -> PricedDesign | None:
        evaluation = self._subproblem.evaluate(design, rough=True)
        routing = None if evaluation is None else evaluation.routing
        if routing is None or not (merit := self._merit(design, routing.cost)) < cutoff:
            return None
        point = np.r_[design, routing.cost / self._master.cost_unit]
        return PricedDesign(design, routing.load, self._master.budget, merit, point)

    def _merit(self, design: Floats, routing_cost: float) -> Merit:
        master, cost, estimate = self._master, self._user.cost, routing_cost / self._master.cost_unit
        objective = float(cost[:-1] @ design + cost[-1] * estimate)
        excess = self._user.excess(np.append(design, estimate))
        return Merit(excess, objective, float(master.cost @ design) + routing_cost)


class AssignmentLocalSearch:
    """Designs for given loads, in turns with loads for given designs, after Gerla and Kleinrock."""

    def __init__(self, master: AssignmentMaster, pricing: Pricing, cutsets: Cutsets, user: UserRows) -> None:
        """``cutsets`` turn down many designs faster than a routing can."""
        self._master, self._pricing, self._cutsets, self._user = master, pricing, cutsets, user
        self._tried: set[bytes] = set()

    def __call__(self, point: Floats) -> Floats | None:
        """A point of the master that no neighbour improves, or the best when the time is up."""
        self._tried.clear()
        if (best := self._start(point[: len(self._master.arc)])) is None:
            return None
        while solve_seconds_left() > 0 and (better := self._first_better(self._neighbours(best), best.merit)):
            best = better
        return None if best.merit.excess else best.point

    def _start(self, fractional: Floats) -> PricedDesign | None:
        """Every arc rounded up; failing that, the largest options on the open arcs, and then on all."""
        master = self._master
        rounded = _rounded_up(master, master.by_arc(fractional * master.capacity))
        widened = master.largest * master.is_open(fractional)[master.arc]
        return self._first_better([rounded, widened, master.largest], NO_MERIT)

    def _first_better(self, designs: Iterable[Floats], cutoff: Merit) -> PricedDesign | None:
        """The first that is new, has a routing, and beats the cutoff."""
        for design in map(self._user.fitted, designs):
            if (key := np.packbits(design > 0).tobytes()) in self._tried:
                continue
            self._tried.add(key)
            if not self._pricing.may_beat(design, cutoff) or len(self._cutsets(np.r_[design, 0.0])):
                continue
            if (found := self._pricing(design, cutoff)) is not None:
                return found
        return None

    def _neighbours(self, now: PricedDesign) -> Iterator[Floats]:
        """The best design for its loads; then one arc smaller or gone, the most wasteful first."""
        master, load = self._master, now.load
        size = _sized_by_price if len(master.arc) > _MAX_GREEDY_OPTIONS else _sized_greedily
        if (resized := size(master, load, now.budget)) is not None:
            yield resized
        built = now.design.nonzero()[0]
        with np.errstate(over="ignore"):  # a free option comes last
            load_per_cost = load[master.arc[built]] / master.cost[built].clip(min=_LEAST_COST)
        built = built[np.argsort(load_per_cost)]
        for option in built.tolist():
            if not solve_seconds_left():
                return
            arc = master.arc[option]
            own = np.arange(master.first_option[arc], master.first_option[arc + 1])
            cheaper = own[master.cost[own] < master.cost[option]]
            for other in [None, *cheaper[np.argsort(master.cost[cheaper])[-_CHEAPER_OPTIONS:]]]:
                design = now.design.copy()
                design[own] = 0.0
                if other is not None:
                    design[other] = 1.0
                yield design
        if now.merit.excess:
            yield from self._with_fewer_arcs(master.arc[built])

    def _with_fewer_arcs(self, arcs: Ints) -> Iterator[Floats]:
        """For a limit on the open arcs: one gone, and all the others as large as they can be."""
        master = self._master
        widened = master.largest * np.isin(master.arc, arcs)
        for arc in arcs.tolist():
            if not solve_seconds_left():
                return
            yield widened * (master.arc != arc)


def _rounded_up(master: AssignmentMaster, wanted: Floats) -> Floats:
    """On each arc the cheapest option that has at least the wanted capacity, where any is wanted."""
    own = wanted[master.arc]
    fits = (master.capacity >= own * (1 - INTEGRALITY)) & (own > INTEGRALITY * master.capacity)
    order = np.lexsort((master.cost, ~fits, master.arc))
    has_options = np.diff(master.first_option) > 0
    design = np.zeros(len(own))
    design[order[master.first_option[:-1][has_options]]] = 1.0
    return design * fits


def _delays(master: AssignmentMaster, load: Floats) -> Floats:
    """Of each option at its arc's load."""
    own = load[master.arc]
    return np.divide(own, master.capacity - own, out=np.full(len(own), np.inf), where=own < master.capacity)


def _sized_greedily(master: AssignmentMaster, load: Floats, budget: float) -> Floats | None:
    """From the largest options down, take the changes that save most for the delay that they add."""
    delay, is_loaded = _delays(master, load), load[master.arc] > 0
    chosen, spent = np.full(len(load), -1), 0.0
    for option in (master.largest * is_loaded).nonzero()[0].tolist():
        chosen[master.arc[option]] = option
        spent += delay[option]
    if spent > budget:
        return None
    while True:
        now = chosen[master.arc]  # for each option, the one that its arc has
        saving = (master.cost[now] - master.cost) * (now >= 0)
        extra = delay - np.where(now >= 0, delay[now], 0)
        merit = np.where(spent + extra <= budget, saving / extra.clip(min=_LEAST_DELAY), 0.0)
        if merit.max(initial=0) <= 0:
            return (now == np.arange(len(now))).astype(float)
        option = int(merit.argmax())
        chosen[master.arc[option]] = option
        spent += extra[option]


def _sized_by_price(master: AssignmentMaster, load: Floats, budget: float) -> Floats | None:
    """Each loaded arc takes its least cost + price · delay, at a price that just keeps the budget."""
    delay, is_loaded = _delays(master, load), load[master.arc] > 0
    design = master.largest * is_loaded
    if not is_loaded.any() or delay[design > 0].sum() > budget:
        return None
    options = (is_loaded & (delay < np.inf)).nonzero()[0]
    is_first = np.diff(master.arc[options], prepend=-1) > 0
    starts, group = is_first.nonzero()[0], is_first.cumsum() - 1  # a group is the options of one arc
    cost, delay = master.cost[options], delay[options]
    typical = float(master.cost @ design) / budget
    low, high, best = typical / _PRICE_RANGE, typical * _PRICE_RANGE, None
    for _ in range(_BISECTIONS):
        price = np.sqrt(low) * np.sqrt(high)
        value = cost + price * delay
        least = (value == np.minimum.reduceat(value, starts)[group]).nonzero()[0]
        chosen = least[np.diff(group[least], prepend=-1) > 0]
        if delay[chosen].sum() <= budget:
            high, best = price, chosen
        else:
            low = price
    return design if best is None else np.bincount(options[best], minlength=len(design)).astype(float)
