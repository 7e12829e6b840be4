"""``benders``: decompose a compact model."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from mipcallbacks.backends.catalogue import preload
from mipcallbacks.core.errors import InputError
from mipcallbacks.core.labels.containers import require_unspent, reusable
from mipcallbacks.core.plugins import Plugin, WarmUp, listed_plugins
from mipcallbacks.core.result import Progress, Result, extended, finished
from mipcallbacks.core.variables import ColumnLookup
from mipcallbacks.engine.options import Context, Options

from .given import Oracle, Scenario
from .master.plugins import Choices
from .partition.assembly import assemble
from .solve import Decomposed


@dataclass(frozen=True, kw_only=True, eq=False)
class BendersResult(Result):
    blocks: int
    master_size: int
    """The master's variables, those that estimate the blocks' costs included."""
    _scenario_lookups: Mapping[Scenario, ColumnLookup] = field(default_factory=dict, repr=False)

    def value(self, variables: Any, scenario: Scenario | None = None) -> Any:
        """As ``Result.value``. Name the ``scenario`` if its variables are a ``cplex.Cplex``'s indices."""
        variables = reusable(variables)
        if scenario is not None:
            if scenario not in self._scenario_lookups:
                raise InputError("this scenario was not part of the solve")
            return Result.value(replace(self, _lookup=self._scenario_lookups[scenario]), variables)
        try:
            return Result.value(self, variables)
        except InputError:
            for each in self._scenario_lookups:
                with suppress(InputError):
                    return self.value(variables, each)
            raise


def benders(
    model: Any,
    master: Any = None,
    *,
    method: str = "callback",
    time_limit: float | None = None,
    gap: float | None = None,
    threads: int | None = None,
    seed: int | None = None,
    solver: str | None = None,
    blocks: Iterable[Any] = (),
    plugins: Iterable[Plugin] = (),
    cuts: str | int = "auto",
    strong: bool = True,
    warm_up: bool | WarmUp = True,
    workers: Any = 1,
    progress: Callable[[Progress], object] | None = None,
    solver_log: bool = False,
) -> BendersResult:
    """Solve a gurobipy, cplex, docplex or PySCIPOpt model by Benders decomposition, and leave it as it is.

    The time limit, gap and threads that are left out are the model's own.

    Args:
        master: The complicating variables. By default the integer ones; with ``blocks``, all others.
        method: ``"callback"`` for one tree, or ``"loop"`` to solve the master again after each round.
        solver: Where the master runs: by default the model's own solver. ``"auto"`` falls back on SCIP.
        blocks: Blocks by hand, each a ``Scenario``, an ``Oracle`` or a collection of the model's variables.
        plugins: Your own plugins, on master variables.
        cuts: ``"single"`` for one cut a round, ``"multi"`` for one a block, or a number of groups.
        strong: Whether to choose Pareto-optimal cuts.
        warm_up: The in-out loop on the relaxation, before the tree.
        workers: A number of threads, or a ``dask.distributed.Client``, for the blocks.
    """
    options = Options(
        method=method,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        threads=threads,
        seed=seed,
        warm_up=warm_up,
        progress=progress,
        solver_log=solver_log,
    )
    choices = Choices(cuts, strong, workers, listed_plugins(plugins))
    if solver is not None:
        preload(solver)
    started = time.perf_counter()
    assembly = assemble(model, master, _listed(blocks))
    decomposed = Decomposed(assembly, choices)
    result = decomposed.solve(Context(options, started, user_model=assembly.user_model))
    return extended(
        BendersResult,
        finished(result, started),
        _lookup=assembly.lookup,
        blocks=decomposed.block_count,
        master_size=decomposed.master_size,
        _scenario_lookups=assembly.scenario_lookups,
    )


def _listed(blocks: Any) -> list[Any]:
    if isinstance(blocks, Scenario | Oracle):
        return [blocks]
    if isinstance(blocks, Mapping) and not all(isinstance(key, Scenario | Oracle) for key in blocks):
        raise InputError("the blocks are a mapping; give its .values()")
    if not isinstance(blocks, Iterable):
        raise InputError(f"blocks takes a list, not {type(blocks).__name__}")
    require_unspent(blocks, "blocks")
    return list(blocks)
