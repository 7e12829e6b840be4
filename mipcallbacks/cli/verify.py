"""``mipcallbacks verify``."""

from pathlib import Path

import click

from mipcallbacks.problems.files import load_problem
from mipcallbacks.problems.solution import load_saved, settings_of

from . import terminal
from .inputs import PATH

_FAULTS_SHOWN = 20


@click.command()
@click.argument("file", type=PATH)
@click.argument("solution", type=PATH)
def verify(file: Path, solution: Path) -> None:
    """Check that a saved solution is feasible, and recompute its cost."""
    saved = load_saved(solution)
    problem, reading, _ = load_problem(file, settings_of(saved))
    verification = problem.verify(saved.values)
    if verification:
        terminal.labelled({**reading, "Verified": "yes", "Cost": terminal.number(verification.cost)})
        return
    terminal.labelled({**reading, "Verified": "no"})
    for fault in verification.faults[:_FAULTS_SHOWN]:
        terminal.say(f"- {fault}")
    if len(verification.faults) > _FAULTS_SHOWN:
        terminal.say(f"... and {len(verification.faults) - _FAULTS_SHOWN:,} more")
    raise SystemExit(1)
