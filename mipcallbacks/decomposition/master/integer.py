"""The cuts for subproblems with integer variables, whose MIPs are solved as late and as rarely as may be.

A candidate that the LP cuts leave is tried with strengthened Benders cuts, while those pay, and then with the
integer L-shaped cuts. ``subproblems.integer`` makes both kinds.
"""

import math
from collections.abc import Callable

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.log import log
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping.control import plugin_seconds_left

from ..subproblems.batch import BatchAnswer
from .estimates import Estimates
from .local_search import LocalSearch
from .recourse import Recourse
from .separator import BendersCuts, CutStage

_STEP_OF = np.array([0, 3, 2, 3, 1, 3, 2, 3])
"""Of eight subproblems in a row. Each step doubles those that are solved, and has some for every worker."""
_FIRST_TRIAL, _BACKOFF = 4, 4
"""Strengthening is tried once this many candidates have needed L-shaped cuts, and after a failure at this
many times as many."""
_LEAST_GAIN = 0.3
"""It pays if it closes this share of the mean distance between the relaxations and the MIPs."""
_SPARE_FAILURES = 2
"""At most this many failures in a row are forgiven for earlier successes."""


class IntegerCuts(BendersCuts):
    """As ``BendersCuts``.

    Args:
        first_stage: The master without the estimates.
        may_search: Its rows are all that a solution has to satisfy, so that a local search can judge points.
    """

    def __init__(
        self,
        subproblems: Recourse,
        estimates: Estimates,
        master: MatrixModel,
        core_point: Floats | None,
        tolerance: float,
        *,
        single_cut: bool,
        first_stage: MatrixModel,
        may_search: bool,
    ) -> None:
        super().__init__(subproblems, estimates, master, core_point, tolerance, single_cut=single_cut)
        self._stages.remove(CutStage.INTEGER)
        self.cutoff = math.inf
        """The incumbent's cost, in the minimised objective without its constant."""
        self._search = LocalSearch(first_stage, subproblems, lambda y: self.relaxed_answer(y, exact=False))
        self._may_search = may_search
        self._strengthening = _Strengthening(subproblems)

    def __call__(self, point: Floats) -> Rows:
        y, cuts = point[: self._complicating_count], super().__call__(point)
        if not self._is_integral(y) or self._clearly_removes(cuts, point):
            return cuts

        def removes(answer: BatchAnswer) -> bool:
            return self._clearly_removes(self.cuts(answer, point), point)

        if (y.tobytes(), CutStage.INTEGER) not in self._cache:
            stronger = self._strengthening.answer(y, self._solve_cached(y, CutStage.RELAXED))
            if stronger is not None and removes(stronger):
                return self.cuts(stronger, point)
        return self.cuts(self._exact(y, self.cutoff, removes), point)

    def with_true_estimates(self, y: Floats, cutoff: float) -> Floats | None:
        if super().with_true_estimates(y, cutoff) is None:
            return None
        answer = self._exact(y, cutoff, lambda _: True)
        point = np.concatenate([y, self._estimates.values(answer, y)])
        return None if self._loses(answer, y, cutoff) or not np.isfinite(point).all() else point

    def improved(self, y: Floats, cutoff: float) -> Floats:
        """A point whose relaxations cost no more than an integral y's. One above the cutoff stays."""
        return self._search.improved(y, cutoff) if self._may_search else y

    def cache(self, y: Floats, stage: CutStage, answer: BatchAnswer) -> None:
        super().cache(y, stage, answer)
        if stage is not CutStage.INTEGER:
            self._search.note(answer)

    def _loses(self, answer: BatchAnswer, y: Floats, cutoff: float) -> bool:
        """Whether the cuts prove y infeasible, or no better than the cutoff."""
        point = np.concatenate([y, self._estimates.values(answer, y)])
        return bool(len(answer.feasibility_cuts) or self._master.sign * self._master.cost @ point >= cutoff)

    def _exact(self, y: Floats, cutoff: float, is_enough: Callable[[BatchAnswer], bool]) -> BatchAnswer:
        """The L-shaped cuts of all subproblems; or of some, beside the others' LP cuts, if y loses by them.

        The subproblems keep their optima, so a step that is repeated solves no MIP.
        """
        if (known := self._cache.get((y.tobytes(), CutStage.INTEGER))) is not None:
            return known
        subproblems = self._subproblems
        answer = relaxed = self._solve_cached(y, CutStage.RELAXED)
        is_done = np.zeros(subproblems.count, dtype=bool)
        for which in _steps(subproblems.count)[:-1] if cutoff < math.inf else []:
            some = subproblems.solve(y, plugin_seconds_left(), integer=True, which=which)
            answer, is_done = _mixed(subproblems, answer, some, which), is_done | which
            if self._loses(answer, y, cutoff) and is_enough(answer):
                self._strengthening.note(y, relaxed, answer, is_done)
                return answer
        answer = self._solve_cached(y, CutStage.INTEGER)
        self._strengthening.note(y, relaxed, answer, np.ones(subproblems.count, dtype=bool))
        return answer


class _Strengthening:
    """Decides from its own gains when to strengthen. That takes a harder MIP than an L-shaped cut does."""

    def __init__(self, subproblems: Recourse) -> None:
        self._subproblems = subproblems
        self._distance, self._samples = np.zeros(subproblems.count), np.zeros(subproblems.count)
        """For each subproblem, the sum of the MIP's cost minus the relaxation's, and its number of terms."""
        self._weak_candidates, self._next_trial, self._credit = 0, _FIRST_TRIAL, 0
        self._has_paid = False
        self._tried: set[bytes] = set()

    def note(self, y: Floats, relaxed: BatchAnswer, exact: BatchAnswer, is_exact: Flags) -> None:
        """Take note of how far the relaxations were below the MIPs at a candidate."""
        is_known = is_exact & np.isfinite(relaxed.constants) & np.isfinite(exact.constants)
        low, high = (self._subproblems.costs(answer, y)[is_known] for answer in (relaxed, exact))
        self._distance[is_known] += high - low
        self._samples[is_known] += 1
        self._weak_candidates += not np.allclose(low, high, atol=0)

    def answer(self, y: Floats, relaxed: BatchAnswer) -> BatchAnswer | None:
        """With strengthened cuts, if they are due. A trial ends at the first step that gains too little."""
        if self._weak_candidates < self._next_trial or y.tobytes() in self._tried:
            return None
        if np.isinf(relaxed.constants).any():
            return None
        self._tried.add(y.tobytes())
        subproblems, answer = self._subproblems, relaxed
        distance, is_done = (
            self._distance / self._samples.clip(min=1),
            np.zeros(subproblems.count, dtype=bool),
        )
        for which in _steps(subproblems.count):
            answer = _mixed(
                subproblems, answer, subproblems.strengthened(y, plugin_seconds_left(), which), which
            )
            is_done |= which
            gain = (subproblems.costs(answer, y) - subproblems.costs(relaxed, y)).sum()
            if not gain >= _LEAST_GAIN * distance[is_done].sum():
                self._fail()
                return answer
        if not self._has_paid:
            self._has_paid = True
            log.info("strengthened Benders cuts pay: they raise a candidate's bound by %.4g", gain)
        self._credit = min(self._credit + 1, _SPARE_FAILURES)
        return answer

    def _fail(self) -> None:
        if self._credit:
            self._credit -= 1
        else:
            self._next_trial = _BACKOFF * self._weak_candidates


def _steps(count: int) -> list[Flags]:
    """The subproblems of each step."""
    step = np.resize(_STEP_OF, count)
    return [step == each for each in np.unique(step)]


def _mixed(subproblems: Recourse, answer: BatchAnswer, other: BatchAnswer, which: Flags) -> BatchAnswer:
    """With the other's optimality cuts for the marked subproblems, and the feasibility cuts of both."""
    is_taken = which & np.isfinite(other.constants)
    return BatchAnswer(
        np.where(is_taken, other.constants, answer.constants),
        np.where(is_taken[subproblems.slope_subproblem], other.slopes, answer.slopes),
        Rows.stack([answer.feasibility_cuts, other.feasibility_cuts]),
    )
