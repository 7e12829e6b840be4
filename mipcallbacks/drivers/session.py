"""The state that the drivers share during one solve."""

from collections.abc import Sequence

from ..arrays import Floats
from ..backends.base import Ending, Outcome, Settings
from ..model import MatrixModel
from ..plugins import Plugin
from ..result import Statistics
from .bound_plugins import bind
from .completion import Completion
from .control import Control
from .heuristics import Heuristics
from .ledger import Ledger
from .master import Master
from .separation import Separation

_POLISH_SECONDS = 1.0
_MOST_RECONDITIONINGS = 8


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
        self.posts_incumbent = True
        """Whether each solve of the master starts from the best known solution."""
        self.reconditionings, self.least_cap = 0, 0.0
        self.tolerance = tolerance = settings.feasibility_tolerance
        bound = bind(plugins, master.lookup, control, self.statistics)
        self.separation = Separation(bound, master, control, tolerance)
        self.heuristics = Heuristics(bound, master, self.separation, control, tolerance)

    def is_settled(self, outcome: Outcome, ledger: Ledger) -> bool:
        """Whether the way in which the solver ended stands up to the ledger."""
        if outcome.ending is Ending.OPTIMAL:
            return ledger.is_closed(self.settings, forgive_noise=True)
        if outcome.ending is Ending.INFEASIBLE:
            return ledger.point is None
        return outcome.ending is not Ending.NUMERICAL

    def may_recondition(self, ledger: Ledger) -> bool:
        """Not for ever, and not while the master holds a variant of the model."""
        return ledger.model is self.master.model and self.reconditionings < _MOST_RECONDITIONINGS

    def fits_rows(self, point: Floats) -> bool:
        """Whether a solver's point, once rounded, still satisfies the model's own rows."""
        return self.master.conditioning.fits(point, 10 * self.tolerance)

    def take_solutions(self, outcome: Outcome, ledger: Ledger) -> None:
        """Put the best of the solver's solutions that passes every check into the ledger."""
        model, control = ledger.model, self.control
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
        polished = Completion(model, model.integer.nonzero()[0], self.master.conditioning)(point, seconds)
        return polished if polished is not None and self.fits_rows(polished) else None
