"""The state that the drivers share during one solve."""

from collections.abc import Sequence
from dataclasses import replace

from ..arrays import Floats
from ..backends.base import TIGHT_TOLERANCE, Ending, Hooks, Outcome, OverLimit, Settings
from ..model import MatrixModel
from ..plugins import Plugin
from ..result import Statistics, Status
from .bound_plugins import bind
from .completion import Completion
from .control import Control, Stopped
from .heuristics import Heuristics
from .ledger import Ledger
from .master import Master
from .separation import Separation

_STOPS = {Ending.TIME_LIMIT: Status.TIME_LIMIT, Ending.INTERRUPTED: Status.INTERRUPTED}
_POLISH_SECONDS = 1.0


class Session:
    def __init__(
        self, master: Master, plugins: Sequence[Plugin], settings: Settings, control: Control
    ) -> None:
        self.master, self.settings, self.control = master, settings, control
        self.statistics = Statistics()
        self.detail = ""
        """The solver's own words for how it last ended."""
        self.is_native_answer_checked = False
        """Whether what the solver's own attributes show has passed the lazy rows."""
        self.tolerance = tolerance = settings.feasibility_tolerance
        bound = bind(plugins, master.lookup, control, self.statistics)
        self.separation = Separation(bound, master.model, control, tolerance)
        self.heuristics = Heuristics(
            bound, master.model, self.separation, control, tolerance, is_transparent=master.is_transparent
        )

    def optimize(self, hooks: Hooks, ledger: Ledger) -> Outcome:
        """Solve the master once, starting from the best known solution."""
        while True:
            if self.control.stopped:
                raise Stopped
            self.is_native_answer_checked = False
            if ledger.point is not None:
                self.heuristics.unposted = ledger.point
            try:
                outcome = self.master.optimize(
                    replace(self.settings, time_limit=self.control.seconds_left), hooks
                )
                break
            except OverLimit:
                if ledger.model is not self.master.model:
                    raise  # the copy lacks the caller's temporary changes
        self.statistics.iterations += 1
        self.statistics.nodes += outcome.nodes
        self.detail = outcome.detail
        self.is_native_answer_checked = not outcome.solutions and outcome.ending is not Ending.UNBOUNDED
        if outcome.ending in _STOPS:
            self.control.stop(_STOPS[outcome.ending])
        return outcome

    def tighten_tolerances(self) -> bool:
        """Ask the solver for all the precision that it has; False if that was done before."""
        tight = replace(
            self.settings, feasibility_tolerance=TIGHT_TOLERANCE, integrality_tolerance=TIGHT_TOLERANCE
        )
        changed, self.settings = tight != self.settings, tight
        return changed

    def fits_rows(self, model: MatrixModel, point: Floats) -> bool:
        """Whether a solver's point, once rounded, still satisfies the model's own rows."""
        return model.satisfies_rows(point, 10 * self.tolerance)

    def take_solutions(self, outcome: Outcome, ledger: Ledger) -> None:
        """Put the best of the solver's solutions that passes every check into the ledger."""
        model, control = ledger.model, self.control
        for rank, (objective, raw) in enumerate(outcome.solutions):
            point: Floats | None = model.snap(raw)
            assert point is not None
            if not self.fits_rows(model, point):
                point = self._polished(model, point)
            if point is None:
                continue
            if not self.separation.has_accepted(point):
                if control.stopped and (control.error or not self.separation.is_quick):
                    continue
                with control.grace():
                    if len(self.separation.check(point)):
                        continue
            # On a tie the solver's solution wins, so that its own attributes agree with the result.
            ledger.accept(point, objective if model.extras else model.objective(point), on_tie=True)
            self.is_native_answer_checked = rank == 0 and model is self.master.model
            return

    def _polished(self, model: MatrixModel, point: Floats) -> Floats | None:
        """Rounding 1e-7 away breaks a big-M row, but other continuous values may mend it."""
        if not self.master.is_transparent:
            return None
        seconds = max(self.control.seconds_left, _POLISH_SECONDS)
        polished = Completion(model, model.integer.nonzero()[0])(point, seconds)
        return polished if polished is not None and self.fits_rows(model, polished) else None
