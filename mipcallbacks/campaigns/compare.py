"""``compare``: instances × methods × solvers × seeds."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import product
from numbers import Integral, Real
from typing import Any

from mipcallbacks.core.errors import InputError, SolverError
from mipcallbacks.data.text import PathLike

from . import planning
from .baselines import Baseline
from .campaign import Campaign, DisagreementError, ResultsFile
from .digests import digest
from .job import Job, Row
from .packing import Packed
from .planning import Instance, listed, notices

_LIMIT_CEILING = 1e15
"""A limit has to be finite, since JSON holds it; this is also the largest number in a problem file."""


def compare(
    instances: Any,
    *,
    methods: Iterable[str | Baseline] | None = None,
    baselines: Baseline | Iterable[Baseline] | Mapping[str, Baseline] | None = None,
    solvers: Iterable[str] = ("scip",),
    seeds: Iterable[int] = (0,),
    time_limit: float = 60.0,
    memory_limit: float = 4000.0,
    gap: float = 1e-4,
    threads: int = 1,
    settings: Mapping[str, Any] | None = None,
    results: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Campaign:
    """Run every combination of instance, method, solver and seed, each in a process of its own.

    A run that fails or passes a limit gets a row with that status, and the others go on.

    Args:
        instances: One instance, a list of them, or a mapping from names to them. Each is a file, a model, a
            pair (model, plugins), a dict of arguments of ``benders`` such as ``model`` and ``master``, or a
            problem. Each run gets a copy. For a solver's own model, which cannot be copied like that, give a
            function that returns any of these but a file. It may take a solver's name, and is called in
            the run's own process.
        methods: Each runs on the instances that have it, and "default" is each one's fastest. For a model,
            "callback" and "loop" are Benders, and "compact" solves it whole; all three run by default. For a
            pair they are those of ``solve``, which run by default, and Benders is "benders" or
            "benders-loop". A file gets its default method with callback, loop and compact. A function here
            is a baseline.
        baselines: Your own ways to solve an instance, to run beside the methods: a function, a list, or a
            mapping from names to functions. Each gets the model, and those of ``solver``, ``time_limit``,
            ``gap``, ``threads``, ``seed``, ``plugins``, ``master`` and ``blocks`` that it names. It returns
            a ``Result`` or the objective value, or leaves its solution in the model.
        solvers: Of "auto", "gurobi", "cplex" and "scip".
        seeds: The solver's random seeds; 0 keeps its own.
        time_limit: Seconds for each run.
        memory_limit: MB for each run.
        gap: The relative gap to prove.
        threads: For each run.
        settings: Fields for every file, as with ``instances.read``.
        results: A file to which each row is appended. Runs that it already holds are not made again.
        jobs: How many runs at once. More than one disturbs the timings.
        scheduler: The address of a Dask scheduler to run on instead, whose workers see the same files.
        progress: Called with the number of runs that are done, and of all.

    Returns:
        A row for each run, in the order of the arguments. ``print`` shows them as a table.

    Raises:
        InputError: An option, an instance or the results file is not usable, or an instance or a baseline
            cannot be pickled for a run's process. Nothing has run then.
        SolverError: There is a scheduler, but it does not answer or is lost, or Dask is not installed.
        DisagreementError: One run's bound passes another's verified solution, or a baseline's objective. All
            runs have ended then.
    """
    from mipcallbacks.engine.options import Context, Options  # importing the package must not load HiGHS

    solvers, seeds, settings = listed(solvers, "solvers"), listed(seeds, "seeds"), dict(settings or {})
    for solver, seed in product(solvers, seeds):  # each raises now what its runs would raise
        Context(Options(solver=solver, seed=seed, time_limit=time_limit, gap=gap, threads=threads)).solvers()
    _require_positive("time_limit", time_limit)
    _require_positive("memory_limit", memory_limit)
    _require_positive("jobs", jobs, is_whole=True)
    wanted, functions = planning.methods_and_baselines(methods, baselines)
    prepared = planning.prepared(planning.named_instances(instances), wanted, functions, settings)
    Packed.of(settings, None, "settings", "Pass plain values")
    file, has_methods, keeps_rows = ResultsFile(results), wanted is not None, results is not None
    surveys = planning.surveys(
        prepared, solvers, float(memory_limit), has_methods=has_methods, keeps_rows=keeps_rows
    )
    findings = _findings(surveys, jobs, scheduler, is_resumed=bool(file.rows))
    kept = list(file.rows.values()) if keeps_rows else None
    planning.take_findings(prepared, findings, kept, has_methods=has_methods)

    limits = float(time_limit), float(memory_limit), float(gap), int(threads)
    digests = {name: digest(function) for name, function in functions.items()}
    planned = [
        _completed(Job(each.name, each.source, method, solver, seed, *limits, settings), each, digests)
        for each in prepared
        for method, solver, seed in product([*each.methods, *functions], solvers, map(int, seeds))
    ]
    left = [job for job in planned if job.key not in file.rows]
    total, done = len(planned), len(planned) - len(left)
    if done:
        notices.info("%d of %d runs are taken from %s; delete it to make them again.", done, total, results)
    progress = progress or (lambda done, total: None)
    progress(done, total)
    with closing(_rows(left, jobs, scheduler)) as rows:
        for count, row in enumerate(rows, done + 1):
            file.add(row)
            progress(count, total)
    campaign = Campaign([file.rows[job.key] for job in planned])
    if campaign.disagreements:
        raise DisagreementError(campaign)
    return campaign


def _completed(job: Job, instance: Instance, baseline_digests: Mapping[str, str]) -> Job:
    """With what tells its row from that of another model or baseline under the same name."""
    return replace(
        job,
        source=instance.baselines.get(job.method, instance.source),
        content=instance.content,
        baseline=baseline_digests.get(job.method, ""),
        model_digest=None if instance.digests is None else instance.digests.get(job.solver, ""),
    )


def _findings(surveys: Sequence[Job], at_once: int, scheduler: str | None, *, is_resumed: bool) -> list[Row]:
    try:
        with closing(_rows(surveys, at_once, scheduler)) as rows:
            return list(rows)
    except SolverError:
        if not (scheduler and is_resumed):
            raise
    # The campaign may be complete, and then it does not need its cluster any more.
    return _findings(surveys, at_once, None, is_resumed=is_resumed)


def _rows(jobs: Sequence[Job], at_once: int, scheduler: str | None) -> Generator[Row, None, None]:
    from .executors import locally, on_cluster  # asyncio and psutil would slow the package's import

    return on_cluster(jobs, scheduler) if scheduler and jobs else locally(jobs, at_once)


def _require_positive(name: str, value: Any, *, is_whole: bool = False) -> None:
    kind, words = (Integral, "whole number") if is_whole else (Real, "number")
    if not isinstance(value, kind) or not 0 < float(value) < _LIMIT_CEILING:
        raise InputError(f"{name} must be a positive {words}, not {value!r}")
