"""Running primal heuristics, and checking what they propose."""

import numpy as np

from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.plugins import Heuristic
from mipcallbacks.core.stopping.control import StopControl
from mipcallbacks.numerics.conditioning import Conditioning

from .master import Master
from .position import PointKind
from .separation import AttachedPlugin, Separation
from .tracker import BoundTracker

_NODE_LIMIT = 50
"""For the integer variables that a proposal leaves open: enough for easy ones, and quick if not."""


class Completion:
    """Finds values for the rest of a model, given those of some columns."""

    def __init__(self, model: MatrixModel, given: Ints, conditioning: Conditioning) -> None:
        self._model, self._given, self.conditioning = model, np.unique(given), conditioning
        self._program: LinearProgram | None = None

    def __call__(self, point: Floats, seconds: float) -> Floats | None:
        """The best point that agrees with ``point`` on the given columns, if a short search finds one."""
        model, given, conditioning = self._model, self._given, self.conditioning
        if len(given) == model.width:
            return point
        if self._program is None:
            self._program = LinearProgram(conditioning.linear_model, presolve="on", mip_max_nodes=_NODE_LIMIT)
            self._program.require_integer(np.setdiff1d(model.integer.nonzero()[0], given))
        fixed = conditioning.to_solver(point)[given]
        self._program.set_bounds(given, fixed, fixed)
        status = self._program.solve(seconds, prove_infeasible=False)
        is_cut_short = status in (LpStatus.NODE_LIMIT, LpStatus.OUT_OF_TIME)
        if not (status is LpStatus.OPTIMAL or (is_cut_short and self._program.has_solution)):
            return None
        return model.snap(conditioning.from_solver(self._program.values()))


class Heuristics:
    """The heuristics of one solve. A proposal becomes the incumbent only after every check."""

    def __init__(
        self,
        plugins: list[AttachedPlugin],
        master: Master,
        separation: Separation,
        control: StopControl,
        tolerance: float,
    ) -> None:
        self.plugins = [each for each in plugins if isinstance(each.plugin, Heuristic)]
        self.scheduled = [
            each
            for each in self.plugins
            if each.schedule and each.schedule.root_rounds + each.schedule.node_rounds
        ]
        """Those that ever see a fractional point."""
        self.repairing = [
            each for each in plugins if isinstance(each.plugin, Heuristic) and each.plugin.repair
        ]
        """Those that take a rejected candidate."""
        self._completions = dict[tuple[AttachedPlugin, int], Completion]()
        self._others = dict[AttachedPlugin, Ints]()
        self._proposed = np.full(master.model.width, np.nan)
        """The latest value that any heuristic has proposed for each column."""
        self._separation, self._control, self._tolerance = separation, control, tolerance
        self._master, self._is_fully_read = master, master.is_fully_read
        self.unposted: Floats | None = None
        """The best proposal that the solver has not been given."""

    def start(self, tracker: BoundTracker) -> None:
        """Run those that need no point."""
        for each in self.plugins:
            if isinstance(each.plugin, Heuristic) and each.plugin.at_start:
                self.run(each, tracker.model.clip(np.zeros(tracker.model.width)), tracker, PointKind.START)

    def repair(self, candidate: Floats, tracker: BoundTracker) -> None:
        """Run those that take a rejected candidate."""
        for each in self.repairing:
            self.run(each, candidate, tracker, PointKind.CANDIDATE)

    def run(
        self,
        plugin: AttachedPlugin,
        point: Floats,
        tracker: BoundTracker,
        kind: PointKind = PointKind.FRACTIONAL,
    ) -> None:
        """Ask one heuristic for a proposal near the point, then complete and check it.

        Only the heuristic's own columns of the point are used.
        """
        values = plugin.propose(point, kind)
        if values is None:
            return
        own, merged = plugin.group.columns, point.copy()
        merged[own] = self._proposed[own] = values
        # A completion knows no lazy rows, so it would give another block values that are rejected.
        known = self._proposed if tracker.incumbent is None else tracker.incumbent
        others = self._other_lazy_columns(plugin)
        others = others[~np.isnan(known[others])]
        if len(others):
            together = merged.copy()
            together[others] = known[others]
            if self._try(plugin, together, np.r_[own, others], tracker):
                return
        self._try(plugin, merged, own, tracker)

    def _other_lazy_columns(self, plugin: AttachedPlugin) -> Ints:
        """Those of the lazy plugins that share no variable with this one."""
        if plugin not in self._others:
            groups = [each.group.columns for each in self._separation.lazy]
            apart = [columns for columns in groups if not np.isin(columns, plugin.group.columns).any()]
            self._others[plugin] = np.unique(np.concatenate([np.zeros(0, np.int64), *apart]))
        return self._others[plugin]

    def _try(self, plugin: AttachedPlugin, point: Floats, given: Ints, tracker: BoundTracker) -> bool:
        """Complete the point's given columns, and offer the result. Returns whether the rows allowed any."""
        model = tracker.model
        proposal = self._completion(plugin, given)(model.snap(point), self._control.seconds_left)
        if proposal is None:
            return False
        objective = model.objective(proposal)
        if self._is_fully_read and not tracker.would_improve(objective):
            return True
        if not self._master.conditioning.fits(proposal, self._tolerance):
            return False
        if not len(self._separation.separate_candidate(proposal)):
            plugin.statistics.solutions += 1
            self.unposted = proposal
            if self._is_fully_read:  # otherwise only the solver can tell whether it is feasible
                tracker.update_incumbent(proposal, objective)
        return True

    def _completion(self, plugin: AttachedPlugin, given: Ints) -> Completion:
        master, key = self._master, (plugin, len(given))  # what a plugin is given only ever grows
        known = self._completions.get(key)
        if known is None or not known.conditioning.is_like(master.conditioning):
            model = master.model
            given = np.r_[given, (model.lower == model.upper).nonzero()[0]]
            self._completions[key] = Completion(model, given, master.conditioning)
        return self._completions[key]
