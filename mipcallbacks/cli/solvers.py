"""``mipcallbacks solvers``."""

from importlib.metadata import PackageNotFoundError, version

import click

from mipcallbacks.backends.catalogue import SOLVERS, Solver
from mipcallbacks.core.errors import SolverError

from . import terminal


@click.command()
def solvers() -> None:
    """List the installed solvers and the limits of their licences."""
    with terminal.standard_output_kept_clean():
        states = {solver: _state(solver) for solver in SOLVERS.values()}
    terminal.labelled({solver.name: state for solver, state in states.items()})
    terminal.say()
    terminal.say(
        "--solver auto takes the first of these that is installed and licensed for the model's size."
    )
    for solver in states:
        if solver.free_terms:
            terminal.say(solver.free_terms)


def _state(solver: Solver) -> str:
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
