"""The state that the root and the method share during one solve of a master."""

from collections.abc import Sequence

import numpy as np

from mipcallbacks.backends.base import Settings, SolverOutcome, Termination
from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.log import log
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.result import Statistics, Status
from mipcallbacks.core.stopping.control import StopControl

from .heuristics import Completion, Heuristics
from .master import Master
from .position import SearchPosition
from .presolve import SolvePlugins
from .separation import Separation, attach
from .tracker import BoundTracker

_POLISH_SECONDS = 1.0
"""A rounded solution is mended even if the time is up."""
_MOST_RECONDITIONINGS = 8
"""Each costs a restart, and two cuts can pull a unit back and forth."""
_ROW_ALLOWANCE = 10
"""A solver measures its feasibility tolerance on scaled rows, so ours may be broken by some multiples."""


def _own_columns(columns: Sequence[int]) -> Ints:
    return np.array(columns, dtype=np.int64)


class Session:
    """The master with its plugins, settings, clock and statistics.

    The ``BoundTracker`` is kept apart, because each variant of an unbounded master has its own.
    """

    def __init__(
        self,
        master: Master,
        plugins: SolvePlugins,
        settings: Settings,
        control: StopControl,
        position: SearchPosition,
    ) -> None:
        self.master, self.settings, self.control, self.position = master, settings, control, position
        self.statistics = Statistics(dict(plugins.statistics))
        self.has_blocks = plugins.has_blocks
        self.detail = ""
        """The solver's own words for how it last ended."""
        self.is_native_answer_checked = False
        """Whether what the solver's own attributes show has passed the lazy rows."""
        self.posts_incumbent = True
        """Whether each solve of the master starts from the best known solution."""
        self.reconditionings = 0
        tolerance = settings.feasibility_tolerance
        self.row_tolerance = _ROW_ALLOWANCE * tolerance
        """For the model's own rows at a point that comes from a solver."""
        attached = attach(plugins.on_variables, master.lookup, control, self.statistics, position)
        attached += attach(plugins.on_columns, _own_columns, control, self.statistics, position)
        self.wants_context = any(each.wants_context for each in attached)
        """Whether any plugin asks where the search stands."""
        self.separation = Separation(attached, master, control, tolerance)
        self.heuristics = Heuristics(attached, master, self.separation, control, tolerance)

    def interrupt(self) -> None:
        """Stop the solver from another thread, after Ctrl-C."""
        self.control.stop(Status.INTERRUPTED)
        self.master.backend.interrupt()

    def record(self, outcome: SolverOutcome) -> None:
        """Count one call of the solver."""
        self.statistics.iterations += 1
        self.statistics.nodes += outcome.nodes
        self.position.finish_tree(outcome.nodes)
        self.detail = outcome.detail
        self.is_native_answer_checked = (
            not outcome.solutions and outcome.termination is not Termination.UNBOUNDED
        )
        termination, count = outcome.termination.name.lower(), self.statistics.iterations
        log.info(
            "master solve %d: %s after %d nodes, bound %s", count, termination, outcome.nodes, outcome.bound
        )

    def accept_verdict(self, outcome: SolverOutcome, tracker: BoundTracker) -> bool:
        """Take the way in which the solver ended as final, unless our incumbent or bound speak against it."""
        if outcome.termination is Termination.OPTIMAL:
            return tracker.close_gap_within_noise(self.settings)
        if outcome.termination is Termination.INFEASIBLE:
            return tracker.incumbent is None
        return outcome.termination is not Termination.NUMERICAL

    def may_recondition(self, tracker: BoundTracker) -> bool:
        """Not for ever, and not while the master holds a variant of the model."""
        return tracker.model is self.master.model and self.reconditionings < _MOST_RECONDITIONINGS

    def fits_rows(self, point: Floats) -> bool:
        """Whether a solver's point, once rounded, still satisfies the model's own rows."""
        return self.master.conditioning.fits(point, self.row_tolerance)

    def take_solutions(self, outcome: SolverOutcome, tracker: BoundTracker) -> None:
        """Offer the best of the solver's solutions that passes every check as the incumbent."""
        model, control = tracker.model, self.control
        for rank, (objective, raw) in enumerate(outcome.solutions):
            point: Floats | None = model.snap(raw)
            assert point is not None
            if not self.fits_rows(point):
                point = self._polished(model, point)
            if point is None:
                continue
            if not self.separation.has_accepted(point):
                if control.stopped and (control.error or not self.separation.is_quick):
                    continue
                with control.grace():
                    if len(self.separation.separate_candidate(point)):
                        continue
            # On a tie the solver's solution wins, so that its own attributes agree with the result.
            tracker.update_incumbent(
                point, objective if model.extras else model.objective(point), on_tie=True
            )
            self.is_native_answer_checked = rank == 0 and model is self.master.model
            return

    def _polished(self, model: MatrixModel, point: Floats) -> Floats | None:
        """Rounding 1e-7 away breaks a big-M row, but other continuous values may mend it."""
        if not self.master.is_fully_read:
            return None
        seconds = max(self.control.seconds_left, _POLISH_SECONDS)
        polished = Completion(model, model.integer.nonzero()[0], self.master.conditioning)(point, seconds)
        return polished if polished is not None and self.fits_rows(polished) else None
