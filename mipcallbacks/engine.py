"""``solve``: plugins on a model, by callback or by loop."""

from collections.abc import Callable, Iterable
from typing import Any

from .drivers.options import Options
from .plugins import Plugin, WarmUp, listed_plugins
from .result import Progress, Result


def solve(
    model: Any,
    plugins: Plugin | Iterable[Plugin] = (),
    *,
    method: str = "callback",
    time_limit: float | None = None,
    gap: float | None = None,
    threads: int | None = None,
    seed: int | None = None,
    solver: str | None = None,
    warm_up: bool | WarmUp | None = None,
    callback: Any = None,
    keep_cuts: bool = False,
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Solve a gurobipy, cplex, docplex or PySCIPOpt model with lazy rows, cuts and heuristics.

    Options left out keep the model's own settings, and its parameters are restored afterwards.

    Args:
        method: ``"callback"`` for one tree, or ``"loop"`` to solve, add cuts and solve again.
        time_limit: Wall seconds for everything, plugins included.
        gap: The relative gap to prove.
        seed: The solver's random seed.
        solver: ``"scip"`` solves a copy of the model on SCIP; ``"auto"`` does so only if the model is, or
            grows, too large for its licence.
        warm_up: Separate on the LP relaxation first; the nearly tight rows become model rows. A loop does so
            by default, since it has no other fractional points.
        callback: Your own callback, to run beside ours: a function for Gurobi, or for CPLEX an object with
            ``invoke`` and its context mask.
        keep_cuts: Leave a loop's rows in the model.
        progress: Called with a ``Progress`` whenever a bound moves, and a few times a second.
    """
    from .drivers.run import run  # importing the package must not import HiGHS

    options = Options(
        method=method,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        threads=threads,
        seed=seed,
        warm_up=warm_up,
        callback=callback,
        keep_cuts=keep_cuts,
        progress=progress,
    )
    return run(model, listed_plugins(plugins), options)
