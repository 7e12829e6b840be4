"""The commands about this installation: ``solvers`` and ``compile``."""

import inspect
import os
import time
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NoReturn

import click

from mipcallbacks.backends.catalogue import SOLVERS, Solver
from mipcallbacks.core.errors import SolverError
from mipcallbacks.data import registry

from . import terminal


@click.command()
def solvers() -> None:
    """List the installed solvers and the limits of their licences."""
    with terminal.standard_output_kept_clean():
        descriptions = {solver: _description(solver) for solver in SOLVERS.values()}
    terminal.labelled({solver.name: words for solver, words in descriptions.items()})
    terminal.say()
    terminal.say(
        "--solver auto takes the first of these that is installed and licensed for the model's size."
    )
    for solver in descriptions:
        if solver.free_terms:
            terminal.say(solver.free_terms)


def _description(solver: Solver) -> str:
    """Its version and its licence's limit, or why it cannot be used."""
    if not solver.is_installed:
        return f"not installed; pip install {solver.package} gives a free edition for {solver.free_limit}"
    try:
        package = f"{solver.package} {version(solver.package)}"
    except PackageNotFoundError:  # put on the path by the solver's own installer
        package = solver.package
    try:
        limit = solver.limit()
    except SolverError as error:
        return f"{package}, not usable: {error}"
    return f"{package}, no size limit" if limit is None else f"{package}, free edition: at most {limit}"


@click.command("compile")
def compile_kernels() -> None:
    """Compile every kernel now and cache it, as for a container image."""
    from mipcallbacks.cuts.precompile import load_kernels
    from mipcallbacks.decomposition.subproblems import integer_family
    from mipcallbacks.decomposition.subproblems.simplex import program

    # The cuts come first: they are quick, so a cache that cannot be written shows soon.
    loaders: dict[Callable[[], None], list[str]] = {load_kernels: ["mipcallbacks.cuts"]}
    loaders[program.load_kernels] = ["mipcallbacks.benders"]
    loaders[integer_family.load_kernels] = ["integer recourse"]
    for name, problem in registry.load_all("problem").items():
        if (loader := _loader_of(problem)) is not None:
            loaders.setdefault(loader, []).append(name)
    for loader, names in loaders.items():
        started = time.perf_counter()
        loader()
        _require_cached()
        terminal.say(f"{time.perf_counter() - started:5.1f} s  {', '.join(names)}")
    terminal.say(f"The kernels are cached in {_cache_locations()}.")


def _loader_of(problem: Any) -> Callable[[], None] | None:
    """The class's ``_load_kernels``, if that needs no instance. Another package's problem may have none."""
    if isinstance(inspect.getattr_static(problem, "_load_kernels", None), staticmethod | classmethod):
        loader: Callable[[], None] = problem._load_kernels
        return loader
    return None


def _require_cached() -> None:
    """Exit unless every kernel so far has reached the cache, in the folder that the user has chosen."""
    from mipcallbacks.jit.compiled import caches

    chosen = _chosen_folder()
    if not caches:
        _fail("nothing is compiled while NUMBA_DISABLE_JIT is set")
    advice = "set NUMBA_CACHE_DIR to a folder that can"
    for cache in caches.values():
        if cache is None:
            _fail(f"no folder for the cache can be written; {advice}")
        if cache.failure is not None:
            cause = getattr(cache.failure, "strerror", None) or cache.failure
            _fail(f"the cache in {cache.cache_path} cannot be written ({cause}); {advice}")
        # Numba moves on to another folder in silence, which would leave the image without its cache.
        if chosen is not None and not Path(cache.cache_path).absolute().is_relative_to(chosen):
            _fail(f"the cache in {chosen} cannot be written; {advice}")


def _cache_locations() -> str:
    """In words, with the many ``__pycache__`` folders summed up by their common parent."""
    from mipcallbacks.jit.compiled import caches

    if (chosen := _chosen_folder()) is not None:
        return str(chosen)
    folders = {Path(cache.folder) for cache in caches.values() if cache is not None and cache.folder}
    in_packages = {folder for folder in folders if folder.name == "__pycache__"}
    places = sorted({str(folder.parent) for folder in folders - in_packages})
    for drive in sorted({folder.anchor for folder in in_packages}):
        common = os.path.commonpath([folder.parent for folder in in_packages if folder.anchor == drive])
        places.append(f"the __pycache__ folders under {common}")
    return " and ".join(places)


def _chosen_folder() -> Path | None:
    """What NUMBA_CACHE_DIR names, if it is set."""
    import numba

    return Path(numba.config.CACHE_DIR).absolute() if numba.config.CACHE_DIR else None


def _fail(cause: str) -> NoReturn:
    terminal.warn(f"error: {cause}")
    raise SystemExit(1)
