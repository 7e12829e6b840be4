"""``compare``: instances × methods × solvers × seeds."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from mipcallbacks.core.errors import InputError, unknown
from mipcallbacks.data.text import PathLike
from mipcallbacks.problems.files import load_problem

from .campaign import Campaign, DisagreementError
from .job import DEFAULT_METHOD, Job
from .journal import Journal

_log = logging.getLogger("mipcallbacks")
_USUAL_METHODS = ("callback", "loop", "compact")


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
    """Run every combination in a process of its own. Raises ``DisagreementError`` if two disagree.

    Args:
        instances: Files, or names with a file or a function each. A function takes a solver's name, and
            returns a problem or a pair (model, plugins).
        methods: By default a file's own default method with callback, loop and compact; for a function,
            callback and loop.
        memory_limit: In MB.
        settings: Fields for every file, as with ``instances.read``.
        results: A file to which each row is appended. Runs that it already holds are not made again.
        jobs: How many runs at once. More than one disturbs the timings.
        scheduler: The address of a Dask scheduler, whose workers see the same files.
        progress: Called with the number of runs that are done, and of all.
    """
    from mipcallbacks.engine.options import Context, Options

    from .executors import locally, on_cluster

    solvers, seeds, settings = _listed(solvers, "solvers"), _listed(seeds, "seeds"), dict(settings or {})
    for solver, seed in product(solvers, seeds):
        Context(Options(solver=solver, seed=seed, time_limit=time_limit, gap=gap, threads=threads)).solvers()
    for name, value, kind in (
        ("time_limit", time_limit, Real),
        ("memory_limit", memory_limit, Real),
        ("jobs", jobs, Integral),
    ):
        if not isinstance(value, kind) or not 0 < float(value) < 1e15:
            raise InputError(
                f"{name} must be a positive {'number' if kind is Real else 'whole number'}, not {value!r}"
            )
    limits = float(time_limit), float(memory_limit), float(gap), int(threads)
    wanted = None if methods is None else _listed(methods, "methods")
    planned, offered = list[Job](), set[str]()
    for name, source in _named(instances).items():
        content, own = "", wanted or list(_USUAL_METHODS[:2])
        if not callable(source):  # read here, so that a bad file is reported before any run
            problem, _, files = load_problem(source, settings)
            content = hashlib.sha256("".join(files.values()).encode()).hexdigest()[:16]
            source, own = Path(source).resolve(), _methods_of(problem, wanted)
            offered.update(getattr(problem, "methods", ()))
        offered.update(own)
        planned += [
            Job(name, source, method, solver, seed, *limits, settings, content)
            for method, solver, seed in product(own, solvers, map(int, seeds))
        ]
    if missing := [method for method in wanted or () if method not in (*offered, DEFAULT_METHOD)]:
        raise InputError(unknown("method", missing[0], sorted(offered)))

    journal = Journal(results)
    left = [job for job in planned if job.key not in journal.rows]
    if (done := len(planned) - len(left)) > 0:
        _log.info(
            "%d of %d runs are taken from %s; delete it to make them again.", done, len(planned), results
        )
    tell = progress or (lambda *_: None)
    tell(done, len(planned))
    with closing(on_cluster(left, scheduler) if scheduler and left else locally(left, jobs)) as rows:
        for count, row in enumerate(rows, done + 1):
            journal.add(row)
            tell(count, len(planned))
    campaign = Campaign([journal.rows[job.key] for job in planned])
    if campaign.disagreements:
        raise DisagreementError(campaign)
    return campaign


def _methods_of(problem: Any, wanted: list[str] | None) -> list[str]:
    """A method that a problem lacks is left out, so that it does not count as a failure."""
    if not (known := getattr(problem, "methods", ())):
        return wanted or [DEFAULT_METHOD]
    if wanted is None:
        return [each for each in known if each in (known[0], *_USUAL_METHODS)]
    if lacking := [each for each in wanted if each not in (*known, DEFAULT_METHOD)]:
        _log.info("%s is not run on %s", " or ".join(map(str, lacking)), problem.describe())
    return [each for each in wanted if each not in lacking]


def _listed(values: Any, name: str) -> list[Any]:
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    if not (listed := list(dict.fromkeys(values if is_many else [values]))):
        raise InputError(f"{name} must name at least one")
    return listed


def _named(instances: Any) -> dict[str, Any]:
    """A file goes by its own name, unless two share one."""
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
