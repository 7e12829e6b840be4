"""``compare``: instances × methods × solvers × seeds."""

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

from mipcallbacks.core.errors import InputError, unknown
from mipcallbacks.core.log import log
from mipcallbacks.data.text import PathLike
from mipcallbacks.problems.files import load_problem

from .campaign import Campaign, DisagreementError, ResultsFile
from .job import DEFAULT_METHOD, Job

notices = log.getChild("campaigns")
"""Runs that are not made, at level INFO. Unlike the decisions in a solve, the command always shows these."""

_ENGINE_METHODS = ("callback", "loop")
_USUAL_METHODS = (*_ENGINE_METHODS, "compact")
_LIMIT_CEILING = 1e15
"""A limit has to be finite, since JSON holds it; this is also the largest number in a problem file."""
_CONTENT_DIGITS = 16
"""Of the digest of an instance's files. It is part of each run's key, so it must stay as it is."""


def compare(
    instances: Iterable[PathLike] | Mapping[str, PathLike | Callable[[str], Any]],
    *,
    methods: Iterable[str] | None = None,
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
        instances: Files, or names with a file or a function each. A function takes a solver's name, and
            returns a problem or a pair (model, plugins). It is called in the run's own process.
        methods: Each runs on the problems that have it, and "default" is each one's fastest. Left out, a
            file gets its default method with callback, loop and compact, and a function callback and loop.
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
        A row for each run, in the order of the arguments.

    Raises:
        InputError: An option, an instance's file or the results file is not usable. Nothing has run then.
        SolverError: There is a scheduler, but it does not answer or is lost, or Dask is not installed.
        DisagreementError: One run's bound passes another's verified solution. All runs have ended then.
    """
    from mipcallbacks.engine.options import Context, Options  # importing the package must not load HiGHS

    solvers, seeds, settings = _listed(solvers, "solvers"), _listed(seeds, "seeds"), dict(settings or {})
    for solver, seed in product(solvers, seeds):  # each raises now what its runs would raise
        Context(Options(solver=solver, seed=seed, time_limit=time_limit, gap=gap, threads=threads)).solvers()
    _require_positive("time_limit", time_limit)
    _require_positive("memory_limit", memory_limit)
    _require_positive("jobs", jobs, is_whole=True)
    limits = float(time_limit), float(memory_limit), float(gap), int(threads)
    wanted = None if methods is None else _listed(methods, "methods")
    planned = [
        Job(instance.name, instance.source, method, solver, seed, *limits, settings, instance.content)
        for instance in _prepared(_named(instances), wanted, settings)
        for method, solver, seed in product(instance.methods, solvers, map(int, seeds))
    ]
    campaign = _run(planned, results, jobs, scheduler, progress or (lambda done, total: None))
    if campaign.disagreements:
        raise DisagreementError(campaign)
    return campaign


def _run(
    planned: Sequence[Job],
    results: PathLike | None,
    at_once: int,
    scheduler: str | None,
    progress: Callable[[int, int], object],
) -> Campaign:
    """Run the jobs whose rows the results file does not hold yet."""
    from .executors import locally, on_cluster  # asyncio and psutil would slow the package's import

    file, total = ResultsFile(results), len(planned)
    left = [job for job in planned if job.key not in file.rows]
    done = total - len(left)
    if done:
        notices.info("%d of %d runs are taken from %s; delete it to make them again.", done, total, results)
    progress(done, total)
    with closing(on_cluster(left, scheduler) if scheduler and left else locally(left, at_once)) as rows:
        for count, row in enumerate(rows, done + 1):
            file.add(row)
            progress(count, total)
    return Campaign([file.rows[job.key] for job in planned])


class _PreparedInstance(NamedTuple):
    name: str
    source: Path | Callable[[str], Any]
    content: str
    """A digest of its files; empty for a function."""
    methods: list[str]
    """Those to run on it."""


def _prepared(
    sources: Mapping[str, Any], wanted: list[str] | None, settings: Mapping[str, Any]
) -> list[_PreparedInstance]:
    """Every file is read here, so that a bad one or an unknown method is reported before any run."""
    instances, offered = [], set[str]()
    for name, source in sources.items():
        if callable(source):
            instance = _PreparedInstance(name, source, "", wanted or list(_ENGINE_METHODS))
        else:
            problem, _, files = load_problem(source, settings)
            content = hashlib.sha256("".join(files.values()).encode()).hexdigest()[:_CONTENT_DIGITS]
            instance = _PreparedInstance(name, Path(source).resolve(), content, _methods_of(problem, wanted))
            offered.update(getattr(problem, "methods", ()))
        offered.update(instance.methods)
        instances.append(instance)
    for method in wanted or ():
        if method not in offered and method != DEFAULT_METHOD:
            raise InputError(unknown("method", method, sorted(offered)))
    return instances


def _methods_of(problem: Any, wanted: list[str] | None) -> list[str]:
    """A method that a problem lacks is left out, so that it does not count as a failure."""
    if not (known := getattr(problem, "methods", ())):
        return wanted or [DEFAULT_METHOD]
    if wanted is None:
        return [each for each in known if each in (known[0], *_USUAL_METHODS)]
    if lacking := [each for each in wanted if each not in (*known, DEFAULT_METHOD)]:
        notices.info("%s is not run on %s", " or ".join(map(str, lacking)), problem.describe())
    return [each for each in wanted if each not in lacking]


def _require_positive(name: str, value: Any, *, is_whole: bool = False) -> None:
    kind, words = (Integral, "whole number") if is_whole else (Real, "number")
    if not isinstance(value, kind) or not 0 < float(value) < _LIMIT_CEILING:
        raise InputError(f"{name} must be a positive {words}, not {value!r}")


def _listed(values: Any, name: str) -> list[Any]:
    """One value or many as a list without repeats."""
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    if not (listed := list(dict.fromkeys(values if is_many else [values]))):
        raise InputError(f"{name} must name at least one")
    return listed


def _named(instances: Any) -> dict[str, Any]:
    """The instances by name. A file goes by its own name, or by its whole path if two share one."""
    if not isinstance(instances, Mapping):
        files = _listed(instances, "instances")
        names = [
            Path(file).name if isinstance(file, str | os.PathLike) else getattr(file, "__name__", "")
            for file in files
        ]
        instances = {
            name if names.count(name) == 1 else str(file): file
            for name, file in zip(names, files, strict=True)
        }
    for name, source in instances.items():
        if not (callable(source) or isinstance(source, str | os.PathLike)):
            raise InputError(
                f"the instance {name!r} must be a file or a function, not {type(source).__name__}"
            )
    return {str(name): source for name, source in instances.items()}
