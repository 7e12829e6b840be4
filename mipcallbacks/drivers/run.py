"""One solve from start to result."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..backends.base import Ending
from ..plugins import Plugin, WarmUp
from ..result import Progress, Result, Status
from .callback import branch_and_cut
from .control import Control, Stopped
from .diagnosis import master_numbers
from .escalation import has_misleading_units, recondition
from .handing_back import hand_back
from .ledger import Ledger
from .loop import solve_and_resolve
from .master import Master
from .options import Options
from .relaxation import Relaxation
from .session import Session
from .unbounded import Driver, solve_unbounded_master
from .warm_up import warm_up

_DRIVERS = {"callback": branch_and_cut, "loop": solve_and_resolve}
_HANDING_BACK_SECONDS = 1.0
_log = logging.getLogger("mipcallbacks")


def run(model: Any, plugins: Sequence[Plugin], options: Options) -> Result:
    master = Master(model, options)
    keep_rows = keep_solution = False
    try:
        settings = options.applied_to(master.settings)
        control = Control(options.started, settings.time_limit)
        session = Session(master, plugins, settings, control)
        ledger = Ledger(master.model, control, options.progress)
        ledger.is_watched = options.progress is not None and not options.is_progress_internal
        ledger.least_cost = master.conditioning.objective.least_cost
        with control.catching_interrupts():
            ending = _drive(session, ledger, options)
        if control.error is not None:
            raise control.error
        # Removing rows would also remove the solution that a callback solve leaves in the model.
        keep_rows = options.method == "callback" or options.keep_cuts
        keep_solution = session.is_native_answer_checked
        status, message = _status(session, ledger, ending)
    finally:
        master.close(keep_rows=keep_rows, keep_solution=keep_solution)
    session.statistics.rows_left = sum(map(len, master.added))
    if master.theirs is not None and master.is_stand_in and keep_rows and ledger.point is not None:
        settings = replace(settings, time_limit=max(control.seconds_left, _HANDING_BACK_SECONDS))
        units, is_optimal = master.conditioning.units, status is Status.OPTIMAL
        hand_back(master.theirs, master.model, ledger.point, units, settings, is_optimal=is_optimal)
    if master.notice:
        _log.warning(master.notice)
    return _result(session, ledger, status, message, options.method)


def _drive(session: Session, ledger: Ledger, options: Options) -> Ending:
    wanted = options.method == "loop" if options.warm_up is None else options.warm_up
    try:
        session.heuristics.start(ledger)
        if ledger.point is not None:
            recondition(session, ledger)
        incumbent = ledger.point
        if wanted and (session.separation.fractional or session.heuristics.plugins):
            warm_up(session, ledger, wanted if isinstance(wanted, WarmUp) else WarmUp())
        if ledger.point is not incumbent:
            recondition(session, ledger)
        # If the solver's bounds will count only once they are confirmed, have one of our own until then.
        if session.master.conditioning.is_in_doubt and (
            optimum := Relaxation(session.master).solve(session.control.seconds_left)
        ):
            ledger.raise_bound(optimum.proven_bound())
        return _solve(session, ledger, _DRIVERS[options.method])
    except (Stopped, KeyboardInterrupt) as stop:
        session.control.fail(stop)
        return Ending.INTERRUPTED


def _solve(session: Session, ledger: Ledger, drive: Driver) -> Ending:
    own_bound, needs_solver = ledger.proven, not ledger.is_closed(session.settings)
    while True:
        if (ending := drive(session, ledger)) is Ending.UNBOUNDED:
            ending = solve_unbounded_master(session, ledger, drive)
        if not (ending is Ending.OPTIMAL and needs_solver and has_misleading_units(session, ledger)):
            return ending
        ledger.lower_bound_to(own_bound)


def _result(session: Session, ledger: Ledger, status: Status, message: str, method: str) -> Result:
    point, objective, bound = ledger.point, ledger.objective, ledger.bound
    worst = ledger.model.sign * math.inf
    if status is Status.INFEASIBLE:
        bound = worst
    elif status is Status.UNBOUNDED:
        point, objective, bound = None, None, -worst
    elif status is Status.STALLED and point is not None:  # it has refuted the bound
        bound = -worst
    seconds = session.control.seconds
    return Result(
        status=status,
        objective=objective,
        bound=bound,
        seconds=seconds,
        solver=session.master.backend.name,
        method=method,
        solver_reason="; ".join(filter(None, [session.master.reason, session.master.notice])),
        message=message,
        statistics=session.statistics,
        history=(*ledger.history, Progress(seconds, objective, bound)),
        _point=point,
        _lookup=session.master.lookup,
    )


def _status(session: Session, ledger: Ledger, ending: Ending) -> tuple[Status, str]:
    stop = session.control.reason
    is_infeasible = ending is Ending.INFEASIBLE or stop is Status.INFEASIBLE
    if ledger.is_contradictory or (is_infeasible and ledger.point is not None):
        cause = f"a cut is invalid, or the solver erred because {_numbers(session)}"
        return Status.STALLED, f"a solution that passed every check was cut off: {cause}"
    if is_infeasible:
        return Status.INFEASIBLE, ""
    if ending is Ending.UNBOUNDED:
        return Status.UNBOUNDED, ""
    if ledger.is_closed(session.settings):
        return Status.OPTIMAL, ""
    if ending is Ending.OTHER_LIMIT:
        status = Status.INTERRUPTED if ledger.point is None else Status.FEASIBLE
        return status, f"the solver stopped at a limit of the model's own ({session.detail})"
    if stop is not None and ending is not Ending.NUMERICAL:
        return stop, ""
    status = Status.STALLED if ledger.point is None else Status.FEASIBLE
    return status, f"the solver's tolerances are too coarse for a proof: {_numbers(session)}"


def _numbers(session: Session) -> str:
    return master_numbers(session.master, session.separation.last_broken)
