"""A block's step before the tree: branch and price on the block alone, under what it can take over."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from formulations.common.watch import Watch
from formulations.routing.state import LpFailure
from mipcallbacks.toolkit import (
    Alone,
    Context,
    Floats,
    GapFor,
    Locks,
    MatrixModel,
    Plugin,
    Presolved,
    Progress,
    Schedule,
    SolveState,
    Status,
    Stopped,
    log,
)

from ..branch_and_price.root import unsolved_root
from ..cuts.separator import ArcCutSeparator
from ..domain import ArcDomain
from ..heuristics.incumbent import UnsplittableIncumbent
from ..layout import UnsplittableData, with_max_load
from ..master.mip import UnsplittableMaster
from ..master.varying import VaryingMaster
from ..methods import TUNING
from ..plugins import cut_plugins
from ..solve import run_method
from .rounding import BlockRounding
from .user_rows import UserRows

_LEAST_VIOLATION = 1e-3
"""Of a cut at a fractional point, in the master's units: about a millionth of a typical routing's cost."""
_UNKNOWN_GAP, _GAP_MARGIN = 0.9, 0.99
"""Of the user's gap while no routing suits the rest of the model, and of the gap that one needs."""
_MUCH_BETTER = 0.9
"""Within this factor on the cost, the margin covers the change in the gap that is needed."""
_SAME_GAP, _NOISE = 1.0002, 5e-7
"""Gaps within this factor differ only by an LP's rounding. And the engine takes this gap for none."""
_AT_THE_ROOT = Schedule(root_rounds=10, node_rounds=0, max_cuts=30)
_FIXING_ROUNDS, _FIXING_PROGRESS = 20, 0.02
"""Limits on the run of cuts before reduced costs close the master's choices."""


def block_plugins(master: UnsplittableMaster, rounding: BlockRounding, variables: Any) -> list[Plugin]:
    """For the block's variables, of which the master's are the first."""
    separator, tolerance = ArcCutSeparator(master.domain, np.inf), _LEAST_VIOLATION * master.columns.unit
    own = variables[: master.model.width]
    tangents, patterns = cut_plugins(master, separator, tolerance, own, forbid_cycles=True)
    if _is_linear(master):  # calls from the tree would find little, and cost more than its nodes
        tangents, patterns = replace(tangents, fractional=False), replace(patterns, schedule=_AT_THE_ROOT)
    return [tangents, patterns, *rounding.on(own)]


def _is_linear(master: UnsplittableMaster) -> bool:
    """Whether the master's first cuts are its costs, so that it is a MIP such as solvers are tuned for."""
    arcs, has_tiers = master.data.costs.arcs, master.columns.first_choice > 2 * master.data.arcs
    return not (has_tiers or arcs["weight"].any() or arcs["queue"].any() or arcs["end"].any())


def prepare(master: UnsplittableMaster, part: MatrixModel, locks: Locks, context: Context) -> Presolved:
    """``part`` is the block as it was added. With amounts that vary, only the heuristics gain."""
    terms = UserRows(master, part, locks)
    rounding, upper = BlockRounding(master, context.heuristic_seed, terms), part.upper.copy()
    upper[master.columns.first_choice : master.model.width][~terms.is_open] = 0.0
    model = MatrixModel(part.lower, upper, part.integer, locks.cost)
    plugins, tuning = partial(block_plugins, master, rounding), {} if _is_linear(master) else TUNING
    presolved = Presolved(model, plugins, warm_up=not _is_linear(master))
    if isinstance(master, VaryingMaster):
        return replace(presolved, tuning=tuning)
    alone = _BlockAlone(master, part, terms)
    return replace(presolved, alone=Alone(terms.prices, alone.solve, alone.narrowed, tuning))


class _BlockAlone:
    """The default method on the block. A routing's cost is its price plus the part's constant."""

    def __init__(self, master: UnsplittableMaster, part: MatrixModel, terms: UserRows) -> None:
        self._master, self._part, self._terms = master, part, terms
        self._traffic = with_max_load(master.data.traffic, terms.max_load)
        self._incumbent: UnsplittableIncumbent | None = None
        self._judged: object = None
        self._judged_cost = math.inf
        self._wanted: float | None = None
        """The gap that the rest of the model needs beside the routing ``_judged``."""

    def solve(self, context: Context, gap_for: GapFor) -> tuple[Floats | None, float]:
        """Once more if its last routing shows that the rest of the model needs a smaller gap."""
        watch = self._search(context, gap_for, context.settings().gap)
        if not watch.control.stopped and (gap := self._wanted_gap(watch, gap_for)) is not None:
            watch.settings = replace(watch.settings, gap=gap * _SAME_GAP, absolute_gap=0.0)
            if watch.objective - watch.bound > _NOISE * abs(watch.objective) and not watch.is_closed:
                log.info("the rest of the model needs the block within a gap of %.3g", gap)
                watch = self._search(context, gap_for, _GAP_MARGIN * gap)
        assert self._incumbent is not None
        return self._point(), math.inf if self._incumbent.is_infeasible else watch.bound - self._part.offset

    def _search(self, context: Context, gap_for: GapFor, gap: float) -> Watch:
        """Within this gap at most. If no other is needed, the search is that of ``problem.solve``."""
        tell, before = context.options.progress, self._incumbent

        def follow(now: Progress) -> None:
            """Ask about each much better routing and, once the root is done, about any better one."""
            if tell is not None:
                tell(now)
            is_in_tree = watch.statistics.nodes > 0
            if incumbent.routing is None or not (
                is_in_tree or watch.objective < _MUCH_BETTER * self._judged_cost
            ):
                return
            wanted = self._wanted_gap(watch, gap_for)
            if wanted is None and is_in_tree:
                log.info("the block's best routing alone does not suit the user's rows")
                watch.control.stop(Status.INTERRUPTED)
            else:
                own = _UNKNOWN_GAP * gap if wanted is None else _GAP_MARGIN * wanted
                own = gap if wanted is not None and gap <= wanted * _SAME_GAP else own
                watch.settings = replace(watch.settings, gap=own)

        watch = Watch(context.with_options(gap=gap, progress=follow))
        data = UnsplittableData(self._traffic, terms=self._terms.side_terms)
        incumbent = self._incumbent = UnsplittableIncumbent(data, watch)
        try:
            if before is not None and before.routing is not None:
                incumbent.update(before.routing)
                incumbent.state.raise_bound(before.state.bound)
            run_method("branch-and-price", incumbent, ArcDomain.full(data), watch)
        except (Stopped, KeyboardInterrupt) as stop:
            watch.control.fail(stop)
        return watch

    def _wanted_gap(self, watch: Watch, gap_for: GapFor) -> float | None:
        """Relative to the routing's cost, which lets it hold for a better routing too."""
        assert self._incumbent is not None
        if self._incumbent.routing is not self._judged:
            self._judged, point, self._wanted = self._incumbent.routing, self._point(), None
            self._judged_cost = watch.objective
            distance = None if point is None else gap_for(point, watch.bound - self._part.offset)
            if distance is not None:
                self._wanted = distance / abs(watch.objective) if watch.objective else 0.0
        return self._wanted

    def _point(self) -> Floats | None:
        routing = None if self._incumbent is None else self._incumbent.routing
        if routing is None or (point := self._master.point(routing)) is None:
            return None
        return np.r_[point, self._part.lower[len(point) :]]

    def narrowed(self, most: float) -> MatrixModel:
        """Close the choices that are in no routing with a price of at most ``most``."""
        part, master, best = self._part, self._master, self._incumbent
        upper = part.upper.copy()
        if most < math.inf and best is not None and best.routing is not None:
            with suppress(LpFailure):
                is_open = self._domain_within(best, most + part.offset).admits(master.choices)
                upper[master.columns.first_choice : master.model.width] *= is_open
                log.info("reduced costs leave %d of the block's %d choices", is_open.sum(), len(is_open))
        return MatrixModel(part.lower, upper, part.integer, part.cost)

    def _domain_within(self, best: UnsplittableIncumbent, cost: float) -> ArcDomain:
        """By a root of its own, since the method's has closed all that does not beat its routing."""
        assert best.routing is not None
        data, state = UnsplittableData(self._traffic, terms=self._terms.side_terms), SolveState(Context())
        cost = max(cost, best.state.objective)
        incumbent, domain = UnsplittableIncumbent(data, state), ArcDomain.full(data)
        # The cutoff, which lies one gap below the objective, must stay above the cost.
        state.update_incumbent(cost + 2 * state.settings.gap * abs(cost))
        if not 0 < incumbent.rise < math.inf:
            return domain
        incumbent.routing = best.routing
        root = unsolved_root(incumbent, incumbent.within_budget(domain))
        root.run("tight-inner", _FIXING_ROUNDS, progress=_FIXING_PROGRESS)
        root.fix_by_reduced_costs(keep_incumbent=True)
        return root.lp.domain
