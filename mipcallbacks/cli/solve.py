"""``mipcallbacks solve``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..files import solutions
from ..files.text import require_writable
from ..solution import Solution
from . import terminal
from .inputs import SettingsOption, SolverOption, load_problem, parse_settings

_TABLE_ROWS = 50


def solve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Its content tells its format.")],
    problem: Annotated[str | None, typer.Option(metavar="P", help="Such as network-design or smnd.")] = None,
    method: Annotated[
        str | None, typer.Option(metavar="M", help="Such as callback, loop or compact. Default: the fastest.")
    ] = None,
    solver: SolverOption = "auto",
    settings: SettingsOption = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="In seconds.")] = None,
    gap: Annotated[float, typer.Option(metavar="G", help="The relative gap to prove.")] = 1e-4,
    threads: Annotated[int | None, typer.Option(metavar="N", help="Default: the solver's.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")] = False,
    output: Annotated[Path | None, typer.Option(metavar="SOLUTION", help="Save the solution.")] = None,
) -> None:
    """Solve a problem file and verify the answer."""
    fields = parse_settings(settings) | ({} if problem is None else {"problem": problem})
    if output is not None:
        if output.exists() and file.exists() and output.samefile(file):
            raise InputError("--output names the problem file, which would be lost", str(output))
        require_writable(output)
    with terminal.standard_output_kept_clean(), terminal.progress_line() as progress:
        loaded, reading = load_problem(file, fields)
        solution = loaded.solve(
            solver=solver, method=method, time_limit=time_limit, gap=gap, threads=threads, progress=progress
        )
    try:
        if output is not None:
            solution.save(output)
    finally:  # a full disk must not lose the answer, nor a closed pipe the file
        if as_json:
            print(json.dumps(solutions.document(solution), allow_nan=False, default=str), flush=True)
        else:
            _print_summary(solution, reading)


def _print_summary(solution: Solution, reading: dict[str, str]) -> None:
    if rows := solution.table():
        terminal.table(rows[:_TABLE_ROWS])
        if len(rows) > _TABLE_ROWS:
            terminal.say(f"... and {len(rows) - _TABLE_ROWS:,} more; --output or --json gives all")
        terminal.say()
    statistics, has_answer = solution.statistics, solution.objective is not None
    bound = f"{terminal.number(solution.bound)} (gap {terminal.percent(solution.gap)})"
    effort = f"; nodes: {statistics.nodes:,}; cuts: {statistics.cuts:,}" * bool(statistics.iterations)
    terminal.labelled(
        {
            **reading,
            "Method": f"{solution.method} on {solution.solver} ({solution.solver_reason})",
            "Status": ": ".join(filter(None, [solution.status, solution.message])),
            "Objective": terminal.number(solution.objective),
            "Bound": bound if has_answer else terminal.number(solution.bound),
            **solution.summary(),
            "Verified": ("yes" if solution.verified else "no") * (solution.answer() is not None),
            "Time": f"{solution.seconds:.2f} s{effort}",
        }
    )
