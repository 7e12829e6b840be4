"""One solve within its time limit: a quick design if the problem is large, the method, and the answer."""

import math
import time
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial

from formulations.common.problem import infeasible
from formulations.common.watch import STOPS, Pulse
from mipcallbacks.toolkit import (
    Context,
    Control,
    Result,
    SolveState,
    Status,
    Stopped,
    precise_if_needed,
    with_true_objective,
)

from .answers import solution_of, verified
from .clock import within
from .decomposition import Decomposition
from .heuristics import is_slow_to_construct
from .infeasibility import require_few_failures, unreachable_demands
from .layout import Layout, lay_out_arrays, with_routing_cost
from .methods import Method
from .quick import QuickDesigns, cheapest_paths
from .sizes import is_large, require_small_tables
from .solution import DesignSolution
from .statement import Statement
from .states import Design

_LATE_SHARE, _LATE_SECONDS = 0.1, 0.8
"""An answer is given up so long after the limit. The rest of the promised second is for unwinding."""
_SMALL_MODEL_SECONDS = 0.5
"""A small problem's model is set up even if the limit leaves no time, since that may settle it."""
_QUICK_MARGIN, _METHOD_MARGIN = 1.3, 2.0
"""A later answer may take so many times as long as the first. A method's flows must be split into paths."""
_FIRST_PASSES, _FIRST_SHARE, _MAX_PASSES = 3, 0.3, 20
"""The quick design is improved a little before the method starts, and at length if the method cannot run."""
_LOCAL_SEARCH_SHARE = 0.6
"""Of the time that is left then. The rest is for the bound."""


def solve(statement: Statement, method: Method, context: Context) -> DesignSolution:
    require_small_tables(statement)
    control = Control(context.started, math.inf)
    if context.options.progress is not None:
        pulse = Pulse(context.options.progress, context.started)
        context, control.on_heartbeat = context.with_options(progress=pulse), pulse.beat
    with control.running():
        return _Solve(statement, method, context).solution()


class _Solve:
    _parts: Decomposition

    def __init__(self, statement: Statement, method: Method, context: Context) -> None:
        self._statement, self._method, self._context = statement, method, context
        self._state, self._is_large = SolveState(context), is_large(statement)
        self._late = _LATE_SHARE * self._state.settings.time_limit + _LATE_SECONDS
        self._first: DesignSolution | None = None
        """Verified before the method starts, and returned if nothing better can be verified in time."""
        self._quick: Design | None = None
        self._designs: QuickDesigns | None = None
        self._answer_seconds = 0.0

    def solution(self) -> DesignSolution:
        try:
            if cause := within(self._context.seconds_left + self._late, self._prepare):
                return self._without_answer(infeasible(cause))
        except (Stopped, KeyboardInterrupt) as stop:
            self._state.control.fail(stop)
            return self._fallback(self._state.result(""))
        if self._first is not None and self._state.is_closed:
            return self._fallback(self._state.result(""))
        return precise_if_needed(self._attempt, self._context)

    def _prepare(self) -> str | None:
        """Returns why the problem is infeasible, if that is plain to see."""
        layout = lay_out_arrays(self._statement, reduce=True)
        if cause := require_few_failures(layout):
            return cause
        if cause := self._start(layout) if self._is_large and layout.ends else unreachable_demands(layout):
            return cause
        self._parts = Decomposition(with_routing_cost(layout))
        return None

    def _start(self, layout: Layout) -> str | None:
        """Find the first bound and the first design, or else perhaps why there is none."""
        self._method.check(layout)
        bound, paths = cheapest_paths(layout)
        if bound == math.inf:
            return unreachable_demands(layout)
        self._state.raise_bound(layout.true_cost(bound))
        self._designs = QuickDesigns(layout, paths)
        if (design := self._designs.design()) is None:
            return unreachable_demands(layout) if layout.is_survivable else None
        started = time.perf_counter()
        if (first := verified(Decomposition(layout), design, self._state.result(""), self._context)).verified:
            assert first.objective is not None
            self._first = first
            self._state.update_incumbent(first.objective)
        self._answer_seconds = time.perf_counter() - started
        return None

    def _reserve(self, margin: float) -> float:
        """The time before the limit at which a search has to stop, so that its answer is not late."""
        return max(margin * self._answer_seconds - self._late / 2, 0.0)

    def _attempt(self, context: Context) -> DesignSolution:
        try:
            result = self._searched(context)
        except (Stopped, KeyboardInterrupt) as stop:
            self._state.control.fail(stop)
            result = replace(self._state.result(""), objective=None)
        try:
            return self._answered(result, context)
        except Stopped:
            return self._fallback(_stopped(result, Status.TIME_LIMIT))
        except KeyboardInterrupt:
            return self._fallback(_stopped(result, Status.INTERRUPTED))

    def _searched(self, context: Context) -> Result:
        parts, state, method = self._parts, self._state, self._method
        if not self._is_large:
            seconds = max(context.seconds_left, 0.0) + _SMALL_MODEL_SECONDS
            return within(seconds, partial(method.run, parts, context))
        if gave_up := method.cannot_prove(parts.layout):
            self._improve(_MAX_PASSES, context.seconds_left - self._reserve(_QUICK_MARGIN))
            if context.seconds_left <= self._reserve(_METHOD_MARGIN):
                raise Stopped
            return replace(state.result("", gave_up=gave_up), objective=None)
        own = replace(state.handed_over(), precise=context.precise)
        if reserve := self._reserve(_METHOD_MARGIN):
            own = own.with_options(time_limit=max(state.settings.time_limit - reserve, 0.0))
        try:
            self._start_method(own)
            return state.continued_by(within(own.seconds_left, partial(method.run, parts, own)))
        except Stopped:  # the time that is left is too short to set the model up
            self._improve(_MAX_PASSES, context.seconds_left - self._reserve(_QUICK_MARGIN))
            raise

    def _start_method(self, context: Context) -> None:
        """Improve the quick design, unless the method's own heuristic will soon have a better one."""
        parts, layout = self._parts, self._parts.layout
        has_local_search = self._method.has_cuts and parts.has_local_search
        if has_local_search and not is_slow_to_construct(layout):
            return
        self._improve(_FIRST_PASSES, _FIRST_SHARE * context.seconds_left)
        if has_local_search and self._designs and (flow := self._designs.flow_by_source()) is not None:
            within(_LOCAL_SEARCH_SHARE * context.seconds_left, partial(parts.repair.start_from, flow))
            self._state.update_incumbent(layout.true_cost(parts.repair.best_cost))

    def _improve(self, passes: int, seconds: float) -> None:
        if (designs := self._designs) is None or seconds <= 0:
            return
        layout, end = self._parts.layout, time.perf_counter() + seconds
        try:
            with suppress(Stopped):  # under survivability, the failures need their share of the time
                within(seconds / (1 + layout.is_survivable), partial(designs.improve, passes))
        finally:
            with suppress(Stopped):
                design = within(max(end - time.perf_counter(), self._late / 4), designs.design)
                if design is not None and self._state.update_incumbent(layout.true_cost(design.cost)):
                    self._quick = design

    def _answered(self, result: Result, context: Context) -> DesignSolution:
        """The cheapest design that passes its check in time: the method's, or one that it did not see."""
        parts, seconds = self._parts, math.inf
        if self._is_large:
            seconds = context.seconds_left + self._late
            if result.status is Status.INTERRUPTED:
                seconds = min(seconds, _METHOD_MARGIN * self._answer_seconds + _LATE_SECONDS)
        deadline = time.perf_counter() + seconds
        others = [self._quick, *(parts.known_designs() if result.status in STOPS else [])]
        to_beat = min(_objective(result), _objective(self._first))
        for design in sorted(filter(None, others), key=lambda each: each.cost):
            if parts.layout.true_cost(design.cost) < to_beat * (1 - 1e-9):
                check = partial(verified, parts, design, result, context)
                if (solution := within(deadline - time.perf_counter(), check)).verified:
                    return solution
        if (
            self._first is not None
            and to_beat < _objective(result)
            and result.status is not Status.INFEASIBLE
        ):
            return self._fallback(result)
        solution = within(deadline - time.perf_counter(), partial(solution_of, parts, result, context))
        return solution if solution.verified or self._first is None else self._fallback(solution)

    def _fallback(self, result: Result) -> DesignSolution:
        """The result with the first design as its answer, or with none."""
        if (first := self._first) is None:
            return self._without_answer(replace(result, objective=None))
        assert first.objective is not None
        if result.status is Status.STALLED:
            result = replace(result, status=Status.FEASIBLE, bound=self._state.bound)
        judged = with_true_objective(result, first.objective, self._context)
        return replace(first, **{each.name: getattr(judged, each.name) for each in fields(Result)})

    def _without_answer(self, result: Result) -> DesignSolution:
        return DesignSolution.from_result(result, problem=self._statement.problem)


def _objective(result: Result | None) -> float:
    return math.inf if result is None or result.objective is None else result.objective


def _stopped(result: Result, status: Status) -> Result:
    """For a result whose own answer could not be checked. A verdict of infeasible is unchecked too."""
    return replace(result, status=status, bound=result.bound if result.bound < math.inf else -math.inf)
