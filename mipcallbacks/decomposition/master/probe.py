"""The root's look at one point: the cuts from there, the objective's value, and perhaps a new incumbent.

y are the complicating variables, and a *point* has the estimates too.
"""

import math
from dataclasses import replace

import numpy as np

from mipcallbacks.core.arrays import Floats
from mipcallbacks.core.plugins import Lazy
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.engine.separation import AttachedPlugin
from mipcallbacks.engine.session import Session
from mipcallbacks.engine.tracker import BoundTracker

from ..subproblems.batch import BatchAnswer
from .estimates import Estimates
from .sample import Sample
from .separator import BendersCuts
from .stabiliser import Finding

_WHOLE = 1e-9
"""A point this close to whole numbers is a candidate too."""
_FAR_BELOW = -1e30
"""Estimates that break every optimality cut."""


class Probe:
    """Calls the Benders cuts, and the other plugins that see fractional points.

    Args:
        exact: Solve the subproblems at y itself, and not a step towards the core point.
        sample: Solve only these subproblems. Values are then estimates, and no point is a solution.
    """

    _answer: BatchAnswer

    def __init__(
        self,
        session: Session,
        tracker: BoundTracker,
        separator: BendersCuts,
        estimates: Estimates,
        *,
        exact: bool,
        sample: Sample | None = None,
    ) -> None:
        self._session, self._tracker, self._master = session, tracker, tracker.model
        self._separator, self._estimates, self._exact, self.sample = separator, estimates, exact, sample
        self._width = self._master.width - estimates.count
        self.weights = None if sample is None else np.r_[np.ones(self._width), sample.weights]
        """Of the master's costs."""
        self._cost = self._master.sign * self._master.cost * (1.0 if self.weights is None else self.weights)

        # The engine conditions, selects and counts cuts if they come from a plugin.
        benders = session.separation.lazy[-1]  # ours come after the user's
        assert isinstance(benders.plugin, Lazy)
        self._others = [each for each in session.separation.fractional if each is not benders]
        plugin = replace(benders.plugin, separate=self._solve_subproblems)
        lookup = session.master.lookup
        self._plugin = AttachedPlugin(plugin, benders.name, lookup, session.control, session.position)
        self._plugin.statistics = benders.statistics

    def __call__(self, y: Floats, optimum: Floats | None = None) -> tuple[Rows, Finding]:
        """Given the LP's ``optimum``, only the Benders cuts that remove it are returned."""
        session, master = self._session, self._master
        point = np.concatenate([y, np.zeros(self._estimates.count)])
        whole = np.where(master.integer, point.round(), point) + 0.0
        if is_candidate := np.abs(whole - point).max(initial=0) <= _WHOLE:
            point, y = whole, whole[: self._width]
        target = np.r_[y, np.full(self._estimates.count, _FAR_BELOW)] if optimum is None else optimum
        cuts = [session.separation.separate_fractional(self._plugin, point, target=target)]

        point, is_bounded = self._with_estimates(y)
        is_feasible = is_bounded and not len(self._answer.feasibility_cuts)
        for plugin in self._others:
            cuts.append(session.separation.separate_fractional(plugin, point))
            is_feasible &= not len(cuts[-1])
        value = float(self._cost @ point) + master.sign * master.offset if is_feasible else math.inf
        fits_master = session.master.conditioning.fits(point, session.settings.feasibility_tolerance)
        descends = False
        if is_feasible and optimum is not None:
            descends = bool(self._cost @ (self._with_estimates(optimum[: self._width])[0] - point) < 0)
        if is_candidate and is_feasible and fits_master and self.sample is None:
            cuts.append(self._offer(y))
            value = math.inf if not master.integer.any() and len(cuts[-1]) else value
        return Rows.stack(cuts), Finding(value, fits_master, descends)

    def _solve_subproblems(self, point: Floats) -> Rows:
        which = None if self.sample is None else self.sample.which
        self._answer = self._separator.relaxed_answer(point[: self._width], exact=self._exact, which=which)
        return self._separator.cuts(self._answer, point)

    def _with_estimates(self, y: Floats) -> tuple[Floats, bool]:
        """The point on the last answer's optimality cuts, and whether each estimate that counts has one."""
        point = np.concatenate([y, self._estimates.values(self._answer, y)])
        lacks_cut = ~np.isfinite(point)
        point[lacks_cut] = 0.0
        return point, not self._cost[lacks_cut].any()

    def _offer(self, y: Floats) -> Rows:
        """Make y the incumbent if it is better and passes every check. Returns the lazy rows it breaks."""
        session, tracker, master = self._session, self._tracker, self._master
        cutoff = math.inf if tracker.objective is None else master.sign * (tracker.objective - master.offset)
        point = session.control.call(
            self._plugin.statistics, lambda: self._separator.with_true_estimates(y, cutoff)
        )
        if point is None:
            return NO_ROWS
        point = master.snap(point)
        if not len(broken := session.separation.separate_candidate(point)):
            tracker.update_incumbent(point, master.objective(point))
        return broken
