"""Solving blocks by their problems' own methods, and the rest of the model beside them.

A block that is solved alone gives a point, and a bound on its price. With that bound in place of the block's
own rows and integrality, the model is a relaxation, whatever the user's rows are. With the block fixed at
that point, it is a restriction. Both are about as small as the user's own part. If they meet within the gap,
the master is never solved. Otherwise it starts from their incumbent and bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mipcallbacks.backends.base import Settings, Termination
from mipcallbacks.backends.highs import LinearProgram, LpStatus
from mipcallbacks.core.arrays import Floats, Ints
from mipcallbacks.core.errors import SolverError
from mipcallbacks.core.log import log
from mipcallbacks.core.model import MatrixModel, columns_in
from mipcallbacks.core.result import PluginStatistics, Progress
from mipcallbacks.core.rows import NO_ROWS, Rows
from mipcallbacks.core.stopping.control import Stopped
from mipcallbacks.core.tolerances import allowed_gap, noise
from mipcallbacks.numerics.conditioning import Conditioning

from .heuristics import Completion
from .options import Context
from .presolve import AloneBlock, SolvePlugins, fitting_tuning
from .session import Session
from .tracker import BoundTracker
from .warm_up import bound_from_duals

_REST_SHARE = 0.5
"""Of the gap and of the time. Blocks leave this much to a rest that needs a MIP solver."""
_GAP_MARGIN = 0.97
"""Of the gap that is left, where the objective that it will count against is not known yet."""
_OVERTIME_SECONDS = 0.3
"""A solution of the parts is joined into one of the whole even if the time is up."""

SolveMaster = Callable[[Session, BoundTracker], Termination]


@dataclass(eq=False)
class _Found:
    """What is known of one block so far."""

    block: AloneBlock
    point: Floats | None = None
    bound: float = -math.inf


def solve_alone(
    session: Session, tracker: BoundTracker, plugins: SolvePlugins, context: Context, solve: SolveMaster
) -> Termination | None:
    """How the solve has ended, or None if ``solve`` has yet to run on the master, which is now narrower."""
    parts = _Parts(session, tracker, plugins, replace(context, user_model=session.master.user_model), solve)
    try:
        if not parts.solve_blocks() or not parts.solve_rest():
            log.info("no solution keeps the user's rows and the blocks' bounds")
            return Termination.INFEASIBLE
        if tracker.close_gap_within_noise(session.settings):
            log.info("the blocks were solved alone, and the rest beside them: %s", tracker)
            return Termination.OPTIMAL
        log.info("solving the blocks alone leaves a gap, so the master is needed: %s", tracker)
        parts.narrow()
    except (Stopped, KeyboardInterrupt) as stop:
        session.control.fail(stop)
        if tracker.incumbent is not None:  # or else the blocks' first heuristics still get their overtime
            return Termination.INTERRUPTED
    return None


class _Parts:
    """The blocks that can be solved alone, and the *rest*: all other variables, and the user's rows."""

    def __init__(
        self,
        session: Session,
        tracker: BoundTracker,
        plugins: SolvePlugins,
        context: Context,
        solve: SolveMaster,
    ) -> None:
        self._session, self._tracker, self._plugins, self._context = session, tracker, plugins, context
        self._solve, self._control, self._whole = solve, session.control, session.master.model
        self._found, whole = [_Found(block) for block in plugins.alone], self._whole
        self._is_block, rows = np.zeros(whole.width, bool), whole.rows
        for block in plugins.alone:
            self._is_block[block.columns] = True
            rows = rows.take(rows.count(~np.isin(rows.index, block.columns)) > 0)
        rows = Rows.stack([rows, *(block.users_rows for block in plugins.alone)])
        is_integer, switches = whole.integer & ~self._is_block, _columns_in_constraints(whole)
        is_integer[switches] = whole.integer[switches]
        self._rest = replace(whole, integer=is_integer, rows=rows)
        attached = [*session.separation.lazy, *session.separation.fractional, *session.heuristics.plugins]
        # A separator must not see a block's variables where they obey none of its rows.
        self._of_rest = [each.plugin for each in attached if not self._is_block[each.group.columns].any()]
        has_lazy_rows = any(each.plugin in self._of_rest for each in session.separation.lazy)
        self._is_an_lp = not (is_integer.any() or whole.extras or has_lazy_rows)

    # The blocks

    def solve_blocks(self) -> bool:
        """Run each block's method. False if one has no solution."""
        for done, found in enumerate(self._found):
            share = (1.0 if self._is_an_lp else 1 - _REST_SHARE) / (len(self._found) - done)
            context = self._context.with_share_of_time(share)
            context = context.with_options(progress=lambda _: self._control.heartbeat())
            work = partial(found.block.alone.solve, context, partial(self._gap_for, found, share))
            found.point, found.bound = self._control.call(found.block.statistics, work)
            if found.bound == math.inf:
                return False
        return True

    def _gap_for(self, found: _Found, share: float, point: Floats, bound: float) -> float | None:
        """The ``GapFor`` of a block. It is judged on LP relaxations, and so only advice."""
        found.point, found.bound = point, bound
        price, settings = float(found.block.alone.prices @ point), self._session.settings
        if self._tracker.is_watched:
            self._raise_bound(self._solve_lp(self._relaxation())[1])
        joined, _ = self._solve_lp(self._restriction())
        if joined is None:
            is_over_budget = -math.inf < self._most_price(found, math.inf) < price
            return share * allowed_gap(settings, price) if is_over_budget else None
        if self._is_an_lp and self._has_points:
            self._offer(joined)
        objective = self._whole.sign * self._whole.objective(joined)
        # Earlier blocks have used some of the gap, which these two LPs already show.
        allowed = allowed_gap(settings, objective) * (1 - (1 - share) / (1 + self._found.index(found)))
        distance = price - self._most_price(found, objective - allowed)
        return None if distance < -noise(price) else min(max(distance, 0.0), abs(price))

    def _most_price(self, found: _Found, objective: float) -> float:
        """Of the block, in any solution whose objective, as that of a minimisation, is at most this."""
        whole, relaxation, cost = self._whole, self._relaxation(), np.zeros(self._whole.width)
        if objective < math.inf and not whole.extras.objective:
            least = np.array([whole.sign * whole.offset - objective])
            relaxation = relaxation.with_rows(Rows.from_dense(-whole.sign * whole.cost[None], least))
        cost[found.block.columns] = -found.block.alone.prices
        return -self._solve_lp(replace(relaxation, cost=cost, offset=0.0, maximise=False))[1]

    def narrow(self) -> None:
        """Give the master what the blocks can rule out, now that they know the incumbent."""
        self._session.heuristics.start(self._tracker)  # they know more of the user's rows than the methods
        whole, incumbent = self._whole, self._tracker.objective
        objective = math.inf if incumbent is None else whole.sign * incumbent + noise(incumbent)
        lower, upper, rows = whole.lower.copy(), whole.upper.copy(), [whole.rows]
        for found in self._found:
            if (narrowed := found.block.alone.narrowed) is not None:
                most, columns = max(self._most_price(found, objective), found.bound), found.block.columns
                part = self._control.call(found.block.statistics, partial(narrowed, most))
                lower[columns] = np.maximum(lower[columns], part.lower)
                upper[columns] = np.minimum(upper[columns], part.upper)
                rows.append(part.rows.on(columns))
        self._tracker.model = replace(whole, lower=lower, upper=upper, rows=Rows.stack(rows))
        tuning = dict(each for block in self._plugins.alone for each in block.alone.tuning.items())
        self._hand_to_master(self._tracker.model, fitting_tuning(tuning, whole, self._plugins.reduced))

    # The rest

    @property
    def _has_points(self) -> bool:
        return all(found.point is not None for found in self._found)

    def _relaxation(self) -> MatrixModel:
        bounds = [
            Rows.from_dense(found.block.alone.prices[None], np.array([found.bound])).on(found.block.columns)
            for found in self._found
            if found.bound > -math.inf and found.block.alone.prices.any()
        ]
        return self._rest.with_rows(Rows.stack(bounds))

    def _restriction(self, integers: Floats | None = None) -> MatrixModel:
        """With the blocks that have a point fixed there, and the rest's integers at ``integers`` if given."""
        rest, lower, upper = self._rest, self._rest.lower.copy(), self._rest.upper.copy()
        if integers is not None:
            lower[rest.integer] = upper[rest.integer] = integers[rest.integer]
        for found in self._found:
            if found.point is not None:
                columns = found.block.columns
                lower[columns] = upper[columns] = found.point.clip(rest.lower[columns], rest.upper[columns])
        return replace(rest, lower=lower, upper=upper)

    def solve_rest(self) -> bool:
        """Bound by the relaxation, and take an incumbent from the restriction. False if there can be none."""
        _, bound = self._solve_lp(self._relaxation())
        if bound == math.inf:
            return False
        self._raise_bound(bound)
        if not self._has_points or self._tracker.close_gap_within_noise(self._session.settings):
            return True
        if (joined := self._solve_lp(self._restriction())[0]) is None:
            return True
        if self._is_an_lp:
            self._offer(joined)
            return True
        objective, settings = self._whole.sign * self._whole.objective(joined), self._session.settings
        used = max(objective - bound - noise(objective), 0.0) / allowed_gap(settings, objective)
        if used >= 1 or self._control.stopped:  # a MIP solver would work on the rest in vain
            self._complete(self._restriction())
            return True
        left = _GAP_MARGIN * (1 - used)
        return self._solve_as_mip(
            replace(settings, gap=left * settings.gap, absolute_gap=left * settings.absolute_gap)
        )

    def _solve_as_mip(self, settings: Settings) -> bool:
        """One search, of the relaxation. Its integers should serve the restriction too."""
        tracker, before = self._tracker, self._tracker.minimised_bound
        termination, relaxed = self._search(
            self._relaxation(), settings, lambda now: tracker.raise_bound(now.bound)
        )
        tracker.retract_bound(before if relaxed.is_contradictory else max(before, relaxed.minimised_bound))
        if relaxed.incumbent is None:
            return termination is not Termination.INFEASIBLE
        if not self._complete(restriction := self._restriction(relaxed.incumbent)):
            self._search_for_incumbent(restriction, settings)
        if tracker.incumbent is None and not self._control.stopped:
            self._complete(self._restriction())
        return True

    def _search_for_incumbent(self, restriction: MatrixModel, settings: Settings) -> None:
        """For a rest with lazy rows, or with parts that only the solver can check."""
        with self._control.overtime(_OVERTIME_SECONDS):
            _, restricted = self._search(restriction, settings, lambda _: self._tracker.heartbeat())
        if restricted.incumbent is not None:
            self._offer(restricted.incumbent, restricted.objective)

    def _search(
        self, model: MatrixModel, settings: Settings, progress: Callable[[Progress], object]
    ) -> tuple[Termination, BoundTracker]:
        """Solve this model in the master's place, with the user's parameters and the rest's plugins."""
        control, total, heartbeat = self._control, self._session.statistics, self._control.on_heartbeat
        given = self._plugins.on_variables, self._plugins.on_columns
        on_variables, on_columns = ([each for each in own if each in self._of_rest] for own in given)
        self._hand_to_master(model)
        plugins, position = SolvePlugins(on_variables, on_columns), self._session.position
        session = Session(self._session.master, plugins, settings, control, position)
        tracker = BoundTracker(model, control, progress)
        termination = self._solve(session, tracker)
        position.move_to(0, is_root=True)  # the master's own tree is yet to come
        control.on_heartbeat = heartbeat
        self._hand_to_master(self._whole)
        total.nodes += session.statistics.nodes
        total.iterations += session.statistics.iterations
        total.warm_up_rounds += session.statistics.warm_up_rounds
        for name, own in session.statistics.plugins.items():
            sums = vars(total.plugins.setdefault(name, PluginStatistics()))
            sums.update({field: sums[field] + value for field, value in vars(own).items()})
        return termination, tracker

    def _hand_to_master(self, model: MatrixModel, tuning: dict[str, dict[str, Any]] | None = None) -> None:
        master = self._session.master
        master.added = []  # they may have been tightened by the bounds or the incumbent of another model
        master.take_presolved(model, self._plugins.reduced, tuning or {})

    def _solve_lp(self, model: MatrixModel) -> tuple[Floats | None, float]:
        """The optimum of its LP relaxation, if there is one, and a proven bound as that of a minimisation."""
        point, is_kept = model.clip(np.zeros(model.width)), model.cost != 0
        is_kept[model.rows.index] = True
        is_kept &= (model.lower != 0) | (model.upper != 0)  # most of a block's columns drop out
        is_kept[0] = True
        parts = (each[is_kept] for each in (model.lower, model.upper, model.integer, model.cost))
        lower, upper, integer, cost = parts
        rows = model.rows.keeping_columns(is_kept)
        model = MatrixModel(lower, upper, integer, cost, rows, model.offset, model.maximise)
        conditioning = Conditioning(model)
        try:
            program = LinearProgram(conditioning.model)
        except SolverError:
            return None, -math.inf
        status = program.solve(max(self._control.seconds_left, _OVERTIME_SECONDS))
        if status is not LpStatus.OPTIMAL:
            return None, math.inf if status is LpStatus.INFEASIBLE else -math.inf
        bound = conditioning.objective.unit * bound_from_duals(conditioning, NO_ROWS, program.duals())
        point[is_kept] = model.clip(conditioning.from_solver(program.values()))
        return point, bound

    def _raise_bound(self, lp_bound: float) -> None:
        if not self._whole.extras.objective:
            self._tracker.raise_bound(self._whole.sign * lp_bound)

    def _complete(self, restriction: MatrixModel) -> bool:
        """Offer the best point of a short search. Returns whether it is a solution."""
        fixed = (restriction.lower == restriction.upper).nonzero()[0]
        seconds = max(self._control.seconds_left, _OVERTIME_SECONDS)
        point = Completion(restriction, fixed, Conditioning(restriction))(restriction.lower, seconds)
        return point is not None and self._offer(point)

    def _offer(self, point: Floats, solvers_objective: float | None = None) -> bool:
        """Check a point against the whole model. Returns whether it is known to be a solution."""
        session, point = self._session, self._whole.snap(point)
        with self._control.grace():
            if not session.fits_rows(point) or len(session.separation.separate_candidate(point)):
                return False
        if solvers_objective is None and not session.master.is_fully_read:
            session.heuristics.unposted = point
            return False
        objective = self._whole.objective(point) if solvers_objective is None else solvers_objective
        self._tracker.update_incumbent(point, objective)
        return True


def _columns_in_constraints(model: MatrixModel) -> Ints:
    """Those of indicators, sets and quadratic rows, whose types a solver may insist on."""
    return np.array([column for row in model.extras.constraints for column in columns_in(row)], np.int64)
