"""One solve from start to result."""

import math
from collections.abc import Sequence
from typing import Any

from ..backends.base import Ending
from ..plugins import Plugin, WarmUp
from ..result import Progress, Result, Status
from .callback import branch_and_cut
from .control import Control, Stopped
from .ledger import Ledger
from .loop import solve_and_resolve
from .master import Master
from .options import Options
from .session import Session
from .unbounded import solve_unbounded_master
from .warm_up import warm_up

_DRIVERS = {"callback": branch_and_cut, "loop": solve_and_resolve}


def run(model: Any, plugins: Sequence[Plugin], options: Options) -> Result:
    master = Master(model, options)
    keep_rows = keep_solution = False
    try:
        settings = options.applied_to(master.settings)
        control = Control(options.started, settings.time_limit)
        session = Session(master, plugins, settings, control)
        ledger = Ledger(master.model, control, options.progress)
        with control.catching_interrupts():
            ending = _drive(session, ledger, options)
        if control.error is not None:
            raise control.error
        # Removing rows would also remove the solution that a callback solve leaves in the model.
        keep_rows = options.method == "callback" or options.keep_cuts
        keep_solution = session.is_native_answer_checked
    finally:
        master.close(keep_rows=keep_rows, keep_solution=keep_solution)
    session.statistics.rows_left = sum(map(len, master.added))
    return _result(session, ledger, ending, options.method)


def _drive(session: Session, ledger: Ledger, options: Options) -> Ending:
    drive = _DRIVERS[options.method]
    wanted = options.method == "loop" if options.warm_up is None else options.warm_up
    try:
        session.heuristics.start(ledger)
        if wanted and (session.separation.fractional or session.heuristics.plugins):
            warm_up(session, ledger, wanted if isinstance(wanted, WarmUp) else WarmUp())
        ending = drive(session, ledger)
        return solve_unbounded_master(session, ledger, drive) if ending is Ending.UNBOUNDED else ending
    except (Stopped, KeyboardInterrupt) as stop:
        session.control.fail(stop)
        return Ending.INTERRUPTED


def _result(session: Session, ledger: Ledger, ending: Ending, method: str) -> Result:
    status, message = _status(session, ledger, ending)
    point, objective, bound = ledger.point, ledger.objective, ledger.bound
    worst = ledger.model.sign * math.inf
    if status is Status.INFEASIBLE:
        bound = worst
    elif status is Status.UNBOUNDED:
        point, objective, bound = None, None, -worst
    elif status is Status.STALLED and ending is Ending.INFEASIBLE:
        bound = -worst
    seconds = session.control.seconds
    return Result(
        status=status,
        objective=objective,
        bound=bound,
        seconds=seconds,
        solver=session.master.backend.name,
        method=method,
        solver_reason=session.master.reason,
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
        return (
            Status.STALLED,
            "a solution that passed every check was cut off: a cut is invalid, or badly scaled",
        )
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
    return Status.STALLED, "the solver's tolerances are too coarse for these rows; try scaling the model"
