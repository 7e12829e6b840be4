"""The courses of one solve: the first plan, trials of the whole model, and the way back."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.errors import LicenceLimitError
from mipcallbacks.core.log import log
from mipcallbacks.core.plugins import Plugin
from mipcallbacks.core.result import Progress, Result, Status
from mipcallbacks.core.stopping.control import Stopped
from mipcallbacks.engine.layers import start_plugins
from mipcallbacks.engine.options import Context
from mipcallbacks.engine.solve import run

from ..master.build import BendersOptions
from ..partition.assembly import AssembledModel
from ..solve import BendersSolve
from ..subproblems.batch import FailedSubproblem
from ..workers.pool import worker_count
from .ledger import Ledger
from .plan import first_plan, is_undivided, may_take_whole, undivided
from .watch import NAME, Watch

_TRIALS = 2
_PATIENCE = 8
"""After a lost trial, the decomposition gets this many times the work that it had."""
_LEAST_TRIAL_SECONDS = 1.0
"""A trial lasts as long as the solve has so far, and at least this. Solvers share no measure of work."""
_LATEST_TRIAL = 0.3
"""Of the time limit. After that, the decomposition's tree is worth more than a fresh start."""
_LEAD = 0.01
"""The share of the decomposition's gap by which the whole model's bound has to pass it."""
_ROUNDING = 1e-6
"""As a share of the bound, for that lead where there is no gap to take a share of."""
_UNPROVEN = (Status.FEASIBLE, Status.STALLED)


class AutoSolve:
    """Solves a model by whatever split suits it, or whole. Its sizes are those of the last course.

    Args:
        is_given: Whether the user has chosen the master.
        start: A modelling layer's start values, with NaN where it has none.
    """

    def __init__(
        self, assembled: AssembledModel, options: BendersOptions, start: Floats | None, *, is_given: bool
    ) -> None:
        worker_count(options.workers)  # checks it, also where no subproblem will need it
        self._assembled, self._options, self._start, self._is_given = assembled, options, start, is_given
        self.subproblem_count, self.master_size = 0, assembled.size.variables
        self._reasons: list[str] = []

    @property
    def reason(self) -> str:
        """What it did and why, in the order in which it happened."""
        return "; ".join(self._reasons)

    def solve(self, context: Context) -> Result:
        """The result's point holds all variables of the assembled model, those of its scenarios too."""
        self._context, self._ledger = context, Ledger(self._assembled.model.sign, context)
        try:
            self._follow_plan()
        except KeyboardInterrupt:  # between two courses
            self._ledger.add(self._interrupted())
        assert self._ledger.result is not None
        self._ledger.result.statistics.plugins.pop(NAME, None)
        if not self.subproblem_count and (unused := self._block_options()):
            self._say(f"without blocks, {unused} had no effect")
        return self._ledger.result

    def _follow_plan(self) -> None:
        plan = first_plan(
            self._assembled,
            self._options.plugins,
            self._context,
            is_given=self._is_given,
            is_wanted=bool(self._block_options()),
        )
        is_whole = is_undivided(plan.assembled) and not plan.reason.startswith("split")
        self._say(f"solved whole, since {plan.reason}" if is_whole else plan.reason)
        if is_undivided(plan.assembled):
            self._solve(plan.assembled, self._context)
            return
        least_work = 0.0
        for _ in range(_TRIALS):
            watch = Watch(plan.assembled.size.nonzeros, least_work)
            if self._decompose(plan.assembled, watch) or self._try_whole(plan.assembled, watch.verdict):
                return
            least_work = _PATIENCE * watch.work
        self._decompose(plan.assembled, None)

    def _decompose(self, assembled: AssembledModel, watch: Watch | None) -> bool:
        """Returns whether the solve is over, which it is unless the watch asks for a trial."""
        context = self._context
        try:
            result = self._solve(assembled, context, *self._watching(assembled, watch))
        except FailedSubproblem as failure:
            if not may_take_whole(assembled, context):
                raise
            self._finish_whole(assembled, f"the decomposition failed ({failure})")
            return True
        if result.status in _UNPROVEN and may_take_whole(assembled, context):
            self._finish_whole(assembled, "the decomposition ended without a proof")
        is_stopped = watch is not None and bool(watch.verdict) and result.status is Status.TIME_LIMIT
        return not is_stopped or context.seconds_left <= 0

    def _watching(
        self, assembled: AssembledModel, watch: Watch | None
    ) -> tuple[Callable[[Progress], None] | None, BendersOptions]:
        """What has to see the progress, and the options with the watch's counters."""
        options, context = self._options, self._context
        if watch is None:
            return None, options
        latest = _LATEST_TRIAL * context.settings().time_limit
        watch.may_stop = lambda: (
            time.perf_counter() - context.started <= latest and may_take_whole(assembled, context)
        )
        integers = (assembled.is_master & assembled.model.integer).nonzero()[0]
        counters = [watch.node_counter(integers[0])] if len(integers) else []
        return watch.on_progress, replace(
            options, plugins=[*options.plugins, *counters], on_round=watch.on_round
        )

    def _try_whole(self, assembled: AssembledModel, verdict: str) -> bool:
        """Give the whole model the time that the solve has had. Returns whether the solve is over."""
        context, sign, before = self._context, assembled.model.sign, self._ledger.result
        assert before is not None
        bar, has_passed = _bar(before, sign), False

        def race(now: Progress) -> None:
            nonlocal has_passed
            if not has_passed and sign * now.bound > bar:
                has_passed = True
                raise Stopped

        spent = time.perf_counter() - context.started
        limit = min(spent + max(spent, _LEAST_TRIAL_SECONDS), context.settings().time_limit)
        log.info("auto: trial of the whole model, since the decomposition has %s", verdict)
        sizes, whole = (self.subproblem_count, self.master_size), undivided(assembled)
        try:
            result = self._solve(whole, context.with_options(time_limit=limit), race)
        except LicenceLimitError:
            result = before
        is_over = result.status is not Status.TIME_LIMIT and result.status not in _UNPROVEN
        if is_over or has_passed:
            self._say(f"then solved whole, which did better than {verdict}")
            if not is_over:
                self._solve(whole, context)
            return True
        self.subproblem_count, self.master_size = sizes
        self._say(f"a trial of the whole model did no better than {verdict}")
        return context.seconds_left <= 0

    def _finish_whole(self, assembled: AssembledModel, cause: str) -> None:
        self._say(f"then solved whole, since {cause}")
        self._solve(undivided(assembled), self._context)

    def _solve(
        self,
        assembled: AssembledModel,
        context: Context,
        observe: Callable[[Progress], None] | None = None,
        options: BendersOptions | None = None,
    ) -> Result:
        """One course, from the incumbent of those before it. Returns the result of all."""
        options = options or self._options
        plugins = [*options.plugins, *self._starts(assembled)]
        context = replace(
            context.with_options(progress=self._ledger.progress(observe)),
            is_progress_internal=context.options.progress is None,
        )
        if is_undivided(assembled) and not assembled.oracles:
            if context.options.warm_up is True and options.warm_up:
                context = context.with_options(warm_up=options.warm_up)
            self.subproblem_count, self.master_size = 0, assembled.model.width
            return self._ledger.add(run(assembled.model, plugins, context))
        benders = BendersSolve(assembled, replace(options, plugins=plugins))
        result = benders.solve(context)
        self.subproblem_count, self.master_size = benders.subproblem_count, benders.master_size
        return self._ledger.add(result)

    def _starts(self, assembled: AssembledModel) -> list[Plugin]:
        start = self._start if self._ledger.incumbent is None else self._ledger.incumbent
        if start is None:
            return []
        start = start[: assembled.model.width]
        return start_plugins(np.where(assembled.is_master[: len(start)], start, np.nan), assembled.model)

    def _interrupted(self) -> Result:
        return Result(
            status=Status.INTERRUPTED,
            objective=None,
            bound=-self._assembled.model.sign * math.inf,
            seconds=0.0,
            solver="none",
            method="auto",
            solver_reason="it ended before the master was solved",
        )

    def _block_options(self) -> str:
        """Those that the user has set and that only subproblems use."""
        options = self._options
        is_set = {
            "cuts": options.cuts != "auto",
            "strong": not options.strong,
            "workers": options.workers != 1,
        }
        return " and ".join(f"{name}=" for name in is_set if is_set[name])

    def _say(self, reason: str) -> None:
        log.info("auto: %s", reason)
        self._reasons.append(reason)


def _bar(result: Result, sign: float) -> float:
    """The bound, as that of a minimisation, beyond which the whole model has won its trial."""
    bound = sign * result.bound
    if not math.isfinite(bound):
        return bound
    if result.objective is None:
        return bound + _ROUNDING * abs(bound)
    return bound + _LEAD * (sign * result.objective - bound)
