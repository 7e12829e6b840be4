"""One solve within its time limit: a quick design if the problem is large, the method, and the answer.

All budgets of time here derive from what is left of the limit. Without a limit they are infinite, so until
Ctrl-C the clock has no say in the answer.
"""

import math
import time
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial

from formulations.common.problem import infeasible
from formulations.common.watch import STOPS, Pulse
from mipcallbacks.toolkit import (
    Context,
    Result,
    SolveState,
    Status,
    StopControl,
    Stopped,
    log,
    precise_if_needed,
    rejudged_with_objective,
)

from .answer.from_result import COST_ERROR, solution_of, verified_solution
from .answer.infeasibility import why_cut_off_or_refuse, why_unreachable
from .clock import within
from .cuts.subproblems import Design
from .heuristics.quick import QuickDesigns, cheapest_paths
from .heuristics.repair import is_slow_to_construct
from .layout import OPENING, DesignLayout, lay_out_arrays, with_routing_cost
from .limits import is_large, require_small_tables
from .methods import DesignMethod
from .plugins import DesignWorkspace
from .solution import DesignSolution
from .statement import DesignStatement

_OVERTIME_SHARE, _OVERTIME_SECONDS = 0.1, 0.8
"""An answer is given up so long after the limit. The rest of the promised second is for unwinding."""
_ANSWER_OVERTIME, _EQUIPPING_OVERTIME = 0.5, 0.25
"""The shares of the overtime that are planned for a later answer, and for equipping an improved routing."""
_SMALL_MODEL_SECONDS = 0.5
"""A small problem's model is set up even if the limit leaves no time, since that may settle it."""
_QUICK_MARGIN, _METHOD_MARGIN = 1.3, 2.0
"""A later answer may take so many times as long as the first. A method's flows must be split into paths."""
_FIRST_PASSES, _FIRST_SHARE, _MAX_PASSES = 3, 0.3, 20
"""The quick design is improved a little before the method starts, and at length if the method cannot run."""
_LOCAL_SEARCH_SHARE = 0.6
"""Of the time that is left then. The rest is for the bound."""


def solve(statement: DesignStatement, method: DesignMethod, context: Context) -> DesignSolution:
    """The best design that could be verified in time. Raises ``InputError`` if the problem is too large."""
    require_small_tables(statement)
    control = StopControl(
        context.started, math.inf
    )  # only keeps the progress moving; each step has its own limit
    if context.options.progress is not None:
        pulse = Pulse(context.options.progress, context.started)
        context, control.on_heartbeat = context.with_options(progress=pulse), pulse.beat
    with control.running():
        return _DesignSolve(statement, method, context).solution()


class _DesignSolve:
    """A small problem goes ``_prepare``, ``_search``, ``_answer``. All else is for large ones."""

    _workspace: DesignWorkspace

    def __init__(self, statement: DesignStatement, method: DesignMethod, context: Context) -> None:
        self._statement, self._method, self._context = statement, method, context
        self._state, self._is_large = SolveState(context), is_large(statement)
        self._overtime = _OVERTIME_SHARE * self._state.settings.time_limit + _OVERTIME_SECONDS
        self._quick_designs: QuickDesigns | None = None
        self._first: DesignSolution | None = None
        """The quick design, verified at once, and returned if nothing better can be verified in time."""
        self._answer_seconds = 0.0
        """What recovering and verifying that took."""
        self._improved: Design | None = None
        """A better quick design, not yet verified."""

    def solution(self) -> DesignSolution:
        """Run all steps."""
        try:
            if cause := within(self._context.seconds_left + self._overtime, self._prepare):
                return self._without_answer(infeasible(cause))
        except (Stopped, KeyboardInterrupt) as stop:
            self._state.control.fail(stop)
            return self._fallback(self._state.result(""))
        if self._first is not None and self._state.is_closed:
            return self._fallback(self._state.result(""))
        return precise_if_needed(self._attempt, self._context)

    def _prepare(self) -> str | None:
        """Lay the problem out. Returns why it is infeasible, if that is plain to see."""
        layout = lay_out_arrays(self._statement, reduce=True)
        _log_reductions(layout)
        if cause := why_cut_off_or_refuse(layout):
            return cause
        has_quick_start = self._is_large and layout.demand_ends
        cause = self._quick_start(layout) if has_quick_start else why_unreachable(layout)
        if not cause:
            self._workspace = DesignWorkspace(with_routing_cost(layout), self._context.heuristic_seed)
        return cause

    def _quick_start(self, layout: DesignLayout) -> str | None:
        """Find the first bound and the first design, or else perhaps return why there is none."""
        self._method.check(layout)
        bound, paths = cheapest_paths(layout)
        if bound == math.inf:
            return why_unreachable(layout)
        self._state.raise_bound(layout.true_cost(bound))
        self._quick_designs = QuickDesigns(layout, paths)
        if (design := self._quick_designs.design()) is None:
            log.info("a large problem, but greedy routing finds no quick design")
            return why_unreachable(layout) if layout.is_survivable else None
        log.info(
            "a large problem, so a quick design comes first: cost %.12g, bound %.12g",
            layout.true_cost(design.cost),
            self._state.bound,
        )
        started = time.perf_counter()
        first = verified_solution(DesignWorkspace(layout), design, self._state.result(""), self._context)
        if first.verified:
            assert first.objective is not None
            self._first = first
            self._state.update_incumbent(first.objective)
        self._answer_seconds = time.perf_counter() - started
        return None

    def _attempt(self, context: Context) -> DesignSolution:
        try:
            result = self._search(context)
        except (Stopped, KeyboardInterrupt) as stop:
            self._state.control.fail(stop)
            result = replace(self._state.result(""), objective=None)
        try:
            return self._answer(result, context)
        except Stopped:
            return self._fallback(_stopped(result, Status.TIME_LIMIT))
        except KeyboardInterrupt:
            return self._fallback(_stopped(result, Status.INTERRUPTED))

    def _search(self, context: Context) -> Result:
        """Run the method, or for a large problem perhaps only the heuristic."""
        if not self._is_large:
            seconds = max(context.seconds_left, 0.0) + _SMALL_MODEL_SECONDS
            return within(seconds, partial(self._method.run, self._workspace, context))
        if reason := self._method.why_no_proof(self._workspace.layout):
            log.info("no solver is started: %s", reason)
            self._improve(_MAX_PASSES, context.seconds_left - self._reserve(_QUICK_MARGIN))
            if context.seconds_left <= self._reserve(_METHOD_MARGIN):
                raise Stopped
            return replace(self._state.result("", gave_up=reason), objective=None)
        try:
            return self._search_after_quick_design(context)
        except Stopped:
            log.info("too little time is left to set the model up, so the rest goes to the quick design")
            self._improve(_MAX_PASSES, context.seconds_left - self._reserve(_QUICK_MARGIN))
            raise

    def _search_after_quick_design(self, context: Context) -> Result:
        state = self._state
        context = replace(state.handed_over(), precise=context.precise)
        if reserve := self._reserve(_METHOD_MARGIN):
            context = context.with_options(time_limit=max(state.settings.time_limit - reserve, 0.0))
        self._improve_before_method(context)
        run = partial(self._method.run, self._workspace, context)
        return state.continued_by(within(context.seconds_left, run))

    def _reserve(self, margin: float) -> float:
        """The time before the limit at which a search has to stop, so that its answer is not late."""
        return max(margin * self._answer_seconds - _ANSWER_OVERTIME * self._overtime, 0.0)

    def _improve_before_method(self, context: Context) -> None:
        """Improve the quick design, unless the method's own heuristic will soon have a better one."""
        workspace, layout, designs = self._workspace, self._workspace.layout, self._quick_designs
        has_local_search = self._method.has_cuts and workspace.has_local_search
        if has_local_search and not is_slow_to_construct(layout):
            return
        self._improve(_FIRST_PASSES, _FIRST_SHARE * context.seconds_left)
        if has_local_search and designs is not None and (flow := designs.flow_by_source()) is not None:
            within(_LOCAL_SEARCH_SHARE * context.seconds_left, partial(workspace.repair.start_from, flow))
            self._state.update_incumbent(layout.true_cost(workspace.repair.best_cost))

    def _improve(self, passes: int, seconds: float) -> None:
        """Route the quick design's demands again, and keep what is gained even after Ctrl-C."""
        if (designs := self._quick_designs) is None or seconds <= 0:
            return
        layout, end = self._workspace.layout, time.perf_counter() + seconds
        if layout.is_survivable:
            seconds /= 2  # the other half is for routing around the failures
        try:
            with suppress(Stopped):
                within(seconds, partial(designs.improve, passes))
        finally:
            with suppress(Stopped):
                left = max(end - time.perf_counter(), _EQUIPPING_OVERTIME * self._overtime)
                design = within(left, designs.design)
                if design is not None and self._state.update_incumbent(layout.true_cost(design.cost)):
                    self._improved = design

    def _answer(self, result: Result, context: Context) -> DesignSolution:
        """The cheapest design that passes its check in time: the method's, or one that it did not see."""
        workspace = self._workspace
        deadline = time.perf_counter() + self._seconds_for_answer(result, context)
        to_beat = min(_objective(result), _objective(self._first))
        for design in self._other_designs(result):
            if workspace.layout.true_cost(design.cost) < to_beat * (1 - COST_ERROR):
                check = partial(verified_solution, workspace, design, result, context)
                if (solution := within(deadline - time.perf_counter(), check)).verified:
                    return solution
        if _objective(self._first) < _objective(result) and result.status is not Status.INFEASIBLE:
            return self._fallback(result)
        solution = within(deadline - time.perf_counter(), partial(solution_of, workspace, result, context))
        return solution if solution.verified or self._first is None else self._fallback(solution)

    def _seconds_for_answer(self, result: Result, context: Context) -> float:
        if not self._is_large:
            return math.inf
        seconds = context.seconds_left + self._overtime
        if result.status is Status.INTERRUPTED:
            return min(seconds, _METHOD_MARGIN * self._answer_seconds + _OVERTIME_SECONDS)
        return seconds

    def _other_designs(self, result: Result) -> list[Design]:
        """Those that the solver may not have seen, the cheapest first."""
        designs = [] if self._improved is None else [self._improved]
        if result.status in STOPS:
            designs += self._workspace.known_designs()
        return sorted(designs, key=lambda each: each.cost)

    def _fallback(self, result: Result) -> DesignSolution:
        """The result with the first design as its answer, or with none."""
        if (first := self._first) is None:
            return self._without_answer(replace(result, objective=None))
        assert first.objective is not None
        log.info("the answer is the first quick design, since no better one was verified")
        if result.status is Status.STALLED:
            result = replace(result, status=Status.FEASIBLE, bound=self._state.bound)
        judged = rejudged_with_objective(result, first.objective, self._context)
        return replace(first, **{each.name: getattr(judged, each.name) for each in fields(Result)})

    def _without_answer(self, result: Result) -> DesignSolution:
        return DesignSolution.from_result(result, problem=self._statement.problem)


def _log_reductions(layout: DesignLayout) -> None:
    listed = sum(len(arc.modules) for arc in layout.statement.arcs)
    if dropped := listed - int((layout.item_kind != OPENING).sum()):
        log.info("%d of the arcs' %d module types are dominated, and left out", dropped, listed)


def _objective(result: Result | None) -> float:
    return math.inf if result is None or result.objective is None else result.objective


def _stopped(result: Result, status: Status) -> Result:
    """For a result whose own answer could not be checked. A verdict of infeasible is unchecked too."""
    return replace(result, status=status, bound=result.bound if result.bound < math.inf else -math.inf)
