"""A block's heuristics: annealing from a solver's point, in ways that tend to keep the user's rows."""

from typing import Any

import numpy as np

from mipcallbacks.toolkit import NO_ROWS, Context, Flags, Floats, Heuristic, Plugin, Schedule, SolveState

from ..domain import ArcDomain
from ..heuristics.incumbent import UnsplittableIncumbent
from ..layout import SideTerms, UnsplittableData, with_demands, with_max_load
from ..master.mip import UnsplittableMaster
from ..master.varying import VaryingMaster
from .user_rows import UserRows

_EFFORT, _REPAIR_EFFORT = 60, 5
"""Annealing moves for each demand, from a fractional point and from a candidate."""
_USED = 1e-6
"""A smaller share is the LP's noise."""
_ROUNDING = 1e-9
"""Of a row's terms, by which a routing may break it."""
_TOLL_ROUNDS = 5
"""Annealings in one call, between which the tolls of the broken rows rise."""
_FIRST_TOLL, _TOLL_RISE, _TOLL_FALL = 0.1, 3.0, 0.7
"""A broken row first costs this share of the routing. The factors apply if it is broken again, or holds."""
_FIRST_STEP, _LEAST_STEP, _MOST_WEIGHT = 8.0, 1.05, 1e12
"""Factors by which the weight against a budget changes, and its range."""
_LARGEST = 1e15
"""No solver resolves a cost column beyond this, which an amount at a loose bound may need."""
_FRACTIONAL = Schedule(root_rounds=2, first_nodes=0, every=100)
_NEVER = Schedule(root_rounds=0, node_rounds=0)


class BlockRounding:
    """Without ``terms`` it knows nothing of the user's rows.

    - A row on the block alone gets a toll until it holds.
    - For a row with other variables, those that are integers are fixed first. Without any, the routing keeps
      to the arcs of the solver's point.
    - Under a budget, the objective's other terms are weighed against the cost, by bisection.
    """

    def __init__(self, master: UnsplittableMaster, seed: int, terms: UserRows | None = None) -> None:
        self._master, self._seed, self._terms, data = master, seed, terms, master.data
        self._count = master.varying.count if isinstance(master, VaryingMaster) else len(data.amount)
        unpriced = SideTerms(master.domain.allowed, np.zeros(master.domain.allowed.shape))
        self._side_terms = unpriced if terms is None else terms.side_terms
        self._max_load = np.minimum(data.costs.arcs["limit"], np.inf if terms is None else terms.max_load)
        left = NO_ROWS if terms is None else terms.left
        is_known = np.isfinite(left.upper)
        self._known, self._row_tolls = left.take(is_known), np.zeros(is_known.sum())
        self._weight, self._weight_step = 1.0, _FIRST_STEP
        self._was_over: bool | None = None
        self._has_budget = terms is not None and len(terms.budgets) > 0 and terms.extra.any()
        self._is_raised = self._on_uses(left.index[left.value > 0])
        self._is_coupled = self._on_uses(left.index[(left.value > 0) & ~is_known[left.row]])
        self._is_pinned = self._on_uses(left.index[left.value < 0])
        self._is_load_raised = np.isin(data.arcs + np.arange(data.arcs), left.index[left.value > 0])

    def _on_uses(self, columns: Any) -> Flags:
        if self._terms is None:
            return np.zeros(self._master.domain.allowed.shape, bool)[: self._count]
        return self._terms.on_uses(np.isin(np.arange(self._master.model.width), columns))[: self._count]

    def on(self, variables: Any) -> list[Plugin]:
        """For the master's columns."""
        return [
            Heuristic(
                variables, self._rounded, schedule=_FRACTIONAL, repair=False, at_start=True, name="rounding"
            ),
            Heuristic(variables, self._repaired, schedule=_NEVER, name="repair"),
        ]

    def _rounded(self, point: Floats) -> Floats | None:
        uses = self._master.uses(point)[: self._count]
        allowed = self._side_terms.allowed[: self._count].copy()
        max_load, has_guide = self._max_load, bool(point[self._master.columns.first_choice :].any())
        if self._terms is not None and not has_guide and self._is_coupled.any():  # as at the start
            unbound = self._annealed(point, uses, allowed, max_load, _REPAIR_EFFORT)
            point, has_guide = (point, False) if unbound is None else (unbound, True)
            uses = self._master.uses(point)[: self._count]
        if self._terms is not None and has_guide:
            if (near := self._terms.near(self._padded(point))) is not None:
                allowed, max_load = near[0][: self._count], np.minimum(near[1], max_load)
            else:
                allowed &= ~self._is_coupled | (uses > _USED).any(axis=0)
            allowed = self._with_pins(allowed, uses)
        best = None
        for _ in range(_TOLL_ROUNDS):
            if (found := self._annealed(point, uses, allowed, max_load, _EFFORT)) is None:
                break
            is_over = self._has_budget and self._reweigh(found)
            if not self._raise_tolls(found) and not is_over:
                best = found  # a later one has more weight on the objective
                if not self._has_budget:
                    break
        return best

    def _reweigh(self, point: Floats) -> bool:
        """Returns whether the point is over a budget."""
        assert self._terms is not None
        is_over = bool((self._terms.budgets.violation(self._padded(point)) > 0).any())
        if self._was_over is not None and is_over != self._was_over:
            self._weight_step = max(self._weight_step**0.5, _LEAST_STEP)
        most = 1.0 if self._terms.has_cost else _MOST_WEIGHT  # the objective itself then weighs them
        self._weight *= 1 / self._weight_step if is_over else self._weight_step
        self._weight, self._was_over = min(max(self._weight, 1 / _MOST_WEIGHT), most), is_over
        return is_over

    def _padded(self, point: Floats) -> Floats:
        """Over all the block's columns, with those after the master's at their lower bounds."""
        assert self._terms is not None
        return np.r_[point, self._terms.lower[len(point) :]]

    def _repaired(self, candidate: Floats) -> Floats | None:
        """A candidate keeps the user's rows, and so does any routing that adds to none of their sums."""
        master, data = self._master, self._master.data
        shares = master.uses(candidate)
        if self._terms is None or self._has_budget:  # any change might break a row
            proposal = np.r_[master.columns.values(shares), candidate[master.columns.first_choice :]]
            return proposal if proposal.max() < _LARGEST else None
        uses, load = shares[: self._count], (data.amount @ shares)[:-1]
        is_free = ~self._is_raised | np.r_[self._is_load_raised & ~self._has_raised_uses, False]
        allowed = self._with_pins(self._side_terms.allowed[: self._count] & (is_free | (uses > 0.5)), uses)
        max_load = np.where(self._is_load_raised, np.minimum(load, self._max_load), self._max_load)
        return self._annealed(candidate, uses, allowed, max_load, _REPAIR_EFFORT)

    @property
    def _has_raised_uses(self) -> Flags:
        """By arc, whether a row counts single uses of it, and not only its load."""
        assert self._terms is not None
        left, first = self._terms.left, self._master.columns.first_choice
        return self._on_uses(left.index[(left.value > 0) & (left.index >= first)])[:, :-1].sum(axis=0) > 0

    def _with_pins(self, allowed: Flags, uses: Floats) -> Flags:
        """A demand that makes a use which some row wants large stays on the path that it likes best."""
        is_pinned = (self._is_pinned & (uses > 0.5)).sum(axis=1) > 0
        if not is_pinned.any():
            return allowed
        lengths = np.ones(self._master.domain.allowed.shape)
        lengths[: self._count] = np.where(self._is_pinned & (uses > 0.5), 0.0, -np.log(uses.clip(_USED, 1)))
        liked = self._master.data.uses(self._master.domain.cheapest(lengths)[1])[: self._count] > 0
        return np.where(is_pinned[:, None], liked, allowed)

    def _annealed(
        self, point: Floats, uses: Floats, allowed: Flags, max_load: Floats, effort: int
    ) -> Floats | None:
        """At the point's amounts. Continuous ones give way if they do not fit on single paths."""
        master = self._master
        if not isinstance(master, VaryingMaster):
            found = self._best_uses(master.data.amount, uses, allowed, max_load, effort)
            return None if found is None else master.point_of(found)
        amount, allowed = master.amounts(point), allowed.copy()
        allowed[:, -1] &= master.data.may_reject[: self._count]
        if (found := self._best_uses(amount, uses, allowed, max_load, effort)) is None:
            lengths = np.ones(master.domain.allowed.shape)
            lengths[: self._count] = np.where(allowed, 1 - uses, np.inf)
            found = master.data.uses(master.domain.cheapest(lengths)[1])[: self._count]
            amount = master.varying.fitted(found, amount, max_load)
        proposal = master.point_with(found, amount)
        return proposal if proposal.max() < _LARGEST else None

    def _best_uses(
        self, amount: Floats, uses: Floats, allowed: Flags, max_load: Floats, effort: int
    ) -> Floats | None:
        traffic, present = with_max_load(self._master.data.traffic, max_load), amount.nonzero()[0]
        found = np.zeros(uses.shape)
        if not len(present):
            return found
        terms = SideTerms(allowed[present], self._tolls()[present])
        data = UnsplittableData(with_demands(traffic, present, amount[present]), terms=terms)
        self._seed += 1
        state = SolveState(Context().with_options(seed=self._seed % 2**30))
        incumbent, domain = UnsplittableIncumbent(data, state), ArcDomain.rough(data)
        incumbent.round(domain, uses[present], effort=0)  # which sets the temperature
        incumbent.round(domain, uses[present], effort)
        if incumbent.routing is None:
            return None
        found[present] = data.uses(incumbent.routing)
        return found

    def _tolls(self) -> Floats:
        rows, tolls = self._known, self._side_terms.tolls
        if self._terms is not None and self._has_budget:
            tolls = self._weight * self._terms.as_tolls(self._terms.extra)
        if self._terms is None or not self._row_tolls.any():
            return tolls
        values = np.bincount(
            rows.index, rows.value.clip(min=0) * self._row_tolls[rows.row], len(self._terms.prices)
        )
        return tolls + self._terms.as_tolls(values.astype(float))

    def _raise_tolls(self, point: Floats) -> bool:
        """Returns whether a row is broken that a toll can help."""
        rows = self._known
        if not len(rows):
            return False
        assert self._terms is not None
        point = self._padded(point)
        size = rows.sum(rows.value.clip(min=0) * point[rows.index])
        is_broken = (rows.violation(point) > _ROUNDING * size) & (size > 0)
        first = _FIRST_TOLL * (self._terms.prices @ point or 1.0) / np.where(is_broken, size, 1.0)
        if is_broken.any():
            self._row_tolls[is_broken] = np.maximum(_TOLL_RISE * self._row_tolls, first)[is_broken]
        else:
            self._row_tolls *= _TOLL_FALL
        return bool(is_broken.any())
