"""One round of Benders cuts: solve the subproblems at the master's point, and return the cuts.

The engine calls this separator as it does any lazy plugin, so the same code serves branch-and-Benders-cut,
the classical loop and the warm-up. ``subproblems.parametric`` shows how an LP's duals become its cuts.
"""

from collections import OrderedDict
from enum import Enum, auto

import numpy as np

from mipcallbacks.core.arrays import Flags, Floats
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.stopping.control import plugin_seconds_left
from mipcallbacks.core.tolerances import broken_by_candidate

from ..subproblems.batch import BatchAnswer
from .estimates import Estimates
from .recourse import ENTRY_BYTES, Recourse

_STEP = 1e-3
"""Towards the core point: well above the LP's tolerance, yet too small to change the optimal duals."""
_CLEAR_VIOLATION = 20
"""In feasibility tolerances. A cut that is broken by less might not make the solver reject the candidate."""
_CACHE_BYTES, _LEAST_CACHED = 32 * 2**20, 8
"""Answers are kept for the latest candidates: as many as fit these bytes, and this number on top."""


class CutStage(Enum):
    """The ways to solve the subproblems for a point, in the order in which they are tried."""

    PARETO = auto()
    """Their relaxations, a small step towards the core point."""
    RELAXED = auto()
    """Their relaxations, at the point itself. This is exact unless they have integer variables."""
    INTEGER = auto()
    """With their integer variables."""


class BendersCuts:
    """Separates optimality cuts, estimate ≥ constant + Σ slope · y, and feasibility cuts on y alone.

    y are the complicating variables. Both kinds are valid by weak duality, since a subproblem's dual
    solutions and rays do not depend on y.

    Of the optimal duals at a point, the best at a core point give a Pareto-optimal cut (Magnanti and Wong,
    "Accelerating Benders decomposition"). One LP finds them, a small step from the point towards the core
    point. Only a candidate that this cut does not clearly remove is also solved exactly.

    Args:
        master: With the estimates.
        core_point: None for plain cuts.
        tolerance: The master's feasibility tolerance.
        single_cut: Return only the most violated feasibility cut at an infeasible point.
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
    ) -> None:
        self._subproblems, self._estimates, self._master = subproblems, estimates, master
        self._core_point, self._tolerance, self._single_cut = core_point, tolerance, single_cut
        self._complicating_count = master.width - estimates.count
        self._integer = master.integer.nonzero()[0]
        self.is_pareto = core_point is not None
        self._stages = [CutStage.RELAXED] if core_point is None else [CutStage.PARETO, CutStage.RELAXED]
        if subproblems.has_integers:
            self._stages.append(CutStage.INTEGER)
        self._cache: OrderedDict[tuple[bytes, CutStage], BatchAnswer] = OrderedDict()

    def __call__(self, point: Floats) -> Rows:
        """The cuts for a point of the master, estimates included. The engine keeps the violated ones."""
        y = point[: self._complicating_count]
        if not self._is_integral(y):
            return self.cuts(self._solve_subproblems(y, self._stages[0]), point)
        # A candidate that no cut removes becomes the incumbent, so it has to pass every stage.
        for stage in self._stages_for(y, point):
            cuts = self.cuts(self._solve_cached(y, stage), point)
            if stage is self._stages[-1] or self._clearly_removes(cuts, point):
                break
        return cuts

    def with_true_estimates(self, y: Floats, cutoff: float) -> Floats | None:
        """A solution of the master for an integral y, if y is feasible and costs less than ``cutoff``.

        ``cutoff`` is in the minimised objective, without its constant.
        """
        for stage in self._stages_for(y):
            answer = self._solve_cached(y, stage)
            point = np.concatenate([y, self._estimates.values(answer, y)])
            feasibility_cuts = answer.feasibility_cuts
            if len(feasibility_cuts) and self._clearly_removes(feasibility_cuts, point):
                return None
            if self._master.sign * self._master.cost @ point >= cutoff:
                return None
        return point if np.isfinite(point).all() and not len(feasibility_cuts) else None

    def relaxed_answer(self, y: Floats, *, exact: bool, which: Flags | None = None) -> BatchAnswer:
        """Of the subproblems' relaxations, or of those that ``which`` marks.

        Unless it has to be ``exact`` at y, it may come from a step towards the core point.
        """
        if which is not None:
            return self._subproblems.solve(y, plugin_seconds_left(), which=which)
        if not self._is_integral(y):
            return self._solve_subproblems(y, CutStage.RELAXED if exact else self._stages[0])
        return self._solve_cached(y, CutStage.RELAXED if exact else self._stages_for(y)[0])

    def is_known_infeasible(self, y: Floats) -> bool:
        """Whether a recent solve at y has given a feasibility cut."""
        answers = (self._cache.get((y.tobytes(), stage)) for stage in self._stages)
        return any(answer is not None and len(answer.feasibility_cuts) for answer in answers)

    def cache(self, y: Floats, stage: CutStage, answer: BatchAnswer) -> None:
        """Keep an answer, since solvers come back to the same y with other estimates."""
        self._cache[y.tobytes(), stage] = answer._replace(values=None)
        of_feasibility_cuts = 3 * answer.feasibility_cuts.value.nbytes  # value, column and row of each entry
        size = y.nbytes + answer.slopes.nbytes + answer.constants.nbytes + of_feasibility_cuts
        if len(self._cache) > _LEAST_CACHED + _CACHE_BYTES // (size + ENTRY_BYTES):
            self._cache.popitem(last=False)

    def _stages_for(self, y: Floats, point: Floats | None = None) -> list[CutStage]:
        """Once y has been solved exactly, a Pareto-optimal cut is worth an LP only to remove ``point``."""
        exact = self._cache.get((y.tobytes(), CutStage.RELAXED))
        if exact is None or (point is not None and self._clearly_removes(self.cuts(exact, point), point)):
            return self._stages
        return [stage for stage in self._stages if stage is not CutStage.PARETO]

    def _solve_cached(self, y: Floats, stage: CutStage) -> BatchAnswer:
        answer = self._cache.get((y.tobytes(), stage))
        if answer is None:
            answer = self._solve_subproblems(y, stage)
            self.cache(y, stage, answer)
        return answer

    def _solve_subproblems(self, y: Floats, stage: CutStage) -> BatchAnswer:
        if stage is CutStage.PARETO:
            assert self._core_point is not None
            y = y + _STEP * (self._core_point - y)
        return self._subproblems.solve(y, plugin_seconds_left(), integer=stage is CutStage.INTEGER)

    def cuts(self, answer: BatchAnswer, point: Floats) -> Rows:
        """The answer's feasibility and optimality cuts."""
        feasibility_cuts = answer.feasibility_cuts
        if self._single_cut and len(feasibility_cuts) and self._clearly_removes(feasibility_cuts, point):
            return feasibility_cuts.take(np.array([feasibility_cuts.violation(point).argmax()]))
        optimality_cuts = self._estimates.optimality_cuts(answer)
        return Rows.stack([feasibility_cuts, optimality_cuts])

    def _is_integral(self, y: Floats) -> bool:
        values = y[self._integer]
        return bool((values == values.round()).all())

    def _clearly_removes(self, cuts: Rows, point: Floats) -> bool:
        tolerance = _CLEAR_VIOLATION * self._tolerance
        return bool(broken_by_candidate(cuts, point, self._master.integer, tolerance).any())
